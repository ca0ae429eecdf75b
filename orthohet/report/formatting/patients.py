"""The tables that describe the cohort in full, formatted for reading."""

import math
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from orthohet.report.formatting.covariates import Covariate, covariates, n_and_share
from orthohet.report.formatting.crude import quartiles
from orthohet.report.formatting.sheets import INDENT, Sheet
from orthohet.report.view import View
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import NOTHING, capital, count, percent, significant
from orthohet.results.evidence import Row

MEDIAN = f"{INDENT}median (quartiles)"


def attrition(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    rows = [[rule, *map(count, counts)] for rule, *counts in table.itertuples(index=False)]
    by_own_groups = terms.table or (terms.reference in table and terms.group != "group")
    caption = f"Stays left after each rule, by {terms.group if by_own_groups else 'ethnicity'} as recorded."
    sheet = Sheet(caption, ["Rule", "Stays", *table.columns[2:]], rows).explaining_dashes()
    if terms.table and sheet.caption != caption:
        return replace(sheet, caption=f"{sheet.caption} It also marks a group that is not yet defined at that rule.")
    return sheet


def characteristics(view: View) -> Sheet:
    """Describe each group by every covariate."""
    rows = [[label, *map(show, view.totals.values()), ""] for label, show in _outcome_lines(view.terms).items()]
    for covariate in covariates(view):
        rows += _covariate_lines(covariate, view)
    caption = (
        "Every covariate: n (%), a share, or the mean (SD). SMD is the largest standardised difference from the "
        "reference among the groups shown."
    )
    if view.min_cell:
        caption += " Means and SDs are rounded coarsely, to protect small counts."
    return Sheet(caption, ["Characteristic", *view.totals, "SMD"], rows).explaining_dashes()


def _outcome_lines(terms: Vocabulary) -> dict[str, Callable[[Row], str]]:
    """Each line's label, and how a group's crude row shows it."""
    kind = terms.kind
    label = "Died in hospital" if terms.hospital_death else capital(terms.outcome)
    lines: dict[str, Callable[[Row], str]] = {"Stays": lambda row: count(row["total"])}
    if kind.means:
        lines[label] = lambda row: (
            f"{kind.amount(row['mean'])} ({kind.amount(row['sd'])})" if row.has("mean") else NOTHING
        )
        lines[MEDIAN] = lambda row: quartiles(row, terms)
    elif kind.name == "time":
        lines[label] = lambda row: count(row["events"])
        lines[f"Mean {terms.time}"] = lambda row: significant(row["follow_up"] / row["total"])
    else:
        lines[label] = lambda row: n_and_share(row["expired"], row["total"])
    return lines


def _covariate_lines(covariate: Covariate, view: View) -> list[list[str]]:
    rows = [covariate.rows[group] for group in view.totals]
    difference = covariate.largest_difference
    if covariate.kind == "share":
        return [[covariate.label, *(percent(row["mean"]) for row in rows), difference]]
    if covariate.kind == "number":
        means = [covariate.mean(row, is_rounded=bool(view.min_cell)) for row in rows]
        return [[covariate.label, *means, difference], [MEDIAN, *map(covariate.median, rows), ""]]

    label = covariate.label if covariate.levels else f"{covariate.label} (levels not listed)"
    lines = [[label, *("" for _ in rows), difference]]
    for level, stays in covariate.levels.items():
        texts = [n_and_share(stays.get(group, math.nan), row["total"]) for group, row in view.totals.items()]
        lines.append([INDENT + level, *texts, ""])
    return lines


def missingness(view: View) -> Sheet:
    """Give each covariate's share of missing values. Those that are missing alike share a row."""
    described = covariates(view)
    groups = [group for group in view.totals if any(each.rows[group].has("missing") for each in described)]
    alike: dict[tuple[str, ...], list[str]] = {}
    for covariate in described:
        shares = [covariate.rows[group]["missing"] for group in groups]
        if any(share != 0 for share in shares):
            alike.setdefault(tuple(map(percent, shares)), []).append(covariate.label)
    rows = [["; ".join(labels), *shares] for shares, labels in alike.items()]
    caption = "The share of stays in which each covariate is missing. Covariates that are not listed are complete."
    return Sheet(caption, ["Covariate", *groups], rows).explaining_dashes()
