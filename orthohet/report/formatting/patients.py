"""The tables that describe the cohort, formatted for reading."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from orthohet.report.formatting.results import quartiles
from orthohet.report.formatting.sheets import INDENT, Sheet
from orthohet.report.vocabulary import Row, Tables, Vocabulary
from orthohet.report.words import NOTHING, capital, count, dashes, number, percent, significant
from orthohet.results.schema import crude_of

QUARTILES = ("median", "q1", "q3")


def attrition(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    rows = [[rule, *map(count, counts)] for rule, *counts in table.itertuples(index=False)]
    group = terms.group if terms.table or (terms.reference in table and terms.group != "group") else "ethnicity"
    caption = f"Stays left after each rule, by {group} as recorded."
    later = " It also marks a group that is not yet defined at that rule." if terms.table and dashes(rows) else ""
    return Sheet(caption + dashes(rows) + later, ["Rule", "Stays", *table.columns[2:]], rows)


def cell_sizes(counts: pd.DataFrame, hidden: set[tuple[str, str]], terms: Vocabulary) -> Sheet:
    if "alive" in counts:
        counts = counts.assign(events=counts["expired"], total=counts["alive"] + counts["expired"])
    counted = [name for name in ("events", "total") if name in counts]
    sizes = {
        cell: "hidden" if cell in hidden else " / ".join(map(count, row))
        for cell, row in counts.set_index(["ethnicity", "diagnosis"])[counted].iterrows()
    }
    groups, diagnoses = (list(dict.fromkeys(counts[name])) for name in ("ethnicity", "diagnosis"))
    rows = [
        [terms.name(diagnosis), *(sizes.get((name, diagnosis), NOTHING) for name in groups)] for diagnosis in diagnoses
    ]
    caption = (f"{capital(terms.events)} / stays" if "events" in counts else "Stays") + f" in each {terms.unit}."
    header = [terms.headings[-1], *(terms.groups.get(code, code) for code in groups)]
    return Sheet(caption, header, rows if terms.diagnosis else rows[:1])


def characteristics(tables: Tables, terms: Vocabulary, min_cell: int) -> Sheet:
    """Table 1. The diagnoses are counted from the crude table."""
    crude, table = crude_of(tables), tables["characteristics"]
    groups, totals = list(dict.fromkeys(table["ethnicity"])), crude[crude["diagnosis"] == "All"].set_index("ethnicity")

    def line(label: str, texts: dict[str, str], differences: list[float] | None = None, absent: str = "") -> list[str]:
        sizes = [abs(value) for value in differences or [] if pd.notna(value)]
        return [label, *(texts.get(name, absent) for name in groups), number(max(sizes)) if sizes else ""]

    rows = [line("Stays", totals["total"].map(count).to_dict())]
    for label, show in _outcome_lines(terms).items():
        rows.append(line(label, {name: show(row) for name, row in totals.to_dict("index").items()}))
    cells = crude[crude["diagnosis"] != "All"].assign(covariate="diagnosis", stays=crude["total"])
    cells = cells.assign(
        level=cells["diagnosis"].map(terms.name), share=cells["total"] / cells["ethnicity"].map(totals["total"])
    )
    levels: dict[str, dict[str, dict[str, str]]] = {}
    cells = cells.sort_values("diagnosis", key=lambda codes: codes.map(terms.order))
    for part in (cells, tables.get("levels", pd.DataFrame())):
        for r in part.itertuples():
            levels.setdefault(r.covariate, {}).setdefault(str(r.level), {})[r.ethnicity] = _share(r.stays, r.share)
    covariates: dict[str, list[dict[str, Any]]] = {}
    for row in table.to_dict("records"):
        covariates.setdefault(row["covariate"], []).append(row)
    for name, part in covariates.items():
        if name == "diagnosis" and not terms.diagnosis:
            continue
        label, kind, differences = part[0]["label"], part[0]["kind"], [r["standardised_difference"] for r in part]
        if kind == "share":
            if names := terms.values.get(name):
                label += f": {names['1']}" if "1" in names else f": not {names.get('0', '0')}"
            rows.append(line(label, {r["ethnicity"]: percent(r["mean"]) for r in part}, differences))
        elif kind == "number":
            places = _places(part)
            rows.append(line(label, {r["ethnicity"]: _mean(r, places, bool(min_cell)) for r in part}, differences))
            places = _needed([r.get(quartile, math.nan) for r in part for quartile in QUARTILES], places)
            rows.append(line(f"{INDENT}median [quartiles]", {r["ethnicity"]: _median(r, places) for r in part}))
        else:
            rows.append(line(label if name in levels else f"{label} (levels not listed)", {}, differences))
            absent = NOTHING if min_cell else "0"
            rows += [line(INDENT + level, texts, absent=absent) for level, texts in levels.get(name, {}).items()]
    caption = (
        "Patient characteristics: number (%), share, or mean (SD). SMD is the largest standardised difference from "
        f"the reference among the groups shown.{dashes(rows)}"
    )
    caption += " Means and SDs are rounded coarsely, to protect small counts." if min_cell else ""
    return Sheet(caption, ["Characteristic", *groups, "SMD"], rows)


def _outcome_lines(terms: Vocabulary) -> dict[str, Callable[[Row], str]]:
    """Table 1's lines for the outcome: each label, and how a group's crude row shows it."""
    label, amount = terms.outcome if terms.table else capital(terms.outcome), terms.kind.amount
    if terms.kind.means:
        return {
            label: lambda r: NOTHING if pd.isna(r["mean"]) else f"{amount(r['mean'])} ({amount(r['sd'])})",
            f"{INDENT}median [quartiles]": lambda r: quartiles(r, terms),
        }
    label = "Deaths in hospital" if terms.hospital_death else "Events" if label == "The outcome" else label
    if terms.kind.name == "time":
        return {
            label: lambda r: count(r["events"]),
            f"Mean {terms.time}": lambda r: significant(r["follow_up"] / r["total"]),
        }
    return {label: lambda r: _share(r["expired"], r["mortality"])}


def _share(stays: float, share: float) -> str:
    return count(stays) if pd.isna(share) or not stays else f"{count(stays)} ({percent(share)})"


def _places(rows: list[dict[str, Any]]) -> int:
    """Enough to show the spread to two or three figures, alike in all groups."""
    sd = next((row["sd"] for row in rows if 0 < row["sd"] < math.inf), 1)
    return 0 if sd >= 100 else 1 if sd >= 2 else max(2, 1 - math.floor(math.log10(sd)))


def _needed(values: list[float], most: int) -> int:
    """The fewest places that lose nothing of any value."""
    return next((k for k in range(most) if not any(abs(value - round(value, k)) > 1e-9 for value in values)), most)


def _mean(row: dict[str, Any], places: int, rounded: bool) -> str:
    """A mean that was ``rounded`` to 64 is not given as 64.0."""
    places = _needed([row["mean"], row["sd"]], places) if rounded else places
    return NOTHING if pd.isna(row["mean"]) else f"{number(row['mean'], places)} ({number(row['sd'], places)})"


def _median(row: dict[str, Any], places: int) -> str:
    values = [row.get(name, math.nan) for name in QUARTILES]
    if pd.isna(values[0]):
        return NOTHING
    return "{} [{}, {}]".format(*(number(value, places) for value in values))


def missingness(table: pd.DataFrame) -> Sheet:
    table = table[table.groupby("ethnicity")["missing"].transform("count") > 0]  # some groups are too small to show
    alike: dict[tuple[str, ...], list[str]] = {}
    covariates: dict[str, list[Any]] = {}
    for row in table.itertuples():
        covariates.setdefault(row.covariate, []).append(row)
    for part in covariates.values():
        if any(row.missing != 0 for row in part):
            alike.setdefault(tuple(percent(row.missing) for row in part), []).append(part[0].label)
    rows = [["; ".join(labels), *shares] for shares, labels in alike.items()]
    caption = "The share of stays in which each covariate is missing. Covariates that are not listed are complete."
    return Sheet(caption + dashes(rows), ["Covariate", *dict.fromkeys(table["ethnicity"])], rows)
