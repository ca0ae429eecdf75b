"""The command line: flags in, messages out. Exit status 2 is a fault in the input, and 1 any other."""

import gc
import os
import signal
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import App, CycloptsError, Parameter
from cyclopts.validators import Number

from orthohet import __version__
from orthohet.errors import InputError, StepError, discreet

if TYPE_CHECKING:
    from orthohet.study.settings import Settings

app = App(
    name="orthohet",
    help="Does the risk of dying in hospital, for a diagnosis, differ between a minority and the majority?",
    help_format="plaintext",
    version=__version__,
    suppress_keyboard_interrupt=False,
    default_parameter=Parameter(negative=()),
)
Method = Literal["calibrated", "paper"]
Learner = Literal["xgboost", "glm", "neural"]
Positive = Annotated[int, Parameter(validator=Number(gte=1))]
Natural = Annotated[int, Parameter(validator=Number(gte=0, lt=2**31))]
Names = Annotated[list[str], Parameter(consume_multiple=True)]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class DataFlags:
    data: Path | None = None
    "eICU's folder or zip. Without it, built-in synthetic data."
    config: Path | None = None
    "A TOML file of settings. Flags win over it."
    min_cell: Natural | None = None
    "Hide counts below this, and whatever would reveal them."
    allow_subset: bool | None = None
    "Accept tables that were cut down on purpose."

    def settings(self, **more: Any) -> "Settings":
        from orthohet.study.settings import resolve

        return resolve(**asdict(self) | more)


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class StudyFlags(DataFlags):
    cohort: str | None = None
    "A shipped cohort or a .sql file. The default is first_stay."
    method: Method | None = None
    "The default, calibrated, holds its error rates in small cells; paper is as published."
    learner: Learner | None = None
    "The baseline's learner. The default is xgboost."
    reference: str | None = None
    "The group to compare with. The default is Caucasian."
    seed: Natural | None = None
    "The seed of the folds and learners. The default is 0."
    name: str | None = None
    "The study's name. The default is that of the config file or the cohort."
    robustness: bool | None = None
    "Fit each finding again with other learners and seeds."

    def parameters(self) -> dict[str, Any]:
        """For the study's flow, which may run in another folder."""
        given = {k: str(v.expanduser().absolute()) if isinstance(v, Path) else v for k, v in asdict(self).items()}
        return given | {"cohort": self.cohort and self.settings().cohort}


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Compute:
    no_prefect: bool = False
    "Run the same steps without a Prefect server."
    workers: Positive = 1
    "Local processes for replicates, refits and grids."
    dask: str | None = None
    "The address of a Dask scheduler to use instead."

    def __post_init__(self) -> None:
        if self.dask and (self.no_prefect or self.workers > 1):
            raise InputError(
                "--dask works through Prefect and replaces --workers. Leave out --no-prefect and --workers."
            )


NO_FLAGS, HERE, REPORTS = StudyFlags(), Compute(), Path("reports")


@app.command(sort_key=0)
def run(
    *, out: Path | None = None, reports: Path = REPORTS, study: StudyFlags = NO_FLAGS, compute: Compute = HERE
) -> None:
    """Build the cohort, test every cell and write the report.

    Args:
        out: The run's folder. Without it, a new dated folder under --reports.
        reports: The home of dated runs.
    """
    from orthohet import commands
    from orthohet.study.destination import Destination, check_run

    settings, destination = study.settings(), Destination(out or reports, dated=out is None)
    check_run(settings, destination)
    if compute.no_prefect:
        from orthohet import parallel, pipeline, terminal

        folder = pipeline.run(settings, destination, terminal.progress, parallel.processes(compute.workers))
    else:
        from orthohet.flows.launch import run_study

        places = {"out": out and str(out), "reports": str(reports), "workers": compute.workers, "dask": compute.dask}
        folder = run_study(study.parameters() | places)
    commands.show_run(folder)


@app.command(sort_key=1)
def check(*, cohort: str | None = None, reference: str | None = None, source: DataFlags = NO_FLAGS) -> None:
    """Show a cohort's attrition and cell sizes, without fitting anything.

    Args:
        cohort: A shipped cohort or a .sql file.
        reference: The group to compare with.
    """
    from orthohet import commands

    commands.check(source.settings(cohort=cohort, reference=reference))


