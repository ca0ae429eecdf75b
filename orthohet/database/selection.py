"""Run the user's own query, and explain its mistakes."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import duckdb

from orthohet.database import icd
from orthohet.database.cohortfile import FOREIGN, CohortFile
from orthohet.database.connection import column_types, identifier, quota, scalar
from orthohet.database.exclusions import matching
from orthohet.database.opening import Database
from orthohet.database.renamed import copies
from orthohet.errors import Caution, suggest
from orthohet.shell import command_line

NUMERIC = re.compile(r"BOOLEAN|U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)")


@contextmanager
def explained(database: Database, file: CohortFile, query: str = "") -> Iterator[None]:
    """Put errors in the user's terms. ``query`` is the text that is run, if it keeps the lines of their file."""
    try:
        yield
    except duckdb.IOException:
        raise OSError(0, "The cache's disk is full or cannot be read") from None
    except duckdb.Error as error:
        try:
            details = json.loads(str(error)[str(error).index("{") :])
        except ValueError:  # a relation's errors are plain text
            details = {"exception_message": str(error)}
        if isinstance(error, duckdb.BinderException | duckdb.CatalogException | duckdb.ParserException):
            message = _binding_fault(database, details)
        else:
            message = _running_fault(error, file.dialect, database.catalog.hints)
        raise replace(file, sql=query).fault(message, details.get("position") if query else None) from None


def _binding_fault(database: Database, details: dict[str, str]) -> str:
    """Explain an error that arose before any row was read, so that DuckDB's own words are safe to pass on."""
    message = details.get("exception_message", "the query is not valid").split("\n")[0].rstrip("!.")
    name = details.get("name", "")
    candidates = [c.split(".")[-1] for c in details.get("candidates", "").split(",")]
    if details.get("error_subtype") == "COLUMN_NOT_FOUND":
        message = f"there is no column '{name}'"
    elif missing := re.search(r'does not have a column named "([^"]*)"', message):
        name = missing[1]
        candidates = scalar(database.connection, "SELECT list(column_name) FROM duckdb_columns()")
    hint = database.catalog.hints.get("text") if "VARCHAR" in message else suggest(name, filter(None, candidates))
    return f"{message}.{hint or ' Correct the SQL there.'}"


def _running_fault(error: duckdb.Error, dialect: str | None, hints: dict[str, str]) -> str:
    """Explain an error whose text can quote a patient's row, and so is withheld."""
    if isinstance(error, duckdb.InterruptException):
        setting = "ORTHOHET_QUERY_SECONDS"
        return f"the query ran past the limit of {quota(setting)} seconds. Check its joins, or raise {setting}."
    if isinstance(error, duckdb.OutOfMemoryException):
        return "the query needs more memory than its limit. Check its joins, or raise ORTHOHET_MEMORY_MB."
    if isinstance(error, duckdb.PermissionException):
        return "a query can read only the tables and concepts, and can write no file. Leave that part out."
    if known := [message for message in icd.FAULTS.values() if message in str(error)]:
        return known[0]
    if re.search("division by zero", str(error), re.IGNORECASE):
        return "the query divides by zero. Write the divisor as NULLIF(…, 0)."
    if isinstance(error, duckdb.ConversionException) and dialect == "postgres":
        return "a value cannot be converted. Test text before casting it: it can be ''." + hints.get("foreign_cast", "")
    if isinstance(error, duckdb.ConversionException):
        cast = "SAFE_CAST" if dialect == "bigquery" else "TRY_CAST"
        return f"a value cannot be converted. Use {cast}.{hints.get('text', '')}"
    return f"the query failed ({type(error).__name__}; its text could quote a patient). Check the SQL there."


def query_columns(database: Database, file: CohortFile, query: str) -> list[tuple[str, str]]:
    """The names and types of the columns of a ``query`` that keeps the lines of the user's file."""
    with explained(database, file, f"DESCRIBE {query}"):
        return column_types(database.connection, query)


