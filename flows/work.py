"""The work of the study's flow, which needs no Prefect itself."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from orthohet.flows.events import Event, changed_findings
from orthohet.parallel import Job, Spread
from orthohet.runs.progress import progress
from orthohet.runs.settings import Settings, resolve

if TYPE_CHECKING:
    from orthohet.runs.archive.destination import Destination
    from orthohet.runs.inputs import Plan

Call = Callable[[str, Job], Any]


class Outcome(TypedDict):
    """All that Prefect is told of a finished run."""

    folder: str
    event: Event | None
    artifacts: list[dict[str, str]]


def prepare(parameters: dict[str, Any]) -> tuple["Plan", "Destination"]:
    """Refuses a slip in the flow's parameters."""
    from orthohet.runs.archive.destination import Destination
    from orthohet.runs.inputs import plan_run

    given = {key: value for key, value in parameters.items() if key in Settings.model_fields}
    config, out = parameters["config"], parameters["out"]
    plan = plan_run(resolve(Path(config) if config else None, **given))
    destination = Destination(Path(out or parameters["reports"]), dated=out is None)
    destination.check(plan.settings)
    return plan, destination


def carry_out(plan: "Plan", destination: "Destination", call: Call, spread: Spread | None = None) -> Outcome:
    """Without a ``spread``, the refits are steps like the others."""
    from orthohet.flows.artifacts import artifacts
    from orthohet.runs import pipeline
    from orthohet.runs.archive.record import read_record
    from orthohet.runs.pipeline import Runner

    def in_turn(jobs: Any, done: Callable[[int, Any], None]) -> None:
        for number, job in enumerate(jobs):
            done(number, call(f"refits {number + 1} of {len(jobs)}", job))

    folder = pipeline.run(plan, destination, Runner(progress, spread or in_turn, call))
    return Outcome(folder=str(folder), event=changed_findings(folder, read_record(folder)), artifacts=artifacts(folder))


def is_spread(parameters: dict[str, Any]) -> bool:
    return bool(parameters["workers"] > 1 or parameters["dask"])
