"""Start and stop a Prefect server of orthohet's own, on the loopback address.

Prefect reads its settings when it is imported, so this module does not import it, and must be entered first.
"""

import os
import re
import secrets
import shutil
import socket
import sqlite3
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock, Timeout

from orthohet.errors import InputError, StepError
from orthohet.files import cache
from orthohet.flows.guard import HOST, owners_are_known
from orthohet.runs.progress import progress

START_SECONDS = 600
Wait = Callable[[], None]


@contextmanager
def prefect_api(home: Path | None = None, port: int = 0) -> Iterator[Wait]:
    """Use the server at ``PREFECT_API_URL`` or, without one, start one. Yields a function that waits until it answers.

    With ``home`` the new server schedules runs and keeps its history there. Otherwise it is temporary.
    """
    for handler in ("CONSOLE", "DEBUG"):  # Prefect would print tracebacks, and dumps of unsent events
        os.environ.setdefault(f"PREFECT_LOGGING_HANDLERS_{handler}_LEVEL", "CRITICAL")
    if os.environ.get("PREFECT_API_URL"):
        yield _check_configured
    elif home is not None:
        with _server(home, port, temporary=False) as wait:
            yield wait
    else:
        with cache.scratch() as scratch, _temporary_server(scratch) as wait:
            yield wait


def _check_configured() -> None:
    """Refuse a PREFECT_API_URL that does not answer as Prefect's API, or does not let us in."""
    import httpx
    from prefect import get_client

    url = re.sub(r"//[^/]*@", "//", os.environ["PREFECT_API_URL"])  # without any password
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)  # the health check would answer without a password
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else None
        name = "PREFECT_API_KEY" if os.environ.get("PREFECT_API_KEY") else "PREFECT_API_AUTH_STRING"
        fault = f"{name} is wrong" if os.environ.get(name) else f"{name} is not set"
        if status == 401:
            message = f"The Prefect server at {url} needs a password, and {fault}. Set it to the server's."
        elif status == 403:
            message = f"The Prefect server at {url} refuses this user or host name. Ask its owner for access."
        elif status in (404, 405):
            message = f"PREFECT_API_URL ({url}) is not Prefect's API, whose address usually ends in /api. Correct it."
        else:
            message = f"No Prefect server answers at PREFECT_API_URL ({url}). Start it, or unset the variable."
        raise InputError(message) from None


@contextmanager
def _temporary_server(home: Path) -> Iterator[Wait]:
    """Start a server on a copy of an empty database, since creating one is the slow part of a first start."""
    template = cache.folder("prefect") / f"empty-{version('prefect')}.db"
    if prepared := template.exists():
        shutil.copyfile(template, home / "prefect.db")
    with _server(home, 0, temporary=True, migrate=not prepared) as wait:

        def wait_and_keep() -> None:
            wait()
            if not prepared:
                with (
                    closing(sqlite3.connect(home / "prefect.db")) as live,
                    closing(sqlite3.connect(home / "copy.db")) as copy,
                ):
                    live.backup(copy)
                with suppress(PermissionError):  # on Windows, while another run is copying the one that it made
                    (home / "copy.db").replace(template)

        yield wait_and_keep


def _free_port(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError):
        raise InputError(
            f"Port {port} is not free. Choose another --port, or set PREFECT_API_URL to use a running server."
        ) from None


def _set_password(home: Path, temporary: bool) -> None:
    """Set the server's password: the user's own or, where it cannot tell who connects, a generated one."""
    password = os.environ.pop("PREFECT_SERVER_API_AUTH_STRING", "")
    if not password and not owners_are_known():
        file = home / "password"
        file.touch(mode=0o600)
        if not (password := file.read_text(encoding="utf-8").strip()):
            file.write_text(password := f"orthohet:{secrets.token_urlsafe(24)}", encoding="utf-8")
        if not temporary:
            progress(f"To sign in to Prefect, paste the line in {file}. Scripts need it in PREFECT_API_AUTH_STRING.")
    if password:
        os.environ.update(PREFECT_SERVER_API_AUTH_STRING=password, PREFECT_API_AUTH_STRING=password)


@contextmanager
def _server(home: Path, port: int, temporary: bool, migrate: bool = True) -> Iterator[Wait]:
    with suppress(Timeout), FileLock(home / "server.lock", timeout=60):
        pass  # the server of a `serve` that was just killed may still be stopping
    _set_password(home, temporary)
    port = _free_port(port)
    url = f"http://{HOST}:{port}/api"
    bypass = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), HOST]))
    for name in filter(re.compile("PREFECT_.*(DATABASE|PROFILE)").match, list(os.environ)):
        del os.environ[name]  # these would lead to the user's own Prefect set-up
    os.environ.update(PREFECT_HOME=str(home), PREFECT_PROFILES_PATH=str(home / "profiles.toml"), PREFECT_API_URL=url)
    os.environ.update(NO_PROXY=bypass, no_proxy=bypass)
    settings = {
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{home / 'prefect.db'}",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": str(migrate),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_UI_ENABLED": str(not temporary),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    }
    command = [
        sys.executable,
        "-P",
        "-m",
        "orthohet.flows.server_process",
        str(port),
        "temporary" if temporary else "full",
    ]
    process = _Process(command, os.environ | settings, home / "server.log", url)
    try:
        yield process.wait
    finally:
        process.stop(seconds=0 if temporary else 15)


class _Process:
    """The server's process."""

    def __init__(self, command: list[str], env: dict[str, str], log: Path, url: str) -> None:
        self.command = command
        self.env = env
        self.log = log
        self.url = url
        self.lock = threading.Lock()
        self.wanted = True
        self.process = self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        progress("Starting a Prefect server")
        with self.log.open("wb") as log:
            # In a session or, on Windows, a group of its own: Ctrl-C must let the flows report their end first.
            return subprocess.Popen(
                self.command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=self.env,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    def wait(self) -> None:
        """Wait until the server answers. One that has died is started again."""
        with self.lock:
            if self.wanted and self.process.poll() is not None:
                self.process = self._start()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        deadline = time.monotonic() + START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                with direct.open(f"{self.url}/health", timeout=10):
                    return
            except OSError:
                time.sleep(0.05)
        last = "".join(self.log.read_text(encoding="utf-8", errors="replace").strip().splitlines()[-1:])
        raise StepError(
            f"The Prefect server did not start ({last or 'no answer'}). A run can do without: --no-prefect."
        )

    def stop(self, seconds: float) -> None:
        with self.lock:
            self.wanted = False
        try:
            self.process.communicate(timeout=seconds)  # closes its input, which tells it to stop
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
