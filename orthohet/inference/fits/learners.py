"""Flexible learners. Each is fitted on some rows and returns link-scale predictions for others."""

from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from orthohet.errors import InputError
from orthohet.inference.families import Array, Family
from orthohet.inference.features import Features

TREES = {
    "max_depth": 3,
    "eta": 0.1,
    "max_bin": 32,
    "max_cat_to_onehot": 10_000,  # a split sets one level against the rest
    "nthread": 1,  # so that sums are taken in one order on any machine; the folds run side by side instead
    "base_score": 0.5,  # not used, since every row has a base margin
}
CHECKED_TREES = {"eta": 0.2, "min_child_weight": 5, "lambda": 20}
"""What changes when a check stops the trees: longer steps, and leaves that few events cannot move."""
UNCHECKED_ROUNDS = 150
MOST_ROUNDS = 500
ROUNDS_OF_PATIENCE = 8

NETWORK = {"hidden_layer_sizes": (16,), "learning_rate_init": 0.01, "alpha": 0.02}
UNCHECKED_EPOCHS = 20
MOST_EPOCHS = 100
EPOCHS_OF_PATIENCE = 2

LEAST_SHARE_OF_MEAN = 0.01
"""A forest can predict exactly 0, which is infinitely far on the link scale. It is raised to this share of the mean."""


@dataclass(frozen=True)
class Task:
    """Fit on the rows ``train``, stop early on ``check`` if it is not empty, and predict the rows ``test``.

    ``offset`` is the log exposure, or zero, for every row.
    """

    family: Family
    features: Features
    y: Array
    offset: Array
    train: Array
    check: Array
    test: Array
    seed: int

    def loss(self, eta: Array) -> float:
        """The loss of these predictions for the rows ``check``."""
        return self.family.half_deviance(eta, self.y[self.check])


def import_xgboost() -> ModuleType:
    try:
        import xgboost
    except Exception as error:  # a missing OpenMP library raises XGBoost's own kind of error
        cause = " ".join(str(error).split())[:300]
        raise InputError(
            f"XGBoost cannot be imported ({type(error).__name__}: {cause}). On macOS, run `brew install libomp`; "
            "elsewhere, install xgboost again. Or do without it: --learner glm."
        ) from None
    return xgboost


def boost(task: Task, start: Array) -> Array:
    """Boost trees on top of the linear predictor ``start``, which is also one of their features."""
    xgboost = import_xgboost()
    features = task.features
    x = np.column_stack([features.codes, features.dense, start - task.offset]).astype(np.float32)
    types = ["c"] * len(features.levels) + ["q"] * (features.dense.shape[1] + 1)

    def matrix(rows: Array, **more: Any) -> Any:
        return xgboost.DMatrix(x[rows], base_margin=start[rows], feature_types=types, nthread=1, **more)

    settings = TREES | {"objective": task.family.objective, "seed": task.seed}
    train = matrix(task.train, label=task.y[task.train])
    if not len(task.check):
        booster = xgboost.train(settings, train, UNCHECKED_ROUNDS)
        return booster.predict(matrix(task.test), output_margin=True).astype(float)

    booster = xgboost.Booster(settings | CHECKED_TREES, [train])
    check = matrix(task.check)
    best_loss = task.loss(start[task.check])
    best_rounds = 0
    for rounds in range(1, MOST_ROUNDS + 1):
        booster.update(train, rounds - 1)
        loss = task.loss(booster.predict(check, output_margin=True).astype(float))
        if loss < best_loss:
            best_loss = loss
            best_rounds = rounds
        if rounds - best_rounds >= ROUNDS_OF_PATIENCE:
            break
    if not best_rounds:
        return start[task.test]
    return booster.predict(matrix(task.test), output_margin=True, iteration_range=(0, best_rounds)).astype(float)


