"""A copy of eICU on disk."""

import csv
from contextlib import AbstractContextManager
from functools import partial
from importlib.resources import files
from pathlib import Path

from orthohet.database.loading.spelling import Recode
from orthohet.database.loading.store import Store
from orthohet.database.opening import Database, open_database
from orthohet.sources.eicu.catalog import CATALOG
from orthohet.sources.eicu.consistency import check_tables


class Eicu(Store):
    """The source for eICU's folder, zip or database file. ``allow_subset`` accepts tables that were cut down."""

    def __init__(self, location: Path, allow_subset: bool = False, recode: Recode | None = None) -> None:
        super().__init__(CATALOG, location)
        self.allow_subset = allow_subset
        self.recode = recode or {}

    def open(self, names: list[str], scratch: Path) -> AbstractContextManager[Database]:
        return open_database(self, names, scratch, self.recode, partial(check_tables, allow_subset=self.allow_subset))


def diagnosis_names() -> dict[str, str]:
    """What clinicians call each diagnosis group, worded to follow "admitted with"."""
    lines = files(CATALOG.sql).joinpath("diagnosis_names.csv").read_text("utf-8").splitlines()
    return {row["diagnosis"]: row["name"] for row in csv.DictReader(lines)}
