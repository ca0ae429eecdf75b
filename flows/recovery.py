"""Put Prefect's account of a served study right: runs that died unseen, runs missed, and events lost."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

import psutil
from prefect import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.events import emit_event
from prefect.events.filters import EventFilter
from prefect.states import Cancelled, Crashed

from orthohet.errors import InputError
from orthohet.files.cache import sweep_scratch
from orthohet.flows.events import Event, changed_findings, failure, study_name
from orthohet.runs.archive.record import read_record
from orthohet.runs.progress import progress

UNDER_WAY = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
RESEND_WITHIN = timedelta(days=3)
"""How long a lost event is worth sending. It is less than the week for which the server keeps those that arrived."""


def run_processes() -> list[psutil.Process]:
    """The runs that this process has started, and their workers."""
    found = []
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "--multiprocessing-fork" in child.cmdline():
                found.append(child)
    return found


@dataclass
class Recovery:
    """Mends the server's account of one deployment. The sets hold what the last call saw."""

    deployment: UUID
    parameters: dict[str, Any]
    suspects: set[UUID] = field(default_factory=set)
    missing: set[str] = field(default_factory=set)
    settled: set[str | Path] = field(default_factory=set)

    def after_restart(self) -> None:
        """Mark as crashed the runs that an earlier `serve` left under way, and choose one of those it missed."""
        for run in self._runs(state=UNDER_WAY):
            _crash(run)
        if catch_up := self.skip_missed():
            with get_client(sync_client=True) as client:  # it was scheduled with the flags of the earlier `serve`
                client.update_flow_run(catch_up.id, parameters=self.parameters)

    def crash_abandoned(self) -> None:
        """Mark as crashed each run that is under way, with no process, at two calls in a row."""
        runs = [] if run_processes() else self._runs(state=UNDER_WAY)
        for run in runs:
            if run.state_id in self.suspects and not run_processes():
                _crash(run)
        self.suspects = {run.state_id for run in runs if run.state_id}

    def resend_lost_events(self) -> None:
        """Send again the events that the server lacks at two calls in a row: it was down, or its disk full."""
        events = {event["id"]: event for event in self._recent_events() if event["id"] not in self.settled}
        with get_client(sync_client=True) as client:
            for key in list(events):
                query = {"id": {"id": [key]}, "occurred": {"since": datetime.now(UTC) - 2 * RESEND_WITHIN}}
                if client.read_events(EventFilter.model_validate(query), limit=1).events:
                    self.settled.add(key)
                elif key in self.missing:
                    emit_event(**events.pop(key))
        self.missing = set(events)

    def _recent_events(self) -> Iterator[Event]:
        with get_client(sync_client=True) as client:
            created = client.read_deployment(self.deployment).created
        since = max(datetime.now(UTC) - RESEND_WITHIN, created or datetime.now(UTC))
        study = study_name(self.parameters)
        for run in self._runs(state={"type": {"any_": ["FAILED", "CRASHED"]}}, expected_start_time={"after_": since}):
            if run.state:
                yield failure(run, run.state)
        for folder in set(Path(self.parameters["reports"]).glob("[0-9]*")) - self.settled:
            event = None
            with suppress(InputError, OSError):
                if folder.stat().st_mtime > since.timestamp() and (record := read_record(folder))["study"] == study:
                    event = changed_findings(folder, record)
            if event and event["id"] not in self.settled:
                yield event
            else:
                self.settled.add(folder)

    def skip_missed(self) -> FlowRun | None:
        """Of the schedule's runs that are overdue, keep only the latest, and return it. Runs asked for by hand stay."""
        due = self._runs(
            state={"type": {"any_": ["SCHEDULED"]}}, next_scheduled_start_time={"before_": datetime.now(UTC)}
        )
        missed = [run for run in due if run.auto_scheduled and not run.run_count]
        if skipped := missed[:-1]:
            with get_client(sync_client=True) as client:
                for run in skipped:
                    client.set_flow_run_state(run.id, Cancelled(name="Skipped", message="A later run was due."))
            progress(f"{len(missed)} runs are overdue. One will make up for them.")
        return missed[-1] if missed else None

    def _runs(self, **conditions: Any) -> list[FlowRun]:
        """Read the deployment's runs that meet the conditions, oldest first."""
        runs: list[FlowRun] = []
        with get_client(sync_client=True) as client:
            while page := client.read_flow_runs(
                deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [self.deployment]}}),
                flow_run_filter=FlowRunFilter.model_validate(conditions),
                sort=FlowRunSort.EXPECTED_START_TIME_ASC,
                offset=len(runs),
            ):
                runs += page
        return runs


def _crash(run: FlowRun) -> None:
    """Mark a run and its tasks as crashed, remove its work folder, and send its event."""
    state: Any = Crashed(
        message="Its process ended without a word: it was killed, or the machine or the server stopped."
    )
    with get_client(sync_client=True) as client:
        unfinished = TaskRunFilter.model_validate({"flow_run_id": {"any_": [run.id]}, "state": UNDER_WAY})
        for task in client.read_task_runs(task_run_filter=unfinished):
            client.set_task_run_state(task.id, Crashed(), force=True)
        client.set_flow_run_state(run.id, state, force=True)
    progress(f"The run '{run.name}' ended unseen, and is marked as crashed.")
    sweep_scratch()
    emit_event(**failure(run, state))
