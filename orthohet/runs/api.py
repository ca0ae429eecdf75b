"""``orthohet.run`` and ``orthohet.open_run``: a study from Python."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from orthohet.errors import InputError, discreet
from orthohet.files import cache
from orthohet.files.reader import label
from orthohet.parallel import processes
from orthohet.report import summary
from orthohet.results.storage import read_table, read_tables
from orthohet.runs import pipeline
from orthohet.runs.destination import Destination
from orthohet.runs.inputs import Plan, plan_run
from orthohet.runs.progress import progress
from orthohet.runs.record import read_record, run_folder
from orthohet.runs.runner import Runner
from orthohet.runs.settings import Settings, resolve

Place = str | os.PathLike[str] | None
Names = str | Sequence[str] | None
Label = str | float | None
FRAME = "data frame"
"""What the record calls a table that was no file."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A finished run. In a notebook, or printed, it shows its findings.

    Attributes:
        tables: The result tables by name, such as "effects", after disclosure control.
        record: What ``run.json`` holds: the settings, checksums, versions and warnings.
        folder: Where the run is stored, if it is.
    """

    tables: dict[str, pd.DataFrame]
    record: dict[str, Any]
    folder: Path | None

    def __repr__(self) -> str:
        return "\n".join(summary.summary(self.tables, self.record))

    def _repr_html_(self) -> str:
        return summary.summary_html(self.tables, self.record)


def run(
    *,
    data: Place = None,
    cohort: Place = None,
    table: Place | pd.DataFrame = None,
    out: Place = None,
    reports: Place = None,
    config: Place = None,
    outcome: str | None = None,
    event: Label = None,
    group: str | None = None,
    reference: Label = None,
    diagnosis: str | None = None,
    hospital: str | None = None,
    person: str | None = None,
    stay: str | None = None,
    covariates: Names = None,
    ignore: Names = None,
    adjust: Names = None,
    ethnicities: Names = None,
    dialect: Literal["duckdb", "postgres", "bigquery"] | None = None,
    queries: Place = None,
    exclude: Names = None,
    recode: dict[str, dict[str, str]] | None = None,
    allow_subset: bool | None = None,
    method: Literal["calibrated", "paper", "authors"] | None = None,
    learner: Literal["xgboost", "glm", "neural"] | None = None,
    seed: int | None = None,
    min_cell: int | None = None,
    robustness: bool | None = None,
    placebo: int | None = None,
    name: str | None = None,
    credit: str | None = None,
    workers: int = 1,
) -> Result:
    """Run a study in this process, with no server. The keywords are the flags of ``orthohet run``.

    Give ``data`` for eICU, or ``table`` (a file or a data frame) with ``outcome``, ``group`` and ``reference``.
    With neither, the data are synthetic. Nothing is kept unless ``out`` or ``reports`` names a folder.
    Progress goes to standard error.

    Raises:
        InputError: For a fault in the input. The message names the cause and the remedy.
    """
    given = {key: _setting(key, value) for key, value in locals().items() if key in Settings.model_fields}
    if not isinstance(workers, int) or workers < 1:
        raise InputError("workers must be a whole number, 1 or more.")
    with discreet():
        settings = resolve(None if config is None else Path(config).expanduser(), **given)
        if isinstance(table, pd.DataFrame):
            plan = Plan(settings.model_copy(update={"table": FRAME}), None, table)
        else:
            plan = plan_run(settings)
        runner = Runner(progress, processes(workers))
        if home := out or reports:
            return open_run(pipeline.run(plan, Destination(Path(home).expanduser(), dated=not out), runner))
        with cache.scratch() as output:
            record = pipeline.make_tables(plan, output, runner)
            return Result(read_tables(output / "tables"), record, None)


def open_run(folder: str | os.PathLike[str]) -> Result:
    """A stored run of any release, given by its folder or its ``run.json``.

    Raises:
        InputError: If that is not a whole run.
    """
    path = Path(folder).expanduser()
    record, home = read_record(path), run_folder(path)
    names = [Path(name).stem for name in record["tables"]]
    return Result({name: read_table(home / "tables" / f"{name}.csv") for name in names}, record, home)


def _setting(key: str, value: Any) -> Any:
    """Python's ways of writing a flag's value."""
    if value is None:
        return None
    if isinstance(value, pd.DataFrame) and key == "table":
        return FRAME
    if key in ("reference", "event"):
        return label(str(value))
    if key in ("covariates", "ignore", "adjust", "ethnicities", "exclude"):
        return [str(name) for name in np.atleast_1d(value)]
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
