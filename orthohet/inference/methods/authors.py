"""The method as its authors' code runs it on eICU (github.com/mengqi-xu/RobustInference_RHGI, commit 877f9ace).

The score is that of ``score.py``. V is every other covariate and an intercept; Λ is a lasso on the rows of both groups,
with weights κ (1−π) σ'(η), fitted once; and p-values are one-sided. The outcome is binary.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from orthohet.inference.cells import NO_REFERENCE, Cells
from orthohet.inference.effect import Z_95, Effect
from orthohet.inference.families import BINARY, Array
from orthohet.inference.features import encode, is_number
from orthohet.inference.fits import glmnet
from orthohet.inference.fits.authors_learners import log_odds
from orthohet.inference.fits.newton import NotConverged
from orthohet.inference.methods.interface import Method
from orthohet.inference.methods.paper import flagged
from orthohet.inference.score import Sample, kappa_weights, score
from orthohet.status import Status

# Newton's method, as their code sets it.
MOST_STEPS = 1000
LONGEST_STEP = 10
TOLERANCE = 1e-7

LASSO_EVENTS = 2
"""A cross-validated lasso needs each outcome this often."""
OLDEST = 120
"""A column ``age`` with a larger value is not in years."""


@dataclass(frozen=True)
class OneSided(Effect):
    """An effect whose p-value is the tail on the estimate's own side: half the usual one."""

    @property
    def p_value(self) -> float:
        return super().p_value / 2


def authors_covariates(frame: pd.DataFrame, strata: Array) -> Array:
    """The covariates as a matrix, with age in bands of ten years.

    A category that tells the stratum, as a detailed diagnosis does, is left out: beside it, no stratum has an effect.
    """

    def tells_stratum(column: pd.Series) -> bool:
        return not is_number(column) and pd.Series(strata).groupby(column.to_numpy()).nunique().max() == 1

    if strata.any():
        frame = frame[[name for name in frame if not tells_stratum(frame[name])]]
    if "age" in frame and is_number(frame["age"]) and frame["age"].max() <= OLDEST:
        frame = frame.assign(age=(frame["age"] // 10).astype(str))
    return encode(frame).matrix() if frame.shape[1] else np.zeros((len(frame), 0))


def linear_adjustment(sample: Sample, x: Array, folds: Array) -> Array:
    """The intercept, then each column's coefficient. ``folds`` are those of the minority's rows."""
    n = sample.n
    return glmnet.logistic_lasso(x[:n], sample.y[:n], sample.baseline[:n], folds)


def debias(sample: Sample, x: Array, start: Array, targets: list[int], folds: Array) -> list[Effect]:
    """The effect of each target column in turn, from the linear adjustment ``start``."""
    shift = start[0] + x @ start[1:]
    variance = BINARY.variance(BINARY.inv_link(sample.baseline + shift))
    weight = kappa_weights(sample, variance)
    kappa = np.concatenate([weight[: sample.n], 1 - weight[sample.n :]])
    parts = glmnet.fold_moments(x, kappa * sample.odds / (1 + sample.odds) * variance, folds)
    effects = []
    for j in targets:
        order = [*np.delete(np.arange(len(start)), j + 1), j + 1]  # the lasso's response is the last column
        projection = glmnet.linear_lasso(parts[:, order][:, :, order], len(x))
        direction = x @ np.insert(-projection[1:], j, 1.0) - projection[0]
        effects.append(_solve(sample, x[:, j], direction, shift, weight, float(start[j + 1])))
    return effects


def _solve(sample: Sample, target: Array, direction: Array, shift: Array, weight: Array, beta: float) -> Effect:
    """Find β by Newton's method. Its sandwich error treats the rows as independent."""
    n = sample.n
    minority = sample.minority
    shift = shift.copy()
    reference_sum = score(sample, direction, shift, weight)[n:].sum()
    for _ in range(MOST_STEPS):
        variance = BINARY.variance(BINARY.inv_link(minority.baseline + shift[:n]))
        derivative = float(weight[:n] * variance @ (direction[:n] * target[:n]))
        if not derivative:
            break
        total = score(minority, direction[:n], shift[:n], weight[:n]).sum() + reference_sum
        step = float(np.clip(-total / derivative, -LONGEST_STEP, LONGEST_STEP))
        beta += step
        shift[:n] += step * target[:n]
        if abs(step) <= TOLERANCE:
            se = float(score(sample, direction, shift, weight).std(ddof=1) * np.sqrt(len(shift)) / abs(derivative))
            return OneSided(Status.OK, beta, se, beta - Z_95 * se, beta + Z_95 * se, beta / se)
    return Effect(Status.UNSETTLED)


def _enough_for_lasso(sample: Sample) -> bool:
    return sample.family.events(sample.y[: sample.n]) >= LASSO_EVENTS


def _obstacle(cells: Cells, start: Array) -> Status | None:
    """Why no cell of this group can be estimated, if none can."""
    if len(cells.present) < 2:
        return Status.ALONE
    if not np.isnan(start).any():
        return None
    return Status.NOT_CONVERGED if _enough_for_lasso(cells.sample) else Status.TOO_FEW_FOR_LASSO


class Authors(Method):
    """Beside an intercept, each cell's β is a contrast with the other strata."""

    @cached_property
    def _strata(self) -> Array:
        return np.zeros(len(self.clusters), dtype=int) if self.strata is None else self.strata

    @cached_property
    def _covariates(self) -> Array:
        return authors_covariates(self.regression.features.frame, self._strata)

    def _columns(self, rows: Array, strata: Array) -> Array:
        """An indicator of each of ``strata``, and then the covariates."""
        return np.hstack([self._strata[rows, None] == strata, self._covariates[rows]])

    def _cell_columns(self, cells: Cells, rows: Array) -> Array:
        return self._columns(rows, np.concatenate([cells.present, np.setdiff1d(cells.strata, cells.present)]))

    def baseline(self) -> Array:
        x = self._columns(np.arange(len(self._strata)), np.unique(self._strata))
        return log_odds(self.learner, x, self.regression.y, self.regression.known, self.seed)

    def odds(self, rows: Array) -> Array:
        x = self._columns(rows, np.unique(self._strata))
        y = 1.0 - self.regression.known[rows]
        learner = "xgboost" if self.learner == "xgboost" else "glm"
        return np.exp(log_odds(learner, x, y, np.ones(len(y), dtype=bool), self.seed))

    def linear_adjustment(self, cells: Cells, rows: Array) -> Array:
        """A coefficient for each present stratum and each other column, and then the intercept."""
        x = self._cell_columns(cells, rows)
        if _enough_for_lasso(cells.sample):
            folds = glmnet.draw_folds(cells.sample.n, self.seed)
            with suppress(NotConverged):
                return np.roll(linear_adjustment(cells.sample, x, folds), -1)
        return np.full(x.shape[1] + 1, np.nan)

    def cell_effects(self, cells: Cells, rows: Array, linear: Array | None = None) -> dict[int, Effect]:
        start = self.linear_adjustment(cells, rows) if linear is None else linear
        effects = dict.fromkeys(cells.present, NO_REFERENCE)
        obstacle = _obstacle(cells, start)
        if obstacle is not None:
            return effects | dict.fromkeys(cells.comparable, Effect(obstacle))
        targets = np.searchsorted(cells.present, cells.comparable)
        folds = glmnet.draw_folds(len(rows), self.seed)
        found = debias(cells.sample, self._cell_columns(cells, rows), np.roll(start, 1), targets.tolist(), folds)
        return flagged(cells, effects | dict(zip(cells.comparable, found, strict=True)))
