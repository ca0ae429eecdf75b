"""A cell's effect on the outcome's own scale: the excess of events per 100 rows."""

import math
from typing import NamedTuple

import numpy as np

from orthohet.inference.effect import Z_95, Effect
from orthohet.inference.fits.ridge import Design, Ridge, fit_ridge
from orthohet.inference.scoretest import LEVEL_PRIOR_SD, ScoreTest

PER = 100
"""Excess events are given for this many stays."""
LARGEST_EFFECT = 20.0
"""Stands in for an infinite b, on the link scale."""
TOLERANCE = 0.01
"""Of the fit of the baseline's level. Newton's last step is still taken, so the error is far smaller."""


class Excess(NamedTuple):
    """A difference in the minority's mean outcome, per 100 rows, with its 95% interval."""

    estimate: float
    ci_low: float
    ci_high: float


def excess(test: ScoreTest, effect: Effect) -> Excess:
    """Turn the effect and its limits into the minority's mean outcome at that b, less its mean at β = 0."""
    if test.family.linear:
        return Excess(PER * effect.estimate, PER * effect.ci_low, PER * effect.ci_high)
    estimate = test.separation * math.inf if test.separation else effect.estimate
    if math.isnan(estimate):
        return Excess(math.nan, math.nan, math.nan)
    # With no event in the reference b can run off, but the excess cannot be more than all that happened.
    observed = PER * float(test.sample.y[: test.sample.n].mean())
    difference, _ = _difference(test, estimate)
    point = float(np.clip(difference, observed - PER * test.family.high, observed))
    return Excess(point, _limit(test, point, effect.ci_low, side=-1), _limit(test, point, effect.ci_high, side=1))


def _limit(test: ScoreTest, point: float, b: float, side: int) -> float:
    """The excess at one limit of β, moved further out by the error in the baseline's level."""
    most = PER * test.family.high
    if b == math.inf and most == math.inf:
        return math.inf
    difference, se = _difference(test, b)
    widened = point + side * math.hypot(difference - point, Z_95 * se)
    if widened * b > 0:
        return float(np.clip(widened, -most, most))
    return difference  # widening must not carry the limit across zero, against the test


def _difference(test: ScoreTest, b: float) -> tuple[float, float]:
    """The excess under β = b, with the baseline's level fitted to both groups, and the SE that this level gives it."""
    sample = test.sample
    family = test.family
    n = sample.n
    null_eta = sample.baseline[:n] + test.shift(0.0)[:n]
    eta = np.concatenate([null_eta + np.clip(b, -LARGEST_EFFECT, LARGEST_EFFECT), sample.baseline[n:]])

    prior_precision = LEVEL_PRIOR_SD**-2
    intercept = Design(np.ones((len(eta), 1)))
    level = fit_ridge(family, intercept, sample.y, eta, Ridge(np.zeros(1), np.full(1, prior_precision)), tol=TOLERANCE)
    mean = family.inv_link(eta + level.coef)
    null_mean = family.inv_link(null_eta + level.coef)

    variance = family.variance(mean)
    score_variance = variance @ (test.design_effect * sample.dispersion(variance)) + prior_precision
    level_se = math.sqrt(score_variance) / (variance.sum() + prior_precision)
    change_with_level = float(np.mean(variance[:n] - family.variance(null_mean)))
    return PER * float(np.mean(mean[:n] - null_mean)), PER * level_se * change_with_level
