"""The tables of adjusted effects, formatted for reading."""

import math
from dataclasses import replace

from orthohet.report.formatting import columns
from orthohet.report.formatting.answer import look
from orthohet.report.formatting.columns import Column, cell_labels, effect, group_label, plain, tabulate
from orthohet.report.formatting.sheets import Plot, Sheet
from orthohet.report.scale import scale_for
from orthohet.report.text.lead import in_short
from orthohet.report.view import INTERVAL, View, interval, is_artefact
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import NOTHING, capital, count, expected, figure, number, probability, span
from orthohet.results.evidence import Row
from orthohet.results.readings import Reading
from orthohet.status import Status

PLAIN_STATUSES = (Status.OK, Status.NO_EVENTS, Status.ALL_EVENTS, Status.OPEN, Status.HALF_OPEN)
"""These need no note, since the interval shows them."""


def parts(terms: Vocabulary) -> dict[str, str]:
    """The heading of each part of the gap."""
    return {
        "crude": "Crude difference",
        "case_mix": "Case mix",
        "hospitals": "Hospitals" if terms.hospital == "hospital" else capital(terms.hospital),
        "remaining": "Unexplained",
        "no_comparator": "No comparator",
    }


def gap(view: View) -> Sheet:
    terms = view.terms
    rows: dict[str, Row] = {}
    for part in view.rows("gap"):
        row = rows.setdefault(part["ethnicity"], Row(ethnicity=part["ethnicity"]))
        if part.has("estimate"):
            row[part["part"]] = terms.kind.excess(*interval(part))

    def column(part: str, heading: str) -> Column:
        return Column(heading, part, lambda row: row.get(part, NOTHING))

    caption = f"The crude difference and its parts, in {terms.gap_unit}, with 95% CIs."
    return tabulate(caption, list(rows.values()), group_label(terms), [column(*item) for item in parts(terms).items()])


def _counts(terms: Vocabulary) -> list[Column]:
    """Stays, the outcome, and what the model of risk expects. The sums of an amount are written as means."""
    kind = terms.kind
    stays = plain("Stays", "n", count)
    if not kind.means:
        return [stays, plain(capital(terms.events), "deaths", count), plain("Expected", "expected", expected)]

    def mean(heading: str, key: str) -> Column:
        return Column(heading, key, lambda row: kind.amount(row[key] / row["n"] if row["n"] else math.nan))

    return [stays, mean("Mean", "deaths"), mean("Expected", "expected")]


def _excess(terms: Vocabulary) -> list[Column]:
    """The excess. That of a measurement is the effect itself."""
    kind = terms.kind
    if not kind.is_ratio:
        return []
    heading = "Excess per stay" if kind.means else "Excess per 100 stays"
    return [Column(heading, "excess", lambda r: kind.excess(r["excess"], r["excess_ci_low"], r["excess_ci_high"]))]


def _shown_cells(view: View) -> list[Row]:
    return [cell for cell in view.cells if cell["reading"] != Reading.HIDDEN]


def effects(view: View) -> Sheet:
    terms = view.terms
    cells = _shown_cells(view)

    def reading(cell: Row) -> str:
        if cell["status"] in PLAIN_STATUSES or is_artefact(cell):
            return in_short(cell, view)
        return f"{in_short(cell, view)}; {terms.status(cell['status'])}"

    adjusted = effect(terms, f"Adjusted {terms.kind.measure} (95% CI)")
    figures = [
        *_counts(terms),
        effect(terms, "Unadjusted", "crude_"),
        adjusted,
        plain("q", "q_value", probability),
        columns.within(terms, capital(terms.within), cells),
        Column("In short", "reading", reading, is_text=True),
    ]
    which = "" if len(cells) == len(view.cells) else " that is not hidden"
    caption = (
        f"{capital(terms.effects)} against {terms.comparable}, for every {terms.unit}{which}. "
        "Expected is what the model predicts for the same patients in the reference group. "
        "q is the p-value, adjusted for the false discovery rate. "
        f"“No clear difference” needs a CI that lies {terms.kind.band}."
    )
    sheet = tabulate(caption, cells, cell_labels(terms), figures, sortable=True)
    if adjusted.heading not in sheet.header:
        return sheet
    intervals = [interval(cell) for cell in cells]
    after = sheet.header.index(adjusted.heading)
    plot = Plot(after, scale_for(terms.kind, intervals), intervals)
    return replace(sheet, plot=plot, looks=[look(cell, view) for cell in cells])


