"""How a cell's difference, or a group's, is read. The values are the codes in the tables' ``reading``."""

import math
from enum import StrEnum

import numpy as np
import pandas as pd

from orthohet.status import Status

LEVEL = 0.05
"""A finding has an adjusted p-value below this."""
CONFIRMING = 2 * LEVEL
"""Among recorded stays the test is one-sided, since the finding fixes the direction. The tables' q is two-sided."""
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
    return 1 * (table[prefix + "ci_low"] > 0) - (table[prefix + "ci_high"] < 0)


def informative(table: pd.DataFrame, bound: float = INFORMATIVE) -> pd.Series:
    reliable = ~table.get("status", pd.Series(Status.OK, table.index)).isin([Status.UNRELIABLE, Status.ARTEFACT])
    return reliable & (table["ci_low"] > -bound) & (table["ci_high"] < bound)


def classify(
    table: pd.DataFrame,
    found: pd.Series,
    within: pd.Series,
    holds: pd.Series | bool,
    complete: pd.Series | bool,
    bound: float = INFORMATIVE,
) -> pd.Series:
    """Each row's reading, from its interval and four facts.

    They say whether it is a finding, whether it is one within hospitals, and whether it passes the check within
    hospitals and that among recorded stays. A check that does not apply is passed.
    """
    rules = {
        Reading.FIRM: found & holds & complete,
        Reading.MISSING_DATA: found & holds,
        Reading.BETWEEN_HOSPITALS: found,
        Reading.WITHIN_ONLY: within,
        Reading.SUGGESTIVE: side(table) != 0,
        Reading.NO_CLEAR_DIFFERENCE: informative(table, bound),
    }
    return pd.Series(np.select(list(rules.values()), list(rules), Reading.TOO_LITTLE_DATA), table.index, dtype=str)


def readings(table: pd.DataFrame) -> pd.Series:
    """The readings of ``effects`` or ``overall``. An earlier release stored none, so they follow from what it has."""
    if "reading" in table and table["reading"].notna().all():
        return table["reading"]
    blank = pd.Series(np.nan, table.index)
    if "verdict" in table:
        found, within = table["verdict"] == "finding", table.get("within_q_value", blank) < LEVEL
        holds, hidden = table.get("holds", blank).ne(False), table["verdict"] == "hidden: small counts"
    else:
        found, within = (len(table) * table[name] < LEVEL for name in ("p_value", "within_p_value"))
        holds = table["within_p_value"].isna() | (within & (side(table, "within_") == side(table)))
        hidden = table["status"] == "hidden: small counts"
    stored = table.get("reading", blank)
    return classify(table, found, within, holds, True).mask(hidden, Reading.HIDDEN).mask(stored.notna(), stored)
