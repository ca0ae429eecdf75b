"""Check that the tables agree with each other, since a CSV cut at a line end loads without complaint."""

import duckdb

from orthohet.eicu.load import Loaded
from orthohet.eicu.schema import STAY
from orthohet.errors import InputError


def check_agreement(database: duckdb.DuckDBPyConnection, tables: dict[str, Loaded]) -> None:
    """Refuse a table that lacks rows which another implies. Files that SHA256SUMS.txt vouches for are whole."""

    def count(query: str) -> int:
        return int(database.execute(f"SELECT count(*) FROM ({query})").fetchall()[0][0])

    def require(short: str, lacking: str, what: str, tolerance: float = 0) -> None:
        if not tables[short].verified and (missing := count(lacking)) > tolerance:
            raise InputError(
                f"{tables[short].file} looks cut short: it lacks {missing:,} {what}. "
                "Download it again or, if it is a deliberate subset, pass --allow-subset."
            )

    def absent(table: str, implied: str, column: str = STAY) -> str:
        return f"SELECT DISTINCT {column} FROM {implied} ANTI JOIN {table} USING ({column})"

    for name in tables:
        if name not in ("patient", "hospital"):
            require("patient", absent("patient", name), f"stays that {name} has")
    require("hospital", absent("hospital", "patient", "hospitalid"), "hospitals that patient has")
    stays = count("FROM patient")
    diagnosed = "(FROM patient WHERE apacheadmissiondx IS NOT NULL)"
    require("admissionDx", absent("admissionDx", diagnosed), "stays that have a diagnosis in patient", stays / 1000)
    pairs = [
        ("apacheApsVar", "apachePredVar"),
        ("apachePredVar", "apacheApsVar"),
        ("apacheApsVar", "apachePatientResult"),
    ]
    for short, other in pairs:
        require(short, absent(short, other), f"stays that {other} has", stays / 1000)
    versions = f"SELECT 1 FROM apachePatientResult GROUP BY {STAY} HAVING bool_and(apacheversion = 'IV')"
    require("apachePatientResult", versions, "rows for version IVa")

    # Nothing implies a row in the remaining tables. But eICU's files run in order of stay, so a cut takes the last ids.
    for name in tables:
        if name == "apachePatientResult" or name in ("lab", "vitalPeriodic", "vitalAperiodic", "diagnosis"):
            beyond = f"FROM apacheApsVar WHERE {STAY} > (SELECT coalesce(max({STAY}), 0) FROM {name})"
            require(name, beyond, "stays with the highest ids", max(stays / 25, 10))
    scored = absent("apachePatientResult", "apacheApsVar")
    require("apachePatientResult", scored, "stays that apacheApsVar has", max(stays / 4, 10))
