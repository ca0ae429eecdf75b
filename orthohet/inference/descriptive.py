"""Intervals for a share, a mean and an AUC, when rows of one cluster may depend on each other."""

import math

import numpy as np

from orthohet.inference.dependence import design_effects
from orthohet.inference.effect import Z_95
from orthohet.inference.families import BINARY, Array


def clustered_variance(influence: Array, clusters: Array) -> float:
    return float(np.sum(np.bincount(clusters, influence) ** 2))


def share_interval(y: Array, clusters: Array, predicted: Array | None = None) -> tuple[float, float]:
    """Wilson's 95% interval for the mean of ``y``, given each row's ``predicted`` chance if there is one.

    The effective size is the smaller of two: the one that the residuals show, and the model's, given how far a
    cluster's outcomes move as one. The second gives a group with no events an honest limit.
    """
    n = len(y)
    share = float(y.mean())
    risk = np.full(n, 0.5) if predicted is None else predicted
    residuals = y - risk
    residuals = residuals - residuals.mean()

    design_effect = design_effects(residuals, 0, clusters)[0]
    size = n**2 * risk.mean() * (1 - risk.mean()) / (risk * (1 - risk) @ design_effect)
    observed_variance = clustered_variance(residuals, clusters)
    if 0 < share < 1 and observed_variance:
        size = min(size, n**2 * share * (1 - share) / observed_variance)
    return _wilson(share, size)


def _wilson(share: float, size: float) -> tuple[float, float]:
    shrinkage = Z_95**2 / size
    centre = (share + shrinkage / 2) / (1 + shrinkage)
    half = math.sqrt(shrinkage * share * (1 - share) + shrinkage**2 / 4) / (1 + shrinkage)
    return max(centre - half, 0.0), min(centre + half, 1.0)


def mean_interval(y: Array, clusters: Array, predicted: Array | float, usual: float) -> tuple[float, float]:
    """Student's 95% interval for the mean of ``y``, whose variance about ``predicted`` is at least ``usual``."""
    from scipy.special import stdtrit  # here, so that `orthohet check` need not wait for SciPy

    residuals = y - predicted
    people = len(np.unique(clusters))
    df = max(people - 1, 1)
    variance = clustered_variance(residuals - residuals.mean(), clusters) / len(y) ** 2 * people / df
    half = float(stdtrit(df, 0.975)) * math.sqrt(max(variance, usual / len(y)))
    return float(y.mean() - half), float(y.mean() + half)


def _placements(values: Array, others: Array) -> Array:
    """The share of ``others`` below each value, with ties as a half."""
    others = np.sort(others)
    return (np.searchsorted(others, values, "left") + np.searchsorted(others, values, "right")) / (2 * len(others))


def auc(y: Array, score: Array) -> float:
    return float(_placements(score[y == 1], score[y == 0]).mean())


def auc_interval(y: Array, score: Array, clusters: Array) -> tuple[float, float]:
    """DeLong's 95% interval, on the logit scale. A score that separates the outcomes has none."""
    area = auc(y, score)
    if area in (0, 1):
        return math.nan, math.nan
    event = y == 1
    events = int(event.sum())
    others = len(y) - events
    influence = np.zeros(len(y))
    influence[event] = (_placements(score[event], score[~event]) - area) / math.sqrt(events * (events - 1))
    influence[~event] = (1 - _placements(score[~event], score[event]) - area) / math.sqrt(others * (others - 1))
    half = Z_95 * math.sqrt(clustered_variance(influence, clusters)) / (area * (1 - area))
    low, high = BINARY.inv_link(math.log(area / (1 - area)) + np.array([-half, half]))
    return float(low), float(high)
