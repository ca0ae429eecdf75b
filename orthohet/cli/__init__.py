"""The command line: flags in, messages out. Exit status 2 is a fault in the input, and 1 any other.

Each command has a file, or shares its nearest kin's. It imports late whatever is slow, so that none waits for
another's libraries.
"""

import os
import signal
import sys
from importlib import import_module

from cyclopts import App, CycloptsError, Parameter

from orthohet import __version__
from orthohet.cli import terminal
from orthohet.errors import InputError, StepError, discreet

COMMANDS = "run init check cohorts sql export compare grid serve reproduce reconcile fit simulate synth cache"

app = App(
    name="orthohet",
    help="Does the risk of dying in hospital, for a diagnosis, differ between a minority and the majority?",
    help_format="plaintext",
    version=__version__,
    suppress_keyboard_interrupt=False,
    default_parameter=Parameter(negative=()),
)
for position, command in enumerate(COMMANDS.split()):
    home = {"grid": "run", "serve": "run", "synth": "simulate"}.get(command, command)
    app.command(getattr(import_module(f"orthohet.cli.{home}"), command), sort_key=position)


def main() -> None:
    terminal.fit_encoding()
    for stop in ("SIGINT", "SIGTERM", "SIGBREAK"):  # so that scratch files and servers are cleared away
        if hasattr(signal, stop):
            signal.signal(getattr(signal, stop), signal.default_int_handler)
    try:
        with discreet():
            try:
                app(sys.argv[1:], exit_on_error=False, print_error=False, result_action="return_value")
            except CycloptsError as error:
                raise InputError(f"{error} See `orthohet --help`.") from None
            except BrokenPipeError:  # the reader, such as `head`, has seen enough
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, StepError) as error:
        terminal.error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        sys.exit(1)