@app.command(sort_key=2)
def cohorts(name: str | None = None, /) -> None:
    """List the shipped cohorts, or print one to copy.

    Args:
        name: The cohort to print.
    """
    from orthohet.eicu.cohortfile import read_cohort, shipped

    if name is not None:
        print(read_cohort(name), end="")
        return
    for known, sql in shipped().items():
        print(f"{known:12}{sql.splitlines()[0].removeprefix('-- ')}")


@app.command(sort_key=3)
def compare(*runs: Path, out: Path = REPORTS / "comparison") -> None:
    """Show which findings survive a change of cohort or method.

    Args:
        runs: The folders of two or more runs.
        out: The folder for the table and the figure.
    """
    from orthohet import commands

    commands.compare(list(runs), out)


@app.command(sort_key=4)
def grid(
    *,
    cohorts: Names,
    methods: Names | None = None,
    out: Path = REPORTS / "grid",
    study: StudyFlags = NO_FLAGS,
    compute: Compute = HERE,
) -> None:
    """Run several cohorts and methods, and compare them.

    Args:
        cohorts: Shipped cohorts or .sql files.
        methods: The methods to run each with.
        out: Gets a folder for each run, and one for the comparison.
    """
    from orthohet import batch, commands, terminal

    studies = [
        study.settings(cohort=cohort, method=method)
        for cohort in cohorts
        for method in methods or [study.settings().method]
    ]
    if len(studies) < 2 or study.cohort:
        raise InputError("A grid needs at least two studies. Name them with --cohorts and --methods, not --cohort.")
    jobs = batch.grid(studies, out)
    with commands.spreading("grid", not compute.no_prefect, compute.workers, compute.dask) as spread:
        spread(list(jobs.values()), lambda _, folder: terminal.progress(f"Wrote {folder}"))
    commands.compare(list(jobs), out / "comparison")


@app.command(sort_key=5)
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
    from orthohet.flows.launch import serve_study
    from orthohet.study.destination import Destination, check_run

    settings = study.settings()
    check_run(settings, Destination(reports, dated=True))
    serve_study(settings.study, study.parameters() | {"reports": str(reports.absolute())}, cron, timezone, port)


@app.command(sort_key=6)
def reproduce(run: Path, /, *, data: Path | None = None) -> None:
    """Run a study again from its run.json, and say whether the tables agree. The exit status is 1 if not.

    Args:
        run: The run's folder, or its run.json.
        data: eICU's folder or zip. The default is where the run found it.
    """
    from orthohet.reproduce import reproduce
    from orthohet.terminal import progress, say

    faults, changes = reproduce(run, data, progress)
    say("The tables differ." if faults else "The tables agree, byte for byte.")
    for line in faults + changes:
        say(f"- {line}")
    if faults:
        sys.exit(1)


@app.command(sort_key=7)
def reconcile(*, out: Path = REPORTS / "reconcile", counts: Path | None = None, source: DataFlags = NO_FLAGS) -> None:
    """Search for the inclusion rules that give the paper's twelve counts, and write them as a cohort file.

    Args:
        out: The folder for reconciled.sql and ranking.csv.
        counts: A table like mortality.csv to match instead of the paper's.
    """
    from orthohet import commands

    commands.reconcile(source.settings(), counts, out)


