"""Test β = b with the score itself. This is the default method's test.

The statistic is −ΣS, a weighted sum of residuals, which is positive if the minority has more events than b predicts.
It is the paper's score (``plain``), with two departures that ``terms`` applies:

1. ``_levelled``: if the reference is small, the baseline's level is first fitted to both groups.
2. ``_balanced``: the reference's weights are scaled, so that the two groups weigh exactly the same.

Its distribution under β = b is then found by a saddlepoint approximation (``score_z``), and not taken to be normal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from orthohet.inference.families import TINY, Array, Family
from orthohet.inference.fits.newton import newton
from orthohet.inference.inversion import Invertible
from orthohet.inference.saddlepoint import WeightedSum
from orthohet.inference.score import Sample, kappa_weights, projection, residual_weights, residuals

AMPLE_REFERENCE = 5
"""With this many reference rows for each minority row, the reference alone gives the baseline's level."""
LEVEL_PRIOR_SD = 1.5
"""How far the baseline's level may be off in one stratum, on the link scale. It keeps the fit finite with no events."""
LEVEL_TOLERANCE = 1e-4
"""The level is fitted until no row's linear predictor moves by more."""
MOST_LEVERAGE = 0.9
"""A cluster's squared score is divided by 1 − its leverage, which would be 0 for a group that is one cluster."""
NEGLIGIBLE = 1e-100
"""Stands in for a direction of zero. Unlike TINY, it can be squared."""


@dataclass(frozen=True)
class Score:
    """The score at one b, row by row: −S = weights·residuals.

    Attributes:
        direction: U − ΛV.
        weights: The direction times κ in the minority, and times −(1−κ) in the reference.
        residuals: Y less its mean under β = b.
        variance: σ' at that mean: σ'(η) in the minority, and σ'(ξ) in the reference.
        design_effect: What multiplies that variance, for dependence between rows and for overdispersion.
        eta: η, at the minority's rows alone.
    """

    direction: Array
    weights: Array
    residuals: Array
    variance: Array
    design_effect: Array
    eta: Array

    @property
    def total(self) -> float:
        """−ΣS, the test's statistic."""
        return float(self.weights @ self.residuals)

    @property
    def information(self) -> float:
        """The rate at which the total falls as b rises: Σ (1−T) κ σ'(η) (U − ΛV)², which is the paper's N·A."""
        n = len(self.eta)
        return float(self.weights[:n] @ (self.direction[:n] * self.variance[:n]))

    @property
    def sensitivity(self) -> Array:
        """The rate at which the total falls as each row's ξ rises."""
        return self.weights * self.variance


class Variances(NamedTuple):
    """The variance of ΣS under β = b, in two parts."""

    minority: float
    reference: float
    """That of the reference's rows and of anything fitted to them. This part of ΣS is taken to be normal."""