def tests(view: View) -> Sheet:
    terms = view.terms
    kind = terms.kind
    cells = _shown_cells(view)
    figures = [
        *_excess(terms),
        plain("p", "p_value", probability),
        plain("Holm p", "p_holm", probability),
        plain("p within", "within_p_value", probability),
        plain("q within", "within_q_value", probability),
    ]
    caption = f"Further figures for each {terms.unit}."
    if terms.hospitals:
        caption += f" Within means {terms.within}."
    if terms.incomplete:
        figures.append(plain("q recorded", "recorded_q_value", probability))
        caption += f" Recorded means without the stays in which {terms.unrecorded} is missing."
    if any(cell.has("pooled_estimate") for cell in cells):
        figures.append(effect(terms, "Pooled", "pooled_"))
        caption += (
            " Pooled borrows from the group's other subgroups: it is steadier where data are few, "
            "but it understates a lone large effect, and never makes a finding."
        )
    if view.about_paper:
        figures.append(plain("Linear adjustment", "linear_adjustment", kind.value))
        caption += f" Linear adjustment is the {kind.measure} before debiasing."
    figures.append(effect(terms, "Among survivors", "survivors_"))
    figures.append(plain("Detectable", "detectable", lambda value: "none" if value == math.inf else kind.value(value)))
    caption += (
        f" Detectable is no result: it is the smallest {kind.measure} above {kind.null} "
        "that a single test at 5% would find four times in five."
    )
    return tabulate(caption, cells, cell_labels(terms), figures, sortable=True)


def planted(view: View) -> Sheet:
    terms = view.terms
    cells = [cell for cell in view.cells if cell.has("planted") and (cell["planted"] or cell.differs)]
    figures = [
        plain("Planted odds ratio", "planted", terms.kind.value),
        effect(terms),
        Column("In short", "reading", lambda cell: in_short(cell, view), is_text=True),
    ]
    caption = "The planted truth beside the estimates. In every other subgroup the true odds ratio is 1."
    return tabulate(caption, cells, cell_labels(terms), figures)


def overall(view: View) -> Sheet:
    terms = view.terms
    figures = [
        *_counts(terms),
        *_excess(terms),
        plain("p", "p_value", probability),
        plain(f"p {terms.within}", "within_p_value", probability),
        plain(f"p for varying by {terms.diagnosis}", "heterogeneity_p_value", probability),
    ]
    if terms.incomplete:
        figures.append(effect(terms, f"{capital(terms.kind.measure)} without missing data", "recorded_"))
    caption = "Further figures for each group as a whole. These p-values do not allow for the number of groups."
    return tabulate(caption, view.rows("overall"), group_label(terms), figures)


def hazards(view: View) -> Sheet:
    terms = view.terms
    figures = [
        plain(f"Split at {terms.time}", "split", figure),
        effect(terms, "Up to then", "early_"),
        effect(terms, "Afterwards", "late_"),
        plain("Adjusted p", "p_holm", probability),
    ]
    caption = "Each group's hazard ratio in two periods, with 95% CIs, and the test that they are equal."
    caption += " Two periods can hide a change."
    if terms.hospitals:
        caption += f" These figures are not adjusted for {terms.hospital}."
    return tabulate(caption, [row for row in view.rows("hazards") if row.has("split")], group_label(terms), figures)


def survival(view: View) -> Sheet:
    terms = view.terms
    figures = [
        plain(terms.time, "time", figure),
        plain("At risk", "at_risk", count),
        Column("The group", "survival", lambda r: span(100 * r["survival"], 100 * r["ci_low"], 100 * r["ci_high"], 1)),
        plain(capital(terms.comparable), "reference", lambda share: number(100 * share, 1)),
    ]
    return tabulate("Event-free, in per cent, with 95% CIs.", view.rows("survival"), group_label(terms), figures)


def slopes(view: View) -> Sheet:
    terms = view.terms
    kind = terms.kind
    figures = [
        plain("Covariate", "covariate", terms.covariate, is_text=True),
        Column(kind.slope_heading, "estimate", lambda row: kind.slope(*(row[name] for name in INTERVAL))),
        plain("q", "q_value", probability),
    ]
    alike = terms.diagnosis or "other covariates"
    if terms.hospitals:
        alike = f"{terms.hospital} and {alike}"
    caption = (
        f"How each group's {kind.measure} changes with a covariate, among patients with the same {alike}. "
        f"A group with few {terms.events} is not tested."
    )
    return tabulate(caption, [row for row in view.rows("slopes") if row.has("q_value")], group_label(terms), figures)
