"""Table 1, as a journal wants it: about a page, with a column for all patients and one summary of each measurement."""

import math
from collections.abc import Callable

from orthohet.report.formatting.covariates import Covariate, covariates, n_and_share
from orthohet.report.formatting.sheets import INDENT, Sheet
from orthohet.report.text.about import SECOND_READING
from orthohet.report.view import View
from orthohet.report.words import NOTHING, capital, count, significant
from orthohet.results.evidence import Row

MOST_ROWS = 30
MOST_LEVELS = 5
Lines = list[list[str]]


def table_one(view: View) -> Sheet:
    """Describe each group by the covariates that fit on a page. Age, sex, severity and the diagnosis come first."""
    rows = _outcome_lines(view)
    described = [lines for covariate in _in_order(view) if (lines := _lines(covariate, view))]
    left_out = 0
    for lines in described:
        if len(rows) + len(lines) <= MOST_ROWS:
            rows += lines
        else:
            left_out += 1
    caption = "The patients. Figures are n (%), or the median (quartiles) of the recorded values."
    if left_out:
        caption += f" The table of every covariate has {count(left_out)} more."
    return Sheet(caption, ["Characteristic", "All", *view.totals], rows).explaining_dashes()


def _in_order(view: View) -> list[Covariate]:
    """Leave out a column's second reading, and a database's predicted log odds, which only repeat its score."""
    adjusters = view.record.get("adjusters", [])

    def is_repeat(name: str) -> bool:
        return name.endswith(SECOND_READING) or (not view.terms.table and name.endswith("_log_odds"))

    def rank(covariate: Covariate) -> int:
        name = covariate.name
        if any(adjuster == name or adjuster.startswith(f"{name} (") for adjuster in adjusters):
            return 0
        if not view.terms.table and name in ("apache_score", "oasis"):
            return 1
        return 2 if name == "diagnosis" else 3

    return sorted((each for each in covariates(view) if not is_repeat(each.name)), key=rank)


def _counted(label: str, stays: dict[str, float], of: dict[str, float]) -> list[str]:
    """Write a line of counts. That for all is blank unless every group's is shown, which it would give away."""
    each = [n_and_share(stays.get(group, math.nan), of[group]) for group in of]
    everyone = sum(stays.get(group, math.nan) for group in of)
    return [label, n_and_share(everyone, sum(of.values())), *each]


def _sizes(view: View) -> dict[str, float]:
    return {group: row["total"] for group, row in view.totals.items()}


def _outcome_lines(view: View) -> Lines:
    terms = view.terms
    sizes = _sizes(view)
    lines = [["Stays", count(view.tables["attrition"]["stays"].iloc[-1]), *map(count, sizes.values())]]
    label = "Died in hospital" if terms.hospital_death else capital(terms.outcome)

    def means(title: str, sums: Callable[[Row], float], show: Callable[[float], str]) -> list[str]:
        everyone = sum(map(sums, view.totals.values())) / sum(sizes.values())
        each = [sums(row) / row["total"] for row in view.totals.values()]
        return [title, *(NOTHING if math.isnan(mean) else show(mean) for mean in (everyone, *each))]

    if terms.kind.means:
        return [*lines, means(f"{label}, mean", lambda row: row["mean"] * row["total"], terms.kind.amount)]
    events = {group: row.get("expired", row["events"]) for group, row in view.totals.items()}
    lines.append(_counted(label, events, sizes))
    if terms.kind.name == "time":
        lines.append(means(f"Follow-up ({terms.time}), mean", lambda row: row["follow_up"], significant))
    return lines


def _lines(covariate: Covariate, view: View) -> Lines:
    """Write one covariate's lines. There are none if it is constant, or has no figure that may be shown."""
    if covariate.kind == "category":
        return _level_lines(covariate, view)
    rows = [covariate.rows[group] for group in view.totals]
    means = {row["mean"] for row in rows if row.has("mean")}
    if not means or (len(means) == 1 and (means <= {0, 1} if covariate.kind == "share" else not rows[0]["sd"])):
        return []
    if covariate.kind == "number":
        everyone = next((row for row in view.rows("everyone") if row["covariate"] == covariate.name), Row())
        return [[covariate.label, *map(covariate.median, [everyone, *rows])]]
    recorded = {group: size * (1 - covariate.rows[group]["missing"]) for group, size in _sizes(view).items()}
    stays = {group: covariate.rows[group]["mean"] * size for group, size in recorded.items()}
    return [_counted(covariate.label, stays, recorded)]


def _level_lines(covariate: Covariate, view: View) -> Lines:
    """Write a category's commonest levels."""
    totals = {level: math.fsum(n for n in stays.values() if n > 0) for level, stays in covariate.levels.items()}
    if len(totals) < 2 or not any(totals.values()):
        return []
    levels = sorted(totals, key=lambda level: -totals[level])
    heading = covariate.label
    if len(levels) > MOST_LEVELS + 1:
        heading += f" (the commonest of {count(len(levels))})"
        levels = levels[:MOST_LEVELS]
    lines = [_counted(INDENT + level, covariate.levels[level], _sizes(view)) for level in levels]
    return [[heading, "", *("" for _ in view.totals)], *lines]
