"""The authors' learners of a 0/1 outcome. Each is fitted once on the ``known`` rows, and predicts every row."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from orthohet.inference.families import BINARY, Array
from orthohet.inference.fits import glmnet
from orthohet.inference.fits.folds import fold_tickets
from orthohet.inference.fits.learners import import_xgboost


@dataclass(frozen=True)
class Trees:
    """XGBoost's settings. Of at most ``rounds``, the number with the best five-fold AUC is kept.

    Without ``patience``, all are kept.
    """

    depth: int
    rate: float
    sampling: float
    rounds: int
    patience: int | None


EICU_TREES = Trees(depth=4, rate=0.1, sampling=0.8, rounds=500, patience=20)
SIMULATION_TREES = Trees(depth=2, rate=0.01, sampling=0.75, rounds=1000, patience=None)
"""They cross-validate here too, which at this rate keeps nearly every round, at seven times the cost."""


def log_odds(learner: str, x: Array, y: Array, known: Array, seed: int, trees: Trees = EICU_TREES) -> Array:
    """Fit a learner on the known rows, and give every row's log odds.

    Their eICU analysis uses XGBoost alone. The lasso ("glm") and the network are those of their simulation.
    """
    train = x[known]
    y = y[known]
    if min(y.sum(), len(y) - y.sum()) < 2:  # nothing can be cross-validated
        return np.full(len(x), BINARY.link(y.mean()))
    if learner == "glm":
        coef = glmnet.logistic_lasso(train, y, np.zeros(len(y)), glmnet.draw_folds(len(y), seed))
        return coef[0] + x @ coef[1:]
    return _boost(train, y, x, seed, trees) if learner == "xgboost" else _network(train, y, x, seed)


def _boost(train: Array, y: Array, x: Array, seed: int, trees: Trees) -> Array:
    xgboost = import_xgboost()
    start = float(y.mean()) if trees.patience else 0.5  # a few rounds from 0.5 would leave every risk too high
    settings = {
        "objective": "binary:logistic",
        "eval_metric": "auc",
        "base_score": start,
        "max_depth": trees.depth,
        "eta": trees.rate,
        "subsample": trees.sampling,
        "colsample_bytree": trees.sampling,
        "nthread": 1,
        "seed": seed,
    }
    whole = xgboost.DMatrix(train, label=y, nthread=1)
    rounds = trees.rounds
    if trees.patience:
        count = int(min(5, y.sum(), len(y) - y.sum()))
        fold = fold_tickets(y, np.arange(len(y)), seed) % count
        folds = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(count)]
        stopping = {"early_stopping_rounds": trees.patience, "maximize": True}
        history = xgboost.cv(settings, whole, rounds, folds=folds, as_pandas=False, seed=seed, **stopping)
        rounds = int(np.argmax(history["test-auc-mean"])) + 1
    model = xgboost.train(settings, whole, rounds)
    return np.asarray(model.predict(xgboost.DMatrix(x, nthread=1), output_margin=True), dtype=float)


def _network(train: Array, y: Array, x: Array, seed: int) -> Array:
    """One hidden layer of 100 units, and 50 steps of Adam on all rows at once."""
    from sklearn.neural_network import MLPClassifier

    schedule = {"batch_size": len(y), "shuffle": False, "max_iter": 50, "n_iter_no_change": 50}
    model = MLPClassifier((100,), alpha=0, learning_rate_init=0.01, random_state=seed, **schedule)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(train.astype(np.float32), y)
    return BINARY.link(model.predict_proba(x.astype(np.float32))[:, 1].astype(float))
