"""The commands that run a study: `run` once, `grid` in several ways, and `serve` on a schedule."""

from pathlib import Path
from typing import TYPE_CHECKING

from orthohet.cli import terminal
from orthohet.cli.flags import HERE, NO_FLAGS, REPORTS, Compute, Names, Positive, StudyFlags
from orthohet.errors import InputError
from orthohet.parallel import processes
from orthohet.runs.progress import progress

if TYPE_CHECKING:
    from orthohet.runs.archive.destination import Destination
    from orthohet.runs.inputs import Plan


def run(
    *, out: Path | None = None, reports: Path = REPORTS, study: StudyFlags = NO_FLAGS, compute: Compute = HERE
) -> None:
    """Build the cohort, test every cell and write the report.

    Args:
        out: The run's folder. Without it, a new dated folder under --reports.
        reports: The home of dated runs.
    """
    plan, destination = _checked(study, out or reports, dated=out is None)
    if compute.no_prefect:
        from orthohet.runs import pipeline

        folder = pipeline.run(plan, destination, pipeline.Runner(progress, processes(compute.workers)))
    else:
        from orthohet.flows.launch import run_study

        places = {"out": out and str(out), "reports": str(reports), "workers": compute.workers, "dask": compute.dask}
        folder = run_study(study.parameters() | places)
    _show(folder)


def _checked(study: StudyFlags, out: Path, dated: bool) -> tuple["Plan", "Destination"]:
    """Refuse a slip in the flags before any server starts."""
    from orthohet.runs.archive.destination import Destination
    from orthohet.runs.inputs import plan_run

    plan = plan_run(study.settings())
    destination = Destination(out, dated)
    destination.check(plan.settings)
    return plan, destination


def _show(folder: Path) -> None:
    from orthohet.report.summary import blocks
    from orthohet.report.view import View
    from orthohet.results.storage import read_tables
    from orthohet.runs.archive.record import read_record

    terminal.show(blocks(View.of(read_tables(folder / "tables"), read_record(folder))))
    print(f"\nReport: {folder / 'report.html'}")


def grid(
    *,
    cohorts: Names | None = None,
    methods: Names | None = None,
    outcomes: Names | None = None,
    out: Path = REPORTS / "grid",
    study: StudyFlags = NO_FLAGS,
    compute: Compute = HERE,
) -> None:
    """Run several cohorts and methods and compare them, or several outcomes and show them on one page.

    Args:
        cohorts: Shipped cohorts or .sql files.
        methods: The methods to run each with.
        outcomes: Named outcomes. With --table, columns, each as NAME if it is 0 or 1, or else as NAME:count,
            NAME:continuous, NAME:TIME_COLUMN, NAME=EVENT or 'NAME=EVENT|EVENT:TIME_COLUMN'.
        out: Gets a folder for each run, and one for the comparison or the page.
    """
    if outcomes is not None:
        if cohorts or methods:
            raise InputError("--outcomes does not go with --cohorts or --methods. Give one cohort with --cohort.")
        return _grid_of_outcomes(outcomes, out, study, compute)
    from orthohet.cli.compare import compare
    from orthohet.runs import batch

    studies = [
        study.settings(cohort=cohort, method=method)
        for cohort in cohorts or [study.settings().cohort]
        for method in methods or [study.settings().method]
    ]
    if len(studies) < 2 or study.cohort:
        raise InputError(
            "A grid needs at least two studies. Give --cohorts, --methods or --outcomes, and not --cohort."
        )
    jobs = batch.grid(studies, out)
    compute.spread("grid")(list(jobs.values()), lambda _, folder: progress(f"Wrote {folder}"))
    compare(*jobs, out=out / "comparison")


def _grid_of_outcomes(outcomes: list[str], out: Path, study: StudyFlags, compute: Compute) -> None:
    from orthohet.runs.across.outcomes import KEYS, SUMMARY, run_outcomes

    for key in (key for key in KEYS if getattr(study, key) is not None):
        raise InputError(f"--{key} does not go with --outcomes, where each outcome has its own. See `grid --help`.")
    overview = run_outcomes(study.settings(draft=True), outcomes, out, lambda *work: compute.spread("grid")(*work))
    terminal.show(overview)
    print(f"\nReport: {out / SUMMARY / 'report.html'}")


def serve(
    *, cron: str, timezone: str = "UTC", port: Positive = 4200, reports: Path = REPORTS, study: StudyFlags = NO_FLAGS
) -> None:
    """Run a study on a schedule, with a Prefect server of its own or the one at PREFECT_API_URL.

    Args:
        cron: When to run, such as "0 6 * * 1" for Mondays at six.
        timezone: The time zone of --cron.
        port: The port of its own server, on 127.0.0.1.
        reports: The home of dated runs.
    """
    from orthohet.flows.serve import serve_study

    plan, _ = _checked(study, reports, dated=True)
    serve_study(plan.settings.study, study.parameters() | {"reports": str(reports.absolute())}, cron, timezone, port)
