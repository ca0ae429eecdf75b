"""The two nuisance functions: the baseline (ξ) and the propensity (π)."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from orthohet.inference.families import BINARY, Array, Family
from orthohet.inference.features import Features
from orthohet.inference.fits import learners
from orthohet.inference.fits.folds import fold_tickets
from orthohet.inference.fits.ridge import Design, fit_ridge, tuned_glm, tuned_within_sites
from orthohet.parallel import threads

LEARNERS = ("xgboost", "glm", "neural")
SMALL_SAMPLE = 5_000
SITE_SD = 2.0
"""The prior SD of a site's log odds of belonging to the minority."""
NO_ROWS = np.array([], dtype=int)


def default_splits(rows: int) -> tuple[int, int]:
    """Folds and repeats. The seed matters most in small samples, where refits are also cheap."""
    return (5, 3) if rows < SMALL_SAMPLE else (3, 1)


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
        train, everyone = np.flatnonzero(self.known), np.arange(len(self.y))
        if learner == "glm":
            glm = tuned_glm(self.family, self.features.take(train), self.y[train], self.offset[train])
            return self.offset + Design.of(self.features).times(glm.coef)
        level = self.family.link(self.y[train].sum() / np.exp(self.offset[train]).sum())
        return self._flexible(learner, train, NO_ROWS, everyone, seed, self.offset + level)

    def cross_fitted(self, learner: Any, clusters: Array, seed: int, folds: int, repeats: int) -> Array:
        """Each row's prediction averages, on the link scale, all the fits that did not see its outcome.

        Every learner builds on a ridge GLM. XGBoost boosts its margin; any other learner is blended with it, with the
        weight that predicts best out of fold, so that a noisy learner cannot spoil the baseline.
        """
        rows, design = np.flatnonzero(self.known), Design.of(self.features)
        tuned = tuned_glm(self.family, self.features.take(rows), self.y[rows], self.offset[rows])
        seeds = np.random.SeedSequence(seed).generate_state(repeats) >> 1
        tickets = [fold_tickets(self.y[rows], clusters[rows], int(s)) for s in seeds]

        def fit(split: tuple[int, int]) -> tuple[Array, Array, Array]:
            repeat, fold = split
            seen = tickets[repeat] % folds != fold
            train = rows[seen]
            test = np.setdiff1d(np.arange(len(self.y)), train, assume_unique=True)
            part = Design.of(self.features.take(train))
            glm = fit_ridge(self.family, part, self.y[train], self.offset[train], tuned, tol=1.0)
            del part  # the learner needs the memory
            linear = self.offset + design.times(glm.coef)
            check = tickets[repeat][seen] // folds % 5 == 1
            if learner == "glm" or not check.any():
                return test, linear[test], linear[test]
            seed = int(seeds[repeat]) // folds + fold
            return test, linear[test], self._flexible(learner, train[~check], train[check], test, seed, linear)

        if learner == "xgboost":
            learners.import_xgboost()  # once, before the threads would race to
        sums = np.zeros((3, len(self.y)))
        with ThreadPoolExecutor(threads()) as pool:
            for test, linear, flexible in pool.map(fit, [(r, k) for r in range(repeats) for k in range(folds)]):
                sums[:, test] += [linear, flexible, np.ones(len(test))]
        linear, flexible = sums[:2] / sums[2]
        if learner in ("glm", "xgboost"):
            return flexible
        gap = flexible - linear
        blend = minimize_scalar(
            lambda w: self.family.half_deviance(linear[rows] + w * gap[rows], self.y[rows]), bounds=(0, 1)
        )
        return linear + blend.x * gap

    def _flexible(self, learner: Any, train: Array, check: Array, test: Array, seed: int, start: Array) -> Array:
        task = learners.Task(self.family, self.features, self.y, self.offset, train, check, test, seed)
        if learner == "xgboost":
            return learners.boost(task, start)
        return learners.network(task) if learner == "neural" else learners.estimator(task, learner)


def minority_odds(features: Features, is_reference: Array, learner: Any, clusters: Array, seed: int) -> Array:
    """(1 − π) / π for each row, where π is the chance of belonging to the reference group."""
    y, offset = (~is_reference).astype(float), np.zeros(len(is_reference))
    known, share = _thinned(is_reference, seed)
    regression = Regression(BINARY, features, y, known, offset)
    if learner == "glm":
        margin = regression.in_sample(learner, seed)
    else:
        margin = regression.cross_fitted(learner, clusters, seed, 3, 1)
    return share * np.exp(np.clip(margin, -30, 30))


def likeness(features: Features, is_reference: Array, sites: Array, seed: int) -> Array:
    """What each row's covariates add to the log odds of belonging to the minority, among the rows of one site."""
    known = np.flatnonzero(_thinned(is_reference, seed)[0])
    y, prior = 1.0 - is_reference[known], np.full(sites.max() + 1, SITE_SD**2)
    coef = tuned_within_sites(
        BINARY, features.take(known), y, np.full(len(y), BINARY.link(y.mean())), sites[known], prior
    )
    return Design.of(features).times(coef)


def _thinned(is_reference: Array, seed: int) -> tuple[Array, float]:
    """The rows to fit a propensity on, and their share of the reference. More would add time and no precision."""
    share = min(1.0, max(4 * float(np.sum(~is_reference)), 8_000) / is_reference.sum())
    return ~is_reference | (np.random.default_rng(seed).random(len(is_reference)) < share), share
