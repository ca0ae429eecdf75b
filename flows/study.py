"""The flow that runs a whole study. This is the one to deploy."""

from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import httpx
from prefect import State, flow, get_client
from prefect.client.schemas.objects import FlowRun
from prefect.events import emit_event
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from pydantic import Field

from orthohet.errors import discreet
from orthohet.files.cache import sweep_scratch
from orthohet.flows.artifacts import create_artifacts
from orthohet.flows.events import changed_findings, failure, raised, study_name
from orthohet.flows.spread import spread_as_tasks
from orthohet.flows.tasks import call_as_task, exit_soon, naming_server_faults
from orthohet.runs import pipeline
from orthohet.runs.archive.destination import Destination
from orthohet.runs.archive.record import read_record
from orthohet.runs.inputs import plan_run
from orthohet.runs.options import Declaration, StudyOptions, takes
from orthohet.runs.progress import progress
from orthohet.runs.settings import DECLARED, resolve

_saved: ContextVar[list[Path]] = ContextVar("saved")
RELEASED_ORDER = (
    "data out config cohort method learner reference seed name min_cell robustness allow_subset reports workers dask "
    "placebo credit dialect queries exclude table outcome event group diagnosis hospital person stay covariates ignore "
    "adjust ethnicities recode"
).split()
"""The parameters that programs may pass by position. Later ones are keywords only, so this list never changes."""


@dataclass(kw_only=True)
class Parameters(StudyOptions):
    """The parameters of ``study_flow``."""

    out: str | None = None
    config: str | None = None
    reports: str = "reports"
    workers: int = 1
    dask: str | None = None


def _form_field(declared: Declaration) -> Any:
    """A setting's type in Prefect's form. A stored deployment may hold one label where there can now be several."""
    accepted = declared.held | str if declared.mark == "label" else declared.held
    return Annotated[accepted | None, Field(description=declared.help)]


def _run_name() -> str:
    due = flow_run.scheduled_start_time.astimezone()  # a run may start a moment before its minute
    return f"{study_name(flow_run.parameters)} {due:%Y-%m-%d %H:%M}".replace("{", "{{").replace("}", "}}")


def _on_failure(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """Send the event of a failed run, and remove what a killed one left."""
    if state.is_crashed():  # whoever started the run's process knows it by the name that it had before it began
        with suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as client:
            flow_run = client.read_flow_run(flow_run.id)
    emit_event(**failure(flow_run, state))
    if flow_run.deployment_id:
        progress(f"The run '{flow_run.name}' failed: {raised(state) or state.message}")
    sweep_scratch()


@flow(
    name="orthohet", flow_run_name=_run_name, persist_result=False, on_failure=[_on_failure], on_crashed=[_on_failure]
)
@takes(Parameters, _form_field, positional=RELEASED_ORDER)
def study_flow(**named: Any) -> str:
    """Build the cohort, run the inference and write the report. The parameters are the settings of `orthohet run`.

    Returns the run's folder.
    """
    return _run_study(Parameters(**named))


def _run_study(given: Parameters) -> str:
    """Do the flow's work. It stands apart because Prefect pickles the flow's function, and cannot pickle ``_saved``."""
    with discreet():
        config = Path(given.config) if given.config else None
        plan = plan_run(resolve(config, **{name: getattr(given, name) for name in DECLARED}))
        destination = Destination(Path(given.out or given.reports), dated=given.out is None)
        runner = pipeline.Runner(progress, spread_as_tasks("refits", given.workers, given.dask), call_as_task)
        folder = pipeline.run(plan, destination, runner)
        _saved.get([]).append(folder)
        progress(f"The run is in {folder}")
        if event := changed_findings(folder, read_record(folder)):
            emit_event(**event)
        with suppress(httpx.HTTPError):  # the run is saved, shown or not
            create_artifacts(folder)
    return str(folder)


def run_until_saved(parameters: dict[str, Any]) -> Path:
    """Run the flow and return the run's folder, even if the server fails before it hears of the end."""
    saved: list[Path] = []
    _saved.set(saved)
    with naming_server_faults():
        try:
            study_flow(**parameters)
        except httpx.HTTPError:
            if not saved:
                raise
            progress("The run is saved, but the Prefect server could not be told.")
            exit_soon(0)
    return saved[0]
