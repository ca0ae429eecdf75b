"""The method as published: Algorithms 2 and 1, and the sandwich variance."""

from dataclasses import replace

import numpy as np

from orthohet.inference.cells import NO_REFERENCE, Cells
from orthohet.inference.effect import Z_95, Effect
from orthohet.inference.families import Array
from orthohet.inference.fits.lasso import cross_validated_lasso, weighted_lasso
from orthohet.inference.fits.newton import NotConverged
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge
from orthohet.inference.methods.interface import Method
from orthohet.inference.score import Sample, kappa_weights, projection, score
from orthohet.status import Status

WALD_EVENTS = 5
"""Wald's interval is unreliable in a cell with fewer events, or fewer stays without one."""
MANY_COLUMNS = 10
ROWS_PER_COLUMN = 5
"""These two say when a design counts as high-dimensional, and gets a lasso."""
MOST_STEPS = 100
TOLERANCE = 1e-4
"""Algorithm 1 ends when β moves by less."""
NO_INFORMATION = 1e-10
LONGEST_STEP = 2.0
"""No step moves a row's η further. A full Newton step from zero can overshoot a root that exists."""


class Paper(Method):
    def baseline(self) -> Array:
        return self.regression.in_sample(self.learner, self.seed)

    def linear_adjustment(self, cells: Cells, rows: Array) -> Array:
        return cell_adjustment(cells, self.seed)

    def cell_effects(self, cells: Cells, rows: Array, linear: Array | None = None) -> dict[int, Effect]:
        return flagged(cells, debias_cells(cells, self.linear_adjustment(cells, rows) if linear is None else linear))


def _centred(cells: Cells, rows: slice) -> Array:
    """V, centred on the minority's mean."""
    return cells.adjusters[rows] - cells.adjusters[: cells.sample.n].mean(axis=0)


def cell_adjustment(cells: Cells, seed: int) -> Array:
    """Algorithm 2's coefficients: one for each present stratum, then δ."""
    own = slice(cells.sample.n)
    x = Design(_centred(cells, own), sites=np.searchsorted(cells.present, cells.strata[own]))
    coef = _adjustment(cells.sample, x, x.width + len(cells.present), free=0, seed=seed)
    return np.concatenate([coef[x.width :], coef[: x.width]])


def debias_cells(cells: Cells, start: Array) -> dict[int, Effect]:
    """Algorithm 1 for each cell in turn, from the linear adjustment ``start``."""
    x = np.hstack([cells.strata[:, None] == cells.present, _centred(cells, slice(None))])
    effects = dict.fromkeys(cells.present, NO_REFERENCE)
    for j, stratum in enumerate(cells.present):
        if stratum in cells.comparable:
            effects[stratum], _ = debias(cells.sample, x, start, j, intercept=False)
    return effects


def flagged(cells: Cells, effects: dict[int, Effect]) -> dict[int, Effect]:
    """The effects, with a status wherever a cell has too few events for Wald's interval."""
    y = cells.sample.y[: cells.sample.n]
    strata = cells.strata[: cells.sample.n]
    rarest = np.minimum(np.bincount(strata, y), np.bincount(strata, 1 - y))
    marked = dict(effects)
    for stratum, effect in effects.items():
        if effect.status == Status.OK and rarest[stratum] < WALD_EVENTS:
            status = Status.UNRELIABLE if rarest[stratum] else Status.ARTEFACT
            marked[stratum] = replace(effect, status=status)
    return marked


def linear_adjustment(sample: Sample, x: Array, intercept: bool, seed: int) -> Array:
    """Algorithm 2: a GLM on the minority with ξ as offset. If ``intercept``, it is the last column of ``x``."""
    free = int(intercept)
    intercept_first = np.roll(x[: sample.n], free, axis=1)
    coef = _adjustment(sample, Design(intercept_first), x.shape[1], free, seed)
    return np.roll(coef, -free)


def _adjustment(sample: Sample, x: Design, width: int, free: int, seed: int) -> Array:
    """Fit ``width`` coefficients to the minority, of which the first ``free`` are never penalised.

    A fit that fails is NaN.
    """
    y = sample.y[: sample.n]
    offset = sample.baseline[: sample.n]
    start = Ridge.at_zero(np.full(width, UNPENALISED))
    try:
        if width - free > MANY_COLUMNS or sample.n < ROWS_PER_COLUMN * width:
            return cross_validated_lasso(sample.family, x, y, offset, free, seed)
        return fit_ridge(sample.family, x, y, offset, start, tol=1e-10).coef
    except NotConverged:
        return np.full(width, np.nan)


def debias(sample: Sample, x: Array, start: Array, j: int, intercept: bool) -> tuple[Effect, Array]:
    """Algorithm 1 for column ``j``, from the linear adjustment ``start``. Also returns each cluster's influence."""
    family = sample.family
    n = sample.n
    if np.isnan(start).any():
        return Effect(Status.NOT_CONVERGED), np.zeros(sample.clusters.max() + 1)
    minority = sample.minority
    target = x[:n, j]
    others = np.delete(x[:n], j, axis=1)
    beta = float(start[j])
    shift = x @ start
    step = np.inf
    weight = kappa_weights(sample, family.variance(family.inv_link(sample.baseline + shift)))
    reference_sums = score(sample, np.ones(len(x)), shift, weight)[n:] @ x[n:]  # κ is fixed, so these are too
    for _ in range(MOST_STEPS):
        # The algorithm's box omits (1−T) from these weights; the text has it, and orthogonality needs it.
        weights = weight[:n] * family.variance(family.inv_link(minority.baseline + shift[:n]))
        contrast = np.insert(-_projection(target, others, weights, intercept), j, 1.0)
        direction = x[:n] @ contrast
        information = weights @ direction**2
        if information < NO_INFORMATION:
            break
        if abs(step) <= TOLERANCE:
            return _sandwich(beta, score(sample, x @ contrast, shift, weight), information, sample.clusters)
        total = score(minority, direction, shift[:n], weight[:n]).sum() + reference_sums @ contrast
        step = -total / (weights @ (direction * target))
        if not family.linear:
            step /= max(1.0, abs(step) * float(np.abs(target).max()) / LONGEST_STEP)
        beta += step
        shift[:n] += step * target
    return Effect(Status.NO_ROOT), np.zeros(sample.clusters.max() + 1)


def _sandwich(beta: float, scores: Array, information: float, clusters: Array) -> tuple[Effect, Array]:
    """Wald's interval with the sandwich variance, and each cluster's influence."""
    influence = np.bincount(clusters, scores - scores.mean()) / information
    count = len(np.unique(clusters))
    se = float(np.sqrt(influence @ influence * count / max(count - 1, 1)))
    return Effect(Status.OK, beta, se, beta - Z_95 * se, beta + Z_95 * se, beta / se), influence


def _projection(target: Array, others: Array, weights: Array, intercept: bool) -> Array:
    """Λ, by a lasso when V is high-dimensional."""
    if others.shape[1] <= max(MANY_COLUMNS, len(target) / ROWS_PER_COLUMN):
        return projection(target, others, weights)
    free = int(intercept)
    intercept_first = np.roll(others, free, axis=1)
    return np.roll(weighted_lasso(intercept_first, target, weights, free), -free)
