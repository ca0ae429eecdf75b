"""From settings to a cohort: the quick checks first, then the loading."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path

import pandas as pd

from orthohet.database.catalog import CORE
from orthohet.database.cohortfile import CohortFile, read_cohort_file
from orthohet.database.concepts import tables_behind
from orthohet.database.opening import Database
from orthohet.database.store import Source
from orthohet.errors import InputError
from orthohet.paper.totals import compare_totals
from orthohet.runs.archive.record import Record
from orthohet.runs.settings import Settings
from orthohet.simulation import DEFAULT_STAYS
from orthohet.sources.eicu.cohort import build_cohort
from orthohet.sources.eicu.data import open_with_limits
from orthohet.sources.table.reading import load_table
from orthohet.sources.table.stays import Roles
from orthohet.study.cohort import Cohort


@dataclass(frozen=True)
class Plan:
    """What a run is made from, with every text read once. A table has no ``query``, and may be a ``frame``.

    ``edition`` is that of the built-in synthetic data.
    """

    settings: Settings
    query: CohortFile | None
    frame: pd.DataFrame | None = None
    edition: int = 2


def plan_run(settings: Settings, query: CohortFile | None = None) -> Plan:
    """Refuse a slip before any table is loaded or server started. The cohort's SQL is read unless it is given."""
    if settings.table is not None:
        if not Path(settings.table).is_file():
            raise InputError(f"The table {settings.table} is not a file. Check the path.")
        return Plan(settings, None)
    query = query or read_cohort_file(
        settings.cohort, settings.dialect, Path(settings.queries) if settings.queries else None
    )
    tables = tables_behind(query.tables())
    if settings.data is not None:
        source = Source(Path(settings.data))
        for table in (*CORE, *tables):
            source.file(table)
    elif missing := [table for table in tables if table not in CORE]:
        raise InputError(f"{settings.cohort} reads {missing[0]}, which the synthetic data lacks. Pass --data.")
    return Plan(settings, query)


@contextmanager
def database(settings: Settings, tables: list[str], scratch: Path, edition: int = Plan.edition) -> Iterator[Database]:
    data = Path(settings.data) if settings.data is not None else scratch / "synthetic"
    if settings.data is None:
        from orthohet.simulation.synth import write_synthetic

        data.mkdir(exist_ok=True)
        write_synthetic(data, DEFAULT_STAYS, seed=0, edition=edition)
    with open_with_limits(data, tables, scratch, settings.allow_subset, settings.recode) as opened:
        yield opened


def load_cohort(plan: Plan, scratch: Path) -> tuple[Cohort, Record]:
    """The cohort, and what the run's record says of it and its data."""
    if plan.query is None:
        roles = Roles(**{field.name: getattr(plan.settings, field.name) for field in fields(Roles)})
        cohort, facts = load_table(Path(str(plan.settings.table)), roles, plan.frame)
    else:
        cohort, facts = _load_eicu(plan.settings, plan.query, scratch, plan.edition)
    return cohort, facts | {
        "clustered": cohort.clustered,
        "covariates": cohort.covariates,
        "adjusters": cohort.adjusters,
    }


def _load_eicu(settings: Settings, query: CohortFile, scratch: Path, edition: int) -> tuple[Cohort, Record]:
    chosen = settings.ethnicities and [settings.reference, *settings.ethnicities]
    with database(settings, query.tables(), scratch, edition) as opened:
        cohort, facts = build_cohort(
            opened, query, settings.covariates, chosen, settings.exclude or [], settings.ignore or []
        )
        if totals := compare_totals(opened, settings.min_cell):
            facts["totals"] = totals
    said = dict.fromkeys(c.text if settings.min_cell else " ".join(c).strip() for c in opened.cautions)
    return cohort, facts | {"warnings": list(said)}
