"""Test β = b with the score itself, and invert the test for an interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, stdtr

from orthohet.inference.effect import OK, Z_95, Effect
from orthohet.inference.families import Array
from orthohet.inference.saddlepoint import WeightedSum
from orthohet.inference.score import Sample, projection

REACH = 16.0
"""An interval that is still open this far from where the search began, on the link scale, is open for good."""
CLOSE = 1e-3
"""A search ends with one more secant step once it is this close, in normal deviates."""
AMPLE = 5
"""With this many reference rows for each minority row, the reference alone gives the baseline's level."""
LEVEL_PRIOR_SD = 1.5
OPEN = "too little data: the interval is open at both ends"


@dataclass(frozen=True)
class Score:
    """The score at one b: −ΣS = Σ weights·residuals. ``slope`` is each row's model variance, ``information`` N·A."""

    weights: Array
    residuals: Array
    slope: Array
    margin: Array
    information: float


@dataclass(frozen=True)
class ScoreTest:
    """The test of one target (U). ``shift`` gives η − ξ at each row, under β = b.

    ``others`` is V, or None if Λ vanishes. ``edge`` is −1 or 1 if the outcomes separate, and push β to that infinity.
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

    @cached_property
    def _relative_odds(self) -> Array:
        return self.sample.odds / self.sample.baseline_slope

    def shifted(self, b: float) -> tuple[Array, Array, Array]:
        """Under β = b: the minority's η and σ(η), and every row's σ'(η), in an array that the caller may overwrite."""
        margin = self.sample.baseline + self.shift(b)
        mean = self.sample.link.mean(margin)
        return margin[: self.sample.n], mean[: self.sample.n], self.sample.link.slope(mean).copy()

    def _direction(self, weights: Array) -> Array:
        if self.others is None:
            return self.target
        return self.target - self.others @ projection(self.target[: len(weights)], self.others[: len(weights)], weights)

    def _levelled(self, b: float) -> "ScoreTest":
        """This test, with the baseline moved along the target to fit both groups under β = b.

        A small reference that has few events by chance would otherwise understate the variance too. Pearson's test
        pools its two groups for the same reason.
        """
        sample, n, link = self.sample, self.sample.n, self.sample.link
        if link.name == "identity" or len(sample.y) - n >= AMPLE * n:
            return self
        margin, _, slope = self.shifted(b)
        margin, direction = np.concatenate([margin, sample.baseline[n:]]), self._direction(slope[:n])
        weights, reach = direction / self.copies, np.abs(direction).max() + 1e-100
        level, penalty = 0.0, np.mean(direction**2) / LEVEL_PRIOR_SD**2 + 1e-200
        for _ in range(50):
            mean = link.mean(margin + level * direction)
            step = (weights @ (sample.y - mean) - penalty * level) / (
                weights @ (direction * link.slope(mean)) + penalty
            )
            level += step / max(1.0, abs(step) * reach)
            if abs(step) * reach < 1e-4:
                break
        return replace(self, sample=replace(sample, baseline=sample.baseline + level * direction))

    def terms(self, b: float) -> Score:
        """κ and Λ are evaluated at b, since the score is orthogonal only there."""
        return self._levelled(b).unlevelled(b)

    def unlevelled(self, b: float) -> Score:
        sample, n = self.sample, self.sample.n
        margin, mean, slope = self.shifted(b)
        ratio = self._relative_odds * slope
        weights = 1 / (1 + ratio)  # κ
        direction = self._direction(weights[:n] * slope[:n])
        weights[n:] *= ratio[n:]  # 1 − κ, without cancellation
        weights *= direction
        residuals = sample.y - sample.baseline_mean
        residuals[:n], slope[n:] = sample.y[:n] - mean, sample.baseline_slope[n:]
        pull = np.multiply(direction, slope, out=ratio)
        # With the true π both groups pull equally on average. Making that exact cancels an error in ξ along the target.
        information = float(weights[:n] @ pull[:n])
        weights[n:] *= -information / max(float(weights[n:] @ pull[n:]), 1e-300)
        return Score(weights, residuals, slope, margin, information)

    def variances(self, terms: Score) -> tuple[float, float]:
        """The variance of ΣS: the minority's part, and the part that is taken as normal."""
        n, sensitivity = self.sample.n, terms.weights * terms.slope
        scaled = terms.weights * self.copies
        extra = self.baseline_variance(sensitivity) if self.baseline_variance else 0.0
        return float(sensitivity[:n] @ scaled[:n]), float(sensitivity[n:] @ scaled[n:]) + extra + 1e-300

    def z(self, b: float) -> float:
        """The normal deviate of the test of β = b, positive if the data ask for a larger β."""
        n, terms = self.sample.n, self.terms(b)
        total = WeightedSum(
            self.sample.link, terms.weights[:n], terms.margin, self.copies[:n], self.variances(terms)[1]
        )
        z = total.deviate(float(terms.weights @ terms.residuals), self.edge) / math.sqrt(self.dispersion)
        return z if math.isinf(self.df) else math.copysign(ndtri(max(stdtr(self.df, -abs(z)), 1e-300)), z)

    def se(self, b: float) -> float:
        terms = self.terms(b)
        return math.sqrt(self.dispersion * sum(self.variances(terms))) / max(terms.information, 1e-300)

    def estimate(self, start: float) -> float:
        """The root of ΣS, which is infinite if the outcomes separate."""
        if self.edge:
            return self.edge * math.inf

        @cache
        def step(b: float) -> tuple[float, float]:
            """Newton's step from b, and the information there."""
            terms = self.terms(b)
            return float(terms.weights @ terms.residuals) / max(terms.information, 1e-300), terms.information

        # Far from the root Newton's step grows exponentially, and its arcsinh is nearly straight in b.
        precision = math.sqrt(max(step(start)[1], 1.0))
        return solve(lambda b: precision * math.asinh(step(b)[0]), start, 1 / precision)

    def effect(self, start: float) -> Effect:
        """The estimate, searched for from ``start``, and the interval of every b that is not rejected at 5%."""
        z, estimate = cache(self.z), self.estimate(start)
        finite = math.isfinite(estimate)
        centre, se = (estimate, self.se(estimate)) if finite else (start, math.nan)

        def limit(side: int) -> float:
            if side * estimate == math.inf:
                return estimate
            step = min(se, 1.0) if finite else 1.0
            found = solve(lambda b: z(b) + side * Z_95, centre + side * Z_95 * step, step)
            if (side * found < 0) != (side * z(0.0) < -Z_95):  # z is not monotone here: agree with the p-value
                found = solve(lambda b: z(b) + side * Z_95, 0.0, step)
            return found

        low, high = limit(-1), limit(1)
        if low == -math.inf and high == math.inf:
            status = OPEN
        elif not finite:
            status = f"the outcomes separate: only {'an upper' if estimate < 0 else 'a lower'} limit"
        else:
            status = OK if math.isfinite(high - low) else "too little data: the interval is open"
        return Effect(status, estimate if finite else math.nan, se, low, high, z(0.0))


def solve(decreasing: Callable[[float], float], start: float, scale: float) -> float:
    """The root of a decreasing function near ``start``, or an infinity if there is none within reach.

    The function should fall by about 1 over ``scale``. Secant steps then need three or four values. Where they fail,
    the root is bracketed from ``start`` outwards.
    """
    function, near, run = cache(decreasing), start, scale
    for _ in range(7):
        value = function(near)
        far = near + min(max(value * run, -2.0), 2.0)
        if abs(value) < CLOSE and run < 10 * scale:
            return far
        fall = value - function(far)
        if not fall * value > 0:
            break
        near, run = far, (far - near) / fall
    side, near, step = (1 if function(start) > 0 else -1), start, scale / 4
    while abs(near - start) < REACH:
        far = near + side * step
        if side * function(far) <= 0:
            return float(brentq(function, near, far, xtol=1e-6))
        near, step = far, min(2 * step, 2.0)
    return side * math.inf
