"""The process of orthohet's own Prefect server. It stops when its input closes, so it cannot outlive its parent."""

import gc
import os
import signal
import sys
import threading
import time

GRACE_SECONDS = 10


def _stop_with_parent() -> None:
    os.read(0, 1)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(1)


def main(port: int, temporary: bool) -> None:
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    gc.disable()  # start-up makes many lasting objects, and collecting among them only takes time
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=temporary, final=True)
    gc.freeze()
    gc.enable()
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="error", timeout_graceful_shutdown=2)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "temporary")
