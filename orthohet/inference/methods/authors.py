"""The method as its authors' code runs it on eICU (github.com/mengqi-xu/RobustInference_RHGI, commit 877f9ace).

The score is that of ``score.py``. V is every other covariate and an intercept; Λ is a lasso on the rows of both groups,
with weights κ (1−π) σ'(η), fitted once; and p-values are one-sided. The outcome is binary.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from orthohet.inference.cells import NO_REFERENCE, Cells
from orthohet.inference.effect import OK, Z_95, Effect
from orthohet.inference.families import LOGIT, Array
from orthohet.inference.features import encode, is_number
from orthohet.inference.fits import glmnet
from orthohet.inference.score import Sample, kappa, score

UNSETTLED = "no estimate: Newton's steps did not settle"
TOO_FEW = "no estimate: the lasso needs two deaths and two survivors in the group"
ALONE = "no estimate: the group has no other diagnosis to contrast with"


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

    frame = frame[[name for name in frame if not (strata.any() and tells_stratum(frame[name]))]]
    if "age" in frame and is_number(frame["age"]) and frame["age"].max() <= 120:
        frame = frame.assign(age=(frame["age"] // 10).astype(str))
    return encode(frame).matrix() if frame.shape[1] else np.zeros((len(frame), 0))


def linear_adjustment(sample: Sample, x: Array, folds: Array) -> Array:
    """The intercept, then each column's coefficient. ``folds`` are those of the minority's rows."""
    n = sample.n
    return glmnet.logistic_lasso(x[:n], sample.y[:n], sample.baseline[:n], folds)


def debias(sample: Sample, x: Array, start: Array, targets: list[int], folds: Array) -> list[Effect]:
    """The effect of each target column in turn, from the linear adjustment ``start``."""
    shift = start[0] + x @ start[1:]
    slope = LOGIT.slope(LOGIT.mean(sample.baseline + shift))
    weight = kappa(sample, slope)
    parts = glmnet.fold_moments(x, weight * sample.odds / (1 + sample.odds) * slope, folds)
    effects = []
    for j in targets:
        order = [*np.delete(np.arange(len(start)), j + 1), j + 1]
        projection = glmnet.linear_lasso(parts[:, order][:, :, order], len(x))
        direction = x @ np.insert(-projection[1:], j, 1.0) - projection[0]
        effects.append(_solve(sample, x[:, j], direction, shift, weight, float(start[j + 1])))
    return effects


def _solve(sample: Sample, target: Array, direction: Array, shift: Array, weight: Array, beta: float) -> Effect:
    """Newton's steps, capped at ±10, and the sandwich error, which treats the rows as independent."""
    n, shift = sample.n, shift.copy()
    minority, reference_sum = sample.take(np.arange(n)), score(sample, direction, shift, weight)[n:].sum()
    for _ in range(1000):
        slope = LOGIT.slope(LOGIT.mean(minority.baseline + shift[:n]))
        derivative = float(weight[:n] * slope @ (direction[:n] * target[:n]))
        if not derivative:
            break
        total = score(minority, direction[:n], shift[:n], weight[:n]).sum() + reference_sum
        step = float(np.clip(-total / derivative, -10, 10))
        beta += step
        shift[:n] += step * target[:n]
        if abs(step) <= 1e-7:
            se = float(score(sample, direction, shift, weight).std(ddof=1) * np.sqrt(len(shift)) / abs(derivative))
            return OneSided(OK, beta, se, beta - Z_95 * se, beta + Z_95 * se, beta / se)
    return Effect(UNSETTLED)


@dataclass(frozen=True)
class AuthorsCells(Cells):
    """Cells whose published method is the authors'. Beside an intercept, each β is a contrast with the other strata."""

    covariates: Array
    seed: int

    @cached_property
    def _columns(self) -> Array:
        """An indicator of each stratum, those with minority rows first, and then the covariates."""
        strata = np.concatenate([self.present, np.setdiff1d(self.strata, self.present)])
        return np.hstack([self.strata[:, None] == strata, self.covariates])

    def linear_adjustment(self, seed: int) -> Array:
        """A coefficient for each present stratum and each other column, and then the intercept."""
        n, deaths = self.sample.n, self.sample.y[: self.sample.n].sum()
        if min(deaths, n - deaths) < 2:
            return np.full(self._columns.shape[1] + 1, np.nan)
        return np.roll(linear_adjustment(self.sample, self._columns, glmnet.draw_folds(n, seed)), -1)

    def published(self, start: Array) -> dict[int, Effect]:
        effects = dict.fromkeys(self.present, NO_REFERENCE)
        if len(self.present) < 2 or np.isnan(start).any():
            return effects | dict.fromkeys(self.comparable, Effect(ALONE if len(self.present) < 2 else TOO_FEW))
        targets, folds = np.searchsorted(self.present, self.comparable), glmnet.draw_folds(len(self.strata), self.seed)
        found = debias(self.sample, self._columns, np.roll(start, 1), targets.tolist(), folds)
        return effects | dict(zip(self.comparable, found, strict=True))
