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
from orthohet.inference.families import TINY, Array
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge
from orthohet.inference.score import Sample, projection
from orthohet.inference.scoretest import ScoreTest
from orthohet.status import Status

LEAST_EVENTS = 20
"""With fewer events, or fewer others, a slope all but separates the outcomes, and no test has power."""
NOT_TESTED = Effect(Status.CONSTANT_TARGET)
CELL_SD = 0.5
"""The prior SD of the cells about their common effect. It is that of the pooled estimates."""
SLOPE_SD = 1.0
"""The prior SD of the other columns' slopes, for each SD of a column. It only keeps a small group's fit finite."""
SITE_SLOPE_SD = 0.3
"""The prior SD of a hospital's own slope: hospitals differ in how they treat the old, but seldom by more."""
CONSTANT = 1e-9
"""A centred column that is nowhere larger than this does not vary."""
EXPLAINED = 1e-4
"""A target that is nowhere further than this from its projection on the other terms cannot be told from them."""


@dataclass(frozen=True)
class _SlopeTest(ScoreTest):
    """A score test whose Λ has a level for each of the ``strata``, beside the ``rest`` of V."""

    strata: Array = field(kw_only=True)
    rest: Array = field(kw_only=True)

    def direction(self, weights: Array) -> Array:
        """U − Λ'V. The levels are removed first, by centring every column within the minority's strata."""
        n = len(weights)
        strata = self.strata[:n]
        x = np.column_stack([self.target[:n], self.rest[:n]])
        means = np.array([_weighted_means(column, weights, strata) for column in x.T]).T
        centred = x - means[strata]
        coef = projection(centred[:, 0], centred[:, 1:], weights)
        levels = means[:, 0] - means[:, 1:] @ coef
        return self.target - self.rest @ coef - levels[self.strata]


def slope(cells: Cells, j: int, sites: Array | None = None) -> Effect:
    """Estimate δ for column ``j`` of V, which every row must have. Each of the ``sites`` may have its own slope."""
    rows = cells.rows(None)
    if not len(rows):
        return NOT_TESTED
    sample = cells.sample.take(rows)
    n = sample.n
    if sample.family.events(sample.y[:n]) < LEAST_EVENTS:
        return NOT_TESTED
    baseline_error = None
    if sites is not None:
        sample, baseline_error = _with_site_slopes(sample, cells.adjusters[rows, j], sites[rows])

    strata = cells.strata[rows]
    centred = cells.adjusters[rows] - cells.means(cells.sample.baseline_variance[: cells.sample.n])[strata]
    target = centred[:, j]
    rest = np.delete(centred, j, axis=1)
    rest = rest[:, np.abs(rest[:n]).max(axis=0) > CONSTANT]

    shift = _refitted_shift(sample, target, rest, strata)
    design_effect = cells.design_effect.overall[rows]
    test = _SlopeTest(sample, target, shift, design_effect, 0, baseline_error=baseline_error, strata=strata, rest=rest)
    if np.abs(test.direction(np.ones(n))[:n]).max() <= EXPLAINED:
        return NOT_TESTED
    return test.effect(0.0)


def _refitted_shift(sample: Sample, target: Array, rest: Array, strata: Array) -> Callable[[float], Array]:
    """Make the shift under δ = b, with an intercept, the rest of V and the cells fitted to the minority at each b."""
    n = sample.n
    x = np.column_stack([np.ones(len(target)), rest])
    penalty = np.repeat([UNPENALISED, SLOPE_SD**-2, CELL_SD**-2], [1, rest.shape[1], strata.max() + 1])

    @cache
    def fit(b: float) -> Ridge:
        start = fit(0.0) if b else Ridge.at_zero(penalty)
        offset = sample.baseline[:n] + b * target[:n]
        return fit_ridge(sample.family, Design(x[:n], sites=strata[:n]), sample.y[:n], offset, start)

    def shift(b: float) -> Array:
        return b * target + Design(x, sites=strata).times(fit(b).coef)

    return shift


def _with_site_slopes(sample: Sample, x: Array, sites: Array) -> tuple[Sample, Callable[[Array], float]]:
    """Add each site's own slope in ``x`` to the baseline. It is learnt from the reference, in one Newton step.

    Also returns the variance that this adds to a score, as a function of the score's sensitivity to each row's ξ.
    """
    n = sample.n
    count = sites.max() + 1
    x = x - _weighted_means(x, sample.baseline_variance, sites)[sites]
    information = np.bincount(sites[n:], (sample.baseline_variance * x**2)[n:], count)
    gradient = np.bincount(sites[n:], (x * (sample.y - sample.baseline_mean))[n:], count)
    posterior_variance = 1 / (information + SITE_SLOPE_SD**-2)
    slopes = posterior_variance * gradient

    def added_variance(sensitivity: Array) -> float:
        return float(posterior_variance @ np.bincount(sites, sensitivity * x) ** 2)

    return replace(sample, baseline=sample.baseline + slopes[sites] * x), added_variance


def _weighted_means(values: Array, weights: Array, classes: Array) -> Array:
    return np.bincount(classes, weights * values) / np.maximum(np.bincount(classes, weights), TINY)
