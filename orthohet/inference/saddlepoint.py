"""Tail probabilities of a weighted sum of Bernoulli or Poisson variables plus a normal one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri_exp

from orthohet.inference.families import Array, Family


@dataclass(frozen=True)
class WeightedSum:
    """W = Σ weights·(Y − σ(margin)) + N(0, variance).

    A row with m ``copies`` may depend in any way on m − 1 others. It enters as 1/m of a variable with m times the
    weight, which by Hölder's inequality bounds the cumulant generating function from above.
    """

    family: Family
    weights: Array
    margin: Array
    copies: Array
    variance: float

    @property
    def sd(self) -> float:
        slope = self.family.slope(self.family.mean(self.margin))
        return math.sqrt((self.weights * (self.weights * self.copies)) @ slope + self.variance)

    def deviate(self, observed: float, edge: int = 0) -> float:
        """The z for which Φ(z) is the mid-p value P(W < observed) + ½ P(W = observed).

        ``edge`` is −1 or 1 if the outcomes are the lowest or highest possible, as when nobody died.
        """
        mean, spread = self.family.mean(self.margin), self.sd
        if self.family.linear:
            return observed / spread
        if abs(observed) <= 1e-4 * spread or edge * observed < 0:
            return 0.0
        cumulants = self.family.cumulant(self.margin)
        root, correction = self._saddlepoint(observed, spread, float(self.weights @ mean), cumulants)
        # At the edge the expansion fails, but exp(−r²/2) is then the chance of the outcome itself.
        size = _half_tail(-(root**2) / 2) if edge else max(root + min(correction, 0.5), 0.0)
        return math.copysign(min(size, self._utmost(observed > 0, cumulants)), observed)

    def _saddlepoint(self, observed: float, spread: float, centre: float, cumulants: Array) -> tuple[float, float]:
        """|r| and the step from it to Barndorff-Nielsen's r*, with the lattice term that gives the mid-p value."""
        family, weights, margin, variance = self.family, self.weights, self.margin, self.variance
        scaled = weights * self.copies
        square, goal = weights * scaled, observed + centre
        low, high = (0.0, math.inf) if observed > 0 else (-math.inf, 0.0)
        reach = 2 / float(np.abs(scaled).max())
        t = min(max(observed / spread**2, -reach), reach)
        for _ in range(100):
            moved = margin + t * scaled
            tilted = family.mean(moved)
            slope = family.slope(tilted)
            gap, curvature = float(weights @ tilted) + variance * t - goal, float(square @ slope) + variance
            if abs(gap) < 1e-6 * abs(t) * curvature:
                break
            low, high = (low, t) if gap > 0 else (t, high)
            limit = max(reach, abs(t))
            step = min(max(-gap / curvature, -limit), limit)
            t = t + step if low <= t + step <= high else (low + high) / 2
        cumulant = float(((family.cumulant(moved) - cumulants) / self.copies).sum())
        root = math.sqrt(max(2 * (t * goal - cumulant) - variance * t * t, 0.0))
        if root < 0.01:  # the correction is 0/0 at the mean
            return root, 0.0
        span = (np.abs(scaled) * square) @ slope / (square @ slope)
        return root, math.log(2 * math.tanh(abs(t) * span / 2) / span * math.sqrt(curvature) / root) / root

    def _utmost(self, upper: bool, cumulants: Array) -> float:
        """|z| of the most extreme outcomes on one side.

        Past it only the normal term speaks, and its chance could make a finding of one low-risk patient who survived.
        """
        events = self.weights > 0 if upper else self.weights < 0
        if math.isinf(self.family.high) and events.any():
            return math.inf
        log_chance = (events * self.margin - cumulants) / self.copies
        return _half_tail(float(log_chance[self.weights != 0].sum()))


def _half_tail(log_chance: float) -> float:
    return -float(ndtri_exp(log_chance - math.log(2)))
