"""The steps of a run, in order. This is the only place that knows it, with or without Prefect."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

from orthohet.errors import discreet
from orthohet.files import cache
from orthohet.pace import ticking
from orthohet.parallel import Job, Spread, serial
from orthohet.results.record import Record
from orthohet.results.schema import CELL
from orthohet.runs import steps
from orthohet.runs.archive.destination import Destination
from orthohet.runs.archive.record import describe_setup
from orthohet.runs.inputs import Plan
from orthohet.runs.progress import Progress, quiet
from orthohet.runs.stored import load_study

P = ParamSpec("P")
R = TypeVar("R")


def _directly(title: str, job: Job) -> Any:
    return job()


@dataclass(frozen=True)
class Runner:
    """Carries out one run's steps. ``call`` runs a step, and ``spread`` many jobs; ``flows/`` makes tasks of both."""

    progress: Progress = quiet
    spread: Spread = serial
    call: Callable[[str, Job], Any] = _directly
    timings: dict[str, float] = field(default_factory=dict)

    def step(self, title: str, function: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
        """Time a step, keep patient values out of its errors, and fix the order of its sums with one BLAS thread."""

        def job() -> R:
            with discreet(), threadpool_limits(1):
                return function(*args, **kwargs)

        name = function.__name__
        start = time.perf_counter()
        with ticking(title, self.progress):
            result: R = self.call(title, job)
        self.timings[name] = round(self.timings.get(name, 0) + time.perf_counter() - start, 3)
        return result

    def each(self, title: str, jobs: Sequence[Callable[[], R]]) -> list[R]:
        """Run independent jobs, and return their results in order."""
        results: dict[int, R] = {}
        if jobs:
            with ticking(title, self.progress):
                self.spread(jobs, results.__setitem__)
        return [results[number] for number in sorted(results)]


def make_tables(plan: Plan, output: Path, runner: Runner) -> Record:
    """Write the result tables to ``output/tables``, and return the run's record."""
    started = datetime.now().astimezone()
    step = runner.step
    draws = plan.settings.placebo
    with cache.scratch() as work:
        try:
            study, minorities, facts = step("Building the cohort", steps.select_cohort, plan, work)
            fitted, tables = step("Fitting the baseline", steps.fit_baseline, study)
            groups = [step(f"Testing the cells of {g}", steps.infer_ethnicity, study, fitted, g) for g in minorities]
            tables |= step("Checking the findings", steps.combine, study, fitted, groups)
            tables |= step("Splitting the gap, and drawing placebos", steps.gap_and_placebo, study, fitted, draws)
            jobs = steps.further_fits(study, tables["robustness"][CELL], plan.settings.robustness)
            refits = runner.each("Fitting the findings again", jobs)
        finally:
            load_study.cache_clear()
    setup = describe_setup(plan.settings, plan.query, facts, started)
    record = step("Writing the tables", steps.finish_tables, tables, refits, setup, output)
    record["timings"] = runner.timings  # later steps add theirs to the same dictionary
    return record


def run(plan: Plan, destination: Destination, runner: Runner) -> Path:
    """Make the tables and the report, save them, and return the run's folder."""
    destination.check(plan.settings)
    with cache.scratch() as output:
        record = make_tables(plan, output, runner)
        record = runner.step("Writing the report", steps.render_report, record, output, destination)
        return runner.step("Saving the run", steps.publish, record, output, destination)
