"""Run the flows from the command line. Prefect is imported only once its server is chosen."""

import atexit
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from orthohet.flows.server import Wait, prefect_api
from orthohet.parallel import Spread


def _choose_server() -> Wait:
    """Use the user's server, or start one. It lasts until the exit, when Prefect has sent its last events."""
    os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "2")  # or each request would wait a minute for a dead one
    if not os.environ.get("PREFECT_API_URL"):
        os.environ["PREFECT_LOGGING_TO_API_ENABLED"] = "false"  # a temporary server would not keep the log
    until_exit = ExitStack()
    atexit.register(until_exit.close)
    return until_exit.enter_context(prefect_api())


def run_study(parameters: dict[str, Any]) -> Path:
    """Run the study's flow, and return the run's folder."""
    wait = _choose_server()
    from orthohet.flows.study import run_until_saved  # while the server starts

    wait()
    return run_until_saved(parameters)


def prefect_spread(name: str, workers: int, dask: str | None) -> Spread:
    """Make a function that runs jobs as the tasks of a flow of this name."""
    wait = _choose_server()
    from orthohet.flows.spread import spread_in_flow

    wait()
    return spread_in_flow(name, workers, dask)
