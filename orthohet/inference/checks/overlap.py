"""Whether the reference has rows like the minority's."""

import numpy as np
import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.features import is_number, numbers

TOLERATED = 0.1
"""A group lacks overlap if more than this share of it is unsupported."""
ALWAYS_NAMED = 2.0
"""A standardised difference of this size is worth naming, even beside a far larger one."""


def unsupported(odds: Array, n: int) -> Array:
    """Which of the minority (the first ``n`` rows) have odds above 1 and above every reference row's."""
    return odds[:n] > max(odds[n:].max(), 1.0)


def comparable(column: pd.Series) -> Array:
    """A column's numbers, or codes for its levels, with NaN where it is missing."""
    if is_number(column):
        return numbers(column)
    codes = pd.factorize(column)[0]
    return np.where(codes < 0, np.nan, codes)


def standardised_difference(minority: Array, reference: Array, numeric: bool) -> float:
    """The difference in means over the pooled SD. For the codes of a categorical, the largest among its levels."""
    minority = minority[~np.isnan(minority)]
    reference = reference[~np.isnan(reference)]
    if not len(minority) or not len(reference):
        return np.nan
    if numeric:
        gaps = np.array([minority.mean() - reference.mean()])
        variances = np.array([minority.var() + reference.var()])
    else:
        levels = int(max(minority.max(), reference.max())) + 1
        p = np.bincount(minority.astype(int), minlength=levels) / len(minority)
        q = np.bincount(reference.astype(int), minlength=levels) / len(reference)
        gaps = np.abs(p - q)
        variances = p * (1 - p) + q * (1 - q)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(gaps == 0, 0, gaps / np.sqrt(variances / 2)).max())


def most_different(frame: pd.DataFrame, n: int) -> list[str]:
    """Name up to three columns in which the first ``n`` rows differ most from the rest."""
    sizes = [_imbalance(column, n) for _, column in frame.items()]
    worth_naming = min(max(sizes) / 2, ALWAYS_NAMED)
    largest = np.argsort(np.negative(sizes), kind="stable")[:3]
    return [str(frame.columns[j]) for j in largest if sizes[j] >= worth_naming]


def _imbalance(column: pd.Series, n: int) -> float:
    """The size of the standardised difference in a column's values or in its being missing, whichever is larger."""
    values = comparable(column)
    missing = np.isnan(values).astype(float)
    in_values = standardised_difference(values[:n], values[n:], is_number(column))
    in_missing = standardised_difference(missing[:n], missing[n:], numeric=True)
    return float(np.nanmax(np.abs([in_values, in_missing])))
