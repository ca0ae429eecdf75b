"""One effect for each stratum: U holds an indicator of every stratum, and there is no intercept.

A cell is the minority's rows in one stratum. The outcome is binary.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from orthohet.inference.effect import OK, Z_95, Effect
from orthohet.inference.families import LOGIT, Array
from orthohet.inference.fits.ridge import Design, Ridge, fit_ridge
from orthohet.inference.methods import paper
from orthohet.inference.methods.calibrated import separation
from orthohet.inference.saddlepoint import WeightedSum
from orthohet.inference.score import Sample, kappa
from orthohet.inference.scoretest import OPEN, ScoreTest, solve

NO_REFERENCE = Effect("no estimate: no reference patients to compare with")
CELL_PRIOR_SD, SLOPE_PRIOR_SD = 1.5, 0.2
"""The first step's ridge. It steadies δ; a cell's own β is never shrunk."""


class CellTest(ScoreTest):
    """A test in which b moves every row's log odds alike, so that a new b needs no row's exponential."""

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
        return self.present[
            np.bincount(self.strata[self.sample.n :], minlength=self.strata.max() + 1)[self.present] > 0
        ]

    @cached_property
    def _clustered(self) -> bool:
        return bool(np.bincount(self.sample.clusters).max() > 1)

    def rows(self, stratum: int | None) -> Array:
        """The rows of one stratum, or of all that are comparable."""
        if stratum is None:
            return np.flatnonzero(np.isin(np.arange(self.strata.max() + 1), self.comparable)[self.strata])
        return np.flatnonzero(self.strata == stratum)

    def _means(self, weights: Array) -> Array:
        """The weighted mean of V among each stratum's minority."""
        n, size = self.sample.n, self.strata.max() + 1
        totals = np.maximum(np.bincount(self.strata[:n], weights, size), 1e-300)
        means = [np.bincount(self.strata[:n], weights * column, size) / totals for column in self.adjusters[:n].T]
        return np.array(means).reshape(-1, size).T

    @cached_property
    def adjustment(self) -> Array:
        """δ'V at each row. V is centred within strata with the weights of Λ, so Λ vanishes and the cells separate."""
        n, width = self.sample.n, len(self.present)
        minority, strata = self.sample.take(np.arange(n)), self.strata[:n]
        centred = self.adjusters[:n] - self._means(minority.baseline_slope)[strata]
        x = np.hstack([strata[:, None] == self.present, centred])
        penalty = np.where(np.arange(x.shape[1]) < width, CELL_PRIOR_SD, SLOPE_PRIOR_SD) ** -2
        coef = fit_ridge(LOGIT, Design(x), minority.y, minority.baseline, Ridge(0 * penalty, penalty)).coef
        slope, delta = LOGIT.slope(LOGIT.mean(minority.baseline + x @ coef)), coef[width:]
        return self.adjusters @ delta - (self._means(kappa(minority, slope) * slope) @ delta)[self.strata]

    def test(self, rows: Array) -> ScoreTest:
        """The test of a common β in ``rows``. A cluster's rows may depend on each other in any way."""
        sample, adjustment = self.sample.take(rows), self.adjustment[rows]
        target = np.ones(len(rows))
        copies = np.bincount(sample.clusters)[sample.clusters].astype(float) if self._clustered else target
        edge = separation(LOGIT, sample.y[: sample.n], target[: sample.n], intercept=False)
        return CellTest(sample, target, lambda b: adjustment + b, copies, edge)

    @cached_property
    def tests(self) -> dict[int, ScoreTest]:
        """The test of each comparable stratum."""
        return {stratum: self.test(self.rows(stratum)) for stratum in self.comparable}

    def calibrated(self) -> dict[int, Effect]:
        return {s: describe(self.tests[s]) if s in self.tests else NO_REFERENCE for s in self.present}

    @cached_property
    def _design(self) -> Array:
        """U, then V centred on the minority's mean."""
        centred = self.adjusters - self.adjusters[: self.sample.n].mean(axis=0)
        return np.hstack([self.strata[:, None] == self.present, centred])

    def linear_adjustment(self, seed: int) -> Array:
        """Algorithm 2's coefficients: one for each present stratum, then δ."""
        return paper.linear_adjustment(self.sample, self._design, False, seed)

    def published(self, start: Array) -> dict[int, Effect]:
        """Algorithm 1 for each cell in turn, from the linear adjustment ``start``."""
        return {
            s: paper.debias(self.sample, self._design, start, j, False)[0] if s in self.comparable else NO_REFERENCE
            for j, s in enumerate(self.present)
        }


def describe(test: ScoreTest, start: float = 0.0) -> Effect:
    """A cell's effect, with a status in clinical words. The search begins at ``start``, if that is a number."""
    start = start if np.isfinite(start) else 0.0
    effect, n, y = test.effect(start), test.sample.n, test.sample.y
    if test.edge:
        happened, limit = ("no deaths", "upper") if test.edge < 0 else ("all died", "lower")
        result = "the interval is open at both ends" if effect.status == OPEN else f"{limit} limit only"
        return replace(effect, status=f"{happened}: {result}")
    if y[n:].min() == y[n:].max():
        missing = "survivors" if y[n] else "deaths"
        result = "rests on the baseline model" if effect.status == OK else "the interval is open"
        return replace(effect, status=f"no reference {missing}: {result}")
    return effect


def detectable(test: ScoreTest) -> float:
    """The smallest excess log odds that a test at 5% would detect with 80% power; infinite if none could be.

    An approximation on the plain count of deaths, which uses no outcome of the minority.
    """
    n, sample = test.sample.n, test.sample
    slope = sample.baseline_slope
    noise = slope[:n].sum() ** 2 * (slope[n:] @ test.copies[n:]) / slope[n:].sum() ** 2

    def z(deaths: float, b: float, variance: float) -> float:
        margin = sample.baseline[:n] + b
        total = WeightedSum(LOGIT, np.ones(n), margin, test.copies[:n], variance)
        return total.deviate(deaths - LOGIT.mean(margin).sum(), int(deaths == n))

    expected, spread = sample.baseline_mean[:n].sum(), np.sqrt(slope[:n] @ test.copies[:n] + noise)
    needed = max(1, int(expected + 1.8 * spread))
    while needed <= n and z(needed, 0.0, noise) < Z_95:
        needed += 1
    if needed > n:
        return np.inf
    # P(deaths ≥ needed) is close to the mean of the mid-p values at `needed` and one below, so aim halfway.
    scale = min(1.0, float(spread / slope[:n].sum()) * (expected / needed) ** 0.5)
    return solve(lambda b: z(needed - 0.5, b, noise) - ndtri(0.2), float(np.log(needed / expected)) + scale, scale)
