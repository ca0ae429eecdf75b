"""The formatted tables as one Word file, ruled as journals print them."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from xml.sax.saxutils import escape

import docx
from docx.enum.section import WD_ORIENT
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Mm, Pt, RGBColor

from orthohet.report.formatting.sheets import INDENT, Sheet, columns_of_text
from orthohet.report.words import width

NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
PAGE_WIDTH, PAGE_HEIGHT, MARGIN = Mm(297), Mm(210), Mm(15)
LETTER, PADDING, ROOM = 103, 240, PAGE_WIDTH.twips - 2 * MARGIN.twips
"""In twentieths of a point. A letter is as wide as a digit of the widest font that may stand in for 8-point Arial."""
SIGNS = dict.fromkeys(" .,/()[]", 0.6) | dict.fromkeys("−%<∞", 1.5)
"""Their widths, in letters."""


def write_word(sheets: list[Sheet], title: str, notes: list[str], path: Path) -> None:
    """Write the tables as one Word file, with ``notes`` under its title."""
    document = docx.Document()
    page, about = document.sections[0], document.core_properties
    page.orientation, page.page_width, page.page_height = WD_ORIENT.LANDSCAPE, PAGE_WIDTH, PAGE_HEIGHT
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = MARGIN
    about.author, about.comments, about.title = "orthohet", "", _clean(title)[:255]
    about.created = about.modified = datetime.now(UTC)
    normal, caption = document.styles["Normal"], document.styles["Caption"]
    normal.font.name, normal.font.size, normal.paragraph_format.space_after = "Arial", Pt(8), Pt(2)
    caption.font.color.rgb, caption.font.bold = RGBColor(0, 0, 0), False
    caption.paragraph_format.space_before, caption.paragraph_format.space_after = Pt(18), Pt(4)
    caption.paragraph_format.keep_with_next = True
    document.add_heading(_clean(title))
    for note in notes:
        document.add_paragraph(_clean(note))
    for number, sheet in enumerate(sheets, 1):
        for i, part in enumerate(_parts(sheet)):
            paragraph = document.add_paragraph(style=caption)
            paragraph.add_run(f"Table {number}{', continued' if i else ''}. ").bold = True
            paragraph.add_run("" if i else _clean(sheet.caption))
            paragraph._p.addnext(parse_xml(_table(part)))
    document.add_paragraph()
    document.save(str(path))


def _clean(text: str) -> str:
    return NOT_IN_XML.sub(" ", text)


def _letters(text: str) -> int:
    return math.ceil(sum(SIGNS.get(letter) or width(letter) for letter in text))


def _sizes(sheet: Sheet) -> list[tuple[int, int]]:
    """Each column's least width, at which only words wrap and no figure does, and the width that it would like."""
    sizes = []
    for text, heading, *cells in zip(columns_of_text(sheet), sheet.header, *sheet.rows, strict=True):
        longest = max(map(_letters, cells), default=0)
        title = max(map(width, heading.split()), default=0) + 1  # it is bold
        least = min(24, max(title, min(longest, 16) if text else longest))
        wanted = max(least, min(width(heading), 14), min(longest + 1, 42))
        sizes.append((PADDING + LETTER * least, PADDING + LETTER * wanted))
    return sizes


def _parts(sheet: Sheet) -> Iterator[Sheet]:
    """Split a table that is wider than the page into parts with the same labels."""
    least, labels = [size for size, _ in _sizes(sheet)], list(range(sheet.labels))
    parts = [labels.copy()]
    for i in range(sheet.labels, len(least)):
        if sum(least[k] for k in parts[-1]) + least[i] > ROOM:
            parts.append(labels.copy())
        parts[-1].append(i)
    for part in parts:
        header, *rows = ([row[i] for i in part] for row in (sheet.header, *sheet.rows))
        yield Sheet(sheet.caption, header, rows, sheet.labels)


def _table(sheet: Sheet) -> str:
    """As XML, since python-docx takes most of a second for a thousand cells."""
    sizes = _sizes(sheet)
    needed, liked = map(sum, zip(*sizes, strict=True))
    share = min(1, (ROOM - needed) / max(liked - needed, 1))
    widths = [int(least + share * (wanted - least)) for least, wanted in sizes]
    sides = ["left" if text else "right" for text in columns_of_text(sheet)]

    def rule(side: str) -> str:
        return f'<w:{side} w:val="single" w:sz="6" w:space="0" w:color="000000"/>'

    def row(cells: list[str], head: bool = False) -> str:
        border, bold = (f"<w:tcBorders>{rule('bottom')}</w:tcBorders>", "<w:rPr><w:b/></w:rPr>") if head else ("", "")
        shown = "".join(
            f'<w:tc><w:tcPr><w:tcW w:w="{size}" w:type="dxa"/>{border}</w:tcPr><w:p><w:pPr>{"<w:keepNext/>" * head}'
            f'<w:ind w:left="{200 * cell.startswith(INDENT)}"/><w:jc w:val="{side}"/></w:pPr><w:r>{bold}'
            f'<w:t xml:space="preserve">{escape(_clean(cell.removeprefix(INDENT)))}</w:t></w:r></w:p></w:tc>'
            for cell, size, side in zip(cells, widths, sides, strict=True)
        )
        return f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * head}</w:trPr>{shown}</w:tr>"

    grid = "".join(f'<w:gridCol w:w="{size}"/>' for size in widths)
    return (
        f'<w:tbl {nsdecls("w")}><w:tblPr><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
        f'<w:tblBorders>{rule("top")}{rule("bottom")}</w:tblBorders><w:tblLayout w:type="fixed"/></w:tblPr>'
        f"<w:tblGrid>{grid}</w:tblGrid>"
        f"{row(sheet.header, head=True)}{''.join(map(row, sheet.rows))}</w:tbl>"
    )
