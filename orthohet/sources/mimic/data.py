"""A copy of MIMIC-IV on disk, and the check that its tables agree."""

from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from orthohet.database.connection import Connection, scalar
from orthohet.database.loading.load import Loaded
from orthohet.database.loading.spelling import Recode
from orthohet.database.loading.store import Store
from orthohet.database.opening import Database, open_database
from orthohet.errors import InputError
from orthohet.sources.mimic.catalog import CATALOG, PUBLISHED

UNCOVERED = {
    "services": 0.01,
    "diagnoses_icd": 0.01,
    "chartevents": 0.04,
    "labevents": 0.04,
    "outputevents": 0.15,
    "procedureevents": 0.15,
}
"""The share of stays that a whole table may lack."""


class Mimic(Store):
    """The source for MIMIC-IV's folder, zip or database file. ``allow_subset`` accepts tables that were cut down."""

    def __init__(self, location: Path, allow_subset: bool = False, recode: Recode | None = None) -> None:
        super().__init__(CATALOG, location)
        self.allow_subset = allow_subset
        self.recode = recode or {}

    def open(self, names: list[str], scratch: Path) -> AbstractContextManager[Database]:
        return open_database(self, names, scratch, self.recode, partial(_check_tables, allow_subset=self.allow_subset))


def _check_tables(connection: Connection, tables: dict[str, Loaded], allow_subset: bool) -> None:
    """Refuse a table that lacks rows which another implies, since a CSV cut at a line end loads without complaint."""

    def lacking(short: str, other: str) -> int:
        link = CATALOG.tables[short].link
        return int(scalar(connection, f"SELECT count(*) FROM {other} ANTI JOIN {short} USING ({link})"))

    for name in ("patients", "admissions"):
        if missing := lacking(name, "icustays"):
            stays = f"{missing:,} {'stay' if missing == 1 else 'stays'}"
            raise InputError(f"{tables[name].file} has no row for {stays} of icustays. Download it again.")
    if scalar(connection, "SELECT count(*) FROM admissions WHERE hospital_expire_flag NOT IN (0, 1)"):
        raise InputError(f"{tables['admissions'].file}: hospital_expire_flag must be 0, 1 or blank. Correct it.")
    if allow_subset:
        return
    needs = [("icustays", "(SELECT DISTINCT stay_id FROM procedureevents)", 0.0)]
    needs += [(name, "icustays", share) for name, share in UNCOVERED.items() if name in tables]
    for name, other, share in needs:
        table = tables[name]
        whole = table.verified or any(table.rows == rows[name] for rows in PUBLISHED.values())
        if not whole and (missing := lacking(name, other)) > share * tables["icustays"].rows:
            raise InputError(
                f"{table.file} looks cut short: it has nothing for {missing:,} stays that other tables have. "
                "Download it again or, if it is a deliberate subset, pass --allow-subset."
            )
