"""The tests that decide how a finding is read, and the placebo's verdict. ``checks.py`` puts them into words."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from orthohet.results.record import PlaceboSummary

LEVEL = 0.05
"""A finding has an adjusted p-value below this."""
ONE_SIDED_LEVEL = 2 * LEVEL
"""The same level for a test whose direction the finding has fixed. The tables' p-values are two-sided."""


class Result(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    NOT_MADE = "not_made"


@dataclass(frozen=True)
class Retest:
    """A second test of a difference, in a way that removes one other explanation. It decides the reading.

    Attributes:
        prefix: That of its columns in ``effects`` and ``overall``.
        level: Its adjusted p-value must be below this, with a difference in the same direction.
        needs_hospitals: It applies only if the stays' hospitals are known.
        needs_missing_values: It applies only if some stays lack an adjuster. Otherwise it would repeat another test.
    """

    prefix: str
    level: float
    needs_hospitals: bool = False
    needs_missing_values: bool = False

    def applies(self, hospitals: bool, missing_values: bool) -> bool:
        return (hospitals or not self.needs_hospitals) and (missing_values or not self.needs_missing_values)

    def is_significant(self, table: pd.DataFrame, adjusted: str) -> pd.Series:
        """Whether each row's test shows a difference. ``adjusted`` is ``q_value`` or ``p_holm``."""
        return table[self.prefix + adjusted] < self.level

    def results(self, table: pd.DataFrame, adjusted: str, agrees: pd.Series, applies: bool | pd.Series) -> pd.Series:
        """Each row's result. ``agrees`` marks the rows whose two tests point the same way.

        A test that applies but has too little data fails, since the other explanation then stands.
        """
        passed = self.is_significant(table, adjusted) & agrees
        results = np.where(applies, np.where(passed, Result.PASSED, Result.FAILED), Result.NOT_MADE)
        return pd.Series(results, table.index)


WITHIN_HOSPITALS = Retest("within_", LEVEL, needs_hospitals=True)
AMONG_RECORDED = Retest("recorded_", ONE_SIDED_LEVEL, needs_missing_values=True)
BOTH_AT_ONCE = Retest("recorded_within_", ONE_SIDED_LEVEL, needs_hospitals=True, needs_missing_values=True)
"""Hospitals and missing values can each explain half of a finding."""
RETESTS = (WITHIN_HOSPITALS, AMONG_RECORDED, BOTH_AT_ONCE)
TEST_LEVELS = {"": LEVEL} | {check.prefix: check.level for check in RETESTS}
"""The level of the plain test and of each retest, by the prefix of its columns."""


def placebo_summary(table: pd.DataFrame) -> PlaceboSummary:
    """Sum up the table ``placebo`` for the record.

    The check fails if significantly more than 5% of the draws have a finding, by a one-sided binomial test.
    Where findings are checked within hospitals, only those that hold count: the others are the hospitals' doing.
    """
    from scipy.special import bdtrc  # here, so that `orthohet check` need not wait for SciPy

    draws = len(table)
    with_false_finding = int((table["findings"] > 0).sum())
    summary = PlaceboSummary(draws=draws, with_finding=with_false_finding, allowed=LEVEL, failed=False)
    if "holding" in table and table["holding"].notna().any():
        summary["with_holding"] = int((table["holding"] > 0).sum())
        with_false_finding = min(with_false_finding, summary["with_holding"])
    if "own_hospitals" in table and table["own_hospitals"].notna().any():
        summary["own_hospitals"] = round(float(table["own_hospitals"].mean()), 2)
    chance_of_so_many = bdtrc(with_false_finding - 1, draws, LEVEL)
    summary["failed"] = bool(with_false_finding > 1 and chance_of_so_many < LEVEL)
    return summary
