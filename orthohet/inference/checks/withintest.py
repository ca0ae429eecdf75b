"""The test of a cell within hospitals, with a score that is orthogonal to each hospital's effect.

    η = ξ + γ'X + a[hospital] + c[diagnosis] + s[hospital, diagnosis] + β·(in the cell)
    S = Σ ω w (Y − μ) + ½ Σ Var(a) ω w σ'' + Σ ω w σ' (c + s)

Under β = b, a, c and s are fitted to the cell and the whole reference together. w, the ``direction``, is the cell's
indicator less its projection on them, so a stay with no comparator has no weight. ω matches the two groups' covariates
within a hospital, as κ does in the plain score.

- a has no prior. The second term removes the bias that comes of fitting it to a few stays. A hospital in which nobody
  died, or everybody, says nothing of an odds ratio. The term comes from expanding μ about the true a: the part in σ'
  cancels, since w is orthogonal to a, and the part in σ'' has the mean ½ Var(a) σ''.
- c and s have priors, and count as random. The third term puts their fitted part back into the residuals, and their
  priors add to the variance of S. S is then the score of the marginal likelihood, in which a residual is
  Y − μ + σ' (c + s), as in the working model of Breslow and Clayton (1993).
- The prior on s, a service's own effect, is Student's t. Its tails keep one poor service, in which the minority happens
  to be treated, from passing for a difference between groups.

The test works on *tallies* of like stays, which ``within.py`` makes.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from orthohet.inference.checks.hospitals import posterior_share, t_prior_variance
from orthohet.inference.effect import Effect
from orthohet.inference.families import TINY, Array, Family
from orthohet.inference.fits.newton import newton
from orthohet.inference.inversion import Invertible
from orthohet.inference.saddlepoint import WeightedSum
from orthohet.inference.scoretest import LEVEL_PRIOR_SD, MOST_LEVERAGE
from orthohet.status import Status

TEST_SERVICE_DF = 2
"""The degrees of freedom of the t prior on s in this test.

Whatever part of a poor service the prior shrinks away is left to β, and can make a false finding. So the tails are
heavier than those of ``SERVICE_DF``, with which the services are only predicted.
"""
MOST_SITE_LEVERAGE = 0.5
"""Fitting a takes at most this share of a hospital's variance, as it does from a pair of stays."""
EMPTY = 1e-7
"""A sum of weights below this is zero but for rounding, as when a tally is the difference of two equal ones."""
TOLERANCE = 0.03
"""Of the fit of a, c and s. The error left is about the square of the last step, and the score is orthogonal to it."""
WARM_START_REACH = 2.0
"""A fit begins from that at the nearest b so far, if it is within this distance on the link scale."""
MOST_EM_ROUNDS = 12
EM_GROWTH = 1.1
"""EM ends early once no service's variance grows by more than this factor in a round."""


class Sum(IntEnum):
    """The rows of ``Tallies.sums``. Each is a sum over a tally's stays, in which d is the design effect and r = Y − μ.

    Only a sample with an ``extra_dispersion`` has the last four.
    """

    WEIGHT = 0  # ω
    EVENTS = 1  # ω Y
    EXPECTED = 2  # ω μ
    SQUARED_WEIGHT = 3  # ω² d
    DISPERSION = 4  # ω² d times the extra dispersion
    SQUARED_RESIDUAL = 5  # ω² d r²
    RESIDUAL_BY_VARIANCE = 6  # ω² d r σ'
    SQUARED_VARIANCE = 7  # ω² d σ'²


class Tallies(NamedTuple):
    """Stays that are summed, because they share a site, a level of c, a group and nearly a linear predictor.

    ``sums`` has a column for each tally, and the other arrays a value.
    """

    site: Array
    level: Array
    in_cell: Array
    sums: Array


class _State(NamedTuple):
    """Each tally under the model, at one b and one set of effects."""

    eta: Array
    mean: Array
    information: Array
    residuals: Array


@dataclass(frozen=True)
class _Fitted:
    """The score at one b, and its distribution. ``effects`` are a, c and s, and ``drift`` is their derivative by b."""

    total: float
    information: float
    distribution: WeightedSum
    effects: Array
    drift: Array


