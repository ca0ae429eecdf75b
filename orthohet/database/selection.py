"""Run the user's own query, and explain its mistakes."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import duckdb

from orthohet.database import icd
from orthohet.database.cohortfile import FOREIGN, CohortFile
from orthohet.database.connection import column_types, identifier, quota, scalar
from orthohet.database.opening import Database
from orthohet.errors import suggest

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
    name, candidates = details.get("name", ""), [c.split(".")[-1] for c in details.get("candidates", "").split(",")]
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


def returned_columns(database: Database, file: CohortFile) -> dict[str, str]:
    """The type of each column that a cohort returns. It must have the stay's id, and only numbers and text."""
    columns, stay = query_columns(database, file, "".join(file.split)), database.catalog.stay
    names = [name for name, _ in columns]
    if stay not in names:
        raise file.fault(f"a cohort must return the column {stay}. Add it to the last SELECT.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise file.fault(f"the column '{twice[0]}' is returned twice. Name the columns, or join with USING.")
    for name, kind in columns:
        if not (NUMERIC.fullmatch(kind) or (name not in (stay, "died") and kind.startswith(("VARCHAR", "ENUM")))):
            raise file.fault(f"the column '{name}' has the type {kind}. Return a number, or text for a category.")
    return dict(columns)


def select(database: Database, file: CohortFile) -> list[str]:
    """Run the query once, into ``selected``. Returns its steps, whose stays are in ``results`` by ``__step``."""
    connection, catalog, stay = database.connection, database.catalog, database.catalog.stay
    clause, main = file.split
    steps = [
        name
        for name in file.steps
        if not name.startswith("_") and stay in dict(query_columns(database, file, f"{clause} FROM {identifier(name)}"))
    ]
    parts = "".join(
        f" UNION ALL BY NAME SELECT DISTINCT {i} AS __step, {stay} FROM {identifier(name)}"
        for i, name in enumerate(steps)
    )
    create = f"CREATE TABLE results AS {clause} SELECT -1 AS __step, * FROM ({main}\n){parts}"
    with explained(database, file, create):
        connection.execute(create).fetchall()
    texts = [identifier(name) for name, kind in column_types(connection, "results") if kind == "VARCHAR"]
    blanks = ", ".join(f"nullif(trim({name}), '') AS {name}" for name in texts if file.dialect in FOREIGN)
    columns = f"* EXCLUDE (__step){f' REPLACE ({blanks})' if blanks else ''}"
    connection.execute(f"CREATE VIEW selected AS SELECT {columns} FROM results WHERE __step = -1")
    rows, stays, strangers = connection.execute(
        f"SELECT count(*), count(DISTINCT {stay}), count(*) - count(stays.{catalog.person}) "
        f"FROM (SELECT {stay} FROM selected) LEFT JOIN stays USING ({stay})"
    ).fetchall()[0]
    if strangers:
        table = catalog.stays
        raise file.fault(f"{strangers:,} rows have a {stay} that is blank or not in {table}. Join to {table} or stays.")
    if rows > stays:
        raise file.fault(
            f"it returns {rows:,} rows for {stays:,} stays, so a join repeats stays. Aggregate that table first, "
            f"or use EXISTS.{catalog.hints.get('repeats', '')}"
        )
    return steps
