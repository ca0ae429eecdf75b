"""Run independent jobs as Prefect tasks: here, in local processes, or on a Dask cluster."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import httpx
from prefect import flow, get_client
from prefect.task_runners import ProcessPoolTaskRunner

from orthohet.errors import InputError
from orthohet.flows.tasks import as_task, naming_server_faults
from orthohet.parallel import Job, Spread, follow_parent
from orthohet.runs.progress import progress

DASK_WINDOW = 256
QUIET_SECONDS = 10


def _run_job(job: Job, label: str) -> Any:
    return job()


def _dask_runner(address: str) -> Any:
    """Prefect's runner for the cluster at ``address``. One that does not answer is refused."""
    try:
        from distributed import Client
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise InputError(
            '--dask needs prefect-dask. Install it from the checkout with: pip install ".[dask]"'
        ) from None
    try:
        Client(address, timeout=5, set_as_default=False).close()
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Start it, or correct --dask.") from None
    return DaskTaskRunner(address=address)


def _server_answers() -> bool:
    return get_client(sync_client=True).api_healthcheck() is None


def _first_done(futures: Collection[Any]) -> Any:
    """Wait for one of the futures to end. Without the server, a worker's future may never do so."""
    while True:
        deadline = time.monotonic() + QUIET_SECONDS
        while time.monotonic() < deadline:
            if future := next((each for each in futures if each.wrapped_future.done()), None):
                return future
            time.sleep(0.01)
        if not _server_answers():
            raise httpx.ConnectError("The Prefect server does not answer.")


def _submitted(runner: Any, task: Any, calls: dict[int, Any], window: int) -> Iterator[tuple[int, Any]]:
    """Yield each call's number and result as it ends. Few are queued at a time, so that Ctrl-C is quick."""
    running: dict[Any, int] = {}
    with runner.duplicate() as pool:
        for number, arguments in calls.items():
            running[pool.submit(task, arguments)] = number
            while len(running) >= (window if number + 1 < len(calls) else 1):
                future = _first_done(running)
                yield running.pop(future), future.result()


def spread_as_tasks(name: str, workers: int, dask: str | None) -> Spread:
    """Make a function that runs jobs as tasks of the flow that calls it."""
    task = as_task(_run_job, "{label}")
    runner = None
    if dask:
        runner = _dask_runner(dask)
    elif workers > 1:
        runner = ProcessPoolTaskRunner(max_workers=workers, initializer=follow_parent)
    window = DASK_WINDOW if dask else 2 * workers

    def spread(jobs: Sequence[Job], done: Callable[[int, Any], None]) -> None:
        left = {i: {"job": job, "label": f"{name} {i + 1} of {len(jobs)}"} for i, job in enumerate(jobs)}
        try:
            for number, result in _submitted(runner, task, left.copy(), window) if runner else ():
                done(number, result)
                del left[number]
        except Exception:
            if _server_answers():
                raise
            progress("The workers have lost the Prefect server, so their jobs are finished here.")
        for number, arguments in left.items():  # a task in the flow's own process does not wait for the server
            done(number, task(**arguments))

    return spread


def spread_in_flow(name: str, workers: int, dask: str | None) -> Spread:
    """Make a function that runs jobs as the tasks of a new flow."""
    as_tasks = spread_as_tasks(name, workers, dask)

    def spread(jobs: Sequence[Job], done: Callable[[int, Any], None]) -> None:
        with naming_server_faults():  # the jobs are no parameters, which Prefect would store
            flow(name=f"orthohet-{name}", flow_run_name=name, persist_result=False)(lambda: as_tasks(jobs, done))()

    return spread
