"""From a test of β = b to an estimate and an interval.

The estimate is the b at which the score is zero, and the 95% interval is every b that the test does not reject at 5%.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

from scipy.optimize import brentq
from scipy.special import ndtr

from orthohet.inference.effect import Z_95, Effect
from orthohet.inference.families import TINY, Family
from orthohet.inference.fits.newton import NotConverged
from orthohet.status import Status

REACH = 16.0
"""An interval that is still open this far from where the search began, on the link scale, is open for good."""
CLOSE = 1e-3
"""A search ends with one more secant step once it is this close, in normal deviates."""
FLATTEST = 10
"""That last step is not trusted if the function is this many times flatter than expected."""
SECANT_STEPS = 7
"""Three or four usually do. After this many, the root is bracketed instead."""
LONGEST_STEP = 2.0
"""No step of a search is longer, on the link scale."""
LEAST_SE = 1e-100
"""Stands in for a sandwich of zero, which outcomes that are all alike would give."""


class Wald(NamedTuple):
    """An estimate, and its sandwich's standard error."""

    estimate: float
    se: float


class Invertible(ABC):
    """A score test of β = b, for any b.

    If the family ``needs_wald_test``, b is rejected only if Wald's test with the rows' own sandwich rejects it too.
    The score test is too bold when one value is huge, and Wald's when a few are alike, so each covers for the other.
    """

    separation: int
    """−1 or 1 if the outcomes push β to that infinity, as when nobody died. Otherwise 0."""

    @property
    @abstractmethod
    def family(self) -> Family: ...

    @abstractmethod
    def score_z(self, b: float) -> float:
        """The normal deviate of the score test of β = b, positive if the data ask for a larger β."""

    @abstractmethod
    def total(self, b: float) -> tuple[float, float]:
        """The score, and the information: the rate at which the score falls as b rises."""

    @abstractmethod
    def model_se(self, b: float) -> float:
        """The score's standard deviation under the model, over the information."""

    @abstractmethod
    def sandwich_se(self, estimate: float) -> float:
        """The same, by the residuals at the estimate."""

    def z(self, b: float) -> float:
        """The normal deviate of the test of β = b."""
        if self._wald is None:
            return self.score_z(b)
        return min(self.score_z(b), self._wald_z(self._wald, b), key=abs)

    def p_value(self) -> float:
        """The two-sided p-value of the test of β = 0."""
        return float(2 * ndtr(-abs(self.z(0.0))))

    def se(self, b: float) -> float:
        if self._wald is None:
            return self.model_se(b)
        return max(self.model_se(b), self._wald.se)

    @cached_property
    def _wald(self) -> Wald | None:
        """What Wald's test needs, if that test is to be made and can be."""
        if not self.family.needs_wald_test:
            return None
        estimate = self.estimate(0.0)
        if not math.isfinite(estimate):
            return None
        return Wald(estimate, self.sandwich_se(estimate) + LEAST_SE)

    def _wald_z(self, wald: Wald, b: float) -> float:
        """Wald's deviate. Below its estimate a ratio is tested by its square root, and not by its logarithm.

        On that scale one large value alone can hardly reach 5%.
        """
        if self.family.linear or b > wald.estimate:
            return (wald.estimate - b) / wald.se
        return -2 * math.expm1((b - wald.estimate) / 2) / wald.se

    @property
    def _is_straight(self) -> bool:
        """Whether z is a straight line in b, so that the first guess at a root, however far, is right."""
        return self.family.linear and self.family.needs_wald_test

    def estimate(self, start: float) -> float:
        """The root of ΣS, searched for from ``start``. It is infinite if the outcomes separate."""
        if self.separation:
            return self.separation * math.inf
        total = cache(self.total)

        def newton_step(b: float) -> float:
            score, information = total(b)
            return score / max(information, TINY)

        if self._is_straight:
            start += newton_step(start)
        _, information = total(start)
        precision = math.sqrt(max(information, 1.0))
        # Far from the root Newton's step grows exponentially, and its arcsinh is nearly straight in b.
        return solve(lambda b: precision * math.asinh(newton_step(b)), start, 1 / precision)

    def effect(self, start: float) -> Effect:
        """The estimate, searched for from ``start``, with its interval and the test of β = 0."""
        try:
            return self._invert(start)
        except NotConverged:
            return Effect(Status.NOT_CONVERGED)

    def _invert(self, start: float) -> Effect:
        z = cache(self.z)
        estimate = self.estimate(start)
        if math.isfinite(estimate):
            se = self.se(estimate)
            centre = estimate
            scale = se if self._is_straight else min(se, 1.0)
        else:
            se = math.nan
            centre = start
            scale = 1.0
        low = -math.inf if estimate == -math.inf else _limit(z, -1, centre, scale)
        high = math.inf if estimate == math.inf else _limit(z, 1, centre, scale)
        shown = estimate if math.isfinite(estimate) else math.nan
        return Effect(_status(estimate, low, high), shown, se, low, high, z(0.0))


def _limit(z: Callable[[float], float], side: int, centre: float, scale: float) -> float:
    """The b at which the test begins to reject: below the estimate if ``side`` is −1, and above it if 1."""

    def beyond(b: float) -> float:
        return z(b) + side * Z_95

    limit = solve(beyond, centre + side * Z_95 * scale, scale)
    excludes_zero = side * limit < 0
    rejects_zero = side * z(0.0) < -Z_95
    if excludes_zero != rejects_zero:  # z is not monotone here, so take the limit that agrees with the p-value
        return solve(beyond, 0.0, scale)
    return limit


def _status(estimate: float, low: float, high: float) -> Status:
    if low == -math.inf and high == math.inf:
        return Status.OPEN
    if not math.isfinite(estimate):
        return Status.UPPER_ONLY if estimate < 0 else Status.LOWER_ONLY
    return Status.OK if math.isfinite(high - low) else Status.HALF_OPEN


def solve(decreasing: Callable[[float], float], start: float, scale: float) -> float:
    """The root of a decreasing function near ``start``, or an infinity if there is none within reach.

    The function should fall by about 1 over ``scale``.
    """
    function = cache(decreasing)
    root = _by_secants(function, start, scale)
    return _by_bracketing(function, start, scale) if root is None else root


def _by_secants(function: Callable[[float], float], start: float, scale: float) -> float | None:
    """The root, or None if the function does not fall steadily enough."""
    point = start
    run = scale  # the distance over which the function falls by 1
    for _ in range(SECANT_STEPS):
        value = function(point)
        following = point + min(max(value * run, -LONGEST_STEP), LONGEST_STEP)
        if abs(value) < CLOSE and run < FLATTEST * scale:
            return following
        fall = value - function(following)
        if not fall * value > 0:
            return None
        run = (following - point) / fall
        point = following
    return None


def _by_bracketing(function: Callable[[float], float], start: float, scale: float) -> float:
    """Walk from ``start`` in steps that double, until the sign changes. Brent's method then finds the root."""
    side = 1 if function(start) > 0 else -1
    near = start
    step = scale / 4
    while abs(near - start) < REACH:
        far = near + side * step
        if side * function(far) <= 0:
            return float(brentq(function, near, far, xtol=1e-6))
        near = far
        step = min(2 * step, LONGEST_STEP)
    return side * math.inf
