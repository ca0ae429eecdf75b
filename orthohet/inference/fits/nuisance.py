"""The two nuisance functions: the baseline (ξ) and the propensity (π)."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from orthohet.inference.families import BINARY, Array, Family
from orthohet.inference.features import Features
from orthohet.inference.fits import learners
from orthohet.inference.fits.folds import fold_tickets
from orthohet.inference.fits.ridge import Design, Ridge, fit_ridge, tuned_glm, tuned_within_sites
from orthohet.parallel import threads

LEARNERS = ("xgboost", "glm", "neural")
SMALL_SAMPLE = 5_000
"""A reference with fewer rows gets more folds and repeats."""
SITE_SD = 2.0
"""The prior SD of a site's log odds of belonging to the minority."""
PROPENSITY_FOLDS = 3
MOST_LOG_ODDS = 30
"""The bound on the propensity's log odds. It only keeps the weights finite."""
PROPENSITY_ROWS = 8_000
"""The propensity is fitted on about this many of the reference's rows, or on four for each of the minority's."""
NO_ROWS = np.array([], dtype=int)


def default_splits(rows: int) -> tuple[int, int]:
    """Folds and repeats. The seed matters most in small samples, where refits are also cheap."""
    return (5, 3) if rows < SMALL_SAMPLE else (3, 1)


class _Split(NamedTuple):
    """One fold of one repeat. ``seen`` are the rows to learn from, and ``check`` marks those that stop a learner."""

    seen: Array
    check: Array
    seed: int


class _Prediction(NamedTuple):
    """What the ridge GLM and the flexible learner predict for the ``rows`` that a split did not see."""

    rows: Array
    linear: Array
    flexible: Array