@app.command(sort_key=8)
def fit(
    file: Path,
    /,
    *,
    outcome: str,
    group: str,
    reference: str,
    targets: Names,
    event: str | None = None,
    covariates: Names | None = None,
    ignore: Names | None = None,
    adjust: Names | None = None,
    cluster: str | None = None,
    exposure: str | None = None,
    baseline: str | None = None,
    link: Literal["logit", "identity", "log"] = "logit",
    method: Method = "calibrated",
    learner: Learner = "xgboost",
    propensity: Learner = "glm",
    folds: Positive | None = None,
    repeats: Positive | None = None,
    seed: Natural = 0,
    out: Path | None = None,
) -> None:
    """Apply the method to any CSV or Parquet file.

    Args:
        file: A table with a row for each observation.
        outcome: The outcome's column.
        group: The column of group labels.
        reference: The group to compare with.
        targets: The columns whose effect may differ between groups, and is tested.
        event: The value that counts as 1, if the outcome is text.
        covariates: The other covariates. The default is every other column.
        ignore: Columns to leave out, such as ids.
        adjust: The other covariates whose effect may differ between groups. The default is all.
        cluster: A column that labels dependent rows, such as a person's or a hospital's.
        exposure: A column of time at risk, for the log link.
        baseline: A column of predictions to use instead of a learner.
        link: logit for 0/1 outcomes, identity for continuous ones, log for counts.
        method: calibrated holds its error rates in small groups; paper is as published.
        learner: The baseline's learner.
        propensity: The learner of group membership.
        folds: Folds of cross-fitting.
        repeats: Splits to average over.
        seed: The seed of the folds and learners.
        out: A new CSV file for the results.
    """
    from orthohet import commands

    roles = {"y": outcome, "group": group, "clusters": cluster, "exposure": exposure, "baseline": baseline}
    columns = {"targets": targets, "covariates": covariates, "ignore": ignore, "adjust": adjust}
    options = {"link": link, "method": method, "learner": learner, "propensity": propensity, "random_state": seed}
    commands.fit(file, roles, reference, event, columns, options | {"folds": folds, "repeats": repeats}, out)


@app.command(sort_key=9)
def simulate(
    experiment: Literal["paper", "cells"],
    /,
    *,
    replicates: Annotated[int, Parameter(validator=Number(gte=2))] | None = None,
    scenario: Names | None = None,
    seed: Natural = 0,
    out: Path | None = None,
    compute: Compute = HERE,
) -> None:
    """Measure the methods against a known truth. An interrupted simulation resumes when it is run again.

    Args:
        experiment: The paper's simulation, or the validity study of eICU-like cells.
        replicates: Fewer, for a quick look. The default is 100 (500 for QQ plots) for paper, and 400 for cells.
        scenario: Which of the validity study's scenarios to run. The default is all.
        seed: The seed of the simulated data.
        out: The folder for tables and figures. The default is under reports.
    """
    from orthohet import batch, commands, terminal
    from orthohet.simulation.runner import plan
    from orthohet.study.folders import check_destination

    jobs, out = plan(experiment, replicates, seed, scenario), out or REPORTS / f"simulate-{experiment}"
    check_destination(out, "simulate")
    with commands.spreading("simulate", not compute.no_prefect, compute.workers, compute.dask) as spread:
        commands.show(batch.simulate(experiment, jobs, out, spread, terminal.progress))
    terminal.say(f"Results: {out}")


@app.command(sort_key=10)
def synth(
    *, out: Path, stays: Annotated[int, Parameter(validator=Number(gte=1, lte=10_000_000))] = 200_859, seed: Natural = 0
) -> None:
    """Write synthetic files in eICU's format, with effects planted in the paper's three cells.

    Args:
        out: The folder for the files.
        stays: The number of unit stays.
        seed: The seed of the generator.
    """
    from orthohet import commands

    commands.synth(out, stays, seed)


@app.command(sort_key=11)
def cache(action: Literal["show", "clear"] = "show", /) -> None:
    """Show or clear the cache of loaded tables, which holds patient rows.

    Args:
        action: What to do.
    """
    from orthohet import commands
    from orthohet.eicu.cache import clear, root

    if action == "clear":
        print(f"Removed {clear() / 1e6:,.1f} MB of tables from {root()}.")
    else:
        commands.show_cache()


def main() -> None:
    gc.set_threshold(200_000)  # the imports ahead make many lasting objects, and no garbage
    for stop in (signal.SIGINT, signal.SIGTERM):  # so that scratch files and servers are cleared away
        signal.signal(stop, signal.default_int_handler)
    try:
        with discreet():
            try:
                app(sys.argv[1:], exit_on_error=False, print_error=False, result_action="return_value")
            except CycloptsError as error:
                raise InputError(f"{error} See `orthohet --help`.") from None
            except BrokenPipeError:  # the reader, such as `head`, has seen enough
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, StepError) as error:
        from orthohet import terminal

        terminal.error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        sys.exit(1)
    finally:
        gc.freeze()  # nor need the exit search them for garbage
