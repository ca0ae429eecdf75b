"""Cross-validated lassos by the conventions of R's ``cv.glmnet``, at the penalty of least error.

There is a free intercept, each fit standardises its own rows, and the 100 penalties fall geometrically from the least
that selects nothing. Coefficients are in the columns' own units, with the intercept first.
"""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from orthohet.inference.families import BINARY, Array
from orthohet.inference.fits.newton import NotConverged, newton

FOLDS = 10
PATIENCE = 15
"""A logistic path is left once the held-out loss has been above its least for this many penalties."""
AMPLE_EVENTS = 10
"""From this many events a column, the folds of a logistic lasso are fitted and judged on a quadratic expansion."""
EXPANSION_AT = 40
"""That expansion is about the fit at this penalty of the path, near which the best one tends to lie."""
NO_PULL = 1e-12
"""If no column pulls on the residuals by more, the path is empty."""

# When a linear path ends early. These are glmnet's ``devmax``, ``fdev`` and ``mnlam``.
MOST_EXPLAINED = 0.999
LEAST_GAIN = 1e-5
FEWEST_PENALTIES = 5


def draw_folds(rows: int, seed: int) -> Array:
    return np.random.default_rng(seed).permutation(rows) % FOLDS


def moments(x: Array, weights: Array) -> Array:
    """The weighted sums of products of a constant and the columns."""
    root = np.sqrt(weights)
    scaled = np.empty((len(x), x.shape[1] + 1))
    scaled[:, 0] = root
    np.multiply(x, root[:, None], out=scaled[:, 1:])
    return scaled.T @ scaled


def fold_moments(x: Array, weights: Array, folds: Array) -> Array:
    return np.array([moments(x[folds == k], weights[folds == k]) for k in np.unique(folds)])


def _centred(sums: Array) -> Array:
    return sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / sums[0, 0]


def _scales(sums: Array) -> Array:
    """Each column's SD times the total weight, which is what a unit of penalty costs it. Infinite for a constant."""
    squares = _centred(sums).diagonal()
    return np.sqrt(np.where(squares > 1e-10 * sums.diagonal()[1:], squares * sums[0, 0], np.inf))


def _penalties(largest: float, rows: int, columns: int) -> Array:
    return largest * np.geomspace(1, 1e-4 if rows >= columns else 1e-2, 100)


def _path(sums: Array, scales: Array, penalties: Array, start: Array | None = None) -> Array:
    """A row of coefficients for each penalty, from the moments of the columns and then the response."""
    centred = _centred(sums)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        # Given the Gram matrix, the solver reads only the response's norm, so one row stands for the data.
        slopes = lasso_path(
            np.zeros((1, len(scales))),
            np.sqrt(np.abs(centred[-1:, -1])),
            alphas=penalties,
            precompute=centred[:-1, :-1] / np.outer(scales, scales),
            Xy=centred[-1, :-1] / scales,
            coef_init=None if start is None else start[1:] * np.where(start[1:] == 0, 0, scales),
            check_input=False,
            tol=1e-8,
        )[1].T
    slopes = slopes / scales
    return np.column_stack([(sums[0, -1] - slopes @ sums[0, 1:-1]) / sums[0, 0], slopes])


def _squared_errors(sums: Array, path: Array) -> Array:
    residual = np.column_stack([path, -np.ones(len(path))])
    return np.sum(residual @ sums * residual, axis=1)


def linear_lasso(parts: Array, rows: int) -> Array:
    """The weighted lasso of the last column on the others, from each fold's ``moments``."""
    sums = parts.sum(axis=0)
    scales = _scales(sums)[:-1]
    centred = _centred(sums)
    largest = np.abs(centred[-1, :-1] / scales).max(initial=0)
    if largest < NO_PULL:
        return np.insert(np.zeros(len(scales)), 0, sums[0, -1] / sums[0, 0])
    penalties = _penalties(largest, rows, len(scales))
    path = _path(sums, scales, penalties)
    explained = 1 - _squared_errors(sums, path) / centred[-1, -1]
    ends = (explained > MOST_EXPLAINED) | (np.diff(explained, prepend=0) < LEAST_GAIN * explained)
    ends[: FEWEST_PENALTIES - 1] = False
    ends[-1] = True
    last = ends.argmax()
    if explained[last] > MOST_EXPLAINED:
        # The columns add up to the response, as a full set of indicators does, so held-out error falls all the way.
        return path[last]
    penalties = penalties[: last + 1]
    errors = np.zeros(len(penalties))
    for held_out in parts:
        rest = sums - held_out
        errors += _squared_errors(held_out, _path(rest, _scales(rest)[:-1], penalties))
    return path[np.argmin(errors)]


