"""Test β = b with the score itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtr

from orthohet.inference.families import Array, Family
from orthohet.inference.fits.newton import newton
from orthohet.inference.inversion import Invertible
from orthohet.inference.saddlepoint import WeightedSum
from orthohet.inference.score import Sample, projection

AMPLE = 5
"""With this many reference rows for each minority row, the reference alone gives the baseline's level."""
LEVEL_PRIOR_SD = 1.5


@dataclass(frozen=True)
class Score:
    """The score at one b: −ΣS = Σ weights·residuals. ``information`` is N·A.

    A row's variance, with what it shares with others, is its ``slope`` (σ') times its ``copies``.
    """

    weights: Array
    residuals: Array
    slope: Array
    margin: Array
    information: float
    copies: Array


@dataclass(frozen=True)
class ScoreTest(Invertible):
    """The test of one target (U). ``shift`` gives η − ξ at each row, under β = b.

    ``others`` is V, or None if Λ vanishes.
    ``copies`` counts the rows that each row may depend on. ``dispersion`` and ``df`` widen the test where the variance
    is estimated. ``baseline_variance`` gives further variance of ΣS, from its derivative by each row's ξ.
    """

    sample: Sample
    target: Array
    shift: Callable[[float], Array]
    copies: Array
    edge: int
    others: Array | None = None
    dispersion: float = 1.0
    df: float = math.inf
    baseline_variance: Callable[[Array], float] | None = None

    @property
    def family(self) -> Family:
        return self.sample.family

    @cached_property
    def _relative_odds(self) -> Array:
        return self.sample.odds / self.sample.baseline_slope

    def shifted(self, b: float) -> tuple[Array, Array, Array]:
        """Under β = b: the minority's η and σ(η), and every row's σ'(η), in an array that the caller may overwrite."""
        margin = self.sample.baseline + self.shift(b)
        mean = self.sample.family.mean(margin)
        return margin[: self.sample.n], mean[: self.sample.n], self.sample.family.slope(mean).copy()

    def direction(self, weights: Array) -> Array:
        """U − ΛV at each row, given the minority's weights."""
        if self.others is None:
            return self.target
        return self.target - self.others @ projection(self.target[: len(weights)], self.others[: len(weights)], weights)

    def _levelled(self, b: float) -> "ScoreTest":
        """This test, with the baseline moved along the target to fit both groups under β = b.

        A small reference that has few events by chance would otherwise understate the variance too. Pearson's test
        pools its two groups for the same reason.
        """
        sample, n, family = self.sample, self.sample.n, self.sample.family
        if family.linear or len(sample.y) - n >= AMPLE * n:
            return self
        margin, _, slope = self.shifted(b)
        margin, direction = np.concatenate([margin, sample.baseline[n:]]), self.direction(slope[:n])
        weights, reach = direction / self.copies, np.abs(direction).max() + 1e-100
        penalty = np.mean(direction**2) / LEVEL_PRIOR_SD**2 + 1e-200

        def step(level: float) -> float:
            mean = family.mean(margin + level * direction)
            information = weights @ (direction * family.slope(mean)) + penalty
            return float((weights @ (sample.y - mean) - penalty * level) / information)

        level = newton(step, 0.0, 1e-4 / reach, 1 / reach)
        return replace(self, sample=replace(sample, baseline=sample.baseline + level * direction))

    def terms(self, b: float) -> Score:
        """The score at b. κ and Λ are evaluated there, since only there is it orthogonal."""
        return self._levelled(b).unlevelled(b)

    def unlevelled(self, b: float) -> Score:
        sample, n = self.sample, self.sample.n
        margin, mean, slope = self.shifted(b)
        ratio = self._relative_odds * slope
        weights = 1 / (1 + ratio)  # κ
        direction = self.direction(weights[:n] * slope[:n])
        weights[n:] *= ratio[n:]  # 1 − κ, without cancellation
        weights *= direction
        residuals = sample.y - sample.baseline_mean
        residuals[:n], slope[n:] = sample.y[:n] - mean, sample.baseline_slope[n:]
        pull = np.multiply(direction, slope, out=ratio)
        # With the true π both groups pull equally on average. Making that exact cancels an error in ξ along the target.
        information = float(weights[:n] @ pull[:n])
        weights[n:] *= -information / max(float(weights[n:] @ pull[n:]), 1e-300)
        copies = self.copies if sample.noise is None else self.copies * sample.dispersion(slope)
        return Score(weights, residuals, slope, margin, information, copies)

    def variances(self, terms: Score) -> tuple[float, float]:
        """The variance of ΣS: the minority's part, and the part that is taken as normal."""
        n, sensitivity = self.sample.n, terms.weights * terms.slope
        scaled = terms.weights * terms.copies
        extra = self.baseline_variance(sensitivity) if self.baseline_variance else 0.0
        return float(sensitivity[:n] @ scaled[:n]), float(sensitivity[n:] @ scaled[n:]) + extra + 1e-300

    def score_z(self, b: float) -> float:
        n, terms = self.sample.n, self.terms(b)
        total = WeightedSum(
            self.sample.family, terms.weights[:n], terms.margin, terms.copies[:n], self.variances(terms)[1]
        )
        z = total.deviate(float(terms.weights @ terms.residuals), self.edge) / math.sqrt(self.dispersion)
        return z if math.isinf(self.df) else math.copysign(ndtri(max(stdtr(self.df, -abs(z)), 1e-300)), z)

    def total(self, b: float) -> tuple[float, float]:
        terms = self.terms(b)
        return float(terms.weights @ terms.residuals), terms.information

    def model_se(self, b: float) -> float:
        terms = self.terms(b)
        return math.sqrt(self.dispersion * sum(self.variances(terms))) / max(terms.information, 1e-300)

    def sandwich_se(self, estimate: float) -> float:
        terms, n = self.terms(estimate), self.sample.n
        pull = terms.weights * terms.slope
        variance = self.baseline_variance(pull) if self.baseline_variance else 0.0
        for group in (slice(n), slice(n, None)):
            clusters = self.sample.clusters[group]
            scores, shares = (np.bincount(clusters, (terms.weights * v)[group]) for v in (terms.residuals, pull))
            variance += float(np.sum(scores**2 / np.maximum(1 - shares / (shares.sum() + 1e-300), 0.1)))
        return math.sqrt(variance) / max(terms.information, 1e-300)


def separation(family: Family, y: Array, target: Array, intercept: bool) -> int:
    """−1 or 1 if the likelihood rises for ever as β goes to that infinity, else 0."""
    if family.linear:
        return 0
    could_rise = y < family.high
    for side in (-1, 1):
        low, high = (side * target[could_rise]).max(initial=-math.inf), (side * target[y > 0]).min(initial=math.inf)
        if low <= high if intercept else low <= 0 <= high:
            return side
    return 0
