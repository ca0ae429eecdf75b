"""The calibrated method: a cross-fitted baseline, a ridge first step, and then a score test of each target."""

from dataclasses import dataclass

import numpy as np

from orthohet.errors import InputError
from orthohet.inference.cells import Cells
from orthohet.inference.effect import Effect
from orthohet.inference.families import Array
from orthohet.inference.fits.lasso import double_selection
from orthohet.inference.fits.nuisance import default_splits
from orthohet.inference.fits.ridge import FIXED, Design, Ridge, fit_ridge
from orthohet.inference.methods.interface import Method
from orthohet.inference.methods.paper import cell_adjustment
from orthohet.inference.score import Sample
from orthohet.inference.scoretest import ScoreTest, side_of_separation

WEAK = 0.01
"""The penalty on the targets and the intercept: a prior SD of 10, which only keeps separated fits finite."""
FIRST_PENALTY = 4.0
"""Where the tuning of the other columns' penalty begins: a prior SD of 0.5."""
EVENTS_PER_COLUMN = 5
"""With fewer events (or rows, for a continuous outcome) for each other column, double selection thins those."""
ALWAYS_FITTED = 3
"""So few other columns are never thinned."""


class Calibrated(Method):
    calibrated = True

    def baseline(self) -> Array:
        folds, repeats = default_splits(int(self.regression.known.sum()))
        available = len(np.unique(self.clusters[self.regression.known]))
        if available < 2:
            raise InputError("The reference group is one cluster, which cannot be cross-fitted. Use finer clusters.")
        folds = min(self.folds or folds, available)
        return self.regression.cross_fitted(self.learner, self.clusters, self.seed, folds, self.repeats or repeats)

    def linear_adjustment(self, cells: Cells, rows: Array) -> Array:
        """Fit the paper's linear adjustment, which is only shown beside the estimates."""
        return cell_adjustment(cells, self.seed)

    def cell_effects(self, cells: Cells, rows: Array, linear: Array | None = None) -> dict[int, Effect]:
        return {stratum: cells.effect(stratum) for stratum in cells.present}


@dataclass(frozen=True)
class FirstStep:
    """The minority's ridge fit, on the columns ``x`` that are kept: the targets first, and any intercept last."""

    sample: Sample
    x: Array
    intercept: bool
    ridge: Ridge


def first_step(sample: Sample, x: Array, targets: int, free: int, intercept: bool) -> FirstStep:
    """Fit the linear shift to the minority.

    The first ``free`` columns, which include the targets, and the intercept are always kept and hardly penalised.
    """
    family = sample.family
    n = sample.n
    y = sample.y[:n]
    offset = sample.baseline[:n]
    kept = np.arange(x.shape[1]) < free
    kept[-1] |= intercept
    if np.count_nonzero(~kept) > max(ALWAYS_FITTED, family.events(y) / EVENTS_PER_COLUMN):
        order = np.argsort(~kept, kind="stable")
        chosen = np.sort(order[double_selection(family, x[:n, order], y, offset, targets, int(kept.sum()))])
        x = x[:, chosen]
        penalty = np.full(len(chosen), WEAK)
        blocks = None
    else:
        penalty = np.where(kept, WEAK, FIRST_PENALTY)
        blocks = np.where(kept, FIXED, 0)
    ridge = fit_ridge(family, Design(x[:n]), y, offset, Ridge.at_zero(penalty), blocks)
    return FirstStep(sample, x, intercept, ridge)


def score_test(first: FirstStep, j: int) -> tuple[ScoreTest, float]:
    """The test of column ``j``, with δ refitted at each b, and a first guess at its effect."""
    sample = first.sample
    n = sample.n
    target = first.x[:, j]
    others = np.delete(first.x, j, axis=1)
    start = Ridge(np.delete(first.ridge.coef, j), np.delete(first.ridge.penalty, j))

    def shift(b: float) -> Array:
        if not others.shape[1]:
            return b * target
        offset = sample.baseline[:n] + b * target[:n]
        return b * target + others @ fit_ridge(sample.family, Design(others[:n]), sample.y[:n], offset, start).coef

    separation = side_of_separation(sample.family, sample.y[:n], target[:n], first.intercept)
    test = ScoreTest(sample, target, shift, np.ones(len(target)), separation, others if others.shape[1] else None)
    return test, 0.0 if separation else float(first.ridge.coef[j])
