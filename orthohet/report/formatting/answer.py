"""The two tables of the first screen: each group as a whole, and the subgroups that differ."""

import math
from collections import Counter
from dataclasses import replace

from orthohet.report.formatting import columns
from orthohet.report.formatting.columns import Column, tabulate
from orthohet.report.formatting.sheets import Plot, Sheet
from orthohet.report.kinds import BINARY
from orthohet.report.scale import scale_for
from orthohet.report.text.lead import in_short, is_masked
from orthohet.report.view import MOST_FINDINGS, View, interval, is_artefact
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import NOTHING, capital, count, percent, plural
from orthohet.results.checks import MANY
from orthohet.results.evidence import Row
from orthohet.results.readings import Reading
from orthohet.results.retests import LEVEL
from orthohet.results.schema import ALL

DAGGER = "†"
SMALLEST_SHARE = 0.0005
"""A smaller share would be written as 0.0%."""


def groups(view: View) -> Sheet:
    """Set each group against the reference, whose own row comes first."""
    terms = view.terms
    reference = Row({f"observed_{name}": value for name, value in view.totals[terms.reference].items()})
    reference |= {"ethnicity": terms.reference, "diagnosis": ALL, "is_reference": True}
    rows = [reference, *(Row(group, observed_total=view.totals[group["ethnicity"]]["total"]) for group in view.groups)]
    title = "Each group as a whole" if terms.diagnosis else "Each group"
    notes = _notes_on_other_cells(view) if terms.diagnosis and not view.findings else []
    return _sheet(view, title, terms.headings[0], rows, notes)


def findings(view: View) -> Sheet:
    """Give the strongest of the subgroups that differ. There must be one."""
    terms = view.terms
    title = "Subgroups that differ"
    if terms.published:
        title = "Subgroups that the published test flagged"
    elif any(map(view.failed, view.findings)):
        title = "Subgroups that may differ" if all(map(view.failed, view.findings)) else f"{title}, or may differ"
    heading = f"{terms.headings[0]} and {terms.diagnosis}"
    return _sheet(view, title, heading, view.findings[:MOST_FINDINGS], _notes_on_findings(view))


def _sheet(view: View, title: str, heading: str, rows: list[Row], notes: list[str]) -> Sheet:
    terms = view.terms
    kind = terms.kind
    label = Column(heading, "ethnicity", lambda row: terms.label(row["ethnicity"], row["diagnosis"]), is_text=True)
    adjusted = Column(f"Adjusted {kind.measure} (95% CI)", "ethnicity", lambda row: kind.interval(*interval(row)))
    within = columns.within(terms, f"Also adjusted for {terms.hospital}", rows)
    estimates = [
        _comparable_column(terms),
        Column(f"Unadjusted {kind.measure}", "crude_estimate", lambda row: _unadjusted(row, terms)),
        with_dagger(adjusted, ""),
        with_dagger(within, "within_"),
    ]
    figures = [
        *_observed_columns(terms),
        *map(_blank_for_reference, estimates),
        Column("In short", "ethnicity", lambda row: _in_short(row, view), is_text=True),
    ]
    sheet = tabulate("", rows, [label], figures)
    caption = "\n".join(filter(None, [" ".join(notes), *footnotes(sheet, view)]))

    # Where hospitals mask a difference, it is the column within hospitals that is drawn.
    is_local = any(is_masked(row) and row.has("within_ci_low") for row in rows)
    after = sheet.header.index(within.heading if is_local else adjusted.heading)
    intervals = [interval(row, "within_" if is_local else "") for row in rows]
    plot = Plot(after, scale_for(kind, intervals), intervals)
    return replace(sheet, caption=caption, title=title, plot=plot, looks=[look(row, view) for row in rows])


def with_dagger(column: Column, prefix: str) -> Column:
    """Mark an interval that shows a difference, though its test does not once the number of tests is allowed for."""

    def show(row: Row) -> str:
        falls_short = row.adjusted(prefix) >= LEVEL or (not prefix and row["reading"] == Reading.SUGGESTIVE)
        is_marked = falls_short and row.side_of(prefix) != 0 and not is_artefact(row)
        return column.show(row) + DAGGER if is_marked else column.show(row)

    return column._replace(show=show)


