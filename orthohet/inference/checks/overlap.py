"""Whether the reference has rows like the minority's."""

import numpy as np
import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.features import is_number, numbers

TOLERATED = 0.1
"""A group lacks overlap if more than this share of it is unsupported."""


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
    a, b = minority[~np.isnan(minority)], reference[~np.isnan(reference)]
    if not len(a) or not len(b):
        return np.nan
    if numeric:
        gaps, variances = np.array([a.mean() - b.mean()]), np.array([a.var() + b.var()])
    else:
        p, q = (np.bincount(c.astype(int), minlength=int(max(a.max(), b.max())) + 1) / len(c) for c in (a, b))
        gaps, variances = np.abs(p - q), p * (1 - p) + q * (1 - q)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(gaps == 0, 0, gaps / np.sqrt(variances / 2)).max())


def most_different(frame: pd.DataFrame, n: int) -> list[str]:
    """Up to three columns in which the first ``n`` rows differ most from the rest, in values or in being missing."""
    sizes = []
    for _, column in frame.items():
        values = comparable(column)
        pairs = ((values, is_number(column)), (np.isnan(values).astype(float), True))
        sizes.append(np.nanmax([abs(standardised_difference(v[:n], v[n:], numeric)) for v, numeric in pairs]))
    order = np.argsort(np.negative(sizes), kind="stable")[:3]
    return [str(frame.columns[j]) for j in order if sizes[j] >= min(max(sizes), 4) / 2]
