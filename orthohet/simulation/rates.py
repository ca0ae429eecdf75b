"""Rates and their Monte Carlo errors."""

import numpy as np
import pandas as pd


def rate(hits: pd.Series, studies: pd.Series) -> dict[str, float]:
    """The share of hits, with a standard error that allows for dependence within a study."""
    share = float(hits.mean())
    residuals = (hits - share).groupby(studies).sum()
    return {"rate": share, "mc_error": float(np.linalg.norm(residuals)) / len(hits), "studies": len(residuals)}
