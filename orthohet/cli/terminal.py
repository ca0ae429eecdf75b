"""What the terminal shows: errors on standard error, results on standard output."""

import codecs
import io
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from orthohet.runs.progress import plain

if TYPE_CHECKING:
    from orthohet.report.formatting.sheets import Sheet

WIDEST_TEXT = 110
UNKNOWN_SIZE = (120, 24)
"""The size that is assumed when the output is no terminal."""
PLAIN_SIGNS = {
    "χ": "chi",
    "−": "-",
    "–": "-",
    "—": "-",
    "·": "-",
    "×": "x",
    "∞": "inf",
    "≥": ">=",
    "≤": "<=",
    "±": "+/-",
    "†": "*",
    "─": "-",
    "“": '"',
    "”": '"',
}


def _respell(fault: UnicodeError) -> tuple[str, int]:
    assert isinstance(fault, UnicodeEncodeError)
    letter = fault.object[fault.start]
    bare = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return PLAIN_SIGNS.get(letter) or bare or letter.encode("ascii", "backslashreplace").decode(), fault.start + 1


def fit_encoding() -> None:
    """Print in ASCII, from now on, the characters that the terminal's encoding lacks."""
    codecs.register_error("respell", _respell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors="respell")


def error(message: str) -> None:
    Console(stderr=True).print(Text.assemble(("Error: ", "bold red"), plain(message)), soft_wrap=True)


def say(message: str) -> None:
    if sys.stdout.isatty():
        indent = "  " if message.startswith("- ") else ""
        width = min(shutil.get_terminal_size().columns, WIDEST_TEXT)
        message = textwrap.fill(
            message, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
    print(plain(message))


def table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> None:
    """Print a table whose first ``labels`` columns are text, and the rest figures. No figure is cut short to fit."""
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(header):
        shown.add_column(Text(plain(heading)), justify="left" if i < labels else "right")
    for row in rows:
        shown.add_row(*(Text(plain(cell)) for cell in row))
    say(caption)
    Console(width=1000).print(shown)


def sheet(shown: "Sheet") -> None:
    table(shown.caption, shown.header, shown.rows, shown.labels)


def show(blocks: Sequence["list[str] | Sheet"]) -> None:
    """Print paragraphs and tables, with an empty line before each. A table is split to fit the terminal."""
    from orthohet.report.formatting.sheets import plain_text

    for block in filter(None, blocks):
        print()
        if isinstance(block, list):
            for line in block:
                say(line)
            continue
        say(block.title)
        for line in plain_text(block, shutil.get_terminal_size(UNKNOWN_SIZE).columns).splitlines():
            print(plain(line))
        if block.caption:
            say(block.caption)
