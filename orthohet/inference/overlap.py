"""Whether the reference has rows like the minority's."""

import numpy as np
import pandas as pd

from orthohet.inference.features import is_number, numbers
from orthohet.inference.links import Array


def unsupported(odds: Array, n: int) -> float:
    """The share of the minority (the first ``n`` rows) with odds above 1 and above every reference row's."""
    return float(np.mean(odds[:n] > max(odds[n:].max(), 1.0)))


def standardised_difference(minority: pd.Series, reference: pd.Series) -> float:
    """The difference in means over the pooled SD. For a categorical, the largest of those for its levels."""
    if is_number(minority):
        a, b = (values[~np.isnan(values)] for values in (numbers(minority), numbers(reference)))
        if not len(a) or not len(b):
            return np.nan
        gaps, variances = np.array([a.mean() - b.mean()]), np.array([a.var() + b.var()])
    else:
        shares = pd.concat([c.astype(str).value_counts(normalize=True) for c in (minority, reference)], axis=1)
        p, q = shares.fillna(0).to_numpy().T
        gaps, variances = np.abs(p - q), p * (1 - p) + q * (1 - q)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(gaps == 0, 0, gaps / np.sqrt(variances / 2)).max()) if len(gaps) else np.nan


def most_different(frame: pd.DataFrame, n: int) -> str:
    """The column in which the first ``n`` rows differ most from the rest."""
    sizes = [abs(standardised_difference(column.iloc[:n], column.iloc[n:])) for _, column in frame.items()]
    return str(frame.columns[int(np.argmax(np.nan_to_num(sizes)))])
