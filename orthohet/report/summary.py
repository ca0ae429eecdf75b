"""The first screen for the terminal, notebooks and Prefect: the page's own lead and tables, with nothing drawn."""

from dataclasses import dataclass, replace
from html import escape

from orthohet.report.formatting import answer, checks, sheets
from orthohet.report.formatting.sheets import Sheet
from orthohet.report.text import about, cautions, lead
from orthohet.report.view import View
from orthohet.report.words import capital

Block = list[str] | Sheet
"""A paragraph, as its lines, or a table."""
NOTEBOOK_WIDTH = 120


@dataclass(frozen=True)
class FirstScreen:
    """What a reader sees first, in order."""

    title: str
    population: str
    notice: str
    warnings: list[str]
    lead: list[str]
    context: list[str]
    doubts: list[str]
    sheets: dict[str, Sheet]

    @classmethod
    def of(cls, view: View) -> "FirstScreen":
        tables = {"groups": answer.groups(view)}
        if view.findings:
            tables["findings"] = answer.findings(view)
        return cls(
            title=view.terms.title,
            population=f"{capital(about.population(view))}.",
            notice=about.notice_for_readers(view.record),
            warnings=cautions.warnings(view),
            lead=lead.lead(view),
            context=[text for text in (about.comparable(view), about.hiding(view)) if text],
            doubts=cautions.doubts(view),
            sheets=tables,
        )

    def blocks(self) -> list[Block]:
        return [
            [line for line in (self.title, self.population, self.notice) if line],
            [f"Warning: {warning}" for warning in self.warnings],
            self.lead,
            [*self.context, f"Bear in mind: {' '.join(self.doubts)}"],
            *self.sheets.values(),
        ]


def blocks(view: View) -> list[Block]:
    """Give the first screen, the checks in brief, and what is meant for whoever ran the study."""
    first = replace(FirstScreen.of(view), warnings=cautions.warnings(view, with_advice=True))
    record = view.record
    parts: list[Block] = [
        *first.blocks(),
        checks.tally(view),
        checks.failures(view),
        [*about.files(record), *about.question(record), *about.column_notes(record)],
        [f"Warning: {warning}" for warning in record.get("warnings", []) if warning not in first.warnings],
        cautions.advice(view),
    ]
    if "previous" in record:
        parts.append(["Since the last run: " + (" ".join(record["previous"]["changes"]) or "nothing changed.")])
    return [part for part in parts if part]


def as_text(view: View) -> str:
    texts = []
    for block in blocks(view):
        if isinstance(block, Sheet):
            block = [block.title, sheets.plain_text(block, NOTEBOOK_WIDTH), block.caption]
        texts.append("\n".join(filter(None, block)))
    return "\n\n".join(texts)


def as_html(view: View) -> str:
    parts = [_html_table(block) if isinstance(block, Sheet) else _html_lines(block) for block in blocks(view)]
    return f"<div>{''.join(parts)}</div>"


def _html_lines(lines: list[str]) -> str:
    return f"<p>{'<br>'.join(map(escape, lines))}</p>"


def _html_table(sheet: Sheet) -> str:
    def line(tag: str, cells: list[str]) -> str:
        sides = ["left" if is_text else "right" for is_text in sheet.is_text]
        shown = [
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>' for cell, side in zip(cells, sides, strict=True)
        ]
        return f"<tr>{''.join(shown)}</tr>"

    rows = [line("th", sheet.header), *(line("td", row) for row in sheet.rows)]
    return f"<h4>{escape(sheet.title)}</h4><table>{''.join(rows)}</table>{_html_lines([sheet.caption])}"


def as_markdown(view: View) -> str:
    texts: list[str] = []
    for block in blocks(view):
        texts += [sheets.markdown(block)] if isinstance(block, Sheet) else map(sheets.markdown_text, block)
    return "\n\n".join(texts)
