"""Write a formatted table as Word's XML, ruled as journals print them.

python-docx would take most of a second for a thousand cells. Lengths are in twips, which are twentieths of a point.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.sax.saxutils import escape

from docx.oxml.ns import nsdecls

from orthohet.report.formatting.sheets import INDENT, Sheet
from orthohet.report.words import width

NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
STYLE = "Cell"
"""The paragraph style of a table's cells, which the document must have."""
LETTER = 103
"""A digit of the widest font that may stand in for 8-point Arial."""
MARGIN = 60
"""On each side of a cell."""
PADDING = 2 * MARGIN + 20
LEVEL_INDENT = 200
SIGNS = dict.fromkeys(" .,/()[]", 0.6) | dict.fromkeys("−%<∞", 1.5)
"""Their widths, in letters."""

# The widths of a column, in letters.
LONGEST_UNWRAPPED = 24
LONGEST_WORD = 16
LONGEST_HEADING = 14
WIDEST = 60


class Size(NamedTuple):
    """A column's least width, at which only words wrap and no figure does, and the width that it would like."""

    least: int
    wanted: int


def clean(text: str) -> str:
    return NOT_IN_XML.sub(" ", text)


def tables_xml(sheet: Sheet, room: int) -> Iterator[str]:
    """Write a table, in parts with the same labels if it is wider than ``room``."""
    for part in sheet.parts([size.least for size in _sizes(sheet)], room):
        yield _table(part, _widths(part, room))


def _letters(text: str) -> int:
    return math.ceil(sum(SIGNS.get(letter) or width(letter) for letter in text))


def _sizes(sheet: Sheet) -> list[Size]:
    sizes = []
    for is_text, heading, *cells in zip(sheet.is_text, sheet.header, *sheet.rows, strict=True):
        longest = max(map(_letters, cells), default=0)
        bold_word = max(map(width, heading.split()), default=0) + 1
        least = min(LONGEST_UNWRAPPED, max(bold_word, min(longest, LONGEST_WORD) if is_text else longest))
        wanted = max(least, min(width(heading), LONGEST_HEADING), min(longest + 1, WIDEST))
        sizes.append(Size(PADDING + LETTER * least, PADDING + LETTER * wanted))
    return sizes


def _widths(sheet: Sheet, room: int) -> list[int]:
    """Give each column its least width, and the same share of what more it would like."""
    sizes = _sizes(sheet)
    needed = sum(size.least for size in sizes)
    wanted = sum(size.wanted for size in sizes)
    share = min(1, (room - needed) / max(wanted - needed, 1))
    return [int(size.least + share * (size.wanted - size.least)) for size in sizes]


def _rule(side: str) -> str:
    return f'<w:{side} w:val="single" w:sz="6" w:space="0" w:color="000000"/>'


def _table(sheet: Sheet, widths: list[int]) -> str:
    def row(texts: list[str], is_head: bool = False) -> str:
        cells = [_cell(*cell, is_head) for cell in zip(texts, widths, sheet.is_text, strict=True)]
        repeated = "<w:tblHeader/>" if is_head else ""
        return f"<w:tr><w:trPr><w:cantSplit/>{repeated}</w:trPr>{''.join(cells)}</w:tr>"

    margins = "".join(f'<w:{side} w:w="{MARGIN}" w:type="dxa"/>' for side in ("left", "right"))
    grid = "".join(f'<w:gridCol w:w="{size}"/>' for size in widths)
    return (
        f'<w:tbl {nsdecls("w")}><w:tblPr><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
        f'<w:tblBorders>{_rule("top")}{_rule("bottom")}</w:tblBorders><w:tblLayout w:type="fixed"/>'
        f"<w:tblCellMar>{margins}</w:tblCellMar></w:tblPr>"
        f"<w:tblGrid>{grid}</w:tblGrid>"
        f"{row(sheet.header, is_head=True)}{''.join(map(row, sheet.rows))}</w:tbl>"
    )


def _cell(text: str, size: int, is_text: bool, is_head: bool) -> str:
    border = f"<w:tcBorders>{_rule('bottom')}</w:tcBorders>" if is_head else ""
    keep = "<w:keepNext/>" if is_head else ""
    bold = "<w:rPr><w:b/></w:rPr>" if is_head else ""
    indent = LEVEL_INDENT if text.startswith(INDENT) else 0
    side = "left" if is_text else "right"
    return (
        f'<w:tc><w:tcPr><w:tcW w:w="{size}" w:type="dxa"/>{border}</w:tcPr>'
        f'<w:p><w:pPr><w:pStyle w:val="{STYLE}"/>{keep}<w:ind w:left="{indent}"/><w:jc w:val="{side}"/></w:pPr>'
        f'<w:r>{bold}<w:t xml:space="preserve">{escape(clean(text.removeprefix(INDENT)))}</w:t></w:r></w:p></w:tc>'
    )
