"""Write commands that the user can paste into their own shell."""

import re
import shlex
import sys
from collections.abc import Iterable


def command_line(words: Iterable[str]) -> str:
    """Join words for a POSIX shell or, on Windows, for both PowerShell and the Command Prompt."""
    return " ".join(map(_for_windows, words)) if sys.platform == "win32" else shlex.join(words)


def _for_windows(word: str) -> str:
    if re.fullmatch(r"[\w\\/:.=+-]+", word):
        return word
    # Backslashes are doubled only before a quotation mark, the closing one included.
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'