def network(task: Task) -> Array:
    """Train a network with one hidden layer by Adam, until the check's loss stops falling."""
    from sklearn.neural_network import MLPClassifier, MLPRegressor

    family = task.family
    x = task.features.matrix().astype(np.float32)
    y = task.y[task.train]
    exposure = np.exp(task.offset[task.train])
    unit = y.sum() / exposure.sum() if family.has_exposure else 1.0

    batch_size = min(512, max(1, len(task.train) // 16))
    settings = NETWORK | {"batch_size": batch_size, "random_state": task.seed}
    if family.regression_loss is None:
        model = MLPClassifier(**settings)
        train_once = partial(model.partial_fit, x[task.train], y, classes=[0, 1])
    else:
        model = MLPRegressor(loss=family.regression_loss, **settings)
        weights = exposure / exposure.mean()
        train_once = partial(model.partial_fit, x[task.train], y / exposure / unit, sample_weight=weights)

    def predict(rows: Array) -> Array:
        return family.link(unit * _mean(model, x[rows])) + task.offset[rows]

    if not len(task.check):
        for _ in range(UNCHECKED_EPOCHS):
            train_once()
        return predict(task.test)

    best_loss = np.inf
    best_epoch = 0
    prediction = None
    for epoch in range(MOST_EPOCHS):
        train_once()
        loss = task.loss(predict(task.check))
        if loss < best_loss:
            best_loss = loss
            best_epoch = epoch
            prediction = predict(task.test)
        if epoch - best_epoch >= EPOCHS_OF_PATIENCE:
            break
    return predict(task.test) if prediction is None else prediction


def estimator(task: Task, template: Any) -> Array:
    """Fit a clone of any scikit-learn estimator. A pipeline that starts with a ColumnTransformer gets the raw frame."""
    from sklearn.compose import ColumnTransformer

    family = task.family
    features = task.features
    model = _seeded_clone(template, task)
    steps = getattr(model, "steps", None)
    takes_frame = steps and isinstance(steps[0][1], ColumnTransformer)
    x = features.frame.iloc[features.rows].iloc if takes_frame else features.matrix()

    train = np.concatenate([task.train, task.check])
    exposure = np.exp(task.offset[train])
    weights = _weight_argument(model, exposure) if task.offset.any() else {}
    model.fit(x[train], task.y[train] / exposure, **weights)

    mean = _mean(model, x[task.test])
    if family.low == 0:
        mean = np.maximum(mean, LEAST_SHARE_OF_MEAN * task.y[train].sum() / exposure.sum())
    if family.high == 1:
        mean = np.minimum(mean, 1 - LEAST_SHARE_OF_MEAN * (1 - task.y[train].mean()))
    return family.link(mean) + task.offset[task.test]


def _seeded_clone(template: Any, task: Task) -> Any:
    """Clone an estimator, with the task's seed wherever it has none. One that cannot give a mean is refused."""
    from sklearn.base import clone, is_classifier

    model = clone(template)
    if is_classifier(model) and (task.family.regression_loss or not hasattr(model, "predict_proba")):
        raise InputError(
            f"{type(model).__name__} cannot give the mean of this outcome. "
            "Use a regressor, or with link='logit' a classifier that has predict_proba."
        )
    unseeded = [key for key, value in model.get_params().items() if key.endswith("random_state") and value is None]
    return model.set_params(**dict.fromkeys(unseeded, task.seed))


def _weight_argument(model: Any, weights: Array) -> dict[str, Array]:
    """The keyword with which an estimator, or a pipeline's last step, takes weights. Empty if it takes none."""
    from sklearn.utils.validation import has_fit_parameter

    keyword = "sample_weight"
    if getattr(model, "steps", None):
        name, model = model.steps[-1]
        keyword = f"{name}__sample_weight"
    return {keyword: weights} if has_fit_parameter(model, "sample_weight") else {}


def _mean(model: Any, x: Any) -> Array:
    from sklearn.base import is_classifier

    return np.asarray(model.predict_proba(x)[:, 1] if is_classifier(model) else model.predict(x), dtype=float)
