"""Give a run's answer in a few short sentences, and each row's in a few words."""

from collections import defaultdict

import pandas as pd

from orthohet.report.text.slots import fill
from orthohet.report.view import View, is_artefact
from orthohet.report.words import capital, figure, listed, plural, quoted, stated
from orthohet.results.checks import is_reversed
from orthohet.results.evidence import Row, changing
from orthohet.results.readings import Reading

MOST_NAMED = 3
"""The lead names this many subgroups. More are only counted, since the table names them."""
MOST_SLOPES = 2


def lead(view: View) -> list[str]:
    """Say what differs, and then what does not or cannot be told.

    A difference that hospitals mask comes first, since the overall figures would mislead without it.
    """
    return [
        *_masked(view),
        *_groups_that_differ(view),
        *_subgroups(view),
        *slope_sentences(view)[:MOST_SLOPES],
        *_other_groups(view),
        *_no_subgroup(view),
    ]


def way(side: int) -> str:
    return "higher" if side > 0 else "lower"


def in_short(row: Row, view: View) -> str:
    """Read one group's or subgroup's result in a few words."""
    terms = view.terms
    if is_artefact(row):
        return capital(terms.status(row["status"]))
    if row["reading"] == Reading.SUGGESTIVE:
        return f"Perhaps {way(row['side'])}, but could be chance"
    if row["reading"] == Reading.HIDDEN and row.has("observed_total"):
        return f"Hidden to protect a small count among {terms.reference_patients}"
    if not row.differs:
        return capital(terms.reading(row["reading"]))

    claim = way(row["side"])
    if row["reading"] == Reading.WITHIN_ONLY:
        claim = f"{claim} {terms.within}"
    elif _is_published(row, view):
        claim = f"flagged as {claim}"
    against = doubt(row, view)
    return capital(f"{claim}, but {against}" if against else claim)


def doubt(row: Row, view: View) -> str:
    """The first of the row's failed checks, in words that follow "but"."""
    failed = view.failed(row)
    return fill(failed[0].verdict.doubt, view.terms, row) if failed else ""


def _is_published(row: Row, view: View) -> bool:
    """Whether the row's test is a published one. A group's overall test never is."""
    return view.terms.published and "q_value" in row


def _names(rows: list[Row], view: View) -> str:
    return view.terms.patients(*(row["ethnicity"] for row in rows))


def _is_masked(group: Row) -> bool:
    return group["reading"] == Reading.WITHIN_ONLY or is_reversed(group)


def _masked(view: View) -> list[str]:
    terms = view.terms
    alike: dict[tuple[int, bool, str], list[Row]] = defaultdict(list)
    for group in filter(_is_masked, view.groups):
        reverses = is_reversed(group)
        alike[group.side_of("within_"), reverses, "" if reverses else doubt(group, view)].append(group)

    sentences = []
    for (side, reverses, against), groups in alike.items():
        names = _names(groups, view)
        sentences.append(
            f"{capital(terms.within)}, {terms.subject} was {way(side)} in {names} than in {terms.comparable}."
        )
        if reverses:
            sentences.append(f"It looks {way(-side)} if the {terms.hospital} is ignored.")
        else:
            sentences.append(f"That is not clear if the {terms.hospital} is ignored.")
        if against:
            sentences.append(f"However, {against}.")
    return sentences


def _groups_that_differ(view: View) -> list[str]:
    """Make a sentence for each set of groups that differ in one way, with those that passed their checks first."""
    terms = view.terms
    subject = capital(terms.subject)
    groups = [group for group in view.groups if group.differs and not _is_masked(group) and not is_artefact(group)]
    alike: dict[tuple[str, int], list[Row]] = defaultdict(list)
    for group in sorted(groups, key=lambda group: bool(view.failed(group))):
        alike[doubt(group, view), group["side"]].append(group)

    sentences = []
    for (against, side), members in alike.items():
        names = _names(members, view)
        if _is_published(members[0], view):
            sentences.append(f"The published test flagged {terms.subject} as {way(side)} in {names}.")
        elif against:
            sentences.append(f"{subject} appeared {way(side)} in {names} than in {terms.comparable}, but {against}.")
        else:
            sentences.append(f"{subject} was {way(side)} in {names} than in {terms.comparable}.")
    return sentences + _by_diagnosis(view)


def _by_diagnosis(view: View) -> list[str]:
    """Say whether a whole group's difference depends on the diagnosis."""
    diagnosis = view.terms.diagnosis
    tested = [group for group in view.groups if group.has("variation_p")]
    singled_out = {cell["ethnicity"] for cell in view.findings}
    varying = [
        group for group in tested if group["varies"] and (group.differs or group["ethnicity"] not in singled_out)
    ]
    even = [group for group in tested if group.differs and not group["cells_differ"]]
    sentences = []
    if varying:
        sentences.append(f"For {_names(varying, view)}, the result varied by {diagnosis}.")
    if even:
        sentences.append(f"For {_names(even, view)}, the difference did not clearly vary by {diagnosis}.")
    return sentences


