"""What the terminal shows: progress on standard error, results on standard output."""

import re
import shutil
import sys
import textwrap
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def _plain(text: str) -> str:
    """Users' text stays text: it cannot carry the terminal's control codes."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def progress(message: str) -> None:
    Console(stderr=True).print(Text(f"· {_plain(message)}", "dim"), soft_wrap=True)


def error(message: str) -> None:
    Console(stderr=True).print(Text.assemble(("Error: ", "bold red"), _plain(message)), soft_wrap=True)


def say(message: str) -> None:
    if sys.stdout.isatty():
        indent = "  " if message.startswith("- ") else ""
        width = min(shutil.get_terminal_size().columns, 110)
        message = textwrap.fill(
            message, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
    print(_plain(message))


def table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> None:
    """The first ``labels`` columns are text, the rest figures. No figure is ever cut short to fit."""
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(header):
        shown.add_column(Text(_plain(heading)), justify="left" if i < labels else "right")
    for row in rows:
        shown.add_row(*(Text(_plain(cell)) for cell in row))
    say(caption)
    Console(width=1000).print(shown)
