"""Write one page for several outcomes."""

from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

from orthohet.report.drawing import style
from orthohet.report.drawing.outcomes import picture
from orthohet.report.files import write_sheets
from orthohet.report.formatting.outcomes import Outcome, outcomes_lead, outcomes_sheet, singled_out, with_own_run
from orthohet.report.page import render
from orthohet.report.summary import Block, FirstScreen
from orthohet.report.text import about, cautions
from orthohet.report.view import View
from orthohet.report.vocabulary import Record
from orthohet.report.words import capital, listed
from orthohet.results.evidence import Row
from orthohet.results.schema import Tables

GROUPS = "The tests are corrected for comparing several groups and outcomes."
CELLS = "The last column is corrected for all outcomes' subgroups together, to a false discovery rate of 5%."
MOST_IN_TITLE = 3
SUBTRACTION = (
    "A hidden test counts as p = 1, and a rounded one at its largest. Small counts are hidden in each run alone. "
    "Before you share several runs, check that no difference between their counts is small, as between deaths in "
    "hospital and in the ICU."
)


def write_outcomes(
    tables: Tables, runs: Mapping[str, tuple[Tables, Record]], folders: dict[str, str], folder: Path
) -> list[Block]:
    """Write the page, its figure and its tables, and return what the terminal shows.

    ``folders`` name the runs, which lie beside ``folder``.
    """
    outcomes = _outcomes(runs)
    view = next(iter(outcomes.values())).view
    named = view.terms.named(tables)
    groups, cells = (
        [with_own_run(Row(row), outcomes[row["outcome"]]) for row in named[name].to_dict("records")]
        for name in ("outcomes", "cells")
    )
    cells = cells if view.terms.diagnosis else []
    sheets = {"outcomes": outcomes_sheet(groups, "Each group as a whole", GROUPS)}
    if cells:
        sheets["cells"] = outcomes_sheet(cells, "Single subgroups", CELLS)
    write_sheets(sheets, folder, view.synthetic)

    with style.styled("".join(cell for row in sheets["outcomes"].rows for cell in row)):
        figure = picture(groups, outcomes)
        style.save(figure, folder / "outcomes", view.synthetic, ("pdf", "png"))
        address = style.address(figure)

    def said(sentences: Callable[[View], list[str]]) -> list[str]:
        return _by_outcome({each.title: sentences(each.view) for each in outcomes.values()})

    first = FirstScreen(
        title=f"{_subject(list(outcomes.values()))}, by {view.terms.group}",
        population=_population([each.view for each in outcomes.values()]),
        notice=about.notice_for_readers(view.record),
        warnings=said(cautions.warnings),
        lead=outcomes_lead(groups, cells),
        context=said(lambda own: [about.comparable(own), about.hiding(own)]),
        doubts=[*said(cautions.limits_of_design), cautions.last_word([*groups, *cells])],
        sheets=sheets if singled_out(cells) else {"outcomes": sheets["outcomes"]},
    )
    notes = said(_notes)
    if view.min_cell:
        notes.append(SUBTRACTION)
    page = render(
        "outcomes.html.jinja",
        view=view,
        first=first,
        outcomes=outcomes,
        folders=folders,
        notes=notes,
        sheets=sheets,
        figures={"outcomes": address},
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
    warnings = said(lambda own: own.record["warnings"])
    return [*first.blocks(), [f"Warning: {warning}" for warning in warnings]]


def _outcomes(runs: Mapping[str, tuple[Tables, Record]]) -> dict[str, Outcome]:
    """Give each run its title. Two that would have the same one are called as the user wrote them."""
    views = {name: View.of(tables, record) for name, (tables, record) in runs.items()}
    titles = {name: _title(view) for name, view in views.items()}
    uses = Counter(titles.values())
    return {name: Outcome(title if uses[title] == 1 else name, views[name]) for name, title in titles.items()}


def _subject(outcomes: list[Outcome]) -> str:
    if len(outcomes) > MOST_IN_TITLE:
        return f"{len(outcomes)} outcomes"
    return capital(listed([each.title for each in outcomes]))


def _population(views: list[View]) -> str:
    """Describe the cohort. An outcome that is not known for everyone has a smaller one."""
    sizes = {about.population(view): view.tables["attrition"]["stays"].iloc[-1] for view in views}
    largest = max(sizes, key=sizes.__getitem__)
    return f"{capital(largest)}." if len(sizes) == 1 else f"Up to {largest}, depending on the outcome."


def _title(view: View) -> str:
    if view.terms.hospital_death:
        return "death in hospital"
    return f"time to {view.terms.outcome}" if view.terms.kind.name == "time" else view.terms.outcome


def _notes(view: View) -> list[str]:
    record = view.record
    asked = record.get("question", {})
    return [
        " ".join(about.question(record)),
        *about.column_notes(record),
        *cautions.lesser_notes(view),
        *asked.get("limits", []),
    ]


def _by_outcome(sentences: dict[str, list[str]]) -> list[str]:
    """Give each sentence once, after the outcomes that it is said of, unless that is all of them."""
    titles: dict[str, list[str]] = {}
    for title, own in sentences.items():
        for sentence in filter(None, dict.fromkeys(own)):
            titles.setdefault(sentence, []).append(title)
    return [text if len(some) == len(sentences) else f"For {listed(some)}: {text}" for text, some in titles.items()]
