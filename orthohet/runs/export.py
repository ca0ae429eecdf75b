"""Write the analysed cohort, and the command that analyses it again."""

from pathlib import Path

import pandas as pd

from orthohet.files import cache
from orthohet.files.private import check_new, private_file
from orthohet.results.storage import csv_text
from orthohet.runs.archive.record import Record
from orthohet.runs.inputs import Plan, load_cohort, source_of
from orthohet.shell import command_line

ROLES = {"person": "person", "hospital": "hospital", "group": "ethnicity", "outcome": "died"}
MISREAD = r"(?i)[-+−$€£]?[\d.,\s']*\d[\d.,\s']*(e[-+]?\d+)?\s?[%€]?|yes|no|true|false|n/?a|nan|none|null"
"""Categories that a reader of the file would take for numbers or blanks."""


def export(plan: Plan, out: Path) -> tuple[str, Record]:
    """Write the cohort. Returns the command, and what a run's record would say of the cohort."""
    check_new(out, plan.settings.data)
    with cache.scratch() as scratch:
        cohort, facts = load_cohort(plan, scratch)
    covariates = [name for name in cohort.covariates if name != "diagnosis"]
    roles = {"stay": source_of(plan.settings).catalog.stay} | ROLES | {"diagnosis": "diagnosis"}
    roles = {role: name for role, name in roles.items() if name in cohort.stays}
    table = cohort.stays[[*roles.values(), *covariates]].copy()
    if cohort.time:
        roles["time"] = "time" if "time" not in table else cohort.time
        table.insert(len(roles) - 1, roles["time"], cohort.stays[cohort.time])
    for name, column in table[covariates].select_dtypes(exclude="number").items():
        if pd.Series(column.dropna().unique()).str.fullmatch(MISREAD).any():
            table[name] = f"{name} " + column
    with private_file(out) as partial:
        partial.write_bytes(table.to_parquet() if out.suffix.lower() == ".parquet" else csv_text(table, None).encode())

    numbers = table[covariates].select_dtypes("number")
    quantities = [name for name, column in numbers.items() if column.nunique() > 2]
    settings = plan.settings
    flags = {"table": out} | roles | {"reference": facts["settings"]["reference"]}
    flags |= {"kind": cohort.kind} if cohort.kind in ("count", "continuous") else {}
    flags |= {"severity": cohort.adjusters[-1]} if cohort.adjusters else {}  # or it would be guessed
    flags |= settings.model_dump(include={"method", "learner", "seed", "min_cell"}, exclude_defaults=True)
    words = [word for key, value in flags.items() for word in (f"--{key.replace('_', '-')}", str(value))]
    for key, names in (("adjust", cohort.adjusters), ("covariates", covariates), ("numeric", quantities)):
        words += [f"--{key}", *names] if names else []
    return command_line(["orthohet", "run", *words]), facts
