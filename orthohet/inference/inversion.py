"""From a test of β = b to an estimate and an interval."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property

from scipy.optimize import brentq
from scipy.special import ndtr

from orthohet.inference.effect import Z_95, Effect
from orthohet.inference.families import Family
from orthohet.inference.fits.newton import NotConverged
from orthohet.status import Status

REACH = 16.0
"""An interval that is still open this far from where the search began, on the link scale, is open for good."""
CLOSE = 1e-3
"""A search ends with one more secant step once it is this close, in normal deviates."""


class Invertible(ABC):
    """A score test of β = b, for any b. ``edge`` is −1 or 1 if the outcomes separate, and push β to that infinity.

    In a guarded family, b is rejected only if Wald's test with the rows' own sandwich rejects it too. The score test
    is too bold when one value is huge, and Wald's when a few values are alike, so each covers for the other.
    Below its estimate a ratio is tested by its square root, on which one row alone can hardly reach 5%.
    """

    edge: int

    @property
    @abstractmethod
    def family(self) -> Family: ...

    @abstractmethod
    def score_z(self, b: float) -> float:
        """The normal deviate of the score test of β = b, positive if the data ask for a larger β."""

    @abstractmethod
    def total(self, b: float) -> tuple[float, float]:
        """The score, and the rate at which it falls as b rises."""

    @abstractmethod
    def model_se(self, b: float) -> float:
        """The score's standard deviation over that rate."""

    @abstractmethod
    def sandwich_se(self, estimate: float) -> float:
        """The same, by the residuals at the estimate."""

    @cached_property
    def _wald(self) -> tuple[float, float] | None:
        """The estimate and its sandwich's standard error, if they guard this test."""
        if not self.family.guarded or not math.isfinite(estimate := self.estimate(0.0)):
            return None
        return estimate, self.sandwich_se(estimate) + 1e-100

    def z(self, b: float) -> float:
        """The normal deviate of the test of β = b."""
        z = self.score_z(b)
        if self._wald is None:
            return z
        estimate, se = self._wald
        distance = estimate - b if self.family.linear or b > estimate else -2 * math.expm1((b - estimate) / 2)
        return min(z, distance / se, key=abs)

    def se(self, b: float) -> float:
        return self.model_se(b) if self._wald is None else max(self.model_se(b), self._wald[1])

    @property
    def _straight(self) -> bool:
        """Whether z is a straight line in b, so that the first guess at a root, however far, is right."""
        return self.family.linear and self.family.guarded

    def p_value(self) -> float:
        """That of the test of β = 0, two-sided."""
        return float(2 * ndtr(-abs(self.z(0.0))))

    def estimate(self, start: float) -> float:
        """The root of ΣS, which is infinite if the outcomes separate."""
        if self.edge:
            return self.edge * math.inf

        @cache
        def step(b: float) -> tuple[float, float]:
            """Newton's step from b, and the information there."""
            total, information = self.total(b)
            return total / max(information, 1e-300), information

        if self._straight:
            start += step(start)[0]
        # Far from the root Newton's step grows exponentially, and its arcsinh is nearly straight in b.
        precision = math.sqrt(max(step(start)[1], 1.0))
        return solve(lambda b: precision * math.asinh(step(b)[0]), start, 1 / precision)

    def effect(self, start: float) -> Effect:
        """The estimate, searched for from ``start``, and the interval of every b that is not rejected at 5%."""
        try:
            return self._invert(start)
        except NotConverged:
            return Effect(Status.NOT_CONVERGED)

    def _invert(self, start: float) -> Effect:
        z, estimate = cache(self.z), self.estimate(start)
        finite = math.isfinite(estimate)
        centre, se = (estimate, self.se(estimate)) if finite else (start, math.nan)

        def limit(side: int) -> float:
            if side * estimate == math.inf:
                return estimate
            step = (se if self._straight else min(se, 1.0)) if finite else 1.0
            found = solve(lambda b: z(b) + side * Z_95, centre + side * Z_95 * step, step)
            if (side * found < 0) != (side * z(0.0) < -Z_95):  # z is not monotone here: agree with the p-value
                found = solve(lambda b: z(b) + side * Z_95, 0.0, step)
            return found

        low, high = limit(-1), limit(1)
        if low == -math.inf and high == math.inf:
            status = Status.OPEN
        elif not finite:
            status = Status.UPPER_ONLY if estimate < 0 else Status.LOWER_ONLY
        else:
            status = Status.OK if math.isfinite(high - low) else Status.HALF_OPEN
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
