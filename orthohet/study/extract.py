"""From eICU's files to a cohort that can be analysed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from orthohet.eicu.cohort import build_cohort
from orthohet.eicu.cohortfile import CohortFile
from orthohet.eicu.database import Database, open_database
from orthohet.eicu.synth import DEFAULT_STAYS, write_synthetic
from orthohet.errors import InputError, suggest
from orthohet.study.settings import Settings

LEAST_REFERENCE, LEAST_DEATHS = 10, 2


@dataclass(frozen=True)
class Extract:
    """``stays`` is at patient level. ``facts`` describes the data and the cohort for the run's record."""

    stays: pd.DataFrame
    attrition: pd.DataFrame
    facts: dict[str, Any]


@contextmanager
def database(settings: Settings, tables: list[str], scratch: Path) -> Iterator[Database]:
    data = Path(settings.data) if settings.data is not None else scratch / "synthetic"
    if settings.data is None:
        data.mkdir(exist_ok=True)
        write_synthetic(data, DEFAULT_STAYS, seed=0)
    with open_database(data, tables, scratch, settings.allow_subset) as opened:
        yield opened


def extract(settings: Settings, cohort_sql: str, scratch: Path) -> Extract:
    file = CohortFile(settings.cohort, cohort_sql)
    chosen = settings.ethnicities and [settings.reference, *settings.ethnicities]
    with database(settings, file.tables(), scratch) as opened:
        cohort, facts = build_cohort(opened.connection, file, settings.covariates, chosen), opened.describe()
    stays = cohort.stays.to_pandas()
    facts |= {"replaced": cohort.replaced, "clustered": bool(stays["person"].duplicated().any())}
    return Extract(stays, pd.DataFrame(cohort.attrition), facts)


def check_groups(stays: pd.DataFrame, settings: Settings) -> None:
    """Refuse a cohort from which no baseline can be learnt, or that has nobody to compare."""
    present, reference, cohort = sorted(stays["ethnicity"].unique()), settings.reference, settings.cohort
    for name in (reference, *(settings.ethnicities or [])):
        if name not in present:
            role = "reference group" if name == reference else "ethnicity"
            raise InputError(
                f"The {role} '{name}' has no stay in the cohort {cohort}.{suggest(name, present)} "
                f"Choose from: {', '.join(present)}."
            )
    if len(present) == 1:
        raise InputError(f"The cohort {cohort} has only the reference group, so nobody to compare. Widen it.")
    people = stays[stays["ethnicity"] == reference].groupby("person")["died"].max()
    deaths = int(people.sum())
    faults = {
        "no deaths": deaths == 0,
        "too few deaths or survivors": min(deaths, len(people) - deaths) < LEAST_DEATHS,
        "too few people": len(people) < LEAST_REFERENCE,
    }
    for fault in filter(faults.get, faults):
        raise InputError(
            f"The reference group '{reference}' has {fault} in the cohort {cohort}, so no baseline can be fitted. "
            "Widen the cohort, or choose another --reference."
        )
