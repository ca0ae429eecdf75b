"""Write a run's report: the page, the Word files, the figures, and the tables as LaTeX and Markdown."""

from dataclasses import replace
from pathlib import Path

from orthohet.report.drawing import style
from orthohet.report.drawing.catalogue import all_figures, styled_for
from orthohet.report.formatting import sheets as formats
from orthohet.report.formatting.catalogue import all_sheets
from orthohet.report.formatting.sheets import Section, Sheet
from orthohet.report.page import write_page
from orthohet.report.text import about, cautions
from orthohet.report.view import View
from orthohet.report.vocabulary import Record
from orthohet.report.word.document import write_tables
from orthohet.report.word.manuscript import write_manuscript
from orthohet.results.schema import Tables


def write_report(tables: Tables, record: Record, folder: Path, sections: list[Section]) -> None:
    """Write every file of the report. ``sections`` are further parts of the page, of which it knows nothing."""
    view = View.of(tables, record)
    sheets = all_sheets(view) | {name: sheet for section in sections for name, sheet in section.sheets.items()}
    sheets = write_sheets(sheets, folder, view.synthetic)
    sheets = {name: sheet for name, sheet in sheets.items() if sheet.has_figures}

    notes = [about.data_notice(record), *cautions.warnings(view), *about.question(record), *about.column_notes(record)]
    write_tables(list(sheets.values()), view.terms.title, notes, folder / "tables.docx")
    with styled_for(view):
        figures = all_figures(view)
        for name, figure in figures.items():
            style.save(figure, folder / "figures" / name, view.synthetic)
        write_manuscript(view, sheets, figures, folder / "manuscript.docx")
        write_page(view, sheets, figures, sections, folder / "report.html")


def write_sheets(sheets: dict[str, Sheet], folder: Path, synthetic: bool) -> dict[str, Sheet]:
    """Write the tables as LaTeX and Markdown, and return them as written: labelled, if they are synthetic."""
    if synthetic:
        sheets = {name: replace(sheet, caption=f"Synthetic data. {sheet.caption}") for name, sheet in sheets.items()}
    for kind, suffix, render in (("latex", "tex", formats.latex), ("markdown", "md", formats.markdown)):
        (folder / kind).mkdir(parents=True, exist_ok=True)
        for name, sheet in sheets.items():
            (folder / kind / f"{name}.{suffix}").write_text(render(sheet), encoding="utf-8")
    return sheets
