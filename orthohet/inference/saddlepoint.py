"""Tail probabilities of a weighted sum of Bernoulli or Poisson variables plus a normal one.

With K the sum's cumulant generating function and w its observed value, the saddlepoint t solves K'(t) = w. Then

    r  = sign(t) √(2 (t w − K(t)))
    u  = (2/h) tanh(t h / 2) √K''(t)
    r* = r + log(u / r) / r

and r* is nearly standard normal, even far in the tail (Barndorff-Nielsen, 1986). For a continuous sum u is t √K''(t).
The form with tanh gives the mid-p value of a sum that moves in steps of h.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri_exp

from orthohet.inference.families import Array, Family

AT_THE_MEAN = 1e-4
"""A sum within this many SDs of its mean has a deviate of 0."""
LEAST_CORRECTED = 0.01
"""Below this r, the step to r* is nearly 0/0, and is left out."""
MOST_CORRECTION = 0.5
"""The step from r to r* adds at most this. A larger one means that the expansion has failed, and would be too bold."""
FIRST_TILT = 2.0
"""The search for t first moves no row's linear predictor by more than this. Later steps may double t."""
TOLERANCE = 1e-6
"""The search ends when Newton's step is this share of t."""
MOST_STEPS = 100


@dataclass(frozen=True)
class WeightedSum:
    """W = Σ weights·(Y − σ(eta)) + N(0, normal_variance), with each Y from the family.

    A row whose ``design_effect`` is m may depend in any way on m − 1 others. It enters as 1/m of a variable with m
    times the weight, which by Hölder's inequality bounds the cumulant generating function from above.
    """

    family: Family
    weights: Array
    eta: Array
    design_effect: Array
    normal_variance: float

    @cached_property
    def _mean(self) -> Array:
        return self.family.inv_link(self.eta)

    @cached_property
    def _cumulants(self) -> Array:
        return self.family.cumulant(self.eta)

    @cached_property
    def _steps(self) -> Array:
        """How far one event moves the sum, at each row."""
        return self.weights * self.design_effect

    @cached_property
    def _centre(self) -> float:
        return float(self.weights @ self._mean)

    @property
    def sd(self) -> float:
        return math.sqrt(self._curvature(self._mean))

    def deviate(self, observed: float, separation: int = 0) -> float:
        """The z for which Φ(z) is the mid-p value P(W < observed) + ½ P(W = observed).

        ``separation`` is −1 or 1 if the outcomes are the lowest or highest possible, as when nobody died.
        """
        sd = self.sd
        if self.family.linear:
            return observed / sd
        if abs(observed) <= AT_THE_MEAN * sd:
            return 0.0
        if separation * observed < 0:  # no deaths are no sign of a higher risk, whatever the reference did
            return 0.0
        t, tilted_mean = self._saddlepoint(observed, sd)
        r = math.sqrt(max(2 * (t * observed - self._generating_function(t)), 0.0))
        if separation:  # here the expansion fails, but exp(−r²/2) is the chance of the outcome itself
            size = _deviate_of_half(log_chance=-(r**2) / 2)
        else:
            size = max(r + self._correction(t, r, tilted_mean), 0.0)
        return math.copysign(min(size, self._most_extreme(upper=observed > 0)), observed)

    def _generating_function(self, t: float) -> float:
        """K(t)."""
        rows = (self.family.cumulant(self.eta + t * self._steps) - self._cumulants) / self.design_effect
        return float(rows.sum()) - t * self._centre + self.normal_variance * t**2 / 2

    def _curvature(self, tilted_mean: Array) -> float:
        """K''(t), given the rows' means when they are tilted by t."""
        return float((self.weights * self._steps) @ self.family.variance(tilted_mean)) + self.normal_variance

    def _saddlepoint(self, observed: float, sd: float) -> tuple[float, Array]:
        """The t that solves K'(t) = observed, and the rows' means when they are tilted by it.

        Newton's steps are kept inside a bracket of the root, and replaced by bisection if they leave it.
        """
        low, high = (0.0, math.inf) if observed > 0 else (-math.inf, 0.0)
        first_limit = FIRST_TILT / float(np.abs(self._steps).max())
        t = _cut(observed / sd**2, first_limit)
        for _ in range(MOST_STEPS):
            tilted_mean = self.family.inv_link(self.eta + t * self._steps)
            overshoot = float(self.weights @ tilted_mean) - self._centre + self.normal_variance * t - observed
            step = -overshoot / self._curvature(tilted_mean)
            if abs(step) < TOLERANCE * abs(t):
                break
            low, high = (low, t) if overshoot > 0 else (t, high)
            proposed = t + _cut(step, max(first_limit, abs(t)))
            t = proposed if low <= proposed <= high else (low + high) / 2
        return t, tilted_mean

    def _correction(self, t: float, r: float, tilted_mean: Array) -> float:
        """|r*| − |r|. The rows' steps differ, so h is their mean, weighted by each row's part in K''(t)."""
        if r < LEAST_CORRECTED:
            return 0.0
        parts = self.weights * self._steps * self.family.variance(tilted_mean)
        h = np.abs(self._steps) @ parts / parts.sum()
        u = 2 / h * math.tanh(abs(t) * h / 2) * math.sqrt(self._curvature(tilted_mean))
        return min(math.log(u / r) / r, MOST_CORRECTION)

    def _most_extreme(self, upper: bool) -> float:
        """|z| of the most extreme outcomes that the rows could have on one side.

        Past it only the normal term speaks, and its chance could make a finding of one low-risk patient who survived.
        """
        events = self.weights > 0 if upper else self.weights < 0
        if math.isinf(self.family.high) and events.any():  # a count has no largest value
            return math.inf
        log_chances = (events * self.eta - self._cumulants) / self.design_effect
        return _deviate_of_half(float(log_chances[self.weights != 0].sum()))


def _cut(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


def _deviate_of_half(log_chance: float) -> float:
    """|z| for the mid-p value of the most extreme outcome, which is half its chance."""
    return -float(ndtri_exp(log_chance - math.log(2)))