@dataclass(frozen=True)
class ScoreTest(Invertible):
    """The test of one target's effect, for any b.

    Attributes:
        sample: The rows that the test rests on.
        target: U.
        shift: Gives η − ξ = bU + δ'V at each row, under β = b.
        design_effect: For each row, how many rows it takes to tell as much as an independent one.
        separation: −1 or 1 if the minority's outcomes push β to that infinity, as when nobody died. Otherwise 0.
        others: V, or None if Λ is zero.
        dispersion: What multiplies the variance of ΣS, where a sandwich has estimated it.
        df: The degrees of freedom of that estimate.
        baseline_error: Gives any further variance of ΣS that errors in ξ cause, from the score's ``sensitivity``.
    """

    sample: Sample
    target: Array
    shift: Callable[[float], Array]
    design_effect: Array
    separation: int
    others: Array | None = None
    dispersion: float = 1.0
    df: float = math.inf
    baseline_error: Callable[[Array], float] | None = None

    @property
    def family(self) -> Family:
        return self.sample.family

    def direction(self, weights: Array) -> Array:
        """U − ΛV at each row, given the weights of the minority's rows in Λ."""
        if self.others is None:
            return self.target
        n = self.sample.n
        return self.target - self.others @ projection(self.target[:n], self.others[:n], weights)

    def plain(self, b: float) -> Score:
        """The paper's score at b. κ and Λ are evaluated at b too, since only there is it orthogonal."""
        sample = self.sample
        n = sample.n
        shift = self.shift(b)
        eta = sample.baseline + shift
        variance = self.family.variance(self.family.inv_link(eta))
        kappa = kappa_weights(sample, variance)
        direction = self.direction(kappa[:n] * variance[:n])
        own_variance = np.concatenate([variance[:n], sample.baseline_variance[n:]])
        return Score(
            direction=direction,
            weights=residual_weights(sample, direction, kappa),
            residuals=residuals(sample, shift),
            variance=own_variance,
            design_effect=self.design_effect * sample.dispersion(own_variance),
            eta=eta[:n],
        )

    def terms(self, b: float) -> Score:
        """The score that is tested: the plain one, with both departures."""
        return _balanced(self._levelled(b).plain(b))

    def unlevelled(self, b: float) -> Score:
        """The score with the baseline as it is, for callers that must not use the minority's outcomes to move it."""
        return _balanced(self.plain(b))

    def _levelled(self, b: float) -> "ScoreTest":
        """This test, with the baseline moved along the target to fit both groups under β = b.

        A small reference that has few events by chance would otherwise understate the variance too. Pearson's test
        pools its two groups for the same reason.
        """
        sample = self.sample
        family = self.family
        n = sample.n
        if family.linear or len(sample.y) - n >= AMPLE_REFERENCE * n:
            return self
        minority_eta = sample.baseline[:n] + self.shift(b)[:n]
        eta = np.concatenate([minority_eta, sample.baseline[n:]])
        direction = self.direction(family.variance(family.inv_link(minority_eta)))
        weights = direction / self.design_effect
        prior_precision = np.mean(direction**2) / LEVEL_PRIOR_SD**2 + NEGLIGIBLE**2

        def newton_step(level: float) -> float:
            mean = family.inv_link(eta + level * direction)
            gradient = weights @ (sample.y - mean) - prior_precision * level
            information = weights @ (direction * family.variance(mean)) + prior_precision
            return float(gradient / information)

        largest = np.abs(direction).max() + NEGLIGIBLE
        level = newton(newton_step, 0.0, tolerance=LEVEL_TOLERANCE / largest, longest=family.longest_step / largest)
        return replace(self, sample=replace(sample, baseline=sample.baseline + level * direction))

    def variances(self, terms: Score) -> Variances:
        """The variance of ΣS by the model: Σ weight² σ' times the design effect, over each group's rows."""
        n = self.sample.n
        sensitivity = terms.sensitivity
        scaled = terms.weights * terms.design_effect
        minority = float(sensitivity[:n] @ scaled[:n])
        reference = float(sensitivity[n:] @ scaled[n:])
        return Variances(minority, reference + self._variance_from_baseline(sensitivity) + TINY)

    def _variance_from_baseline(self, sensitivity: Array) -> float:
        return self.baseline_error(sensitivity) if self.baseline_error else 0.0

    def score_z(self, b: float) -> float:
        n = self.sample.n
        terms = self.terms(b)
        null_distribution = WeightedSum(
            self.family, terms.weights[:n], terms.eta, terms.design_effect[:n], self.variances(terms).reference
        )
        z = null_distribution.deviate(terms.total, self.separation) / math.sqrt(self.dispersion)
        if math.isinf(self.df):
            return z
        tail = max(stdtr(self.df, -abs(z)), TINY)  # the variance was estimated, so z has Student's distribution
        return math.copysign(ndtri(tail), z)

    def total(self, b: float) -> tuple[float, float]:
        terms = self.terms(b)
        return terms.total, terms.information

    def model_se(self, b: float) -> float:
        terms = self.terms(b)
        return math.sqrt(self.dispersion * sum(self.variances(terms))) / max(terms.information, TINY)

    def sandwich_se(self, estimate: float) -> float:
        """The standard error from each cluster's own score, corrected for its leverage within its group (HC2)."""
        n = self.sample.n
        terms = self.terms(estimate)
        sensitivity = terms.sensitivity
        row_scores = terms.weights * terms.residuals
        row_variances = terms.weights * sensitivity
        variance = self._variance_from_baseline(sensitivity)
        for group in (slice(n), slice(n, None)):
            clusters = self.sample.clusters[group]
            scores = np.bincount(clusters, row_scores[group])
            shares = np.bincount(clusters, row_variances[group])
            leverage = np.minimum(shares / (shares.sum() + TINY), MOST_LEVERAGE)
            variance += float(np.sum(scores**2 / (1 - leverage)))
        return math.sqrt(variance) / max(terms.information, TINY)


def _balanced(terms: Score) -> Score:
    """The score, with the reference's weights scaled so that moving ξ along the target does not move its total.

    With the true π that holds on average. Making it exact cancels such an error in ξ, whatever the error in π.
    """
    n = len(terms.eta)
    reference_information = -float(terms.weights[n:] @ (terms.direction[n:] * terms.variance[n:]))
    scale = terms.information / max(reference_information, TINY)
    return replace(terms, weights=np.concatenate([terms.weights[:n], scale * terms.weights[n:]]))


def side_of_separation(family: Family, y: Array, target: Array, intercept: bool) -> int:
    """−1 or 1 if the likelihood rises for ever as β goes to that infinity, and otherwise 0.

    That happens if a threshold on the target parts the rows whose mean could be higher from those with events.
    Without an intercept, the threshold must be zero.
    """
    if family.linear:
        return 0
    for side in (-1, 1):
        highest_without = (side * target[y < family.high]).max(initial=-math.inf)
        lowest_with = (side * target[y > 0]).min(initial=math.inf)
        if highest_without <= lowest_with and (intercept or highest_without <= 0 <= lowest_with):
            return side
    return 0
