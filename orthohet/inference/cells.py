"""One effect for each stratum: U holds an indicator of every stratum, and there is no intercept.

A cell is the minority's rows in one stratum.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from orthohet.inference.dependence import copies, fully_dependent
from orthohet.inference.effect import Z_95, Effect
from orthohet.inference.families import BINARY, Array
from orthohet.inference.fits.ridge import Design, Ridge, fit_ridge
from orthohet.inference.inversion import solve
from orthohet.inference.saddlepoint import WeightedSum
from orthohet.inference.score import Sample, kappa
from orthohet.inference.scoretest import LEVEL_PRIOR_SD, ScoreTest, separation
from orthohet.status import Status

NO_REFERENCE = Effect(Status.NO_REFERENCE)
TOO_FEW = Effect(Status.TOO_FEW_CLUSTERS)
LEAST_PEOPLE = 3
"""A guarded test needs this many, for a variance of their own."""
CELL_PRIOR_SD, SLOPE_PRIOR_SD = 1.5, 0.2
"""The first step's ridge. It steadies δ; a cell's own β is never shrunk."""
WILD = 4
"""In that step a count or measurement is cut to this many SDs from its mean."""


class CellTest(ScoreTest):
    """A binary outcome's test. b moves every row's log odds alike, so a new b needs no row's exponential."""

    @cached_property
    def _start(self) -> tuple[Array, Array]:
        margin = self.sample.baseline + self.shift(0.0)
        return margin[: self.sample.n], np.exp(margin.clip(-30, 30))

    def shifted(self, b: float) -> tuple[Array, Array, Array]:
        margin, odds = self._start
        odds = odds * math.exp(b)
        total = 1 + odds
        odds /= total
        return margin + b, odds[: len(margin)], np.divide(odds, total, out=total)


