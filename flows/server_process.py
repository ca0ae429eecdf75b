"""The process of orthohet's own Prefect server. It stops when its input closes, so it cannot outlive its parent."""

import os
import signal
import sys
import threading
import time
from pathlib import Path

from filelock import FileLock

from orthohet.flows.guard import HOST, guarded
from orthohet.parallel import end_and_sweep

GRACE_SECONDS = 10


def _stop_with_parent(pipe: int, temporary: bool) -> None:
    os.read(pipe, 1)
    if temporary:
        end_and_sweep()
    signal.raise_signal(signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(1)


def main(port: int, temporary: bool) -> None:
    pipe = os.dup(0)  # on Windows, a thread that waits on standard input itself can hold up the loading of libraries
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_stop_with_parent, args=(pipe, temporary), daemon=True).start()
    import uvicorn
    from prefect.server.api.server import create_app

    owner = None if os.environ.get("PREFECT_SERVER_API_AUTH_STRING") else os.geteuid()
    app = guarded(create_app(ephemeral=temporary, final=True), owner)
    # With proxy_headers, a client could give another's address as its own.
    uvicorn.run(app, host=HOST, port=port, log_level="error", timeout_graceful_shutdown=2, proxy_headers=False)


if __name__ == "__main__":
    with FileLock(Path(os.environ["PREFECT_HOME"], "server.lock"), timeout=0):
        main(int(sys.argv[1]), sys.argv[2] == "temporary")
