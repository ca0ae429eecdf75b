"""Give a source's tables the types, blanks and padding that they have in PostgreSQL and BigQuery."""

import hashlib
import os
import re
import shutil
from pathlib import Path
from weakref import WeakKeyDictionary

import duckdb

from orthohet.database.catalog import Table
from orthohet.database.connection import (
    Connection,
    column_types,
    connect,
    file_literal,
    identifier,
    literal,
    scalar,
    scan,
)
from orthohet.database.dialects.refusal import untranslatable
from orthohet.database.dialects.translate.values import BIGINT, BOOLEAN, FLOAT, INTEGER, NUMERIC, REAL, TEXT, Type
from orthohet.database.loading.load import Loaded
from orthohet.database.opening import Database
from orthohet.errors import Caution
from orthohet.files import cache

NATIVE = {"BOOLEAN": BOOLEAN, "FLOAT": REAL, "DOUBLE": FLOAT, "BIGINT": BIGINT, "HUGEINT": BIGINT, "VARCHAR": TEXT}
NATIVE |= dict.fromkeys(("TINYINT", "SMALLINT", "INTEGER"), INTEGER) | {"ENUM": TEXT}
PHYSIONET = re.compile(rb',""[,\r\n]|\dE-\d')
"""Spellings that do not survive a pass through pandas."""
DEFINED = WeakKeyDictionary[Connection, dict[tuple[str, str], tuple[dict[str, Type], bool]]]()


def column_type(table: Table, column: str, dialect: str) -> Type:
    listed = [kind for kind, names in table.build.items() if column in names and kind != "nullable"]
    if not listed:
        return INTEGER if column.endswith(table.whole_endings) else TEXT
    if not listed[0].startswith("numeric"):
        return Type(listed[0])
    scale = int(listed[0].removeprefix("numeric"))
    if dialect == "postgres":
        return Type("numeric", scale)
    return FLOAT if scale else INTEGER


def _stored_as(kind: Type) -> str:
    if kind in (TEXT, BOOLEAN):
        return "VARCHAR"
    return "BIGINT" if kind.whole else "DOUBLE"


def native_columns(connection: Connection, source: str, dialect: str) -> dict[str, Type]:
    """The columns of a concept, or of a query in DuckDB's SQL."""
    columns = {}
    for name, kind in column_types(connection, source):
        if scale := re.fullmatch(r"DECIMAL\(\d+,\s*(\d+)\)", kind):
            columns[name] = Type("numeric", int(scale[1])) if int(scale[1]) <= 12 else NUMERIC
        elif found := NATIVE.get(kind.split("(")[0]):
            columns[name] = FLOAT if (found, dialect) == (REAL, "bigquery") else found
        else:
            raise untranslatable(f"The type {kind} of the column '{name}'")
    return columns


def define_table(database: Database, name: str, dialect: str, cautions: list[Caution]) -> dict[str, Type]:
    """Make the view ``dialect.name``, once for each database, and return its columns."""
    defined = DEFINED.setdefault(database.connection, {})
    if (dialect, name) not in defined:
        defined[dialect, name] = _define(database, name, dialect)
    columns, verbatim = defined[dialect, name]
    if not verbatim and database.catalog.tables[name.lower()].padded:
        text = f"{name} is not PhysioNet's own file, so its padding is lost, and which blanks were '' is inferred."
        cautions.append(Caution(text))
    return columns


def _define(database: Database, name: str, dialect: str) -> tuple[dict[str, Type], bool]:
    connection = database.connection
    loaded = database.tables[name]
    table = database.catalog.tables[name.lower()]
    stored = {row[0]: row[1] for row in connection.execute(f"DESCRIBE main.{name}").fetchall()}
    columns = {column: column_type(table, column, dialect) for column in stored}
    values = {column: identifier(column) for column in columns}
    verbatim = (
        _allow_reading(connection, table, _verbatim(table, loaded, columns)) if TEXT in columns.values() else None
    )
    source = verbatim or f"main.{name}"
    if not verbatim:
        for column in (column for column, kind in columns.items() if kind == TEXT):
            if stored[column] == "DOUBLE":
                values[column] = rf"regexp_replace(CAST({values[column]} AS VARCHAR), '\.0$', '')"
            if column not in table.build.get("nullable", []):
                values[column] = f"coalesce(CAST({values[column]} AS VARCHAR), '')"
    selected = ", ".join(f"CAST({values[c]} AS {kind.storage}) AS {identifier(c)}" for c, kind in columns.items())
    connection.execute(f"CREATE SCHEMA IF NOT EXISTS {dialect}").fetchall()
    connection.execute(f"CREATE OR REPLACE VIEW {dialect}.{name} AS SELECT {selected} FROM {source}").fetchall()
    return columns, bool(verbatim)


def _allow_reading(connection: Connection, table: Table, verbatim: Path | None) -> str | None:
    """SQL that reads the file, unless the usual load respelt or recoded one of its values."""
    if not verbatim:
        return None
    # The connection is locked by now, and may read nothing new outside its own folder.
    link = Path(scalar(connection, "SELECT current_setting('temp_directory')")) / verbatim.name
    link.parent.mkdir(exist_ok=True)
    if not link.exists():
        try:
            os.link(verbatim, link)
        except OSError:
            shutil.copyfile(verbatim, link)
    source = scan(link)
    name = table.name
    choices = [column for column, _ in column_types(connection, f"main.{name}") if column in table.choices]
    total = "SELECT sum(hash(" + ", ".join(f"nullif({column}, '')" for column in choices) + ")) FROM"
    respelt = choices and len(connection.execute(f"{total} {source} UNION {total} main.{name}").fetchall()) > 1
    return None if respelt else source


def _verbatim(table: Table, loaded: Loaded, columns: dict[str, Type]) -> Path | None:
    """PhysioNet's own file as PostgreSQL's COPY reads it, in the cache. The usual load trims text and merges blanks."""
    key = hashlib.sha256(f"verbatim{table.build}{loaded.sha256}".encode()).hexdigest()[:32]
    entry = cache.folder("tables") / f"{table.name}-{key}.parquet"
    file, *more = loaded.file.files
    if more or not file.path.name.lower().endswith((".csv", ".csv.gz")):
        return None
    with file.open() as stream:
        start = stream.read(1 << 20)
    if start.split(b"\n")[0].strip() != ",".join(columns).encode() or not (loaded.verified or PHYSIONET.search(start)):
        return None
    if entry.exists():
        return entry
    kinds = {column: _stored_as(kind) for column, kind in columns.items()}
    with cache.scratch() as scratch, connect(scratch / "spill") as connection:
        plain = scratch / "table.csv"
        parquet = scratch / "table.parquet"
        with file.open() as stream, plain.open("wb") as out:
            shutil.copyfileobj(stream, out, 1 << 20)
        reader = (
            f"read_csv({file_literal(plain)}, columns = {kinds}, header = true, auto_detect = false, quote = '\"', "
            "escape = '\"', allow_quoted_nulls = false, hive_partitioning = false)"
        )
        try:
            connection.execute(f"COPY (FROM {reader}) TO {literal(parquet)} (FORMAT parquet)").fetchall()
        except (duckdb.InvalidInputException, duckdb.ConversionException):
            return None  # PostgreSQL could not have loaded this file either
        cache.keep(parquet, entry)
        return entry