def footnotes(sheet: Sheet, view: View) -> list[str]:
    """Explain the signs that a table has."""
    cells = [cell for row in sheet.rows for cell in row[sheet.labels :]]
    notes = []
    if any(cell.endswith(DAGGER) for cell in cells):
        notes.append(f"{DAGGER} Not significant after correction for multiple comparisons.")
    if any("CI limit" in cell for cell in cells):
        notes.append("Where the numbers are too small for an estimate, only one limit of the CI is given.")
    if NOTHING in cells and view.min_cell:
        notes.append("A dash marks a figure that is hidden for privacy, or cannot be estimated.")
    elif NOTHING in cells:
        notes.append("A dash marks a figure that cannot be estimated.")
    return notes


def look(row: Row, view: View) -> str:
    """How a row is drawn: as a difference, as one that is in doubt, as too uncertain to read, or plainly."""
    if row["reading"] == Reading.TOO_LITTLE_DATA or is_artefact(row):
        return "weak"
    if row.differs:
        return "doubtful" if view.failed(row) else "finding"
    return ""


def _in_short(row: Row, view: View) -> str:
    if row.has("is_reference"):
        return "Reference group"
    return in_short(Row(row, observed_total=math.nan) if row.is_whole_group else row, view)


def _blank_for_reference(column: Column) -> Column:
    return column._replace(show=lambda row: "" if row.has("is_reference") else column.show(row))


def _unadjusted(row: Row, terms: Vocabulary) -> str:
    if row.has("crude_estimate") and not row.has("crude_ci_low"):
        return terms.kind.value(row["crude_estimate"])
    return terms.kind.interval(*interval(row, "crude_"))


def _observed_columns(terms: Vocabulary) -> list[Column]:
    kind = terms.kind
    heading = f"{kind.observed}, {kind.unit}" if kind.means and kind.unit else kind.observed
    if heading == BINARY.observed:
        heading = capital(terms.outcome)
    outcome = Column(heading, "observed_total", lambda row: observed(row, terms, "observed_"))
    return [columns.plain("Stays", "observed_total", count), outcome] if kind.means else [outcome]


def observed(row: Row, terms: Vocabulary, prefix: str = "") -> str:
    """Write what happened in a row of the crude table: its events, or its mean."""
    if terms.kind.means:
        return terms.kind.amount(row[prefix + "mean"])
    events = row[prefix + ("events" if terms.kind.name == "time" else "expired")]
    stays = row[prefix + "total"]
    if math.isnan(events):
        return NOTHING
    return f"{count(events)} of {count(stays)} ({percent(events / stays)})"


def _comparable_column(terms: Vocabulary) -> Column:
    """What the same patients would have had in the reference group: what they had, less the adjusted excess."""
    kind = terms.kind

    def show(row: Row) -> str:
        if row["lone_share"] > MANY:  # the excess is that of too few of the stays
            return NOTHING
        value = row["observed_mean" if kind.means else "observed_mortality"] - row["excess"] / 100
        if kind.means:
            return kind.amount(value)
        return "under 0.1%" if value < SMALLEST_SHARE else percent(min(value, 1))

    return Column(f"Expected in {terms.comparable}", "excess", show)


def _notes_on_findings(view: View) -> list[str]:
    notes = []
    if len(view.findings) > MOST_FINDINGS:
        notes.append(
            f"These are {MOST_FINDINGS} of {count(len(view.findings))}. The list of every subgroup has the rest."
        )
    if not view.terms.published:
        notes.append("Picking the largest differences tends to overstate them.")
    return notes + _notes_on_other_cells(view)


def _notes_on_other_cells(view: View) -> list[str]:
    """Count the subgroups of which nothing can be said."""
    tally = Counter(cell["reading"] for cell in view.cells)
    subgroups = plural(len(view.cells), "subgroup")
    few = tally[Reading.TOO_LITTLE_DATA]
    hidden = tally[Reading.HIDDEN]
    if few == len(view.cells):  # the lead has said so
        return []
    notes = [f"The study has {subgroups} of {view.terms.group} and {view.terms.diagnosis}."]
    if few:
        notes.append(f"There were too few data to judge {count(few)} of them.")
    if hidden:
        notes.append(f"Results for {count(hidden)} {'more' if few else 'of them'} are hidden for privacy.")
    return notes