@dataclass(frozen=True)
class Regression:
    """A regression of ``y`` on the features, learnt from the rows marked ``known`` and predicted for all rows."""

    family: Family
    features: Features
    y: Array
    known: Array
    offset: Array

    def in_sample(self, learner: Any, seed: int) -> Array:
        """One fit on all known rows, as the paper does."""
        train = np.flatnonzero(self.known)
        if learner == "glm":
            glm = tuned_glm(self.family, self.features.take(train), self.y[train], self.offset[train])
            return self.offset + Design.of(self.features).times(glm.coef)
        level = self.family.link(self.y[train].sum() / np.exp(self.offset[train]).sum())
        return self._flexible(learner, train, NO_ROWS, np.arange(len(self.y)), seed, self.offset + level)

    def cross_fitted(self, learner: Any, clusters: Array, seed: int, folds: int, repeats: int) -> Array:
        """Each row's prediction averages, on the link scale, all the fits that did not see its outcome.

        Every learner builds on a ridge GLM. XGBoost boosts it. Any other learner is blended with it, so that a noisy
        learner cannot spoil the baseline.
        """
        known = np.flatnonzero(self.known)
        design = Design.of(self.features)
        tuned = tuned_glm(self.family, self.features.take(known), self.y[known], self.offset[known])
        if learner == "xgboost":
            learners.import_xgboost()  # once, before the threads would race to

        def predict(split: _Split) -> _Prediction:
            return self._out_of_fold(learner, split, design, tuned)

        linear = np.zeros(len(self.y))
        flexible = np.zeros(len(self.y))
        fits = np.zeros(len(self.y))
        with ThreadPoolExecutor(threads()) as pool:
            for prediction in pool.map(predict, self._splits(clusters, seed, folds, repeats)):
                linear[prediction.rows] += prediction.linear
                flexible[prediction.rows] += prediction.flexible
                fits[prediction.rows] += 1
        if learner in ("glm", "xgboost"):
            return flexible / fits
        return self._blend(linear / fits, flexible / fits)

    def _splits(self, clusters: Array, seed: int, folds: int, repeats: int) -> list[_Split]:
        """Split the known rows into folds, once for each repeat. A fifth of what a fold learns from is its check."""
        known = np.flatnonzero(self.known)
        seeds = np.random.SeedSequence(seed).generate_state(repeats) >> 1  # to fit a signed integer
        splits = []
        for repeat_seed in seeds.tolist():
            tickets = fold_tickets(self.y[known], clusters[known], repeat_seed)
            for fold in range(folds):
                seen = tickets % folds != fold
                check = tickets[seen] // folds % 5 == 1
                splits.append(_Split(known[seen], check, repeat_seed // folds + fold))
        return splits

    def _out_of_fold(self, learner: Any, split: _Split, design: Design, tuned: Ridge) -> _Prediction:
        """Fit the ridge GLM with the ``tuned`` penalties, and then the learner, on one split."""
        unseen = np.setdiff1d(np.arange(len(self.y)), split.seen, assume_unique=True)
        linear = self.offset + design.times(self._ridge(split.seen, tuned).coef)
        if learner == "glm" or not split.check.any():
            return _Prediction(unseen, linear[unseen], linear[unseen])
        train = split.seen[~split.check]
        check = split.seen[split.check]
        return _Prediction(unseen, linear[unseen], self._flexible(learner, train, check, unseen, split.seed, linear))

    def _ridge(self, rows: Array, tuned: Ridge) -> Ridge:
        design = Design.of(self.features.take(rows))
        return fit_ridge(self.family, design, self.y[rows], self.offset[rows], tuned, tol=1.0)

    def _blend(self, linear: Array, flexible: Array) -> Array:
        """Mix two predictions, with the weight that predicts the known rows best."""
        gap = flexible - linear

        def loss(weight: float) -> float:
            return self.family.half_deviance((linear + weight * gap)[self.known], self.y[self.known])

        return linear + minimize_scalar(loss, bounds=(0, 1)).x * gap

    def _flexible(self, learner: Any, train: Array, check: Array, test: Array, seed: int, start: Array) -> Array:
        task = learners.Task(self.family, self.features, self.y, self.offset, train, check, test, seed)
        if learner == "xgboost":
            return learners.boost(task, start)
        return learners.network(task) if learner == "neural" else learners.estimator(task, learner)


def minority_odds(features: Features, is_reference: Array, learner: Any, clusters: Array, seed: int) -> Array:
    """(1 − π) / π for each row, where π is the chance of belonging to the reference group."""
    in_minority = (~is_reference).astype(float)
    known, share = _thinned(is_reference, seed)
    regression = Regression(BINARY, features, in_minority, known, offset=np.zeros(len(is_reference)))
    if learner == "glm":
        log_odds = regression.in_sample(learner, seed)
    else:
        log_odds = regression.cross_fitted(learner, clusters, seed, PROPENSITY_FOLDS, repeats=1)
    return share * np.exp(np.clip(log_odds, -MOST_LOG_ODDS, MOST_LOG_ODDS))


def likeness(features: Features, is_reference: Array, sites: Array, seed: int) -> Array:
    """What each row's covariates add to the log odds of belonging to the minority, among the rows of one site."""
    kept, _ = _thinned(is_reference, seed)
    rows = np.flatnonzero(kept)
    in_minority = 1.0 - is_reference[rows]
    offset = np.full(len(rows), BINARY.link(in_minority.mean()))
    prior = np.full(sites.max() + 1, SITE_SD**2)
    coef = tuned_within_sites(BINARY, features.take(rows), in_minority, offset, sites[rows], prior)
    return Design.of(features).times(coef)


def _thinned(is_reference: Array, seed: int) -> tuple[Array, float]:
    """The rows to fit a propensity on, and their share of the reference. More would add time and no precision."""
    wanted = max(4 * float(np.sum(~is_reference)), PROPENSITY_ROWS)
    share = min(1.0, wanted / is_reference.sum())
    drawn = np.random.default_rng(seed).random(len(is_reference)) < share
    return ~is_reference | drawn, share
