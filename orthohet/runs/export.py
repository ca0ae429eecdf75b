"""Write the analysed cohort, and the command that analyses it again."""

from pathlib import Path

import pandas as pd

from orthohet.files import cache
from orthohet.files.private import check_new, private_file
from orthohet.results.record import CohortFacts
from orthohet.results.storage import csv_text
from orthohet.runs.inputs import Plan, load_cohort, source_of
from orthohet.runs.settings import Settings
from orthohet.shell import command_line
from orthohet.sources.icu.question import TIME
from orthohet.study.cohort import Cohort

HEADINGS = {
    "person": "person",
    "hospital": "hospital",
    "group": "ethnicity",
    "outcome": "died",
    "diagnosis": "diagnosis",
    "time": "time",
}
"""The file's name for each column with a role, in order. They follow the stay's id."""
MISREAD = r"(?i)[-+−$€£]?[\d.,\s']*\d[\d.,\s']*(e[-+]?\d+)?\s?[%€]?|yes|no|true|false|n/?a|nan|none|null"
"""Categories that a reader of the file would take for numbers or blanks."""


def export(plan: Plan, out: Path) -> tuple[str, CohortFacts]:
    """Write the cohort. Returns the command, and what a run's record would say of the cohort."""
    check_new(out, plan.settings.data)
    with cache.scratch() as scratch:
        cohort, facts = load_cohort(plan, scratch)
    covariates = _kept_as_text(cohort.covariates.drop(columns="diagnosis"))
    headings = {"stay": source_of(plan.settings).catalog.stay} | HEADINGS
    if "time" in covariates:
        headings["time"] = TIME
    headings = {role: heading for role, heading in headings.items() if role in cohort.stays}
    table = pd.concat([cohort.stays[list(headings)].rename(columns=headings), covariates], axis=1)
    with private_file(out) as partial:
        partial.write_bytes(table.to_parquet() if out.suffix.lower() == ".parquet" else csv_text(table, None).encode())
    roles = {"table": str(out)} | headings | {"reference": facts["reference"]}
    return _command(roles, cohort, plan.settings), facts


def _kept_as_text(covariates: pd.DataFrame) -> pd.DataFrame:
    """The covariates, with a column's name before its categories if they could be misread."""
    covariates = covariates.copy()
    for name, column in covariates.select_dtypes(exclude="number").items():
        if pd.Series(column.dropna().unique()).str.fullmatch(MISREAD).any():
            covariates[name] = f"{name} " + column
    return covariates


def _command(roles: dict[str, str], cohort: Cohort, settings: Settings) -> str:
    """The command that gives the same effects from the file."""
    flags = dict(roles)
    adjusters = list(cohort.adjusters)
    if cohort.kind in ("count", "continuous"):
        flags["kind"] = cohort.kind
    if adjusters:
        flags["severity"] = adjusters[-1]  # or it would be guessed
    flags |= settings.model_dump(include={"method", "learner", "seed", "min_cell"}, exclude_defaults=True)
    words = [word for key, value in flags.items() for word in (f"--{key.replace('_', '-')}", str(value))]

    covariates = cohort.covariates.drop(columns="diagnosis")
    quantities = [name for name, column in covariates.select_dtypes("number").items() if column.nunique() > 2]
    for key, names in (("adjust", adjusters), ("covariates", list(covariates)), ("numeric", quantities)):
        if names:
            words += [f"--{key}", *names]
    return command_line(["orthohet", "run", *words])