class WithinTest(Invertible):
    """The test of β = b within hospitals, for any b.

    Attributes:
        informative: Marks the sites that can tell of β. The test keeps only those, and numbers them anew.
        services: The prior variance of s once its tails are allowed for, by informative site and level.
    """

    def __init__(self, family: Family, tallies: Tallies, services: Array) -> None:
        """``services`` is the squared scale of the t prior on s, by site and level."""
        self._family = family
        self.informative = _informative_sites(family, tallies, len(services))
        self.services = services[self.informative]

        kept = self.informative[tallies.site] & (tallies.sums[Sum.WEIGHT] > EMPTY)
        new_code = np.cumsum(self.informative) - 1
        self.site = new_code[tallies.site[kept]]
        self.service = np.ravel_multi_index((self.site, tallies.level[kept]), self.services.shape)
        self.in_cell = tallies.in_cell[kept]
        self.sums = tallies.sums.compress(kept, axis=1)

        self.weight = self.sums[Sum.WEIGHT]
        self.events = self.sums[Sum.EVENTS]
        self.offset = family.link(self.sums[Sum.EXPECTED] / self.weight)
        self.design_effect = self.sums[Sum.SQUARED_WEIGHT] / self.weight**2  # of the tally, taken as one weighted row
        self.separation = self._extreme(self.in_cell)

        self._fits: dict[float, _Fitted] = {}
        if self.in_cell.any():
            sites, levels = self.services.shape
            self._null_effects = self._fit_effects(0.0, start=np.zeros(sites + levels + sites * levels))
            self._allow_for_tails()

    @property
    def family(self) -> Family:
        return self._family

    def _extreme(self, among: Array) -> int:
        """−1 or 1 if the outcomes in these tallies are all the lowest possible, or all the highest. Otherwise 0."""
        events = float(self.events[among].sum())
        weight = float(self.weight[among].sum())
        if events < self.family.low * weight + EMPTY:
            return -1
        if events > self.family.high * weight - EMPTY:
            return 1
        return 0

    # The fit of a, c and s. For Newton's method they are joined in one vector, the ``effects``.

    def _by_service(self, values: Array) -> Array:
        """The tallies' sums, by site and level."""
        return np.bincount(self.service, values, self.services.size).reshape(self.services.shape)

    def _split(self, effects: Array) -> tuple[Array, Array, Array]:
        """a, c and s."""
        sites, levels = self.services.shape
        return effects[:sites], effects[sites : sites + levels], effects[sites + levels :].reshape(sites, levels)

    def _summed(self, effects: Array) -> Array:
        """a + c + s, by site and level."""
        a, c, s = self._split(effects)
        return a[:, None] + c + s

    def _state(self, b: float, effects: Array) -> _State:
        eta = self.offset + b * self.in_cell + self._summed(effects).take(self.service)
        mean = self.family.inv_link(eta)
        return _State(eta, mean, self.weight * self.family.variance(mean), self.events - self.weight * mean)

    def _working(self, b: float, effects: Array) -> tuple[Array, Array]:
        """The normal approximation at ``effects``: each service's information, and that times its working response."""
        state = self._state(b, effects)
        information = self._by_service(state.information)
        return information, self._by_service(state.residuals) + information * self._summed(effects)

    def _least_squares(self, information: Array, totals: Array) -> Array:
        """The penalised least-squares effects, had each service been seen at totals / information with that precision.

        s is eliminated first and then a, which leaves one equation for each level of c.
        """
        share = posterior_share(self.services, information)
        weights = share * information
        sums = share * totals
        site_weights = weights.sum(axis=1)
        site_sums = sums.sum(axis=1)
        case_mix = weights / site_weights[:, None]

        gram = np.diag(weights.sum(axis=0) + LEVEL_PRIOR_SD**-2) - weights.T @ case_mix
        c = np.linalg.solve(gram, sums.sum(axis=0) - site_sums @ case_mix)
        a = site_sums / site_weights - case_mix @ c
        s = self.services * (sums - weights * (a[:, None] + c))
        return np.concatenate([a, c, s.ravel()])

    def _fit_effects(self, b: float, start: Array) -> Array:
        def step(effects: Array) -> Array:
            return self._least_squares(*self._working(b, effects)) - effects

        return newton(step, start, TOLERANCE, self.family.longest_step)

    def _allow_for_tails(self) -> None:
        """Replace the t prior by a normal one for each service, by EM under β = 0. It may widen, but never narrows."""
        scale_squared = self.services
        information, totals = self._working(0.0, self._null_effects)
        for _ in range(MOST_EM_ROUNDS):
            before = self.services
            _, _, s = self._split(self._least_squares(information, totals))
            variance = before * posterior_share(before, information)
            self.services = np.maximum(scale_squared, t_prior_variance(TEST_SERVICE_DF, scale_squared, s, variance))
            if np.all(self.services <= EM_GROWTH * before):
                break

    def _start(self, b: float) -> Array:
        """Where the fit at b begins: on the tangent at the nearest b so far, or else at the fit under β = 0."""
        nearest = min(self._fits, key=lambda known: abs(known - b), default=math.inf)
        if abs(b - nearest) < WARM_START_REACH:
            return self._fits[nearest].effects + (b - nearest) * self._fits[nearest].drift
        return self._null_effects

    # The score, and its distribution.

    def _fit(self, b: float) -> _Fitted:
        if b not in self._fits:
            self._fits[b] = self._score(b, self._fit_effects(b, self._start(b)))
        return self._fits[b]

    def _score(self, b: float, effects: Array) -> _Fitted:
        """S, term by term as in the formula above."""
        state = self._state(b, effects)
        information = self._by_service(state.information)
        cell_information = state.information * self.in_cell
        projection = self._least_squares(information, self._by_service(cell_information))
        direction = self.in_cell - self._summed(projection).take(self.service)

        site_variance = np.bincount(self.site, self.weight * state.information * self.design_effect)
        variance_of_a = site_variance / information.sum(axis=1) ** 2
        bias = variance_of_a[self.site] * self.weight * self.family.third_cumulant(state.mean) / 2

        _, c, s = self._split(effects)
        sensitivity = self._by_service(direction * state.information)  # of S to each service's effect
        total = direction @ (state.residuals + bias) + np.sum(sensitivity * (c + s))

        variance_from_s = np.sum(self.services * sensitivity**2)
        variance_from_c = LEVEL_PRIOR_SD**2 * np.sum(sensitivity.sum(axis=0) ** 2)
        distribution = WeightedSum(
            self.family,
            weights=self.weight * direction,
            eta=state.eta,
            design_effect=self._variance_factor(state),
            normal_variance=float(variance_from_s + variance_from_c + TINY),
        )
        return _Fitted(float(total), float(direction @ cell_information), distribution, effects, drift=-projection)

    def _variance_factor(self, state: _State) -> Array:
        """What multiplies each tally's σ': its design effect, with its dispersion or else the correction for a."""
        if len(self.sums) > Sum.DISPERSION:
            return self.sums[Sum.DISPERSION] / self.weight**2 * self.family.dispersion(state.mean)
        return self.design_effect / self._residual_share(state.information)

    def _residual_share(self, information: Array) -> Array:
        """Each tally's share of its variance that a fit to its site leaves, as Mantel and Haenszel's (n − 1) / n."""
        squares = np.bincount(self.site, information**2 * self.design_effect)
        leverage = squares / np.bincount(self.site, information) ** 2
        return 1 - np.minimum(leverage, MOST_SITE_LEVERAGE)[self.site]

    def estimate(self, start: float) -> float:
        """The root of the score. It is also infinite if the comparators' outcomes are all alike."""
        extreme = self._extreme(~self.in_cell)
        if extreme:
            return -extreme * math.inf
        return super().estimate(start)

    def score_z(self, b: float) -> float:
        if not self.in_cell.any():
            return 0.0
        fit = self._fit(b)
        return fit.distribution.deviate(fit.total, self.separation)

    def total(self, b: float) -> tuple[float, float]:
        fit = self._fit(b)
        return fit.total, fit.information

    def model_se(self, b: float) -> float:
        fit = self._fit(b)
        return fit.distribution.sd / max(fit.information, TINY)

    def sandwich_se(self, estimate: float) -> float:
        """The standard error from the stays' own squared residuals, corrected for the fit of a and of β."""
        fit = self._fit(estimate)
        state = self._state(estimate, fit.effects)
        direction = fit.distribution.weights / self.weight
        squares = direction**2 * self._squared_residuals(state.mean) / self._residual_share(state.information)

        # Fitting β takes one of the cell's stays, whose effective number is Kish's.
        sensitivity = (direction * state.information)[self.in_cell]
        stays = sensitivity.sum() ** 2 / (sensitivity**2 @ self.design_effect[self.in_cell] + TINY)
        degrees_of_freedom = max(stays - 1, (1 - MOST_LEVERAGE) * stays, TINY)
        variance = squares[~self.in_cell].sum() + squares[self.in_cell].sum() * stays / degrees_of_freedom
        return math.sqrt(max(variance, 0) + fit.distribution.normal_variance) / max(fit.information, TINY)

    def _squared_residuals(self, mean: Array) -> Array:
        """Each tally's Σ ω² d r² about its fitted mean. Every stay's own mean has moved in proportion to its σ'."""
        before = self.family.inv_link(self.offset)
        move = (mean - before) / self.family.variance(before)
        return (
            self.sums[Sum.SQUARED_RESIDUAL]
            - 2 * move * self.sums[Sum.RESIDUAL_BY_VARIANCE]
            + move**2 * self.sums[Sum.SQUARED_VARIANCE]
        )

    def effect(self, start: float) -> Effect:
        if not self.in_cell.any():
            return Effect(Status.OPEN, ci_low=-math.inf, ci_high=math.inf, z=0.0)
        return super().effect(start)


def _informative_sites(family: Family, tallies: Tallies, count: int) -> Array:
    """Whether each site has stays of the reference, and outcomes that are not all the lowest or all the highest."""
    weight = np.bincount(tallies.site, tallies.sums[Sum.WEIGHT], count)
    events = np.bincount(tallies.site, tallies.sums[Sum.EVENTS], count)
    reference_weight = np.bincount(tallies.site, np.where(tallies.in_cell, 0.0, tallies.sums[Sum.WEIGHT]), count)
    with np.errstate(invalid="ignore"):  # an empty site's bounds are 0·∞
        outcomes_vary = (events > family.low * weight + EMPTY) & (events < family.high * weight - EMPTY)
    return outcomes_vary & (reference_weight > EMPTY)
