"""Run the user's own query, and explain its mistakes."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from orthohet.eicu.cohortfile import CohortFile
from orthohet.eicu.engine import identifier, limit
from orthohet.eicu.schema import STAY
from orthohet.errors import suggest

NUMERIC = re.compile(r"BOOLEAN|U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)")
Connection = duckdb.DuckDBPyConnection


@contextmanager
def explained(connection: Connection, file: CohortFile) -> Iterator[None]:
    """Errors in the user's terms. One that arises while rows are read may quote them, so its text is withheld."""
    try:
        yield
    except duckdb.Error as error:
        try:
            details = json.loads(str(error)[str(error).index("{") :])
        except ValueError:
            details = {}
        if isinstance(error, duckdb.BinderException | duckdb.CatalogException | duckdb.ParserException):
            message = details.get("exception_message", "the query is not valid").split("\n")[0].rstrip("!.")
            candidates = str(details.get("candidates", "")).split(",")
            if details.get("error_subtype") == "COLUMN_NOT_FOUND":
                message, candidates = f"there is no column '{details['name']}'", [c.split(".")[-1] for c in candidates]
            missing = re.search(r'does not have a column named "([^"]*)"', message)
            if missing:
                candidates = [
                    row[0] for row in connection.execute("SELECT column_name FROM duckdb_columns()").fetchall()
                ]
            hint = suggest(missing[1] if missing else details.get("name", ""), filter(None, candidates))
            if "VARCHAR" in message:
                hint = " Note that patient.age is text; stays.age is a number."
            message = f"{message}.{hint or ' Correct the SQL there.'}"
        elif isinstance(error, duckdb.InterruptException):
            message = f"the query ran past the limit of {limit('ORTHOHET_QUERY_SECONDS')} seconds. Check its joins, or raise ORTHOHET_QUERY_SECONDS."
        elif isinstance(error, duckdb.OutOfMemoryException):
            message = "the query needs more memory than its limit. Check its joins, or raise ORTHOHET_MEMORY_MB."
        elif isinstance(error, duckdb.IOException):
            raise OSError(0, "The cache's disk is full or cannot be read") from None
        elif isinstance(error, duckdb.ConversionException):
            message = "a value cannot be converted. Use TRY_CAST; note that patient.age is text and stays.age a number."
        else:
            message = f"the query failed ({type(error).__name__}; its text could quote a patient). Check the SQL there."
        raise file.fault(message, details.get("position")) from None


def returned_columns(connection: Connection, file: CohortFile) -> dict[str, str]:
    relation = connection.sql("".join(file.split))
    names = [name.lower() for name in relation.columns]
    if STAY not in names:
        raise file.fault(f"a cohort must return the column {STAY}. Add it to the last SELECT.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise file.fault(f"the column '{twice[0]}' is returned twice. Name the columns, or join with USING.")
    returned = dict(zip(names, map(str, relation.types), strict=True))
    for name, kind in returned.items():
        if not (NUMERIC.fullmatch(kind) or (name not in (STAY, "died") and kind.startswith(("VARCHAR", "ENUM")))):
            raise file.fault(f"the column '{name}' has the type {kind}. Return a number, or text for a category.")
    return returned


def select(connection: Connection, file: CohortFile) -> list[tuple[str, str]]:
    """Run the query once, into ``selected``. Returns each rule's name, and a query for the stays left after it."""
    clause, main = file.split
    steps = [
        name
        for name in file.steps
        if not name.startswith("_")
        and STAY in map(str.lower, connection.sql(f"{clause} FROM {identifier(name)}").columns)
    ]
    parts = "".join(
        f" UNION ALL BY NAME SELECT DISTINCT {i} AS __step, {STAY} FROM {identifier(name)}"
        for i, name in enumerate(steps)
    )
    head = "CREATE OR REPLACE TABLE results AS "
    try:
        connection.execute(f"{head}{clause} SELECT -1 AS __step, * FROM ({main}\n){parts}")
    except duckdb.ConversionException:
        connection.execute("".join(file.split)).fetchall()  # fails again, but with positions in the user's own text
        raise
    connection.execute("CREATE OR REPLACE VIEW selected AS SELECT * EXCLUDE (__step) FROM results WHERE __step = -1")
    rows, stays, strangers = connection.execute(
        f"SELECT count(*), count(DISTINCT {STAY}), count(*) - count(stays.uniquepid) "
        f"FROM (SELECT {STAY} FROM selected) LEFT JOIN stays USING ({STAY})"
    ).fetchall()[0]
    if strangers:
        raise file.fault(f"{strangers:,} rows have a {STAY} that is blank or not in patient. Join to patient or stays.")
    if rows > stays:
        raise file.fault(
            f"it returns {rows:,} rows for {stays:,} stays, so a join repeats stays. Aggregate that table first, or use "
            "EXISTS. (apachePatientResult has a row for each of IV and IVa.)"
        )
    chain = _nested_steps(connection, len(steps), stays)
    rules = [("all unit stays", f"SELECT {STAY} FROM stays")]
    for i in chain:
        rule = steps[i].replace("_", " ") if i >= 0 else "selected by the cohort"
        rules.append((rule, f"SELECT {STAY} FROM results WHERE __step = {i}"))
    return rules


def _nested_steps(connection: Connection, count: int, stays: int) -> list[int]:
    """The longest run of steps that each keep part of the one before and all of the cohort, then −1 for the final SELECT
    if it drops more. Other steps are helpers, such as a table of lab results, and are no rule."""
    patterns = connection.execute(
        f"SELECT steps, count(*) FROM (SELECT list_sort(list(__step)) AS steps FROM results GROUP BY {STAY}) GROUP BY ALL"
    ).fetchall()

    def within(inner: int, outer: int) -> bool:
        return all(outer in steps for steps, _ in patterns if inner in steps)

    chains: list[list[int]] = [[]]
    for step in range(count):
        if within(-1, step):
            chains.append([*max((c for c in chains if not c or within(step, c[-1])), key=len), step])
    chain = max(reversed(chains), key=len)
    return chain if chain and sum(n for steps, n in patterns if chain[-1] in steps) == stays else [*chain, -1]
