"""A Word document on A4 paper, with headings, paragraphs, tables and figures."""

import io
from datetime import UTC, datetime
from pathlib import Path

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import parse_xml
from docx.shared import Emu, Inches, Mm, Pt, RGBColor
from matplotlib.figure import Figure

from orthohet.report.drawing import style
from orthohet.report.formatting.sheets import Sheet
from orthohet.report.word import tables
from orthohet.report.word.tables import clean

SHORT_SIDE = Mm(210)
LONG_SIDE = Mm(297)
TEXT_MARGIN = Mm(22)
TABLE_MARGIN = Mm(15)
CAPTION_ROOM = Mm(30)
BLACK = RGBColor(0, 0, 0)
DPI = 200
LONGEST_TITLE = 255
"""Word's limit on the title among a file's properties."""


class Document:
    """Each method adds to the end. ``header`` stands at the top of every page."""

    def __init__(self, title: str, landscape: bool = False, header: str = "") -> None:
        self._document = docx.Document()
        self._set_styles()
        self._set_page(landscape)
        about = self._document.core_properties
        about.author = "orthohet"
        about.comments = ""
        about.title = clean(title)[:LONGEST_TITLE]
        about.created = about.modified = datetime.now(UTC)
        if header:
            self._document.sections[0].header.paragraphs[0].text = header
        self._document.add_paragraph(clean(title), style="Title")

    def _set_styles(self) -> None:
        styles = self._document.styles
        styles["Normal"].font.name = "Arial"
        styles["Normal"].font.size = Pt(10)
        styles["Normal"].paragraph_format.space_after = Pt(6)
        for name, points in {"Title": 18, "Heading 1": 14, "Heading 2": 11, "Caption": 9}.items():
            styles[name].font.color.rgb = BLACK
            styles[name].font.size = Pt(points)
        styles["Caption"].font.bold = False
        styles["Caption"].paragraph_format.space_before = Pt(14)
        styles["Caption"].paragraph_format.keep_with_next = True
        for name, font in {tables.STYLE: "Arial", "Code": "Courier New"}.items():
            added = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            added.font.name = font
            added.font.size = Pt(8)
            added.paragraph_format.space_after = Pt(2)
            added.paragraph_format.line_spacing = 1

    def _set_page(self, landscape: bool) -> None:
        page = self._document.sections[-1]
        margin = TABLE_MARGIN if landscape else TEXT_MARGIN
        page.orientation = WD_ORIENT.LANDSCAPE if landscape else WD_ORIENT.PORTRAIT
        page.page_width = LONG_SIDE if landscape else SHORT_SIDE
        page.page_height = SHORT_SIDE if landscape else LONG_SIDE
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = margin
        page.header_distance = Mm(7)
        self._across = Emu(page.page_width - 2 * margin)
        self._down = Emu(page.page_height - 2 * margin)

    def new_page(self, landscape: bool) -> None:
        self._document.add_section()
        self._set_page(landscape)

    def heading(self, text: str, level: int = 1) -> None:
        self._document.add_heading(clean(text), level)

    def paragraph(self, text: str, bold: bool = False) -> None:
        self._document.add_paragraph().add_run(clean(text)).bold = bold

    def code(self, text: str) -> None:
        for line in text.expandtabs(4).splitlines():
            self._document.add_paragraph(clean(line), style="Code")

    def _caption(self, name: str, text: str) -> None:
        paragraph = self._document.add_paragraph(style="Caption")
        paragraph.add_run(f"{name}. ").bold = True
        paragraph.add_run(clean(text))

    def table(self, name: str, sheet: Sheet) -> None:
        """Add a table with its caption. One that is too wide for the page is continued."""
        for number, xml in enumerate(tables.tables_xml(sheet, self._across.twips)):
            if number == 0:
                self._caption(name, sheet.full_caption)
            else:
                self._caption(f"{name}, continued", "")
            self._document.element.body.insert_element_before(parse_xml(xml), "w:sectPr")

    def figure(self, name: str, caption: str, figure: Figure) -> None:
        """Add a figure with its caption, made smaller if the page has no room for it."""
        across, down = (Inches(inches) for inches in figure.get_size_inches())
        shrink = min(1.0, self._across / across, (self._down - CAPTION_ROOM) / down)
        self._caption(name, caption)
        self._document.add_picture(io.BytesIO(style.png(figure, DPI)), width=Emu(int(shrink * across)))

    def save(self, path: Path) -> None:
        self._document.add_paragraph()  # Word cannot end on a table
        self._document.save(str(path))


def write_tables(sheets: list[Sheet], title: str, notes: list[str], path: Path) -> None:
    """Write the tables as one Word file, with ``notes`` under its title."""
    document = Document(title, landscape=True)
    for note in notes:
        document.paragraph(note)
    for number, sheet in enumerate(sheets, 1):
        document.table(f"Table {number}", sheet)
    document.save(path)
