"""Check that the tables agree with each other, since a CSV cut at a line end loads without complaint."""

import hashlib
from collections.abc import Iterator
from functools import cache as once
from typing import Any

import numpy as np

from orthohet.database.connection import Connection, scalar
from orthohet.database.loading.load import Loaded
from orthohet.database.loading.spelling import how_to_recode
from orthohet.errors import Caution, InputError, Notice
from orthohet.files import cache
from orthohet.sources.eicu.catalog import CATALOG, STAY

TABLES = CATALOG.tables
ROUTINE = ("lab", "vitalPeriodic", "vitalAperiodic", "diagnosis")
"""Nearly every stay that APACHE scored has rows in these."""


def check_tables(connection: Connection, tables: dict[str, Loaded], allow_subset: bool) -> None:
    """Refuse tables from which a study would silently lose scores or, unless ``allow_subset``, rows."""
    results = tables["apachePatientResult"]
    if "apacheversion" in results.unknown:  # harmless beside IVa; in its place, a score would be lost
        lacking = "bool_and(apacheversion <> 'IVa') AND bool_or(apacheversion <> 'IV')"
        query = f"SELECT count(*) FROM (SELECT 1 FROM apachePatientResult GROUP BY {STAY} HAVING {lacking})"
        if stays := scalar(connection, query):
            raise InputError(
                f"{results.file}: in {stays:,} stays with no row for IVa, apacheversion has an unknown spelling; "
                f"it must be IV or IVa. {how_to_recode('apacheversion', 'IVa')}"
            )
    if not allow_subset:
        _check_agreement(connection, tables)
    for name in ROUTINE:
        if name in tables and not _is_whole(connection, name, tables[name]):
            tables[name].cautions.extend(_thin(connection, name))


def _is_whole(connection: Connection, name: str, table: Loaded) -> bool:
    """Whether SHA256SUMS.txt vouches for a table, or it has as many rows as in the full database."""
    return bool(table.verified or scalar(connection, f"SELECT count(*) FROM {name}") == TABLES[name.lower()].rows)


def _thin(connection: Connection, name: str) -> Iterator[Caution]:
    """Warn of a routine table that lacks over a quarter of the scored stays, wherever in the file they were."""
    share = scalar(connection, f"SELECT avg(({STAY} IN (SELECT {STAY} FROM {name}))::INTEGER) FROM apacheApsVar")
    if share is not None and share < 0.75:
        found, stays = (scalar(connection, f"SELECT count(DISTINCT {STAY}) FROM {each}") for each in (name, "patient"))
        fact = (
            f"The table {name} is not whole: in eICU nearly every stay has rows in it, and here many have none. "
            "For those, no row means unknown, not normal."
        )
        advice = "Download it again, or keep only the stays that it covers."
        yield Caution(Notice(fact, advice, grave=True), f"It covers {found:,} of {stays:,} stays.")


def _check_agreement(connection: Connection, tables: dict[str, Loaded]) -> None:
    """Refuse a table that lacks rows which another implies. Tables that agreed once are not compared again."""
    facts = sorted((name, table.content, table.verified) for name, table in tables.items())
    agreed = cache.folder("stamps") / f"agreed-{hashlib.sha256(ascii(facts).encode()).hexdigest()}"
    if not agreed.exists():
        _compare(connection, tables)
        agreed.touch(mode=0o600)


def _compare(connection: Connection, tables: dict[str, Loaded]) -> None:
    def count(rows: str) -> int:
        return int(scalar(connection, f"SELECT count(*) FROM {rows}"))

    @once
    def ids(rows: str, column: str) -> Any:
        unique = rows.lower() in TABLES and TABLES[rows.lower()].key == [column]
        return connection.execute(f"SELECT {'' if unique else 'DISTINCT'} {column} FROM {rows}").fetchnumpy()[column]

    def require(
        short: str, implied: str, what: str, tolerance: float = 0, column: str = STAY, within: str = ""
    ) -> None:
        """``short`` must have the ids of ``implied``, in those of its rows that are ``within`` a condition."""
        if short not in whole:
            present = np.isin(ids(implied, column), ids(f"{short} {within}".strip(), column))
            refuse_above(tolerance, short, int((~present).sum()), what)

    def refuse_above(tolerance: float, short: str, missing: int, what: str) -> None:
        if missing > tolerance:
            raise InputError(
                f"{tables[short].file} looks cut short: it lacks {missing:,} {what}. "
                "Download it again or, if it is a deliberate subset, pass --allow-subset."
            )

    whole = {name for name, table in tables.items() if _is_whole(connection, name, table)}
    for name in tables:
        if name not in ("patient", "hospital"):
            require("patient", name, f"stays that {name} has")
    require("hospital", "patient", "hospitals that patient has", column="hospitalid")
    stays = count("patient")
    diagnosed = "patient WHERE apacheadmissiondx IS NOT NULL"
    require("admissionDx", diagnosed, "stays that have a diagnosis in patient", stays / 1000)
    pairs = [
        ("apacheApsVar", "apachePredVar"),
        ("apachePredVar", "apacheApsVar"),
        ("apacheApsVar", "apachePatientResult"),
    ]
    for short, other in pairs:
        require(short, other, f"stays that {other} has", stays / 1000)
    results = "apachePatientResult"
    require(results, results, "rows for version IVa", within="WHERE apacheversion = 'IVa'")

    # Nothing implies a row in the remaining tables. But eICU's files run in order of stay, so a cut takes the last ids.
    for name in tables:
        if name in (results, *ROUTINE) and name not in whole:
            beyond = int((ids("apacheApsVar", STAY) > ids(name, STAY).max(initial=0)).sum())
            refuse_above(max(stays / 25, 10), name, beyond, "stays with the highest ids")
    require(results, "apacheApsVar", "stays that apacheApsVar has", max(stays / 4, 10))
