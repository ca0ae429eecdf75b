"""Run a folder of published queries, unchanged, here and in PostgreSQL, and compare their rows.

    python benchmarks/queries.py QUERIES --data EICU [--uses FOLDER]

Queries may read each other, and those under --uses.
"""

import argparse
import re
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import psycopg
from oracle import load, postgres, same_rows

import orthohet
from orthohet.database.dialects.folder import COMMENT, CREATED

INTO = r"\binto\s+(?:temp\w*\s+)?([\w.]+)"
DROP = re.compile(r"\bdrop\s+(?:table|(?:materialized\s+)?view)\s+(?!\s|if\s)", re.IGNORECASE)


def in_postgres(connection: Any, sql: str) -> list[Any]:
    """The rows of a script's last query, or of the last table that it makes."""
    connection.execute("SET search_path TO public, eicu_crd")
    with connection.transaction():
        text = COMMENT.sub(" ", sql).lower()
        made = [name for names in re.findall(f"{CREATED.pattern}|{INTO}", text) for name in names if name]
        _add_schemas(connection, text, made)
        cursor = connection.execute(DROP.sub(r"\g<0>IF EXISTS ", sql))  # psql would carry on past a failed DROP
        while cursor.nextset():
            pass
        if not (cursor.description or made):
            raise psycopg.ProgrammingError("no result")
        return list((cursor if cursor.description else connection.execute(f"SELECT * FROM {made[-1]}")).fetchall())


def _add_schemas(connection: Any, text: str, made: list[str]) -> None:
    """Those that the query's author had: one to write in, or another that holds eICU."""
    for schema in {name.split(".")[0] for name in made if "." in name}:
        connection.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")
    for schema, name in set(re.findall(r"\b(?:from|join)\s+(\w+)\.(\w+)", text)):
        lookup = f"SELECT to_regclass('{schema}.{name}') IS NULL AND to_regclass('eicu_crd.{name}') IS NOT NULL"
        if f"{schema}.{name}" not in made and connection.execute(lookup).fetchone()[0]:
            connection.execute(f"CREATE SCHEMA IF NOT EXISTS {schema}")
            connection.execute(f"CREATE VIEW {schema}.{name} AS TABLE eicu_crd.{name}")


def expected_rows(connection: Any, files: list[Path]) -> dict[Path, list[Any]]:
    """Those that fail are tried again, for as long as another has made a table in the meantime."""
    found: dict[Path, list[Any]] = {}
    while True:
        before = len(found)
        faults = {}
        for file in (file for file in files if file not in found):
            try:
                found[file] = in_postgres(connection, sql := file.read_text(encoding="utf-8-sig"))
                with suppress(psycopg.Error):  # others may read a bare SELECT by its file's name
                    connection.execute(f"CREATE TABLE {file.stem} AS {sql}")
            except psycopg.Error as error:
                faults[file] = str(error).split("\n")[0]
        if len(found) == before:
            for file, fault in faults.items():
                print(f"{file.name}: fails in PostgreSQL: {fault}")
            return found


def outcome(connection: Any, file: Path, expected: list[Any]) -> tuple[str, str]:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            rows = connection.execute(file.read_text(encoding="utf-8-sig")).fetchall()
        except orthohet.InputError as error:
            return "refused", str(error)
    warned = any("may give other rows" in str(warning.message) for warning in said)
    counts = f"{len(rows):,} here, {len(expected):,} there"
    if warned:
        counts += ", warned"
    if same_rows(rows, expected):
        return "same rows", counts
    return "other rows, with a warning" if warned else "OTHER ROWS", counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("queries", type=Path)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--uses", type=Path, help="a folder that holds QUERIES and the queries that they read")
    options = parser.parse_args()
    library = options.uses or options.queries
    tally = Counter[str]()
    with postgres() as server:
        load(server, options.data)
        expected = expected_rows(server, sorted(library.rglob("*.sql")))
    with orthohet.connect(options.data, dialect="postgres", queries=library) as connection:
        for file in sorted(file for file in expected if file.is_relative_to(options.queries)):
            verdict, detail = outcome(connection, file, expected[file])
            tally[verdict] += 1
            print(f"{file.name}: {verdict} ({detail})")
    print(f"Of {tally.total()} queries that run in PostgreSQL: {dict(tally)}")


if __name__ == "__main__":
    main()
