"""The lead and the tables for several outcomes, whose tests are adjusted for all of them together."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

from orthohet.report.formatting import columns
from orthohet.report.formatting.answer import footnotes, observed, with_dagger
from orthohet.report.formatting.columns import Column, tabulate
from orthohet.report.formatting.sheets import Sheet
from orthohet.report.text import lead
from orthohet.report.view import View, interval
from orthohet.report.words import NOTHING, capital, count, plural
from orthohet.results.checks import is_reversed
from orthohet.results.evidence import Row
from orthohet.results.readings import Reading

CHECKED_BY = {Reading.BETWEEN_HOSPITALS: ["within_"], Reading.MISSING_DATA: ["recorded_", "recorded_within_"]}
"""The tests whose failure gives each reading."""


class Outcome(NamedTuple):
    title: str
    view: View

    @property
    def measure(self) -> str:
        kind = self.view.terms.kind
        return f"{kind.measure} ({kind.unit})" if kind.unit and not kind.is_ratio else kind.measure


def with_own_run(row: Row, outcome: Outcome) -> Row:
    """Add to a row of the joint table its outcome, and what its own run knows of it."""
    own = outcome.view.cells if "diagnosis" in row else outcome.view.groups
    key = [name for name in ("ethnicity", "diagnosis") if name in row]
    match = next(each for each in own if all(each[name] == row[name] for name in key))
    return Row(match | row, of=outcome, own=match)


def doubt(row: Row) -> str:
    """What stands against a difference, in words that follow "but". It may be that a check no longer passes."""
    terms = row["of"].view.terms
    if row["reading"] == row["own_reading"] or row["reading"] not in CHECKED_BY:
        return lead.doubt(row["own"], row["of"].view)
    tests = [test for test in CHECKED_BY[row["reading"]] if terms.hospitals or "within_" not in test]
    if not all(row["own"].has(test + "p_value") for test in tests):
        return "small counts hide a check"
    if row["reading"] == Reading.BETWEEN_HOSPITALS:
        return f"this was not confirmed {terms.within}"
    return "missing data may explain it"


def in_short(row: Row) -> str:
    terms = row["of"].view.terms
    if row["reading"] == Reading.SUGGESTIVE:
        return f"Perhaps {lead.way(row['side'])}, but could be chance"
    if not row.differs:
        return capital(terms.reading(row["reading"]))
    claim = lead.way(_side(row))
    if row["reading"] == Reading.WITHIN_ONLY:
        claim = f"{claim} {terms.within}"
    return capital(f"{claim}, but {doubt(row)}" if doubt(row) else claim)


def _side(row: Row) -> int:
    return row.side_of("within_") if row["reading"] == Reading.WITHIN_ONLY else int(row["side"])


def outcomes_lead(groups: list[Row], cells: list[Row]) -> list[str]:
    """Give a sentence for each outcome and way of differing, with masked differences first. Then count the rest."""
    alike: dict[tuple[bool, str, int, str], list[Row]] = defaultdict(list)
    for row in groups:
        if lead.is_masked(row):
            against = "" if is_reversed(row) else doubt(row)
            alike[True, row["outcome"], row.side_of("within_"), against].append(row)
        elif row.differs:
            alike[False, row["outcome"], row["side"], doubt(row)].append(row)

    sentences = []
    for (masked, _, side, against), rows in sorted(alike.items(), key=lambda item: (not item[0][0], bool(item[0][3]))):
        terms = rows[0]["of"].view.terms
        subject = f"{terms.within}, {terms.subject}" if masked else terms.subject
        who = terms.patients(*(row["ethnicity"] for row in rows))
        if against:
            sentences.append(f"{capital(subject)} appeared {lead.way(side)} in {who}, but {against}.")
        else:
            sentences.append(f"{capital(subject)} was {lead.way(side)} in {who} than in {terms.comparable}.")
    return sentences + _the_rest(groups) + _subgroups(cells)


def _the_rest(groups: list[Row]) -> list[str]:
    untested = [
        row for row in groups if row["reading"] == Reading.HIDDEN or (row.has("ci_low") and not row.has("p_value"))
    ]
    tally = Counter(row["reading"] for row in groups)
    of_all = f"of the {plural(len(groups), 'comparison')}"
    comparable = groups[0]["of"].view.terms.comparable
    sentences = []
    for row in groups:
        if row["reading"] == Reading.SUGGESTIVE and not lead.is_masked(row):
            terms = row["of"].view.terms
            claim = f"{capital(terms.subject)} may be {lead.way(row['side'])} in {terms.patients(row['ethnicity'])}"
            sentences.append(f"{claim}, but that could be chance.")
    if plain := tally[Reading.NO_CLEAR_DIFFERENCE]:
        sentences.append(f"There was no clear difference from {comparable} in {count(plain)} {of_all}.")
    if few := tally[Reading.TOO_LITTLE_DATA]:
        sentences.append(f"In {count(few)} {of_all}, there were too few data to judge.")
    if untested:
        sentences.append(f"In {count(len(untested))} {of_all}, the test is hidden to protect a small count.")
    return sentences


def singled_out(cells: list[Row]) -> list[Row]:
    """The subgroups that differ, and that their own outcome's page lists too."""
    return [row for row in cells if row.differs and any(row["own"] is cell for cell in row["of"].view.findings)]


def _subgroups(cells: list[Row]) -> list[str]:
    found = len(singled_out(cells))
    return [f"A difference was found in {plural(found, 'subgroup')}, as the second table shows."] if found else []


def outcomes_sheet(rows: list[Row], title: str, caption: str) -> Sheet:
    """Give each row's outcome, its estimates and its reading."""
    terms = rows[0]["of"].view.terms
    of_cells = not rows[0]["own"].is_whole_group

    def effect(prefix: str) -> Column:
        column = columns.effect(terms, prefix=prefix)
        return column._replace(show=lambda row: row["of"].view.terms.kind.interval(*interval(row, prefix)))

    def seen(row: Row, group: str) -> str:
        view = row["of"].view
        crude = [each for each in view.crude if (each["ethnicity"], each["diagnosis"]) == (group, row["diagnosis"])]
        text = observed(crude[0], view.terms) if crude else NOTHING
        return f"mean {text}" if view.terms.kind.means and text != NOTHING else text

    labels = [
        Column("Outcome", "outcome", lambda row: capital(row["of"].title), is_text=True),
        Column(
            "Subgroup" if of_cells else terms.headings[0],
            "ethnicity",
            lambda row: terms.label(row["ethnicity"], row["diagnosis"]),
            is_text=True,
        ),
    ]
    figures = [
        Column("In this group", "observed_total", lambda row: seen(row, row["ethnicity"])),
        Column(f"In {terms.reference_patients}", "observed_total", lambda row: seen(row, terms.reference)),
        Column("Measure", "outcome", lambda row: row["of"].measure, is_text=True),
        with_dagger(effect(""), "")._replace(heading="Adjusted estimate (95% CI)"),
        with_dagger(effect("within_"), "within_")._replace(heading=f"Adjusted, {terms.within}"),
        Column("In short", "reading", in_short, is_text=True),
    ]
    sheet = tabulate("", rows, labels, figures)
    caption = "\n".join(filter(None, [caption, *footnotes(sheet, rows[0]["of"].view)]))
    return replace(sheet, caption=caption, title=title, looks=[_look(row) for row in rows])


def _look(row: Row) -> str:
    if not row.differs:
        return ""
    return "doubtful" if doubt(row) else "finding"
