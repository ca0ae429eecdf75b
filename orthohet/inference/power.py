"""The smallest effect that a cell's test, at 5%, would detect with 80% power. It uses no outcome of the minority."""

import math

import numpy as np
from scipy.special import ndtri

from orthohet.inference.effect import Z_95
from orthohet.inference.families import TINY
from orthohet.inference.inversion import solve
from orthohet.inference.saddlepoint import WeightedSum
from orthohet.inference.scoretest import ScoreTest

Z_POWER = float(ndtri(0.8))
FIRST_COUNT_SDS = 1.8
"""The search for the least significant count of deaths begins this many SDs above the mean, which is short of it."""
FIRST_EFFECT_SES = 2.8
"""The search for the effect begins at the textbook's answer for a normal estimate, in standard errors."""


def detectable(test: ScoreTest) -> float:
    """The detectable effect on the link scale, approximately. It is infinite if none could be detected."""
    if test.family.needs_wald_test:
        return _detectable_mean(test)
    return _detectable_log_odds(test)


def _detectable_log_odds(test: ScoreTest) -> float:
    """Find the least count of deaths that is significant, and then the β at which it is reached 80% of the time.

    The plain count of deaths stands in for the weighted score.
    """
    sample = test.sample
    n = sample.n
    variance = sample.baseline_variance
    information = variance[:n].sum()
    level_variance = variance[n:] @ test.design_effect[n:] / variance[n:].sum() ** 2
    from_reference = information**2 * level_variance  # what the error in the baseline's level adds to the count's

    def z(deaths: float, b: float) -> float:
        eta = sample.baseline[:n] + b
        count = WeightedSum(sample.family, np.ones(n), eta, test.design_effect[:n], from_reference)
        return count.deviate(deaths - sample.family.inv_link(eta).sum(), separation=int(deaths == n))

    expected = sample.baseline_mean[:n].sum()
    sd = np.sqrt(variance[:n] @ test.design_effect[:n] + from_reference)
    needed = max(1, int(expected + FIRST_COUNT_SDS * sd))
    while needed <= n and z(needed, 0.0) < Z_95:
        needed += 1
    if needed > n:
        return math.inf
    # P(deaths ≥ needed) is close to the mean of the mid-p values at `needed` and one below, so aim halfway.
    scale = min(1.0, float(sd / information) * (expected / needed) ** 0.5)
    return solve(lambda b: z(needed - 0.5, b) + Z_POWER, float(np.log(needed / expected)) + scale, scale)


def _detectable_mean(test: ScoreTest) -> float:
    """The same for the other kinds of outcome, with the cell's mean taken as normal."""

    def se(b: float) -> float:
        terms = test.unlevelled(b)
        return math.sqrt(sum(test.variances(terms))) / max(terms.information, TINY)

    null_se = se(0.0)
    if test.family.linear:
        return (Z_95 + Z_POWER) * null_se

    def threshold_z(b: float) -> float:
        """Where the least significant ratio, 1 + 1.96 SE, lies in the distribution of a ratio whose mean is exp(b)."""
        return (math.expm1(-b) + Z_95 * null_se * math.exp(-b)) / se(b)

    return solve(lambda b: threshold_z(b) + Z_POWER, math.log1p(FIRST_EFFECT_SES * null_se), min(null_se, 1.0))
