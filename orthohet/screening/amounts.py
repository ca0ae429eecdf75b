"""Judge how far a column tells an amount: a count, a measurement, or the time to an event."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.features import is_number
from orthohet.screening.later import named_as_later
from orthohet.screening.values import without_repeats

GOES_WITH = 0.3
"""The rank correlation from which a column goes with an amount."""
PREDICTS_WELL = 0.9
"""The rank correlation that draws a warning."""
SORTS_ALIKE = 0.995
"""The share of the highest possible correlation at which a column is the amount. An earlier measurement has less."""
LEAST_ROWS = 30
ROWS_AT_LEVEL = 10
"""A category's rarer levels are passed over, since each would fit its own few rows."""
BEYOND_CHANCE = 20
"""A correlation counts if its chi-squared statistic is over this, plus two for each level."""


class Correlation(NamedTuple):
    """The ``size`` of a rank correlation, and that as a share of the highest that the ties allow."""

    size: float = 0.0
    share_of_highest: float = 0.0


def is_amount(column: pd.Series, y: Array, people: Array | None) -> bool:
    """Whether a column, or its being blank, sorts the rows as an amount does, as a logarithm or a band of it would."""
    values, y = without_repeats(column, y, people)
    by_value = _rank_correlation(values, y, ordered=is_number(column))
    by_blank = _rank_correlation(np.isnan(values).astype(float), y, ordered=True)
    return any(each.size > GOES_WITH and each.share_of_highest > SORTS_ALIKE for each in (by_value, by_blank))


def accrues_with(column: pd.Series, y: Array, people: Array | None) -> bool:
    """Whether a column is named as something later, and goes with an amount, as charges do with days in hospital.

    It is also enough to equal the amount in a tenth of the rows beyond chance, as those days do the days to death.
    """
    if not named_as_later(column.name):
        return False
    values, y = without_repeats(column, y, people)
    if _rank_correlation(values, y, is_number(column)).size > GOES_WITH:
        return True
    if not is_number(column):
        return False
    by_chance = pd.Series(values).map(pd.Series(y).value_counts(normalize=True)).sum()
    return bool(np.sum(values == y) - by_chance >= max(LEAST_ROWS, len(y) / 10))


def predicts_amount_well(column: pd.Series, y: Array, people: Array | None) -> bool:
    values, y = without_repeats(column, y, people)
    return _rank_correlation(values, y, is_number(column)).size > PREDICTS_WELL


def _rank_correlation(values: Array, y: Array, ordered: bool) -> Correlation:
    """Correlate a column with an amount. A category's levels are put in the order of their amounts."""
    rows = pd.DataFrame({"x": values, "y": y}).dropna()
    levels = 2
    if not ordered:
        rows = rows[rows.groupby("x")["y"].transform("size") >= ROWS_AT_LEVEL]
        levels = rows["x"].nunique()
        rows = rows.assign(x=rows["y"].rank().groupby(rows["x"]).transform("mean"))
    if len(rows) < LEAST_ROWS or rows.nunique().min() < 2:
        return Correlation()

    centred_ranks = rows.rank() - (len(rows) + 1) / 2
    x, y = centred_ranks.to_numpy().T
    if x @ y < 0:
        x = -x
    size = x @ y / np.sqrt((x @ x) * (y @ y))
    if size**2 * len(rows) < BEYOND_CHANCE + 2 * levels:
        return Correlation()
    return Correlation(float(size), float(x @ y / (np.sort(x) @ np.sort(y))))
