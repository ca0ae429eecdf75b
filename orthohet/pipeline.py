"""A whole run as plain functions. ``flows/study.py`` takes the same steps as Prefect tasks."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path

import pandas as pd

from orthohet.eicu import cache
from orthohet.parallel import Spread, serial
from orthohet.report.page import write_report
from orthohet.study import folders, record, steps
from orthohet.study.destination import Destination, check_run
from orthohet.study.disclosure import HIDDEN
from orthohet.study.settings import Settings
from orthohet.study.tables import read_tables

Progress = Callable[[str], None]


@contextmanager
def workspace(settings: Settings, destination: Destination, cohort_sql: str | None = None) -> Iterator[Path]:
    """A run's private work folder, once the quick checks have passed."""
    sql = check_run(settings, destination, cohort_sql)
    with cache.scratch() as work:
        steps.remember(
            work,
            format_version=record.FORMAT_VERSION,
            study=settings.study,
            started=datetime.now().astimezone().isoformat(timespec="milliseconds"),
            settings=settings.model_dump(),
            seed=settings.seed,
            cohort_sql=sql,
            versions=record.versions(),
        )
        try:
            yield work
        finally:
            steps.load_study.cache_clear()


def refit_all(work: Path, alternatives: list[tuple[str, int]], spread: Spread) -> list[pd.DataFrame]:
    results: dict[int, pd.DataFrame] = {}
    if alternatives:
        spread([partial(steps.refit, work, learner, seed) for learner, seed in alternatives], results.__setitem__)
    return [results[number] for number in sorted(results)]


@steps.step
def render_report(work: Path, destination: Destination) -> None:
    facts, tables = steps.recall(work), read_tables(work / "output" / "tables")
    if previous := destination.previous(facts["study"]):
        effects = tables["effects"]
        hidden = effects.loc[effects["status"] == HIDDEN, ["ethnicity", "diagnosis"]].to_numpy().tolist()
        changes = record.differences(previous, facts) + record.finding_changes(previous, facts, hidden)
        steps.remember(work, previous={"started": previous.get("started"), "changes": changes})
    write_report(tables, steps.recall(work), work / "output")


@steps.step
def publish(work: Path, destination: Destination) -> Path:
    """Returns the run's folder."""
    output = work / "output"
    steps.remember(work, tables=folders.checksums(output / "tables"))
    facts = steps.recall(work)
    (output / "run.json").write_text(json.dumps(facts, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    if facts["data_kind"] == "synthetic":
        (output / "SYNTHETIC.txt").write_text("This run is on synthetic data. It says nothing about real patients.\n")
    if destination.dated:
        return folders.publish_dated(output, destination.out, facts["study"], datetime.fromisoformat(facts["started"]))
    return folders.publish(output, destination.out, "run")


def quiet(message: str) -> None:
    """Show no progress."""


def make_tables(work: Path, progress: Progress = quiet, spread: Spread = serial) -> None:
    progress("Building the cohort")
    minorities = steps.select_cohort(work)
    progress("Fitting the baseline")
    steps.fit_baseline(work)
    for ethnicity in minorities:
        progress(f"Testing the cells of {ethnicity}")
        steps.infer_ethnicity(work, ethnicity)
    progress("Checking the findings")
    steps.finish_tables(work, refit_all(work, steps.combine(work), spread))


def run(settings: Settings, destination: Destination, progress: Progress = quiet, spread: Spread = serial) -> Path:
    with workspace(settings, destination) as work:
        make_tables(work, progress, spread)
        progress("Writing the report")
        render_report(work, destination)
        return publish(work, destination)
