"""A formatted table, and its LaTeX, Markdown and plain text. Text stays text in each."""

import io
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from orthohet.report.scale import Interval, Scale
from orthohet.report.words import NOTHING, width

INDENT = "\u2003"
"""It begins the label of a row that belongs to the one above."""
LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "−": "$-$",
    "–": "--",
    "∞": r"$\infty$",
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "°": r"$^\circ$",
    "\n": " ",
    "†": r"\dag{}",
    "“": "``",
    "”": "''",
    INDENT: r"\quad{}",
}
WIDE_IN_LATEX = 5
VERY_WIDE_IN_LATEX = 9
"""A table with more columns than each of these gets a smaller font."""
PROSE_WIDTH = 26
"""In plain text, a column of words wraps at this many letters."""


class Plot(NamedTuple):
    """Intervals that the page draws in a table, one for each row, beside their column ``after``."""

    after: int
    scale: Scale
    intervals: list[Interval]


@dataclass(frozen=True)
class Sheet:
    """A table of text.

    Attributes:
        labels: How many of the first columns name the row.
        order: Values by which to sort some of the columns.
        prose: The other columns that hold words, and not figures.
        title: A heading, where the table is shown by itself.
        looks: Each row's class in the page's style sheet.
    """

    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    order: dict[int, list[float]] = field(default_factory=dict)
    prose: Sequence[int] = ()
    title: str = ""
    plot: Plot | None = None
    looks: Sequence[str] = ()

    @property
    def is_text(self) -> list[bool]:
        return [i < self.labels or i in self.prose for i in range(len(self.header))]

    @property
    def has_figures(self) -> bool:
        return bool(self.rows) and len(self.header) > self.labels

    @property
    def full_caption(self) -> str:
        return f"{self.title}. {self.caption}" if self.title else self.caption

    def explaining_dashes(self) -> "Sheet":
        """This table, with a caption that explains its blanks if it has any."""
        if not any(NOTHING in row for row in self.rows):
            return self
        note = "A dash marks a figure that rests on too few stays, or would reveal a small count."
        return replace(self, caption=f"{self.caption} {note}")

    def parts(self, widths: Sequence[int], room: int) -> Iterator["Sheet"]:
        """Split a table whose columns need more than ``room`` into parts of like width, with the same labels."""
        fewest = len(self._split(widths, room))
        narrowest = bisect_left(range(room), True, key=lambda less: len(self._split(widths, less)) <= fewest)
        for part in self._split(widths, narrowest):
            header, *rows = ([row[i] for i in part] for row in (self.header, *self.rows))
            yield Sheet(self.caption, header, rows, self.labels, prose=[part.index(i) for i in self.prose if i in part])

    def _split(self, widths: Sequence[int], room: int) -> list[list[int]]:
        """The columns of each part, if each is filled before the next is begun."""
        labels = list(range(self.labels))
        parts = [labels.copy()]
        for i in range(self.labels, len(widths)):
            if len(parts[-1]) > self.labels and sum(widths[k] for k in parts[-1]) + widths[i] > room:
                parts.append(labels.copy())
            parts[-1].append(i)
        return parts


@dataclass(frozen=True)
class Section:
    """A part of the page that is made elsewhere. ``hint`` shows beside its title while it is folded."""

    title: str
    warnings: list[str]
    paragraphs: list[str]
    sheets: dict[str, Sheet]
    hint: str = ""


def latex(sheet: Sheet) -> str:
    """Write the table for the packages booktabs and longtable. A wide one needs a landscape page."""

    def line(cells: list[str]) -> str:
        return " & ".join(map(_latex_text, cells)) + r" \\"

    size = ""
    if len(sheet.header) > WIDE_IN_LATEX:
        size = r"\scriptsize" if len(sheet.header) > VERY_WIDE_IN_LATEX else r"\footnotesize"
    head = [r"\toprule", line(sheet.header), r"\midrule"]
    lines = [
        "{" + size + r"\setlength{\tabcolsep}{3pt}",
        r"\begin{longtable}{" + _latex_columns(sheet) + "}",
        r"\caption{" + _latex_text(sheet.full_caption) + r"} \\",
        *head,
        r"\endfirsthead",
        *head,
        r"\endhead",
        *map(line, sheet.rows),
        r"\bottomrule",
        r"\end{longtable}}",
    ]
    return "\n".join(lines) + "\n"


def _latex_text(text: str) -> str:
    return text.translate(str.maketrans(LATEX))


def _latex_columns(sheet: Sheet) -> str:
    """Figures stand to the right and words to the left. Long words and long headings wrap."""
    is_wide = len(sheet.header) > WIDE_IN_LATEX
    columns = ""
    for is_text, heading, *cells in zip(sheet.is_text, sheet.header, *sheet.rows, strict=True):
        longest = max(map(len, cells), default=0)
        if is_text and longest > (30 if is_wide else 60):
            columns += "p{4cm}" if is_wide else "p{8cm}"
        elif is_wide and len(heading) > max(longest, 20):
            columns += "p{2.6cm}"
        else:
            columns += "l" if is_text else "r"
    return columns


def markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\n", " ")
    return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text)


def markdown(sheet: Sheet) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |"

    rule = "|" + "".join(":--|" if is_text else "--:|" for is_text in sheet.is_text)
    return "\n".join([markdown_text(sheet.full_caption), "", line(sheet.header), rule, *map(line, sheet.rows), ""])


def plain_text(sheet: Sheet, room: int) -> str:
    """Write the table in parts that are at most ``room`` letters wide. Words wrap, and figures do not."""
    padded = [letters + 2 for letters in _plain_widths(sheet)]
    return "\n\n".join(_plain_part(part) for part in sheet.parts(padded, room))


def _plain_widths(sheet: Sheet) -> list[int]:
    widths = []
    for is_text, heading, *cells in zip(sheet.is_text, sheet.header, *sheet.rows, strict=True):
        longest = max(map(width, cells), default=0)
        longest_word = max(map(width, heading.split()), default=0)
        widths.append(max(longest_word, min(longest, PROSE_WIDTH) if is_text else longest))
    return widths


def _plain_part(sheet: Sheet) -> str:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading, is_text, letters in zip(sheet.header, sheet.is_text, _plain_widths(sheet), strict=True):
        table.add_column(Text(heading), justify="left" if is_text else "right", width=letters, overflow="fold")
    for row in sheet.rows:
        table.add_row(*map(Text, row))
    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None, force_jupyter=False, legacy_windows=False).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
