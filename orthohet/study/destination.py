"""Where a run goes, and the checks that refuse a slip before any table is loaded or server started."""

from dataclasses import dataclass
from pathlib import Path

from orthohet.eicu.cohortfile import CohortFile, read_cohort
from orthohet.eicu.schema import CORE
from orthohet.eicu.source import Source
from orthohet.errors import InputError
from orthohet.study import folders, record
from orthohet.study.settings import Settings


@dataclass(frozen=True)
class Destination:
    """The folder ``out`` itself or, if ``dated``, a new folder inside it."""

    out: Path
    dated: bool

    def check(self, settings: Settings) -> None:
        if self.dated:
            folders.check_writable(self.out / "run", settings.data)
        else:
            folders.check_destination(self.out, "run", settings.data)

    def previous(self, study: str) -> record.Record | None:
        if self.dated:
            return record.previous_record(self.out, study)
        try:
            return record.read_record(self.out)
        except InputError:
            return None


def check_run(settings: Settings, destination: Destination | None, cohort_sql: str | None = None) -> str:
    """Returns the cohort's SQL, which is read unless it is given."""
    sql = read_cohort(settings.cohort) if cohort_sql is None else cohort_sql
    tables = CohortFile(settings.cohort, sql).tables()
    if settings.data is not None:
        source = Source(Path(settings.data))
        for table in (*CORE, *tables):
            source.file(table)
    elif missing := [table for table in tables if table not in CORE]:
        raise InputError(f"{settings.cohort} reads {missing[0]}, which the synthetic data lacks. Pass --data.")
    if destination is not None:
        destination.check(settings)
    return sql
