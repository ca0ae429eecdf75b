"""`orthohet run`."""

from pathlib import Path

from orthohet.cli.flags import HERE, NO_FLAGS, REPORTS, Compute, StudyFlags
from orthohet.cli.terminal import say
from orthohet.runs.progress import progress


def run(
    *, out: Path | None = None, reports: Path = REPORTS, study: StudyFlags = NO_FLAGS, compute: Compute = HERE
) -> None:
    """Build the cohort, test every cell and write the report.

    Args:
        out: The run's folder. Without it, a new dated folder under --reports.
        reports: The home of dated runs.
    """
    if compute.no_prefect:
        from orthohet.runs.destination import Destination
        from orthohet.runs.inputs import plan_run

        plan, destination = plan_run(study.settings()), Destination(out or reports, dated=out is None)
        destination.check(plan.settings)
        from orthohet.parallel import processes
        from orthohet.runs import pipeline
        from orthohet.runs.runner import Runner

        folder = pipeline.run(plan, destination, Runner(progress, processes(compute.workers)))
    else:
        from orthohet.flows.launch import run_study

        places = {"out": out and str(out), "reports": str(reports), "workers": compute.workers, "dask": compute.dask}
        folder = run_study(study.parameters() | places)
    _show(folder)


def _show(folder: Path) -> None:
    from orthohet.report.summary import summary
    from orthohet.results.storage import read_tables
    from orthohet.runs.record import read_record

    print()
    for line in summary(read_tables(folder / "tables"), read_record(folder)):
        say(line)
    print(f"\nReport: {folder / 'report.html'}")
