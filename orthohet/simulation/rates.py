"""Rates and their Monte Carlo errors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

Measures = Iterator[tuple[str, str, dict[str, float]]]
"""Each method, measure and result."""


def rate(hits: pd.Series, studies: pd.Series) -> dict[str, float]:
    """The share of hits, with a standard error that allows for dependence within a study."""
    share = float(hits.mean())
    residuals = (hits - share).groupby(studies).sum()
    return {"rate": share, "mc_error": float(np.linalg.norm(residuals)) / len(hits), "studies": len(residuals)}


def mean(values: pd.Series) -> dict[str, float]:
    """The mean of one value from each study, with its standard error."""
    return {"rate": float(values.mean()), "mc_error": float(values.sem()), "studies": len(values)}


def error_ratio(errors: pd.Series, others: pd.Series, studies: pd.Series) -> dict[str, float]:
    """One root mean squared error over another, with its standard error by the delta method."""
    ours, theirs = ((values**2).groupby(studies).sum() for values in (errors, others))
    ratio = float(np.sqrt(ours.sum() / theirs.sum()))
    spread = float(np.linalg.norm(ours / ours.sum() - theirs / theirs.sum()))
    return {"rate": ratio, "mc_error": ratio * spread / 2, "studies": len(ours)}
