"""Independent jobs, run here or in local processes. ``flows/spread.py`` offers the same through Prefect and Dask."""

import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from functools import cache
from typing import Any

Job = Callable[[], Any]
Spread = Callable[[Sequence[Job], Callable[[int, Any], None]], None]
"""Runs picklable jobs in any order, and hands each job's number and result to the callback as it ends."""


def threads() -> int:
    """How much runs at once: ``ORTHOHET_THREADS``, or the cores. Results do not depend on it.

    Each of DuckDB's threads needs buffers of its own, so more than four would exhaust its memory limit.
    """
    setting = os.environ.get("ORTHOHET_THREADS", "")
    return max(1, int(setting)) if setting.isdecimal() else min(os.cpu_count() or 1, 4)


def together(*jobs: Job) -> list[Any]:
    """Run jobs in this process's threads, and return their results. It pays for work on large arrays."""
    with ThreadPoolExecutor(threads()) as pool:
        return list(pool.map(lambda job: job(), jobs))


def serial(jobs: Sequence[Job], done: Callable[[int, Any], None]) -> None:
    for number, job in enumerate(jobs):
        done(number, job())


def processes(workers: int) -> Spread:
    def spread(jobs: Sequence[Job], done: Callable[[int, Any], None]) -> None:
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), follow_parent)
        try:
            numbers = {pool.submit(job): number for number, job in enumerate(jobs)}
            for future in as_completed(numbers):
                done(numbers.pop(future), future.result())
        finally:
            pool.shutdown(cancel_futures=True)

    return serial if workers == 1 else spread


@cache
def follow_parent() -> None:
    """Make this worker use one thread, since the others fill the cores, and end with its parent."""
    os.environ.setdefault("ORTHOHET_THREADS", "1")
    end_with_parent()


def end_and_sweep() -> None:
    """Become a process that removes abandoned work folders. That stops every thread here and frees their locks."""
    # The parent's locks are freed a moment after its pipes, hence the pause.
    program = "import time; from orthohet.files import cache; time.sleep(0.5); cache.sweep_scratch()"
    command = [sys.executable, "-P", "-c", program]
    try:
        if sys.platform == "win32":  # whose execv would split the arguments at their spaces
            subprocess.Popen(command)
        else:
            os.execv(sys.executable, command)
    finally:
        os._exit(1)


def end_with_parent() -> None:
    """End this process, and remove its work folders, when its parent ends or is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            end_and_sweep()

    threading.Thread(target=watch, daemon=True).start()