@dataclass(frozen=True)
class Cells:
    """A sample, each row's stratum (an integer) and the short list V, standardised."""

    sample: Sample
    strata: Array
    adjusters: Array

    @cached_property
    def present(self) -> Array:
        """The strata that have a minority row."""
        return np.unique(self.strata[: self.sample.n])

    @cached_property
    def comparable(self) -> Array:
        """The strata that have rows of both groups."""
        return self.present[np.isin(self.present, self.strata[self.sample.n :], kind="table")]

    def enough(self, rows: Array) -> bool:
        """Whether the minority's rows among these are enough for a test."""
        sample = self.sample
        return not sample.family.guarded or len(np.unique(sample.clusters[rows[rows < sample.n]])) >= LEAST_PEOPLE

    @cached_property
    def testable(self) -> list[int]:
        """The comparable strata that have enough of the minority."""
        return [s for s in self.comparable if self.enough(self.rows(s))]

    def take(self, rows: Array, n: int | None = None) -> "Cells":
        """The cells of these rows alone. With ``n``, the first ``n`` of them become the minority."""
        return Cells(self.sample.take(rows, n), self.strata[rows], self.adjusters.take(rows, axis=0))

    @cached_property
    def _members(self) -> dict[int, Array]:
        order = np.argsort(self.strata.astype(np.min_scalar_type(self.strata.max(initial=0))), kind="stable")
        return dict(enumerate(np.split(order, np.bincount(self.strata).cumsum())))

    def rows(self, stratum: int | None) -> Array:
        """The rows of one stratum, or of all that are comparable."""
        if stratum is None:
            return np.flatnonzero(np.isin(self.strata, self.comparable, kind="table"))
        return self._members.get(stratum, np.zeros(0, dtype=int))

    def means(self, weights: Array) -> Array:
        """The weighted mean of V among each stratum's minority."""
        n, size = self.sample.n, self.strata.max() + 1
        totals = np.maximum(np.bincount(self.strata[:n], weights, size), 1e-300)
        means = [np.bincount(self.strata[:n], weights * column, size) / totals for column in self.adjusters[:n].T]
        return np.array(means).reshape(-1, size).T

    @cached_property
    def _first_step(self) -> tuple[Array, Array]:
        """δ, and the minority's fitted means, from a ridge fit with a level for each cell."""
        n, width = self.sample.n, self.adjusters.shape[1]
        family, minority, strata = self.sample.family, self.sample.take(np.arange(n)), self.strata[:n]
        design = Design(self.adjusters[:n] - self.means(minority.baseline_slope)[strata], sites=strata)
        penalty = np.repeat([SLOPE_PRIOR_SD, CELL_PRIOR_SD], [width, self.strata.max() + 1]) ** -2
        y, mean = minority.y, minority.baseline_mean
        for _ in range(1 if family.fixed_variance else 2):
            if not family.fixed_variance:  # one wild value must not tilt δ, and with it every other cell
                reach = WILD * np.sqrt(family.slope(mean) * minority.dispersion(mean))
                y = minority.y.clip(mean - reach, mean + reach)
            coef = fit_ridge(family, design, y, minority.baseline, Ridge(0 * penalty, penalty)).coef
            mean = family.mean(minority.baseline + design.times(coef))
        return coef[:width], mean

    @cached_property
    def adjustment(self) -> Array:
        """δ'V at each row. V is centred within strata with the weights of Λ, so Λ vanishes and the cells separate."""
        delta, mean = self._first_step
        slope = self.sample.family.slope(mean)
        weights = kappa(self.sample.take(np.arange(len(mean))), slope) * slope
        return self.adjusters @ delta - (self.means(weights) @ delta)[self.strata]

    @cached_property
    def copies(self) -> tuple[Array, Array]:
        """How many rows count as one, for each row: within its stratum, and over all strata."""
        sample = self.sample
        if np.bincount(sample.clusters).max() == 1:
            return np.ones(len(sample.y)), np.ones(len(sample.y))
        residuals = sample.y - np.concatenate([self._first_step[1], sample.baseline_mean[sample.n :]])
        if not sample.family.fixed_variance:  # ρ's prior is set for a binary residual, whose size is about a third
            residuals = residuals / residuals.std() / 3
        # A cluster shares a fold, so its rows have the same baseline if they have the same covariates.
        in_stratum, overall = copies(residuals, sample.n, sample.clusters, self.strata, sample.baseline)[1:]
        return in_stratum, overall

    def test(self, rows: Array, adjustment: Array | None = None) -> ScoreTest:
        """The test of a common β in ``rows``. ``adjustment`` replaces δ'V."""
        sample, shift = self.sample.take(rows), (self.adjustment if adjustment is None else adjustment)[rows]
        target, n = np.ones(len(rows)), sample.n
        alike = self.copies[bool(np.ptp(self.strata[rows]))][rows]
        if edge := separation(sample.family, sample.y[:n], target[:n], intercept=False):
            alike = fully_dependent(alike, n, sample.clusters)
        return (CellTest if sample.family is BINARY else ScoreTest)(sample, target, lambda b: shift + b, alike, edge)

    @cached_property
    def tests(self) -> dict[int, ScoreTest]:
        """The test of each testable stratum."""
        return {stratum: self.test(self.rows(stratum)) for stratum in self.testable}

    def effect(self, stratum: int | None, start: float = 0.0) -> Effect:
        """By the score test: one stratum's effect, or that common to all."""
        if not (len(self.comparable) if stratum is None else stratum in self.comparable):
            return NO_REFERENCE
        if stratum is None:
            return estimate_cell(self.test(rows), start) if self.enough(rows := self.rows(None)) else TOO_FEW
        return estimate_cell(self.tests[stratum], start) if stratum in self.tests else TOO_FEW


def estimate_cell(test: ScoreTest, start: float = 0.0) -> Effect:
    """A cell's effect, with a status in clinical words. The search begins at ``start``, if that is a number."""
    start = start if np.isfinite(start) else 0.0
    effect, n, y = test.effect(start), test.sample.n, test.sample.y
    if effect.status == Status.NOT_CONVERGED:
        return effect
    if test.edge:
        limited = Status.NO_EVENTS if test.edge < 0 else Status.ALL_EVENTS
        unlimited = Status.NO_EVENTS_OPEN if test.edge < 0 else Status.ALL_EVENTS_OPEN
        return replace(effect, status=unlimited if effect.status == Status.OPEN else limited)
    if y[n:].max() == test.family.low or y[n:].min() == test.family.high:
        limited = Status.ALL_REFERENCE_EVENTS if y[n] else Status.NO_REFERENCE_EVENTS
        unlimited = Status.ALL_REFERENCE_EVENTS_OPEN if y[n] else Status.NO_REFERENCE_EVENTS_OPEN
        return replace(effect, status=limited if effect.status == Status.OK else unlimited)
    return effect


