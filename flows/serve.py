"""Serve a study on a schedule, through faults of its server. Prefect is imported only once that is chosen."""

import asyncio
import os
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from orthohet.errors import InputError
from orthohet.files.cache import sweep_scratch
from orthohet.flows import SERVING
from orthohet.flows.server import Wait, prefect_api
from orthohet.runs.progress import progress

PAUSE_SECONDS = 10


def serve_study(study: str, parameters: dict[str, Any], cron: str, timezone: str, port: int) -> None:
    """Serve until Ctrl-C or SIGTERM. The schedule is left active, so that it survives a restart."""
    sweep_scratch()
    with _own_home() as home, prefect_api(home, port) as wait, suppress(KeyboardInterrupt):
        os.environ[SERVING] = str(os.getpid())
        from prefect.client.schemas.schedules import CronSchedule

        from orthohet.flows import study as _  # noqa: F401 (while the server starts)

        try:
            schedule = CronSchedule(cron=cron, timezone=timezone)
        except ValueError:
            raise InputError(
                f"'{cron}' in the time zone '{timezone}' is not a schedule. Give five fields, as in \"0 6 * * 1\" for "
                "Mondays at six, and a zone such as Europe/London."
            ) from None
        prepare = partial(_prepare, study, parameters, schedule, wait, own=home is not None)
        serve = prepare()
        address = os.environ["PREFECT_API_URL"].removesuffix("/api")
        progress(f"Serving '{study}' on the schedule '{cron}' ({timezone}). Prefect is at {address}. Ctrl-C stops it.")
        while True:
            try:
                return serve()
            except InputError:
                raise
            except Exception as error:
                progress(f"The Prefect server is failing ({type(error).__name__}). Is its disk full? Trying again.")
                time.sleep(PAUSE_SECONDS)
                serve = lambda: prepare()()  # noqa: E731


def _prepare(study: str, parameters: dict[str, Any], schedule: Any, wait: Wait, own: bool) -> Callable[[], None]:
    """Register the schedule and settle what an earlier `serve` left. Returns the function that serves."""
    from prefect.exceptions import TerminationSignal
    from prefect.runner import Runner
    from prefect.types.entrypoint import EntrypointType

    from orthohet.flows.claim import claim
    from orthohet.flows.recovery import Recovery
    from orthohet.flows.study import study_flow

    wait()
    name = re.sub(r"[^\w-]+", "-", study)
    runner = Runner(name=name, pause_on_shutdown=False, limit=1)
    deployment: Any = runner.add_flow(
        study_flow,
        name,
        schedules=[schedule],
        parameters=parameters,
        description=claim(study_flow.name, name, parameters),
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    recovery = Recovery(deployment, parameters)
    recovery.after_restart()

    def upkeep() -> None:
        if own:
            wait()
            recovery.crash_abandoned()
            recovery.resend_lost_events()
        recovery.skip_missed()

    def serve() -> None:
        handler = signal.getsignal(signal.SIGTERM)
        try:
            with _ending_runs(), _repeating(upkeep), suppress(TerminationSignal):
                asyncio.run(runner.start())
        finally:
            signal.signal(signal.SIGTERM, handler)

    return serve


@contextmanager
def _repeating(job: Callable[[], None]) -> Iterator[None]:
    stopped = threading.Event()

    def repeat() -> None:
        while not stopped.wait(PAUSE_SECONDS):
            with suppress(Exception):  # the server is down or its disk is full: the next round makes up for it
                job()

    threading.Thread(target=repeat, daemon=True).start()
    try:
        yield
    finally:
        stopped.set()


@contextmanager
def _ending_runs() -> Iterator[None]:
    """End the runs' processes on leaving. Prefect's runner can miss one that was just starting."""
    from orthohet.flows.recovery import run_processes

    try:
        yield
    finally:
        left = run_processes()
        for stop in (psutil.Process.terminate, psutil.Process.kill):
            for child in left:
                with suppress(psutil.NoSuchProcess):
                    stop(child)
            left = psutil.wait_procs(left, timeout=3)[1]
        sweep_scratch()


@contextmanager
def _own_home() -> Iterator[Path | None]:
    """Lock the folder of `serve`'s own server, if it needs one: two servers would both schedule its runs."""
    if os.environ.get("PREFECT_API_URL"):
        yield None
        return
    default = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "orthohet"
    home = Path(os.environ.get("ORTHOHET_STATE") or default).expanduser().absolute() / "prefect"
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        lock = FileLock(home / "serve.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            "`orthohet serve` is already running. To serve another study, set PREFECT_API_URL to its server, "
            "and give each study its own --name."
        ) from None
    with lock:
        yield home
