"""`orthohet export`."""

from pathlib import Path

from orthohet.cli.flags import NO_FLAGS, CohortFlags
from orthohet.cli.terminal import say
from orthohet.errors import InputError
from orthohet.runs.progress import plain, progress


def export(*, out: Path, source: CohortFlags = NO_FLAGS) -> None:
    """Write the analysed cohort, with a row for each stay, for R, Stata or a second opinion.

    Args:
        out: A new .csv or .parquet file. Only you can read it.
    """
    from orthohet.runs.export import export
    from orthohet.runs.inputs import plan_run

    settings = source.settings()
    if settings.table is not None:
        raise InputError(f"{source.config} names a table, but export is for a database. Use that table as it is.")
    command, facts = export(plan_run(settings), out)
    for warning in facts["warnings"]:
        progress(f"Warning: {warning}")
    rows = "synthetic patients" if facts["data_kind"] == "synthetic" else "patient rows, under the data's use agreement"
    gives = "gives the same effects as a run on the database"
    if not facts["adjusters"]:
        gives = "chooses its own --adjust, as --covariates leaves no age, sex or severity, so its effects may differ"
    asked = facts.get("question", {})
    columns = {"died": asked.get("outcome"), "ethnicity": asked.get("group"), "diagnosis": asked.get("diagnosis")}
    meanings = "".join(f" Its column '{name}' holds {meaning}." for name, meaning in columns.items() if meaning)
    say(f"Wrote {out}. It holds {rows}.{meanings} This command {gives}:")
    print(plain(command))