def excess(test: ScoreTest, effect: Effect) -> list[float]:
    """The effect and its limits as differences in the minority's mean outcome, per 100 rows.

    At each b the baseline's level is fitted to both groups, and that level's own error widens the limits.
    """
    sample, n, family = test.sample, test.sample.n, test.sample.family
    if family.linear:
        return [100 * b for b in (effect.estimate, effect.ci_low, effect.ci_high)]
    margin = sample.baseline + np.where(np.arange(len(sample.y)) < n, test.shift(0.0), 0)
    level, start = Design(np.ones((len(margin), 1))), Ridge(np.zeros(1), np.full(1, LEVEL_PRIOR_SD**-2))

    def difference(b: float) -> tuple[float, float]:
        """The difference under β = b, and its standard error at that b."""
        b = float(np.clip(b, -20, 20))
        offset = np.concatenate([margin[:n] + b, margin[n:]])
        fitted = fit_ridge(family, level, sample.y, offset, start, tol=0.01).coef
        mean, without = family.mean(offset + fitted), family.mean(margin[:n] + fitted)
        slope = family.slope(mean)
        error = math.sqrt(slope @ (test.copies * sample.dispersion(slope)) + start.penalty[0]) / (
            slope.sum() + start.penalty[0]
        )
        return 100 * float(np.mean(mean[:n] - without)), 100 * error * float(np.mean(slope[:n] - family.slope(without)))

    estimate = test.edge * math.inf if test.edge else effect.estimate
    if math.isnan(estimate):
        return [math.nan] * 3
    # With no event in the reference b can run off, but the excess cannot be more than all that happened.
    seen, limits, most = 100 * float(sample.y[:n].mean()), [], 100 * family.high
    point = float(np.clip(difference(estimate)[0], seen - most, seen))
    for side, b in ((-1, effect.ci_low), (1, effect.ci_high)):
        value, error = difference(b)
        limit = point + side * math.hypot(value - point, Z_95 * error)
        limit = float(np.clip(limit, -most, most)) if limit * b > 0 else value  # on the test's side of zero
        limits.append(b if b == most == math.inf else limit)
    return [point, *limits]


def detectable(test: ScoreTest) -> float:
    """The smallest excess log odds that a test at 5% would detect with 80% power; infinite if none could be.

    An approximation on the plain count of deaths, which uses no outcome of the minority.
    """
    if test.family.guarded:
        return _detectable_mean(test)
    n, sample = test.sample.n, test.sample
    slope = sample.baseline_slope
    noise = slope[:n].sum() ** 2 * (slope[n:] @ test.copies[n:]) / slope[n:].sum() ** 2

    def z(deaths: float, b: float, variance: float) -> float:
        margin = sample.baseline[:n] + b
        total = WeightedSum(sample.family, np.ones(n), margin, test.copies[:n], variance)
        return total.deviate(deaths - sample.family.mean(margin).sum(), int(deaths == n))

    expected, spread = sample.baseline_mean[:n].sum(), np.sqrt(slope[:n] @ test.copies[:n] + noise)
    needed = max(1, int(expected + 1.8 * spread))
    while needed <= n and z(needed, 0.0, noise) < Z_95:
        needed += 1
    if needed > n:
        return np.inf
    # P(deaths ≥ needed) is close to the mean of the mid-p values at `needed` and one below, so aim halfway.
    scale = min(1.0, float(spread / slope[:n].sum()) * (expected / needed) ** 0.5)
    return solve(lambda b: z(needed - 0.5, b, noise) - ndtri(0.2), float(np.log(needed / expected)) + scale, scale)


def _detectable_mean(test: ScoreTest) -> float:
    """The same for the other kinds of outcome, with the cell's mean taken as normal."""

    def se(b: float) -> float:
        terms = test.unlevelled(b)
        return math.sqrt(sum(test.variances(terms))) / max(terms.information, 1e-300)

    null = se(0.0)
    if test.family.linear:
        return float(Z_95 + ndtri(0.8)) * null
    start = math.log1p(2.8 * null)
    return solve(lambda b: (math.expm1(-b) + Z_95 * null * math.exp(-b)) / se(b) + ndtri(0.8), start, min(null, 1.0))
