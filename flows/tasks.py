"""Make a task of a step. Tasks take paths and names and return aggregates, so no patient row reaches Prefect."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import httpx
from prefect import Task, task
from prefect.cache_policies import NO_CACHE

from orthohet.errors import StepError, may_pass
from orthohet.parallel import Job

RETRY_DELAYS: list[float] = [1, 5]
EXIT_SECONDS = 10


def _worth_retrying(task: Any, task_run: Any, state: Any) -> bool:
    return may_pass(state.data)


def as_task(function: Callable[..., Any], run_name: str) -> Task[..., Any]:
    """Make a task that is tried again after a passing fault, and whose result Prefect does not keep."""
    return task(
        task_run_name=run_name,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_worth_retrying,
        cache_policy=NO_CACHE,
        persist_result=False,
    )(function)


def call_as_task(title: str, job: Job) -> Any:
    """Run a step as a task with this title."""
    return as_task(job, title.replace("{", "{{").replace("}", "}}")).with_options(name=title)()


@contextmanager
def naming_server_faults() -> Iterator[None]:
    """Turn a fault in talking to the server into a message with a remedy."""
    try:
        yield
    except httpx.HTTPError:
        exit_soon(1)
        raise StepError(
            "The Prefect server has stopped or is failing: is its disk full? A run can do without: --no-prefect."
        ) from None


def exit_soon(status: int) -> None:
    """Limit the life of a command whose server has failed. At the exit, Prefect would try for minutes to reach it."""

    def end() -> None:
        time.sleep(EXIT_SECONDS)
        sys.stdout.flush()
        os._exit(status)

    threading.Thread(target=end, daemon=True).start()