def _subgroups(view: View) -> list[str]:
    terms = view.terms
    if terms.published and view.findings:
        flagged = plural(len(view.findings), "subgroup")
        return [f"The published test flagged {flagged} of {terms.group} and {terms.diagnosis}."]

    def name(cells: list[Row]) -> str:
        if len(view.findings) <= MOST_NAMED:
            return listed([terms.who(cell["ethnicity"], cell["diagnosis"]) for cell in cells])
        return plural(len(cells), "subgroup")

    sentences = []
    sure = [cell for cell in view.findings if not view.failed(cell)]
    for masked in (True, False):
        for side in (1, -1):
            cells = [cell for cell in sure if cell["side"] == side and _is_masked(cell) == masked]
            opening = f"{terms.within}, {terms.subject}" if masked else terms.subject
            if cells:
                sentences.append(f"{capital(opening)} was {way(side)} in {name(cells)} than in {terms.comparable}.")

    doubtful = [cell for cell in view.findings if view.failed(cell)]
    if len(doubtful) == 1 and len(view.findings) <= MOST_NAMED:
        (cell,) = doubtful
        against = doubt(cell, view)
        sentences.append(f"{capital(terms.subject)} appeared {way(cell['side'])} in {name(doubtful)}, but {against}.")
    elif doubtful:
        subgroups = plural(len(doubtful), "other subgroup" if sure else "subgroup")
        sentences.append(f"A difference in {subgroups} is in doubt, for the reason given in the table.")
    return sentences


def _other_groups(view: View) -> list[str]:
    """Name the groups that show no difference. Too few data are never read as no difference."""
    terms = view.terms
    opening = "Overall, there" if terms.diagnosis else "There"

    def names(reading: Reading, side: int | None = None) -> str:
        groups = [group for group in view.groups if group["reading"] == reading and side in (None, group["side"])]
        return _names(groups, view) if groups else ""

    sentences = []
    for side in (1, -1):
        if who := names(Reading.SUGGESTIVE, side):
            sentences.append(f"{capital(terms.subject)} may be {way(side)} in {who}, but that could be chance.")
    if who := names(Reading.NO_CLEAR_DIFFERENCE):
        sentences.append(f"{opening} was no clear difference between {who} and {terms.comparable}.")
    if who := names(Reading.TOO_LITTLE_DATA):
        sentences.append(f"There were too few data to judge {who}.")
    if who := names(Reading.HIDDEN):
        sentences.append(f"The overall result for {who} is hidden, to protect a small count.")
    return sentences


def _no_subgroup(view: View) -> list[str]:
    """Say that no subgroup differed, if some could be judged and none did, or that some which did are hidden."""
    terms = view.terms
    hidden = view.record.get("hidden_findings", 0)
    if hidden:
        return [f"A difference was found in {plural(hidden, terms.unit)} whose figures are hidden to protect privacy."]
    if not terms.diagnosis or view.differing:
        return []
    readings = [cell["reading"] for cell in view.cells]
    judged = sum(reading in (Reading.NO_CLEAR_DIFFERENCE, Reading.SUGGESTIVE) for reading in readings)
    if judged > len(readings) / 2:
        return [f"No single {terms.diagnosis} showed a clear difference."]
    if Reading.HIDDEN in readings:
        return [f"No single {terms.diagnosis} showed a clear difference, but most had too few data, or are hidden."]
    return [f"No single {terms.diagnosis} showed a clear difference, but most had too few data to judge."]


def slope_sentences(view: View) -> list[str]:
    """Say what each clear slope means. It turns about the group's estimate within hospitals, if there is one."""
    return [_slope(Row(row), view) for row in changing(view.tables).to_dict("records")]


def _slope(slope: Row, view: View) -> str:
    terms = view.terms
    overall = view.tables["overall"].set_index("ethnicity")
    is_local = "within_estimate" in overall and pd.notna(overall.loc[slope["ethnicity"], "within_estimate"])
    measure = f"{terms.kind.measure} {terms.within}" if is_local else terms.kind.measure
    opening = f"For {terms.patients(slope['ethnicity'])}, the {measure}"
    covariate = quoted(terms.covariate(slope["covariate"]))
    change = "rose" if slope["estimate"] > 0 else "fell"
    if not slope.has("low_estimate"):
        return f"{opening} {change} with {covariate}."
    low = terms.kind.value(slope["low_estimate"])
    high = terms.kind.value(slope["high_estimate"])
    if (slope["low"], slope["high"]) == (0, 1):
        return f"{opening} was about {high} with {covariate}, and {low} without."
    return (
        f"{opening} {change} with {covariate}: it was about {low} at {figure(slope['low'])}, "
        f"and {high} at {figure(slope['high'])}."
    )


def variation(view: View) -> list[str]:
    """Give the test of whether each group's difference varies by diagnosis."""
    terms = view.terms
    tested = [group for group in view.groups if group.has("variation_p")]
    uneven = [group for group in tested if group["cells_differ"]]
    if tested and not uneven:
        least = stated("adjusted p", min(group["variation_p"] for group in tested))
        return [f"No group's {terms.kind.measure} clearly varied by {terms.diagnosis} (smallest {least})."]

    sentences = []
    slopes = changing(view.tables)
    for group in uneven:
        who = terms.patients(group["ethnicity"])
        p = stated("adjusted p", group["variation_p"])
        sentences.append(f"For {who}, the {terms.kind.measure} varied by {terms.diagnosis} ({p}).")
        if not group["varies"]:
            causes = slopes["covariate"][slopes["ethnicity"] == group["ethnicity"]]
            sentences.append(f"That can be accounted for by {listed([quoted(terms.covariate(c)) for c in causes])}.")
    return sentences
