"""Run the user's own query, and explain its mistakes."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import duckdb

from orthohet.database.catalog import STAY
from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import identifier, limit
from orthohet.database.dialects.refusal import FOREIGN
from orthohet.errors import suggest

NUMERIC = re.compile(r"BOOLEAN|U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)")
AGE_HINT = "Note that patient.age is text; stays.age is a number."
Connection = duckdb.DuckDBPyConnection


@contextmanager
def explained(connection: Connection, file: CohortFile, query: str = "") -> Iterator[None]:
    """Errors in the user's terms. ``query`` is the text that is run, if it keeps the lines of the user's file."""
    try:
        yield
    except duckdb.IOException:
        raise OSError(0, "The cache's disk is full or cannot be read") from None
    except duckdb.Error as error:
        try:
            details = json.loads(str(error)[str(error).index("{") :])
        except ValueError:
            details = {}
        if isinstance(error, duckdb.BinderException | duckdb.CatalogException | duckdb.ParserException):
            message = _binding_fault(connection, details)
        else:
            message = _running_fault(error, file.dialect)
        raise replace(file, sql=query).fault(message, details.get("position") if query else None) from None


def _binding_fault(connection: Connection, details: dict[str, str]) -> str:
    """These arise before any row is read, so DuckDB's own words are safe to pass on."""
    message = details.get("exception_message", "the query is not valid").split("\n")[0].rstrip("!.")
    name, candidates = details.get("name", ""), [c.split(".")[-1] for c in details.get("candidates", "").split(",")]
    if details.get("error_subtype") == "COLUMN_NOT_FOUND":
        message = f"there is no column '{name}'"
    elif missing := re.search(r'does not have a column named "([^"]*)"', message):
        name = missing[1]
        candidates = [row[0] for row in connection.execute("SELECT column_name FROM duckdb_columns()").fetchall()]
    hint = f" {AGE_HINT}" if "VARCHAR" in message else suggest(name, filter(None, candidates))
    return f"{message}.{hint or ' Correct the SQL there.'}"


def _running_fault(error: duckdb.Error, dialect: str | None) -> str:
    """These can quote a patient's row, so their text is withheld."""
    if isinstance(error, duckdb.InterruptException):
        setting = "ORTHOHET_QUERY_SECONDS"
        return f"the query ran past the limit of {limit(setting)} seconds. Check its joins, or raise {setting}."
    if isinstance(error, duckdb.OutOfMemoryException):
        return "the query needs more memory than its limit. Check its joins, or raise ORTHOHET_MEMORY_MB."
    if re.search("division by zero", str(error), re.IGNORECASE):
        return "the query divides by zero. Write the divisor as NULLIF(…, 0)."
    if isinstance(error, duckdb.ConversionException) and dialect == "postgres":
        return "a value cannot be converted. Test text before casting it: it can be '', and patient.age can be '> 89'."
    if isinstance(error, duckdb.ConversionException):
        return f"a value cannot be converted. Use {'SAFE' if dialect == 'bigquery' else 'TRY'}_CAST. {AGE_HINT}"
    return f"the query failed ({type(error).__name__}; its text could quote a patient). Check the SQL there."


def _run(connection: Connection, file: CohortFile, query: str) -> list[tuple[Any, ...]]:
    with explained(connection, file, query):
        return connection.execute(query).fetchall()


def _columns(connection: Connection, file: CohortFile, query: str) -> list[tuple[str, str]]:
    return [(row[0].lower(), row[1]) for row in _run(connection, file, f"DESCRIBE {query}")]


def returned_columns(connection: Connection, file: CohortFile) -> dict[str, str]:
    columns = _columns(connection, file, "".join(file.split))
    names = [name for name, _ in columns]
    if STAY not in names:
        raise file.fault(f"a cohort must return the column {STAY}. Add it to the last SELECT.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise file.fault(f"the column '{twice[0]}' is returned twice. Name the columns, or join with USING.")
    returned = dict(columns)
    for name, kind in returned.items():
        if not (NUMERIC.fullmatch(kind) or (name not in (STAY, "died") and kind.startswith(("VARCHAR", "ENUM")))):
            raise file.fault(f"the column '{name}' has the type {kind}. Return a number, or text for a category.")
    return returned


def select(connection: Connection, file: CohortFile) -> list[str]:
    """Run the query once, into ``selected``. Returns its steps, whose stays are in ``results`` by ``__step``."""
    clause, main = file.split
    steps = [
        name
        for name in file.steps
        if not name.startswith("_") and STAY in dict(_columns(connection, file, f"{clause} FROM {identifier(name)}"))
    ]
    parts = "".join(
        f" UNION ALL BY NAME SELECT DISTINCT {i} AS __step, {STAY} FROM {identifier(name)}"
        for i, name in enumerate(steps)
    )
    _run(connection, file, f"CREATE TABLE results AS {clause} SELECT -1 AS __step, * FROM ({main}\n){parts}")
    texts = [identifier(name) for name, kind in _columns(connection, file, "results") if kind == "VARCHAR"]
    blanks = ", ".join(f"nullif(trim({name}), '') AS {name}" for name in texts if file.dialect in FOREIGN)
    columns = f"* EXCLUDE (__step){f' REPLACE ({blanks})' if blanks else ''}"
    connection.execute(f"CREATE VIEW selected AS SELECT {columns} FROM results WHERE __step = -1")
    rows, stays, strangers = connection.execute(
        f"SELECT count(*), count(DISTINCT {STAY}), count(*) - count(stays.uniquepid) "
        f"FROM (SELECT {STAY} FROM selected) LEFT JOIN stays USING ({STAY})"
    ).fetchall()[0]
    if strangers:
        raise file.fault(f"{strangers:,} rows have a {STAY} that is blank or not in patient. Join to patient or stays.")
    if rows > stays:
        raise file.fault(
            f"it returns {rows:,} rows for {stays:,} stays, so a join repeats stays. Aggregate that table first, "
            "or use EXISTS. (apachePatientResult has a row for each of IV and IVa.)"
        )
    return steps