def _expansion(x: Array, y: Array, offset: Array, coef: Array) -> tuple[Array, Array]:
    """The columns with the working response, and the working weights, of a Newton step from ``coef``."""
    fitted = coef[0] + x @ coef[1:]
    mean = BINARY.inv_link(offset + fitted)
    weights = np.maximum(BINARY.variance(mean), 1e-9)
    return np.column_stack([x, fitted + (y - mean) / weights]), weights


def _logistic(x: Array, y: Array, offset: Array, scales: Array, penalty: float, coef: Array) -> Array:
    for _ in range(50):
        sums = moments(*_expansion(x, y, offset, coef))
        step = _path(sums, scales, np.array([penalty]), coef)[0] - coef
        coef = coef + step / max(1.0, np.abs(step[0] + x @ step[1:]).max() / 4)
        if step @ sums[:-1, :-1] @ step < 1e-2:
            return coef
    raise NotConverged


def logistic_lasso(x: Array, y: Array, offset: Array, folds: Array) -> Array:
    """The lasso of a 0/1 outcome with an offset. Each outcome must occur at least twice."""
    plain = fold_moments(x, np.ones(len(y)), folds)
    scales = _scales(plain.sum(axis=0))
    fold_scales = [_scales(plain.sum(axis=0) - part) for part in plain]
    null = np.zeros(x.shape[1] + 1)
    null[0] = _intercept(y, offset)
    residuals = y - BINARY.inv_link(offset + null[0])
    largest = np.abs(residuals @ x / scales).max(initial=0)
    if largest < NO_PULL:
        return null

    penalties = _penalties(largest, *x.shape)
    if BINARY.events(y) >= AMPLE_EVENTS * x.shape[1]:
        centre = _logistic(x, y, offset, scales, penalties[EXPANSION_AT], null)
        parts = fold_moments(*_expansion(x, y, offset, centre), folds)
        best, start = _best_on_expansion(parts, fold_scales, penalties)
    else:
        best, start = _best_on_folds(x, y, offset, folds, fold_scales, penalties, null)
    if best == 0:
        return null
    return _logistic(x, y, offset, scales, penalties[best], start)


def _intercept(y: Array, offset: Array) -> float:
    """Fit an intercept alone."""

    def step(level: float) -> float:
        mean = BINARY.inv_link(offset + level)
        return float(np.sum(y - mean) / BINARY.variance(mean).sum())

    return float(newton(step, BINARY.link(y.mean()) - offset.mean(), tolerance=1e-8, longest=2))


def _best_on_expansion(parts: Array, fold_scales: list[Array], penalties: Array) -> tuple[int, Array]:
    """Find the index of the best penalty, and the folds' mean fit there, from each fold's quadratic expansion."""
    whole = parts.sum(axis=0)
    paths = [_path(whole - part, scales, penalties) for part, scales in zip(parts, fold_scales, strict=True)]
    losses = [_squared_errors(part, path) for part, path in zip(parts, paths, strict=True)]
    best = int(np.argmin(np.sum(losses, axis=0)))
    return best, np.mean(paths, axis=0)[best]


def _best_on_folds(
    x: Array, y: Array, offset: Array, folds: Array, fold_scales: list[Array], penalties: Array, null: Array
) -> tuple[int, Array]:
    """Find the same by fitting every fold at each penalty in turn."""
    held_out = [folds == k for k in np.unique(folds)]
    coefs = [null] * len(held_out)
    losses = []
    starts = []
    for penalty in penalties:
        loss = 0.0
        for k, out in enumerate(held_out):
            coefs[k] = _logistic(x[~out], y[~out], offset[~out], fold_scales[k], penalty, coefs[k])
            loss += BINARY.half_deviance(offset[out] + coefs[k][0] + x[out] @ coefs[k][1:], y[out])
        losses.append(loss)
        starts.append(np.mean(coefs, axis=0))
        if len(losses) - np.argmin(losses) > PATIENCE:
            break
    best = int(np.argmin(losses))
    return best, starts[best]
