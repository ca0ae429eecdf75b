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
    n, share = len(y), float(y.mean())
    risk = np.full(n, 0.5) if predicted is None else predicted
    residuals = y - risk
    alike = design_effects(residuals - residuals.mean(), 0, clusters)[0]
    size = n**2 * risk.mean() * (1 - risk.mean()) / (risk * (1 - risk) @ alike)
    if 0 < share < 1 and (seen := clustered_variance(residuals - residuals.mean(), clusters)):
        size = min(size, n**2 * share * (1 - share) / seen)
    pull = Z_95**2 / size
    centre, half = share + pull / 2, math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return max((centre - half) / (1 + pull), 0.0), min((centre + half) / (1 + pull), 1.0)


def mean_interval(y: Array, clusters: Array, predicted: Array | float, usual: float) -> tuple[float, float]:
    """Student's 95% interval for the mean of ``y``, whose variance about ``predicted`` is at least ``usual``."""
    from scipy.special import stdtrit  # here, so that `orthohet check` need not wait for SciPy

    residuals, people = y - predicted, len(np.unique(clusters))
    seen = clustered_variance(residuals - residuals.mean(), clusters) / len(y) ** 2 * people / max(people - 1, 1)
    half = float(stdtrit(max(people - 1, 1), 0.975)) * math.sqrt(max(seen, usual / len(y)))
    return float(y.mean() - half), float(y.mean() + half)


def _placements(values: Array, others: Array) -> Array:
    """The share of ``others`` below each value, with ties as a half."""
    others = np.sort(others)
    return (np.searchsorted(others, values, "left") + np.searchsorted(others, values, "right")) / (2 * len(others))


def auc(y: Array, score: Array) -> float:
    return float(_placements(score[y == 1], score[y == 0]).mean())


def auc_interval(y: Array, score: Array, clusters: Array) -> tuple[float, float]:
    """DeLong's 95% interval, on the logit scale. A score that separates the outcomes has none."""
    event, area, influence = y == 1, auc(y, score), np.zeros(len(y))
    if area in (0, 1):
        return math.nan, math.nan
    events, others = int(event.sum()), int((~event).sum())
    influence[event] = (_placements(score[event], score[~event]) - area) / math.sqrt(events * (events - 1))
    influence[~event] = (1 - _placements(score[~event], score[event]) - area) / math.sqrt(others * (others - 1))
    half = Z_95 * math.sqrt(clustered_variance(influence, clusters)) / (area * (1 - area))
    low, high = BINARY.inv_link(math.log(area / (1 - area)) + np.array([-half, half]))
    return float(low), float(high)
