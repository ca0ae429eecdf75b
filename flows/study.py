"""The flow that runs a whole study. This is the one to deploy."""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import httpx
from prefect import State, flow, get_client
from prefect.client.schemas.actions import ArtifactCreate
from prefect.client.schemas.objects import FlowRun
from prefect.context import SyncClientContext
from prefect.events import emit_event
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from pydantic import Field

from orthohet.errors import discreet
from orthohet.files.cache import sweep_scratch
from orthohet.flows.events import failure, study_name
from orthohet.flows.spread import through_prefect
from orthohet.flows.tasks import call_as_task, naming_server_faults
from orthohet.flows.work import Outcome, carry_out, is_spread, prepare
from orthohet.runs.options import Declaration, StudyOptions, takes
from orthohet.runs.progress import progress

_prepared: ContextVar[Callable[[], Outcome]] = ContextVar("prepared")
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
    if state.is_crashed():  # whoever started the run's process knows it by the name that it had before it began
        with suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as client:
            flow_run = client.read_flow_run(flow_run.id)
    emit_event(**failure(flow_run, state))
    if flow_run.deployment_id:
        progress(f"The run '{flow_run.name}' failed: {(state.message or '').split('Error: ', 1)[-1]}")
    sweep_scratch()  # a killed run could not clear its own work away


@flow(
    name="orthohet", flow_run_name=_run_name, persist_result=False, on_failure=[_on_failure], on_crashed=[_on_failure]
)
@takes(Parameters, _form_field, positional=RELEASED_ORDER)
def study_flow(**named: Any) -> str:
    """Build the cohort, run the inference and write the report. The parameters are the settings of `orthohet run`.

    Returns the run's folder.
    """
    return _study(asdict(Parameters(**named)))


def _study(parameters: dict[str, Any]) -> str:
    with discreet():
        work = _prepared.get(None)
        outcome = work() if work else as_tasks(parameters, *prepare(parameters))
    if outcome["event"]:
        emit_event(**outcome["event"])
    if not work:
        progress(f"The run is in {outcome['folder']}")
    with suppress(httpx.HTTPError), SyncClientContext.get_or_create() as context:  # the run is saved, shown or not
        for artifact in outcome["artifacts"]:
            context.client.create_artifact(ArtifactCreate.model_validate(artifact | {"flow_run_id": flow_run.id}))
    return outcome["folder"]


def as_tasks(parameters: dict[str, Any], plan: Any, destination: Any) -> Outcome:
    spread = through_prefect("refits", parameters["workers"], parameters["dask"]) if is_spread(parameters) else None
    return carry_out(plan, destination, call_as_task, spread)


def run_prepared(parameters: dict[str, Any], work: Callable[[], Outcome]) -> None:
    """Run the flow around ``work``, for a command that has already checked the parameters."""
    _prepared.set(work)
    # They are plain JSON already, and Prefect would import FastAPI to make them so.
    study_flow.serialize_parameters = dict  # type: ignore[assignment, method-assign]
    with naming_server_faults():
        study_flow(**parameters)
