"""Progress, on standard error."""

import re
import sys
from collections.abc import Callable

Progress = Callable[[str], None]


def plain(text: str) -> str:
    """Blank the terminal's control codes in a text, which may be a user's."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def progress(message: str) -> None:
    line = f"· {plain(message)}"
    dim = sys.stderr.isatty() and sys.platform != "win32"  # its old console shows codes
    print(f"\x1b[2m{line}\x1b[0m" if dim else line, file=sys.stderr, flush=True)


def quiet(message: str) -> None:
    """Show no progress."""
