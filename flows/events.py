"""Prefect events that tell a study's owner of a failure or of changed findings, as arguments of ``emit_event``.

Automations pass them on to mail and chat, so they hold no error's text, and of the results only what the report shows.
An event's id follows from its occasion, so that one can ask the server whether it has arrived.
"""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import NAMESPACE_OID, uuid5

from orthohet.errors import InputError
from orthohet.results.record import Record
from orthohet.runs.settings import resolve, short_name

if TYPE_CHECKING:
    from prefect import State
    from prefect.client.schemas.objects import FlowRun

FAILED = "orthohet.study.failed"
FINDINGS_CHANGED = "orthohet.study.findings-changed"
Event = dict[str, Any]


def study_name(parameters: dict[str, Any]) -> str:
    """Name the study as the run's record does, or as nearly as can be told if the settings are at fault."""
    given = {key: parameters.get(key) for key in ("name", "config", "table", "cohort")}
    if given["name"]:
        return str(given["name"])
    if given["config"]:
        with suppress(InputError, OSError):
            return resolve(Path(given["config"])).study
    return short_name(given["config"] or given["cohort"] or given["table"] or "first_stay")


def raised(state: "State[Any]") -> BaseException | None:
    """The error with which a run failed in this process, if it did."""
    error = state.result(raise_on_failure=False) if state.is_failed() and state.data is not None else None
    return error if isinstance(error, BaseException) else None


def failure(run: "FlowRun", state: "State[Any]") -> Event:
    """Make the event of a run that failed or crashed."""
    study = study_name(run.parameters)
    if state.is_crashed():
        cause = "crash"
        words = "was stopped before its end"
    elif isinstance(raised(state), InputError):
        cause = "input"
        words = "failed on a fault in its settings or data"
    else:
        cause = "error"
        words = "failed"
    message = f"The study '{study}' {words}. See the run '{run.name}' in Prefect."
    return _event(FAILED, study, str(run.id), message=message, cause=cause, flow_run=str(run.id))


def changed_findings(folder: Path, record: Record) -> Event | None:
    """Make the event of a run whose findings differ from the last one's, if they do."""
    if "previous" not in record or not record["previous"]["finding_changes"]:
        return None
    label = " (synthetic data)" if record["data_kind"] == "synthetic" else ""
    message = " ".join([f"The study '{record['study']}'{label} has changed.", *record["previous"]["finding_changes"]])
    return _event(
        FINDINGS_CHANGED,
        record["study"],
        record["started"],
        message=message,
        findings=record["findings"],
        holding=record["holding"],
        data_kind=record["data_kind"],
        folder=str(folder.absolute()),
    )


def _event(event: str, study: str, occasion: str, **payload: Any) -> Event:
    return {
        "id": str(uuid5(NAMESPACE_OID, f"{event} {study} {occasion}")),
        "event": event,
        "resource": {"prefect.resource.id": f"orthohet.study.{study}", "prefect.resource.name": study},
        "payload": {"study": study} | payload,
    }
