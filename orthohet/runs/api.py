"""``orthohet.run`` and ``orthohet.open_run``: a study from Python."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from orthohet.errors import InputError, discreet
from orthohet.files import cache
from orthohet.files.reader import label
from orthohet.parallel import processes
from orthohet.report import summary
from orthohet.report.frame import summary_frame
from orthohet.report.view import View
from orthohet.results.record import Record
from orthohet.results.storage import read_table, read_tables
from orthohet.runs import pipeline
from orthohet.runs.archive.destination import Destination
from orthohet.runs.archive.record import read_record, run_folder
from orthohet.runs.inputs import plan_run
from orthohet.runs.options import Declaration, Place, StudyOptions, takes
from orthohet.runs.pipeline import Runner
from orthohet.runs.progress import progress
from orthohet.runs.settings import DECLARED, resolve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    record: Record
    folder: Path | None

    def summary(self) -> pd.DataFrame:
        """Give a row for each group and each subgroup, with ratios that need no exponentiating."""
        return summary_frame(self._view())

    def plot(self) -> "Figure":
        """Draw the forest plot of the groups and of the subgroups that differ, as a Matplotlib figure."""
        from orthohet.report.drawing.catalogue import forest_plot  # a run need not wait for Matplotlib

        return forest_plot(self._view())

    def _view(self) -> View:
        return View.of(self.tables, self.record)

    def __repr__(self) -> str:
        return summary.as_text(self._view())

    def _repr_html_(self) -> str:
        return summary.as_html(self._view())


@dataclass(kw_only=True)
class Keywords(StudyOptions):
    """The keywords of ``run``."""

    out: Place | None = None
    reports: Place | None = None
    config: Place | None = None
    workers: int = 1


@takes(Keywords, lambda declared: declared.given | None)
def run(**named: Any) -> Result:
    """Run a study in this process, with no server. The keywords are the flags of ``orthohet run``.

    Give ``data`` for eICU, or ``table`` (a file or a data frame) with ``outcome``, ``group`` and ``reference``.
    With neither, the data are synthetic. Nothing is kept unless ``out`` or ``reports`` names a folder.
    Progress goes to standard error.

    Raises:
        InputError: For a fault in the input. The message names the cause and the remedy.
    """
    keywords = Keywords(**named)
    given = {name: _plain(declared, getattr(keywords, name)) for name, declared in DECLARED.items()}
    table = keywords.table
    config = keywords.config
    workers = keywords.workers
    if not isinstance(workers, int) or workers < 1:
        raise InputError("workers must be a whole number, 1 or more.")
    with discreet():
        settings = resolve(None if config is None else Path(config).expanduser(), **given)
        if isinstance(table, pd.DataFrame):
            plan = plan_run(settings.model_copy(update={"table": FRAME}), frame=table)
        else:
            plan = plan_run(settings)
        runner = Runner(progress, processes(workers))
        if home := keywords.out or keywords.reports:
            return open_run(pipeline.run(plan, Destination(Path(home).expanduser(), dated=not keywords.out), runner))
        with cache.scratch() as output:
            record = pipeline.make_tables(plan, output, runner)
            return Result(read_tables(output / "tables"), record, None)


def open_run(folder: str | os.PathLike[str]) -> Result:
    """Open a stored run of any release, given by its folder or its ``run.json``.

    Raises:
        InputError: If that is not a whole run.
    """
    path = Path(folder).expanduser()
    record = read_record(path)
    home = run_folder(path)
    names = [Path(name).stem for name in record["tables"]]
    return Result({name: read_table(home / "tables" / f"{name}.csv") for name in names}, record, home)


def _plain(declared: Declaration, value: Any) -> Any:
    """A keyword's value as the flag would give it."""
    if value is None:
        return None
    if isinstance(value, pd.DataFrame) and declared is DECLARED["table"]:
        return FRAME
    spell = label if declared.mark == "label" else str
    if declared.shape is list and isinstance(value, Mapping):
        return {str(column): _plain(declared, each) for column, each in value.items()}
    if declared.shape is list:
        return [spell(str(each)) for each in np.atleast_1d(np.asarray(value, dtype=object))]
    if declared.mark == "label":
        return spell(str(value))
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