def returned_columns(database: Database, file: CohortFile, ignore: Sequence[str] = ()) -> tuple[dict[str, str], str]:
    """The type of each column that a cohort returns, and which of them is the stay's id."""
    columns = query_columns(database, file, "".join(file.split))
    stay = database.catalog.stay
    ignored = {name for pattern in ignore for name in matching([name for name, _ in columns], pattern)} - {stay}
    names = [name for name, _ in columns if name not in ignored]
    if twice := [name for name in names if names.count(name) > 1 and name not in database.catalog.identifiers]:
        raise file.fault(f"the column '{twice[0]}' is returned twice. Name the columns, or join with USING.")
    keys = _keys(file, names, stay)
    if not keys:
        steps = ", ".join(step.strip() for step in _steps(database, file))
        other = f", or pass --cohort-table with one of: {steps}" if steps else ""
        raise file.fault(f"a cohort must return the column {stay}. Add it to the last SELECT{other}.")
    if len(keys) > 1:
        raise file.fault(f"each of {', '.join(keys)} is a stay's id. Pass --ignore with all but the cohort's own.")
    if names.count(stay) > 1:
        database.cautions.append(Caution(f"The cohort returns {stay} more than once. The first was taken."))
    if keys != [stay]:
        database.cautions.append(Caution(f"The column '{keys[0]}' is {stay} by another name, and was taken as that."))
    return dict(columns), keys[0]


def _keys(file: CohortFile, names: list[str], stay: str) -> list[str]:
    """The columns that may be the stay's id."""
    return [stay] if stay in names else sorted(copies(file, stay).intersection(names))


def _steps(database: Database, file: CohortFile) -> dict[str, str]:
    """The steps that have the stay's id, and its name in each."""
    found = {}
    for step in (name for name in file.steps if not name.startswith("_")):
        names = [name for name, _ in query_columns(database, file, f"{file.split[0]} FROM {identifier(step)}")]
        if len(keys := _keys(file, names, database.catalog.stay)) == 1:
            found[step] = keys[0]
    return found


def _as_id(column: str, stay: str) -> str:
    """A column as the stay's id, which is blank unless it is a whole number."""
    whole = f"TRY_CAST({identifier(column)} AS BIGINT)"
    return f"CASE WHEN {whole} = TRY_CAST({identifier(column)} AS DOUBLE) THEN {whole} END AS {stay}"


def select(database: Database, file: CohortFile, key: str, names: list[str]) -> list[str]:
    """Run the query once, into ``selected``: its ``key``, as the stay's id, and the columns of these ``names``.

    Returns its steps, whose stays are in ``results`` by ``__step``.
    """
    connection = database.connection
    catalog = database.catalog
    stay = database.catalog.stay
    clause, main = file.split
    steps = _steps(database, file)
    parts = "".join(
        f" UNION ALL BY NAME SELECT DISTINCT {i} AS __step, {_as_id(own, stay)} FROM {identifier(name)}"
        for i, (name, own) in enumerate(steps.items())
    )
    listed = ", ".join([_as_id(key, stay), *map(identifier, names)])
    create = f"CREATE TABLE results AS {clause} SELECT -1 AS __step, {listed} FROM ({main}\n){parts}"
    with explained(database, file, create):
        connection.execute(create).fetchall()
    texts = [identifier(name) for name, kind in column_types(connection, "results") if kind == "VARCHAR"]
    blanks = ", ".join(f"nullif(trim({name}), '') AS {name}" for name in texts if file.dialect in FOREIGN)
    columns = f"* EXCLUDE (__step){f' REPLACE ({blanks})' if blanks else ''}"
    connection.execute(f"CREATE VIEW selected AS SELECT {columns} FROM results WHERE __step = -1")
    strangers = scalar(connection, f"SELECT count(*) FROM selected ANTI JOIN stays USING ({stay})")
    if strangers:
        table = catalog.stays
        raise file.fault(f"{strangers:,} rows have a {stay} that is blank or not in {table}. Join to {table} or stays.")
    return list(steps)


def merge_repeats(database: Database, file: CohortFile) -> None:
    """Count a stay once if all its rows in ``selected`` are alike, and refuse it if they differ."""
    connection = database.connection
    stay = database.catalog.stay
    hint = database.catalog.hints.get("repeats", "")
    rows, stays = scalar(connection, f"SELECT [count(*), count(DISTINCT {stay})] FROM selected")
    if rows == stays:
        return
    differing = [
        name
        for name, _ in column_types(connection, "selected")[1:]
        if scalar(connection, f"SELECT count(*) FROM (SELECT DISTINCT {stay}, {identifier(name)} FROM selected)")
        > stays
    ]
    if differing:
        raise file.fault(
            f"it returns {rows:,} rows for {stays:,} stays, so a join repeats stays. Aggregate that table first, "
            f"or use EXISTS.{hint} To leave out what differs between them, pass --ignore {command_line(differing)}."
        )
    connection.execute("CREATE TABLE merged AS SELECT DISTINCT * FROM selected").fetchall()
    connection.execute("CREATE OR REPLACE VIEW selected AS FROM merged").fetchall()
    text = f"The cohort returns some stays more than once, in rows that are alike. Each counts once.{hint}"
    database.cautions.append(Caution(text, f"It has {rows:,} rows for {stays:,} stays."))
