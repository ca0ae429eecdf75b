"""Keep a command's flow in a second process, so that Prefect is imported beside the work and not before it.

Each task of that flow has the command try one step. If the command is killed, the flow ends as crashed and the work
folder goes; if the flow or its server dies, the command finishes alone. They exchange lines of JSON:

    command                             flow
    the parameters                      null once it runs, or a fault
    {"step": title}                     true to try it, or false when there are no more tries
    null after a try, or a fault
    {"outcome": …}, or a fault
"""

import gc
import json
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, cast

from orthohet.errors import InputError, StepError, discreet
from orthohet.flows.work import Outcome, carry_out, prepare
from orthohet.parallel import Job
from orthohet.runs.progress import progress

ENDING_SECONDS = 20
UNTOLD = "The run is saved, but the Prefect server could not be told."


@dataclass(frozen=True)
class _Line:
    incoming: IO[bytes]
    outgoing: IO[bytes]
    gone: type[BaseException]
    """Raised when the other side has ended."""

    def send(self, message: Any) -> None:
        with suppress(OSError):
            self.outgoing.write(json.dumps(message).encode() + b"\n")
            self.outgoing.flush()

    def send_fault(self, error: Exception) -> None:
        """Other errors' text could quote a patient's row."""
        text = str(error) if isinstance(error, InputError | StepError) else type(error).__name__
        self.send({"fault": text, "input": isinstance(error, InputError)})

    def receive(self) -> Any:
        if not (line := self.incoming.readline()).endswith(b"\n"):
            raise self.gone
        if isinstance(message := json.loads(line), dict) and "fault" in message:
            raise (InputError if message["input"] else StepError)(message["fault"])
        return message


def run_beside_flow(parameters: dict[str, Any]) -> Outcome:
    """The command's side."""
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    # In a session of its own, so that Ctrl-C leaves it to report the run's end.
    process = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)
    assert process.stdin and process.stdout
    line, patience = _Line(process.stdout, process.stdin, EOFError), 0
    try:
        plan, destination = prepare(parameters)
        line.send(parameters)
        from orthohet.runs import pipeline  # noqa: F401 (while the flow starts)

        try:
            line.receive()
        except EOFError:
            raise StepError("Prefect did not start. A run can do without: --no-prefect.") from None
        patience = ENDING_SECONDS
        outcome = carry_out(plan, destination, lambda title, job: _try_as_told(line, title, job))
        line.send({"outcome": outcome})
    except Exception as error:
        line.send_fault(error)
        raise
    finally:
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=patience)
        process.kill()
    if process.wait():
        progress(UNTOLD)
    return outcome


def _try_as_told(line: _Line, title: str, job: Job) -> Any:
    line.send({"step": title})
    result, fault, tried = None, None, False
    with suppress(EOFError):
        while line.receive():
            try:
                result, fault, tried = job(), None, True
                line.send(None)
            except Exception as error:
                line.send_fault(fault := error)
    if fault:
        raise fault
    return result if tried else job()


def _follow(line: _Line, call_as_task: Callable[[str, Job], Any]) -> Outcome:
    def attempt() -> None:
        line.send(True)
        line.receive()

    line.send(None)
    while "step" in (message := line.receive()):
        try:
            call_as_task(message["step"], attempt)
        finally:
            line.send(False)
    return cast(Outcome, message["outcome"])


def _main() -> int:
    """The flow's side."""
    gc.disable()  # the imports make many lasting objects, and the rest few
    line = _Line(sys.stdin.buffer, os.fdopen(os.dup(1), "wb"), KeyboardInterrupt)
    os.dup2(2, 1)
    from orthohet.files.cache import sweep_scratch
    from orthohet.flows.server import check_configured, finish_reporting
    from orthohet.flows.study import run_prepared
    from orthohet.flows.tasks import call_as_task

    started = False

    def work() -> Outcome:
        nonlocal started
        started = True
        return _follow(line, call_as_task)

    try:
        with discreet():
            parameters = line.receive()
            check_configured()
            run_prepared(parameters, work)
        return 0
    except (InputError, StepError) as error:
        if not started:
            line.send_fault(error)
        return 1
    except KeyboardInterrupt:
        return 1
    finally:
        finish_reporting()
        sweep_scratch()


if __name__ == "__main__":
    os._exit(_main())  # unloading Prefect would only keep the command waiting
