"""How a cell's difference, or a group's, is read. The values are the codes in the tables' ``reading``."""

import math
from collections.abc import Mapping
from enum import StrEnum

import numpy as np
import pandas as pd

from orthohet.results.retests import AMONG_RECORDED, BOTH_AT_ONCE, LEVEL, WITHIN_HOSPITALS, Result, Retest
from orthohet.results.schema import HIDDEN
from orthohet.status import Status

INFORMATIVE = math.log(3)
"""No clear difference needs an interval that rules out a third of the odds, and three times."""
INFORMATIVE_SD = 0.6
"""For a measurement it must rule out this many of the reference's SDs, the like shift of a logistic curve."""


class Reading(StrEnum):
    FIRM = "firm"
    BETWEEN_HOSPITALS = "between_hospitals"
    MISSING_DATA = "missing_data"
    WITHIN_ONLY = "within_only"
    SUGGESTIVE = "suggestive"
    NO_CLEAR_DIFFERENCE = "no_clear_difference"
    TOO_LITTLE_DATA = "too_little_data"
    HIDDEN = "hidden"


FINDINGS = (Reading.FIRM, Reading.BETWEEN_HOSPITALS, Reading.MISSING_DATA)


def side(table: pd.DataFrame, prefix: str = "") -> pd.Series:
    """1 or −1 where the interval lies wholly above or below no difference, and otherwise 0."""
    above = table[prefix + "ci_low"] > 0
    below = table[prefix + "ci_high"] < 0
    return above.astype(int) - below.astype(int)


def informative(table: pd.DataFrame, bound: float | pd.Series = INFORMATIVE) -> pd.Series:
    """Whether each interval can be relied on, and rules out an effect of ``bound`` on both sides."""
    status = table.get("status", pd.Series(Status.OK, table.index))
    reliable = ~status.isin([Status.UNRELIABLE, Status.ARTEFACT])
    return reliable & (table["ci_low"] > -bound) & (table["ci_high"] < bound)


def classify(
    table: pd.DataFrame,
    found: pd.Series,
    found_within: pd.Series,
    results: Mapping[Retest, pd.Series],
    bound: float | pd.Series = INFORMATIVE,
) -> pd.Series:
    """Each row's reading: the first that fits.

    ``found`` marks the findings, and ``found_within`` the rows that are findings within hospitals. A retest that is
    not among the ``results`` was not made.
    """

    def failed(check: Retest) -> pd.Series:
        return results.get(check, pd.Series(Result.NOT_MADE, table.index)) == Result.FAILED

    rules = {
        Reading.BETWEEN_HOSPITALS: found & failed(WITHIN_HOSPITALS),
        Reading.MISSING_DATA: found & (failed(AMONG_RECORDED) | failed(BOTH_AT_ONCE)),
        Reading.FIRM: found,
        Reading.WITHIN_ONLY: found_within,
        Reading.SUGGESTIVE: side(table) != 0,
        Reading.NO_CLEAR_DIFFERENCE: informative(table, bound),
    }
    return pd.Series(np.select(list(rules.values()), list(rules), Reading.TOO_LITTLE_DATA), table.index, dtype=str)


def readings(table: pd.DataFrame) -> pd.Series:
    """The readings of ``effects`` or ``overall``. An earlier release stored none, so they follow from what it has."""
    blank = pd.Series(np.nan, table.index)
    stored = table.get("reading", blank)
    if stored.notna().all():
        return stored
    if "verdict" in table:
        found = table["verdict"] == "finding"
        found_within = table.get("within_q_value", blank) < LEVEL
        holds = table.get("holds", blank).ne(False)
        hidden = table["verdict"] == HIDDEN
    else:  # the groups' p-values were not adjusted then, so Bonferroni's bound stands in
        found = len(table) * table["p_value"] < LEVEL
        found_within = len(table) * table["within_p_value"] < LEVEL
        holds = table["within_p_value"].isna() | (found_within & (side(table, "within_") == side(table)))
        hidden = table["status"] == HIDDEN
    within = holds.map({True: Result.PASSED, False: Result.FAILED})
    derived = classify(table, found, found_within, {WITHIN_HOSPITALS: within})
    return derived.mask(hidden, Reading.HIDDEN).mask(stored.notna(), stored)
