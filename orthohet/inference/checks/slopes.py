"""Whether a group's difference changes with a column of V: the paper's δ, tested by its own score.

The column is the target, and the cells and the rest of V are the other terms. So a slope rests on patients with the
same diagnosis, and diagnoses that differ in age cannot make one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from orthohet.inference.cells import Cells
from orthohet.inference.effect import Effect
from orthohet.inference.families import Array
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge
from orthohet.inference.score import Sample, projection
from orthohet.inference.scoretest import ScoreTest
from orthohet.status import Status

LEAST_EVENTS = 20
"""With fewer events, or fewer others, a slope all but separates the outcomes, and no test has power."""
NOT_TESTED = Effect(Status.CONSTANT_TARGET)
CELL_SD, SLOPE_SD, HOSPITAL_SD = 0.5, 1.0, 0.3
"""The priors of the other terms: of the cells about their common effect, the other slopes, and hospitals' own."""


@dataclass(frozen=True)
class _SlopeTest(ScoreTest):
    """Its Λ has a level for each of the ``strata``, beside the ``rest`` of V."""

    strata: Array = field(kw_only=True)
    rest: Array = field(kw_only=True)

    def direction(self, weights: Array) -> Array:
        n, strata = len(weights), self.strata
        x = np.column_stack([self.target[:n], self.rest[:n]])
        totals = np.maximum(np.bincount(strata[:n], weights), 1e-300)
        means = np.array([np.bincount(strata[:n], weights * column) / totals for column in x.T]).T
        x -= means[strata[:n]]
        coef = projection(x[:, 0], x[:, 1:], weights)
        return self.target - self.rest @ coef - (means[:, 0] - means[:, 1:] @ coef)[strata]


def _with_sites(sample: Sample, x: Array, sites: Array) -> tuple[Sample, Callable[[Array], float]]:
    """The sample with each site's own slope, learnt from the reference in one step, and the variance that this adds."""
    n, slope, size = sample.n, sample.baseline_variance, sites.max() + 1
    x = x - (np.bincount(sites, slope * x) / np.maximum(np.bincount(sites, slope), 1e-300))[sites]
    variance = 1 / (np.bincount(sites[n:], (slope * x**2)[n:], size) + HOSPITAL_SD**-2)
    own = variance * np.bincount(sites[n:], (x * (sample.y - sample.baseline_mean))[n:], size)
    moved = replace(sample, baseline=sample.baseline + own[sites] * x)
    return moved, lambda pull: float(variance @ np.bincount(sites, pull * x) ** 2)


def slope(cells: Cells, j: int, sites: Array | None = None) -> Effect:
    """δ for column ``j`` of V, which every row must have. Each of the ``sites`` may have a slope of its own."""
    if not len(rows := cells.rows(None)):
        return NOT_TESTED
    sample, strata = cells.sample.take(rows), cells.strata[rows]
    n, family = sample.n, sample.family
    if family.events(sample.y[:n]) < LEAST_EVENTS:
        return NOT_TESTED
    variance = None
    if sites is not None:
        sample, variance = _with_sites(sample, cells.adjusters[rows, j], sites[rows])
    centred = cells.adjusters[rows] - cells.means(cells.sample.baseline_variance[: cells.sample.n])[strata]
    target, others = centred[:, j], np.delete(centred, j, axis=1)
    others = others[:, np.abs(others[:n]).max(axis=0) > 1e-9]
    x = np.column_stack([np.ones(len(rows)), others])
    penalty = np.repeat([UNPENALISED, SLOPE_SD**-2, CELL_SD**-2], [1, others.shape[1], strata.max() + 1])

    @cache
    def fit(b: float) -> Ridge:
        """The other terms under δ = b. Each search begins at their fit under δ = 0."""
        offset, start = sample.baseline[:n] + b * target[:n], fit(0.0) if b else Ridge(0 * penalty, penalty)
        return fit_ridge(family, Design(x[:n], sites=strata[:n]), sample.y[:n], offset, start)

    def shift(b: float) -> Array:
        return b * target + Design(x, sites=strata).times(fit(b).coef)

    test = _SlopeTest(
        sample, target, shift, cells.design_effect.overall[rows], 0, baseline_error=variance, strata=strata, rest=others
    )
    return test.effect(0.0) if np.abs(test.direction(np.ones(n))[:n]).max() > 1e-4 else NOT_TESTED
