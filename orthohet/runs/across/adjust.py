"""Read the runs of several outcomes as one family of tests, from their written tables."""

from collections.abc import Callable

import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.multiplicity import benjamini_hochberg, holm
from orthohet.results.readings import FINDINGS, INFORMATIVE, INFORMATIVE_SD, Reading, classify
from orthohet.results.record import Record
from orthohet.results.retests import LEVEL, RETESTS, TEST_LEVELS, WITHIN_HOSPITALS
from orthohet.results.rounding import last_digit
from orthohet.results.schema import TYPES, Tables

LIMITS = ["estimate", "ci_low", "ci_high"]
Runs = dict[str, tuple[Tables, Record]]
"""Each outcome's run, by the outcome's name."""


def largest_p(p: pd.Series, record: Record) -> pd.Series:
    """The most that each written p-value can be. With a minimum count it is rounded, and a blank may be hidden."""
    p = p.astype(float)
    if not record["settings"]["min_cell"]:
        return p
    return (p + last_digit(p, TYPES["probability"])).fillna(1.0).clip(upper=1)


def overall_across(runs: Runs) -> pd.DataFrame:
    """A row for each outcome and group, adjusted for them all by Holm."""
    table = _adjusted(runs, "overall", "p_holm", holm)
    return table[["outcome", "kind", "ethnicity", *_figures("p_holm")]]


def cells_across(runs: Runs) -> pd.DataFrame:
    """A row for each cell that its own run reports, adjusted for all outcomes' cells by Benjamini and Hochberg."""
    table = _adjusted(runs, "effects", "q_value", benjamini_hochberg)
    table = table[table["own_reading"].isin([*FINDINGS, Reading.WITHIN_ONLY])]
    return table[["outcome", "kind", "ethnicity", "diagnosis", *_figures("q_value")]]


def _figures(adjusted: str) -> list[str]:
    within = [f"within_{name}" for name in LIMITS]
    return [*LIMITS, "p_value", *within, *(test + adjusted for test in TEST_LEVELS), "reading", "own_reading", "data"]


def _adjusted(runs: Runs, name: str, adjusted: str, adjust: Callable[[Array], Array]) -> pd.DataFrame:
    """The runs' rows, with each test adjusted over all of them, and read again. No row is bolder than in its run.

    Many findings for one outcome would lower Benjamini and Hochberg's bar for the others. So a cell that misses the
    bar in its own run counts as p = 1, which keeps their guarantee for those that are left.
    """
    table = pd.concat([_rows(outcome, *run, name) for outcome, run in runs.items()], ignore_index=True)
    for test, level in TEST_LEVELS.items():
        p = table[f"{test}largest"]
        own = table[test + adjusted].astype(float)
        missed = p.notna() & ~(own < level) & (name == "effects")
        across = pd.Series(adjust(p.mask(missed, 1.0).to_numpy()))
        table[test + adjusted] = across.clip(lower=own).mask(missed, own).where(table[f"{test}p_value"].notna())
    table["own_reading"] = table["reading"]
    table["reading"] = _read(table, adjusted)
    return table


def _rows(outcome: str, tables: Tables, record: Record, name: str) -> pd.DataFrame:
    """One run's rows, with what is needed to read them again."""
    kind = record["kind"]
    hospitals = bool(tables["overall"]["within_share"].notna().any())
    rows = tables[name].assign(outcome=outcome, kind=kind, data=record["data_kind"], hospitals=hospitals)
    rows["incomplete"] = bool(record["incomplete"])
    rows["bound"] = INFORMATIVE_SD * tables["baseline"]["sd"].iloc[0] if kind == "continuous" else INFORMATIVE
    for test in TEST_LEVELS:
        applies = hospitals or "within" not in test
        rows[f"{test}largest"] = largest_p(rows[f"{test}p_value"], record) if applies else float("nan")
    return rows


def _read(table: pd.DataFrame, adjusted: str) -> pd.Series:
    """Each row's reading. A check is passed only if it was in the row's own run, which judged its direction."""
    own = table["own_reading"]
    results = {}
    for check in RETESTS:
        passed_before = own.isin([Reading.FIRM, Reading.MISSING_DATA] if check is WITHIN_HOSPITALS else [Reading.FIRM])
        applies = pd.Series(map(check.applies, table["hospitals"], table["incomplete"]), table.index)
        results[check] = check.results(table, adjusted, passed_before, applies)
    found = (table[adjusted] < LEVEL) & own.isin(FINDINGS)
    again = classify(table, found, WITHIN_HOSPITALS.is_significant(table, adjusted), results, table["bound"])
    again = again.mask(table["p_value"].isna(), Reading.HIDDEN)
    return again.where(own.isin([*FINDINGS, Reading.WITHIN_ONLY]), own)
