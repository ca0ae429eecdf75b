"""Keep `serve` from taking over a deployment that something else is serving."""

import os
import re
import socket
from datetime import UTC, datetime, timedelta
from typing import Any

import psutil
from prefect import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound

from orthohet.errors import InputError
from orthohet.runs.progress import progress

QUIET = timedelta(minutes=2)
"""A `serve` on another machine has stopped once it has not asked for work for this long."""
CLOCK_DRIFT_SECONDS = 60


def claim(flow: str, name: str, parameters: dict[str, Any]) -> str:
    """Refuse a name that is in use. Returns the deployment's description, by which the next `serve` knows this one."""
    try:
        with get_client(sync_client=True) as client:
            earlier = client.read_deployment_by_name(f"{flow}/{name}")
    except ObjectNotFound:
        pass
    else:
        if use := _use(earlier):
            raise InputError(f"This Prefect server already has a study named '{name}', {use} Give this one a --name.")
        if changed := [key for key, value in parameters.items() if (earlier.parameters or {}).get(key) != value]:
            progress(f"'{name}' was served before with other settings ({', '.join(changed)}), which these replace.")
    started = datetime.fromtimestamp(psutil.Process().create_time(), UTC).isoformat(timespec="seconds")
    return f"Served by process {os.getpid()} on {socket.gethostname()} since {started}"


def _use(deployment: DeploymentResponse) -> str | None:
    """Say what serves a deployment, if anything but this process does."""
    if deployment.work_pool_name:
        return f"which the work pool '{deployment.work_pool_name}' runs."
    mark = re.fullmatch(r"Served by process (\d+) on (.*) since (\S+)", deployment.description or "")
    if mark and mark[2] == socket.gethostname():
        alive = int(mark[1]) != os.getpid() and _is_running(int(mark[1]), datetime.fromisoformat(mark[3]))
        return f"which another `orthohet serve` (process {mark[1]}) is serving." if alive else None
    if (seen := deployment.last_polled or deployment.updated) and datetime.now(UTC) - seen < QUIET:
        return "which another `orthohet serve` has served within the last two minutes."
    return None


def _is_running(pid: int, started: datetime) -> bool:
    try:
        process = psutil.Process(pid)
        same = abs(process.create_time() - started.timestamp()) < CLOCK_DRIFT_SECONDS
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
