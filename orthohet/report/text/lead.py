"""Give a run's answer in a few short sentences, and each row's in a few words."""

from collections import Counter, defaultdict

import pandas as pd

from orthohet.report.text.slots import fill
from orthohet.report.view import View, is_artefact
from orthohet.report.words import capital, figure, listed, plural, quoted, stated
from orthohet.results.checks import is_reversed
from orthohet.results.evidence import Row, changing
from orthohet.results.readings import Reading

MOST_NAMED = 3
"""The lead names this many subgroups. More are only counted, since the table names them."""
MOST_DOUBTFUL = 2
"""It gives this many doubtful ones a sentence each."""
MOST_SLOPES = 2


def lead(view: View) -> list[str]:
    """Say what differs, and then what does not or cannot be told.

    A difference that hospitals mask comes first, since the overall figures would mislead without it.
    """
    sure = [*_masked(view), *_groups_that_differ(view), *_subgroups(view)]
    return [
        *sure,
        *_doubtful_groups(view, names_comparator=not sure),
        *_doubtful_subgroups(view),
        *_even(view),
        *slope_sentences(view)[:MOST_SLOPES],
        *_other_groups(view),
        *_varying(view),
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


def is_masked(row: Row) -> bool:
    """Whether the difference within hospitals is one that the plain estimate does not show."""
    return row["reading"] == Reading.WITHIN_ONLY or is_reversed(row)


def _masked(view: View) -> list[str]:
    terms = view.terms
    alike: dict[tuple[int, bool, str], list[Row]] = defaultdict(list)
    for group in filter(is_masked, view.groups):
        reverses = is_reversed(group)
        alike[group.side_of("within_"), reverses, "" if reverses else doubt(group, view)].append(group)

    sentences = []
    for (side, reverses, against), groups in alike.items():
        names = _names(groups, view)
        sentences.append(
            f"{capital(terms.within)}, {terms.subject} was {way(side)} in {names} than in {terms.comparable}."
        )
        if terms.hospital == "hospital" and all(_hospitals_oppose(group, side, view) for group in groups):
            sentences.append(
                f"Comparisons that ignore the hospital miss this, because {names} more often stayed in "
                f"hospitals where {terms.subject} was {way(-side)}."
            )
        elif reverses:
            sentences.append(f"It looks {way(-side)} unless the {terms.hospital} is taken into account.")
        else:
            sentences.append(f"This difference does not show unless the {terms.hospital} is taken into account.")
        if against:
            sentences.append(f"However, {against}.")
    return sentences


def _hospitals_oppose(group: Row, side: int, view: View) -> bool:
    """Whether the hospitals' part of the group's gap clearly points the other way."""
    parts = [row for row in view.rows("gap") if (row["ethnicity"], row["part"]) == (group["ethnicity"], "hospitals")]
    return any(part.side_of("") == -side for part in parts)


def _plainly_differing(view: View) -> dict[tuple[str, int], list[Row]]:
    """The groups whose difference is not masked, by their doubt and their side."""
    alike = defaultdict(list)
    for group in view.groups:
        if group.differs and not is_masked(group) and not is_artefact(group):
            alike["" if _is_published(group, view) else doubt(group, view), group["side"]].append(group)
    return alike


def _groups_that_differ(view: View) -> list[str]:
    terms = view.terms
    sentences = []
    for (against, side), groups in _plainly_differing(view).items():
        names = _names(groups, view)
        if _is_published(groups[0], view):
            sentences.append(f"The published test flagged {terms.subject} as {way(side)} in {names}.")
        elif not against:
            sentences.append(f"{capital(terms.subject)} was {way(side)} in {names} than in {terms.comparable}.")
    return sentences


def _doubtful_groups(view: View, names_comparator: bool) -> list[str]:
    terms = view.terms
    subject = capital(terms.subject)
    sentences: list[str] = []
    for (against, side), groups in _plainly_differing(view).items():
        names = _names(groups, view)
        if against and names_comparator and not sentences:
            sentences.append(f"{subject} appeared {way(side)} in {names} than in {terms.comparable}, but {against}.")
        elif against and view.findings:
            sentences.append(f"{subject} appeared {way(side)} in {names} as a whole, but {against}.")
        elif against:
            sentences.append(f"{subject} appeared {way(side)} in {names}, but {against}.")
    return sentences


def _not_singled_out(view: View) -> list[Row]:
    """The groups whose diagnoses were compared, and of which no subgroup is listed."""
    singled_out = {cell["ethnicity"] for cell in view.findings}
    return [group for group in view.groups if group.has("variation_p") and group["ethnicity"] not in singled_out]


def _even(view: View) -> list[str]:
    groups = [group for group in _not_singled_out(view) if group.differs and not group["cells_differ"]]
    if not groups:
        return []
    terms = view.terms
    return [f"For {_names(groups, view)}, the {terms.kind.measure} did not clearly vary by {terms.diagnosis}."]


def _varying(view: View) -> list[str]:
    terms = view.terms
    return [
        f"For {_names([group], view)}, the {_tested_measure(view)} varied by {terms.diagnosis} "
        f"({stated('adjusted p for interaction', group['variation_p'])})."
        for group in _not_singled_out(view)
        if group["varies"]
    ]


def _tested_measure(view: View) -> str:
    """Name the estimate whose variation is tested. It is that within hospitals, if they are known."""
    terms = view.terms
    return f"{terms.hospital}-adjusted {terms.kind.measure}" if terms.hospitals else terms.kind.measure


def _subgroups(view: View) -> list[str]:
    """Name the subgroups that passed their checks, or count them if they are many."""
    terms = view.terms
    if terms.published and view.findings:
        flagged = plural(len(view.findings), "subgroup")
        return [f"The published test flagged {flagged} of {terms.group} and {terms.diagnosis}."]

    alike: dict[tuple[bool, int], list[Row]] = defaultdict(list)
    for cell in view.findings:
        if not view.failed(cell):
            alike[is_masked(cell), cell["side"]].append(cell)
    sentences = []
    for (masked, side), cells in alike.items():
        names = [terms.who(cell["ethnicity"], cell["diagnosis"]) for cell in cells]
        subject = capital(f"{terms.within}, {terms.subject}" if masked else terms.subject)
        who = plural(len(cells), "subgroup")
        listing = ""
        if len(cells) == 1:
            who = names[0]
        elif len({cell["ethnicity"] for cell in cells}) == 1:
            who = f"{who} of {_names(cells[:1], view)}"
        elif len(cells) <= MOST_NAMED:
            listing = f": {'; '.join(names)}"
        sentences.append(f"{subject} was {way(side)} in {who} than in {terms.comparable}{listing}.")
    return sentences


def _doubtful_subgroups(view: View) -> list[str]:
    terms = view.terms
    doubtful = [cell for cell in view.findings if view.failed(cell) and not terms.published]
    if len(doubtful) > MOST_DOUBTFUL:
        subgroups = plural(len(doubtful), "subgroup" if len(doubtful) == len(view.findings) else "other subgroup")
        return [f"Differences in {subgroups} are less certain."]
    return [
        f"{capital(terms.subject)} appeared {way(cell['side'])} in {terms.who(cell['ethnicity'], cell['diagnosis'])}, "
        f"but {doubt(cell, view)}."
        for cell in doubtful
    ]


def _other_groups(view: View) -> list[str]:
    """Name the groups that show no difference. Too few data are never read as no difference."""
    terms = view.terms
    whole = " as a whole" if view.findings or _varying(view) else ""

    def names(reading: Reading, side: int | None = None) -> str:
        groups = [group for group in view.groups if group["reading"] == reading and side in (None, group["side"])]
        return _names(groups, view) if groups else ""

    sentences = []
    for side in (1, -1):
        if who := names(Reading.SUGGESTIVE, side):
            sentences.append(f"{capital(terms.subject)} may be {way(side)} in {who}{whole}, but that could be chance.")
    if who := names(Reading.NO_CLEAR_DIFFERENCE):
        sentences.append(f"For {who}{whole}, there was no clear difference from {terms.comparable}.")
    if who := names(Reading.TOO_LITTLE_DATA):
        sentences.append(f"There were too few data for a conclusion about {who}{whole}.")
    if who := names(Reading.HIDDEN):
        sentences.append(f"The overall result for {who} is hidden, to protect a small count.")
    return sentences


def _no_subgroup(view: View) -> list[str]:
    """Say that no subgroup differed, if some could be judged and none did, or that some which did are hidden."""
    terms = view.terms
    hidden = view.record.get("hidden_findings", 0)
    if hidden:
        return [f"A difference was found in {plural(hidden, terms.unit)} whose figures are hidden to protect privacy."]
    if not terms.diagnosis or view.differing or _varying(view):
        return []
    judged = sum(cell["reading"] in (Reading.NO_CLEAR_DIFFERENCE, Reading.SUGGESTIVE) for cell in view.cells)
    if all(cell["reading"] == Reading.TOO_LITTLE_DATA for cell in view.cells):
        return [f"Every subgroup of {terms.group} and {terms.diagnosis} was too small to judge."]
    if judged > len(view.cells) / 2:
        return [f"No subgroup of {terms.group} and {terms.diagnosis} stood out."]
    return [f"No subgroup of {terms.group} and {terms.diagnosis} stood out, but many were too small to tell."]


def slope_sentences(view: View) -> list[str]:
    """Say what each clear slope means. It turns about the group's estimate within hospitals, if there is one."""
    return [_slope(Row(row), view) for row in changing(view.tables).to_dict("records")]


def _slope(slope: Row, view: View) -> str:
    terms = view.terms
    overall = view.tables["overall"].set_index("ethnicity")
    is_local = "within_estimate" in overall and pd.notna(overall.loc[slope["ethnicity"], "within_estimate"])
    opening = f"For {terms.patients(slope['ethnicity'])}, the {terms.kind.measure}"
    where = f", {terms.within}" if is_local else ""
    covariate = _in_sentence(terms.covariate(slope["covariate"]))
    change = "rose" if slope["estimate"] > 0 else "fell"
    if not slope.has("low_estimate"):
        return f"{opening} {change} with {covariate}{where}."
    low = terms.kind.value(slope["low_estimate"])
    high = terms.kind.value(slope["high_estimate"])
    if (slope["low"], slope["high"]) == (0, 1):
        return f"{opening} was about {high} with {covariate} and {low} without{where}."
    at = "at age" if covariate == "age" else "at"
    ends = f"from about {low} {at} {figure(slope['low'])} to {high} {at} {figure(slope['high'])}"
    return f"{opening} {change} with {covariate}, {ends}{where}."


def _in_sentence(covariate: str) -> str:
    """Age is called just that. Any other covariate keeps its own name, in quotation marks."""
    return "age" if covariate.casefold() in ("age", "age, years", "age (years)") else quoted(covariate)


def variation(view: View) -> list[str]:
    """Say whether each group's difference varies by diagnosis, and count the subgroups that only repeat it."""
    return [*_tests_of_variation(view), *_repeating(view)]


def _repeating(view: View) -> list[str]:
    counts = Counter(cell["ethnicity"] for cell in view.differing)
    counts -= Counter(cell["ethnicity"] for cell in view.findings)
    return [
        f"The overall difference in {view.terms.patients(group)} also shows in {plural(number, 'subgroup')}."
        for group, number in counts.items()
    ]


def _tests_of_variation(view: View) -> list[str]:
    terms = view.terms
    tested = [group for group in view.groups if group.has("variation_p")]
    uneven = [group for group in tested if group["cells_differ"]]
    if tested and not uneven and not view.findings:
        least = stated("adjusted p", min(group["variation_p"] for group in tested))
        return [f"No group's {terms.kind.measure} clearly varied by {terms.diagnosis} (smallest {least})."]

    sentences = []
    singled_out = {cell["ethnicity"] for cell in view.findings}
    if even := [group for group in tested if group["ethnicity"] in singled_out and not group["cells_differ"]]:
        who = _names(even, view)
        sentences.append(f"For {who}, the {terms.kind.measure} did not clearly vary by {terms.diagnosis}.")
        sentences.append("So a subgroup of theirs that stands out need not differ from their others.")
    slopes = changing(view.tables)
    for group in uneven:
        who = terms.patients(group["ethnicity"])
        p = stated("adjusted p", group["variation_p"])
        sentences.append(f"For {who}, the {_tested_measure(view)} varied by {terms.diagnosis} ({p}).")
        if not group["varies"]:
            causes = slopes["covariate"][slopes["ethnicity"] == group["ethnicity"]]
            sentences.append(
                f"That can be accounted for by {listed([_in_sentence(terms.covariate(c)) for c in causes])}."
            )
    return sentences
