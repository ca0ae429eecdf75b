"""Write ``manuscript.docx``: a draft of all that a run can know. The introduction and the discussion are not in it."""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from orthohet.report.formatting.sheets import Sheet
from orthohet.report.text import about, cautions, methods
from orthohet.report.view import View
from orthohet.report.word.checklist import checklist
from orthohet.report.word.document import Document
from orthohet.report.word.results import results

DRAFT = (
    "This draft was written by orthohet from one run. It has no abstract, introduction, discussion or conclusion. "
    "The checklist at its end says what else the authors must supply."
)
SUPPLEMENT = ("effects", "checks", "robustness", "gap", "hazards", "characteristics", "missingness", "attrition")
"""The formatted tables of the supplement, in order."""


def write_manuscript(view: View, sheets: dict[str, Sheet], figures: dict[str, Figure], path: Path) -> None:
    document = Document(view.terms.title, header="Synthetic data" if view.synthetic else "")
    document.paragraph(about.data_notice(view.record), bold=view.synthetic)
    document.paragraph(DRAFT)
    for warning in cautions.warnings(view):
        document.paragraph(f"Warning: {warning}", bold=True)
    _text(document, view)
    document.new_page(landscape=True)
    _tables_and_figures(document, view, sheets, figures)
    document.new_page(landscape=True)
    _supplement(document, view, sheets)
    document.new_page(landscape=True)
    document.heading("Checklist")
    document.table("STROBE and RECORD", checklist(view))
    document.save(path)


def _text(document: Document, view: View) -> None:
    document.heading("Methods")
    for heading, paragraph in methods.methods(view).items():
        document.heading(heading, level=2)
        document.paragraph(paragraph)
    document.heading("Results")
    for heading, paragraphs in results(view).items():
        document.heading(heading, level=2)
        for paragraph in paragraphs:
            document.paragraph(paragraph)
    document.heading("References")
    for reference in methods.references(view):
        document.paragraph(reference)


def _tables_and_figures(document: Document, view: View, sheets: dict[str, Sheet], figures: dict[str, Figure]) -> None:
    terms = view.terms
    document.heading("Tables and figures")
    document.figure("Figure 1", "How the stays were selected.", figures["flow"])
    document.new_page(landscape=True)
    document.table("Table 1", sheets["table_1"])
    document.new_page(landscape=True)
    groups = sheets["groups"]
    document.table("Table 2", replace(groups, caption=f"{groups.caption} {about.comparable(view)}".strip()))
    if "findings" in sheets:
        document.table("Table 2, continued", sheets["findings"])
    document.figure(
        "Figure 2", f"Adjusted {terms.effects} against {terms.comparable}, with 95% CIs.", figures["forest"]
    )
    if "survival" in figures:
        caption = f"Time to {terms.outcome} in each group, and in {terms.comparable}, with the numbers at risk."
        document.figure("Figure 3", caption, figures["survival"])


def _supplement(document: Document, view: View, sheets: dict[str, Sheet]) -> None:
    record = view.record
    document.heading("Supplement")
    document.heading("Limits of the analysis", level=2)
    document.paragraph(" ".join([*cautions.asked_caveats(record), *methods.limits(view)]))
    document.heading("Notes on the data", level=2)
    for note in [*about.column_notes(record), *cautions.lesser_notes(view)] or ["There are none."]:
        document.paragraph(note)
    for number, name in enumerate((name for name in SUPPLEMENT if name in sheets), 1):
        document.table(f"Table S{number}", sheets[name])
    if record["cohort_sql"]:
        document.heading("The cohort's SQL", level=2)
        document.code(record["cohort_sql"])
    for name, sql in record["queries"].items():
        document.heading(name, level=3)
        document.code(sql)
