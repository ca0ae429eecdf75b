"""Flexible learners. Each is fitted on some rows and returns link-scale predictions for others."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from orthohet.errors import InputError
from orthohet.inference.families import Array, Family
from orthohet.inference.features import Features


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
    """Trees of depth 3 on top of the margin ``start``: 150 rounds at rate 0.1, or stopped early if there is a check."""
    xgboost, features = import_xgboost(), task.features
    x = np.column_stack([features.codes, features.dense, start - task.offset]).astype(np.float32)
    types = ["c"] * len(features.levels) + ["q"] * (features.dense.shape[1] + 1)

    def matrix(rows: Array, **more: Any) -> Any:
        return xgboost.DMatrix(x[rows], base_margin=start[rows], feature_types=types, nthread=1, **more)

    # One thread a fit, so that sums are taken in one order on any machine; the folds run side by side instead.
    settings = {"objective": task.family.objective, "max_depth": 3, "eta": 0.1, "nthread": 1, "max_bin": 32}
    settings |= {"max_cat_to_onehot": 10_000, "seed": task.seed, "base_score": 0.5}
    train = matrix(task.train, label=task.y[task.train])
    if not len(task.check):
        return xgboost.train(settings, train, 150).predict(matrix(task.test), output_margin=True).astype(float)
    booster = xgboost.Booster(settings | {"eta": 0.2, "min_child_weight": 5, "lambda": 20}, [train])
    check = matrix(task.check)
    best_loss, best = task.family.half_deviance(start[task.check], task.y[task.check]), 0
    for rounds in range(1, 501):
        booster.update(train, rounds - 1)
        loss = task.family.half_deviance(booster.predict(check, output_margin=True).astype(float), task.y[task.check])
        if loss < best_loss:
            best_loss, best = loss, rounds
        if rounds - best >= 8:
            break
    if not best:
        return start[task.test]
    return booster.predict(matrix(task.test), output_margin=True, iteration_range=(0, best)).astype(float)


def network(task: Task) -> Array:
    """One hidden layer of 16 units, trained by Adam for 20 passes, or until the check's loss stops falling."""
    from sklearn.neural_network import MLPClassifier, MLPRegressor

    family, x = task.family, task.features.matrix().astype(np.float32)
    settings = {"hidden_layer_sizes": (16,), "learning_rate_init": 0.01, "alpha": 0.02, "random_state": task.seed}
    settings["batch_size"] = min(512, max(1, len(task.train) // 16))
    exposure = np.exp(task.offset[task.train])
    unit = task.y[task.train].sum() / exposure.sum() if family.has_exposure else 1.0
    if family.regression_loss is None:
        model, y, more = MLPClassifier(**settings), task.y[task.train], {"classes": [0, 1]}
    else:
        model = MLPRegressor(loss=family.regression_loss, **settings)
        y, more = task.y[task.train] / exposure / unit, {"sample_weight": exposure / exposure.mean()}

    def margin(rows: Array) -> Array:
        return family.link(unit * _mean(model, x[rows])) + task.offset[rows]

    train, best_loss, best, prediction = x[task.train], np.inf, 0, None
    for epoch in range(100 if len(task.check) else 20):
        model.partial_fit(train, y, **more)
        if len(task.check):
            if (loss := family.half_deviance(margin(task.check), task.y[task.check])) < best_loss:
                best_loss, best, prediction = loss, epoch, margin(task.test)
            if epoch - best >= 2:
                break
    return margin(task.test) if prediction is None else prediction


def estimator(task: Task, template: Any) -> Array:
    """A clone of any scikit-learn estimator. A pipeline that starts with a ColumnTransformer gets the raw frame."""
    from sklearn.base import clone, is_classifier
    from sklearn.compose import ColumnTransformer
    from sklearn.utils.validation import has_fit_parameter

    model, family, features = clone(template), task.family, task.features
    unseeded = [key for key, value in model.get_params().items() if key.endswith("random_state") and value is None]
    model.set_params(**dict.fromkeys(unseeded, task.seed))
    steps = getattr(model, "steps", None)
    raw = steps and isinstance(steps[0][1], ColumnTransformer)
    x = features.frame.iloc[features.rows].iloc if raw else features.matrix()
    train = np.concatenate([task.train, task.check])
    exposure, weights = np.exp(task.offset[train]), {}
    if is_classifier(model) and (family.regression_loss or not hasattr(model, "predict_proba")):
        raise InputError(
            f"{type(model).__name__} cannot give the mean of this outcome. "
            "Use a regressor, or with link='logit' a classifier that has predict_proba."
        )
    if task.offset.any() and has_fit_parameter(steps[-1][1] if steps else model, "sample_weight"):
        weights = {f"{steps[-1][0]}__sample_weight" if steps else "sample_weight": exposure}
    model.fit(x[train], task.y[train] / exposure, **weights)
    mean = _mean(model, x[task.test])
    if family.low == 0:  # a forest can predict exactly 0, which is infinitely far on the link scale
        mean = np.maximum(mean, 0.01 * task.y[train].sum() / exposure.sum())
    if family.high == 1:
        mean = np.minimum(mean, 1 - 0.01 * (1 - task.y[train].mean()))
    return family.link(mean) + task.offset[task.test]


def _mean(model: Any, x: Any) -> Array:
    from sklearn.base import is_classifier

    return np.asarray(model.predict_proba(x)[:, 1] if is_classifier(model) else model.predict(x), dtype=float)
