"""Lassos with weights, an offset and unpenalised columns, which scikit-learn lacks."""

import numpy as np
from scipy.special import ndtri

from orthohet.inference.families import Array, Family
from orthohet.inference.fits.folds import fold_tickets
from orthohet.inference.fits.newton import NotConverged


def _solve(x: Array, z: Array, weights: Array, free: int, penalty: float, start: Array) -> Array:
    """Minimise ½ Σ w (z − x·coef)² + penalty·|coef|₁. The first ``free`` columns are not penalised.

    Given the signs, the answer solves a linear system. Each pass drops the first coefficient to reach zero on the way
    there, or else admits the column that the residuals pull on most.
    """
    root = np.sqrt(weights)
    x = x * root[:, None]
    gram, target = x.T @ x, (z * root) @ x
    gram[np.diag_indices_from(gram)] += 1e-11 * gram.diagonal() + 1e-300
    penalised = np.arange(len(start)) >= free
    coef, signs = start.copy(), np.sign(start) * penalised
    for _ in range(100 + 20 * len(coef)):
        active, goal = np.flatnonzero((signs != 0) | ~penalised), np.zeros(len(coef))
        goal[active] = np.linalg.solve(gram[np.ix_(active, active)], (target - penalty * signs)[active])
        if len(crossing := np.flatnonzero(goal * signs < 0)):
            shares = coef[crossing] / (coef - goal)[crossing]
            coef += shares.min() * (goal - coef)
            coef[crossing[shares.argmin()]] = signs[crossing[shares.argmin()]] = 0
            continue
        coef, pull = goal, target - gram @ goal
        pull[active] = 0
        # Rounded, so that the first of two columns that say the same is always the one admitted.
        strongest = int(np.round(np.abs(pull) / penalty, 6).argmax())
        if abs(pull[strongest]) <= penalty * (1 + 1e-6):
            return coef
        signs[strongest] = np.sign(pull[strongest])
    raise NotConverged


def glm_lasso(family: Family, x: Array, y: Array, offset: Array, free: int, penalty: float, start: Array) -> Array:
    coef = start
    for _ in range(100):
        margin = x @ coef
        mean = family.mean(offset + margin)
        weights = np.maximum(family.slope(mean), 1e-9)
        step = _solve(x, margin + (y - mean) / weights, weights, free, penalty, coef) - coef
        change = x @ step
        coef = coef + (step if family.linear else step / max(1.0, np.abs(change).max() / 2))
        if weights @ change**2 < 0.05 or family.linear:
            return coef
    raise NotConverged


def _scales(x: Array) -> Array:
    scales = x.std(axis=0)
    return np.where(scales > 1e-12, scales, 1.0)


def cross_validated_lasso(family: Family, x: Array, y: Array, offset: Array, free: int, seed: int) -> Array:
    """Coefficients at the penalty with the least five-fold loss. The path ends once that loss has turned upward."""
    scales = _scales(x)
    x = x / scales
    null = glm_lasso(family, x, y, offset, free, 1e12, np.zeros(x.shape[1]))
    largest = np.abs((y - family.mean(offset + x @ null)) @ x[:, free:]).max()
    if len(y) < 5 or largest == 0:
        return null / scales
    fold = fold_tickets(y, np.arange(len(y)), seed) % 5
    splits = [[(x[rows], y[rows], offset[rows]) for rows in (fold != k, fold == k)] for k in range(5)]
    penalties = 1.001 * largest * 0.75 ** np.arange(20)
    coefs, losses, starts = [null] * 5, [], []
    for penalty in penalties:
        coefs = [
            glm_lasso(family, *fit, free, penalty * len(fit[1]) / len(y), coef)
            for (fit, _), coef in zip(splits, coefs, strict=True)
        ]
        losses.append(sum(family.loss(o + xk @ c, yk) for (_, (xk, yk, o)), c in zip(splits, coefs, strict=True)))
        starts.append(np.mean(coefs, axis=0))
        if len(losses) - np.argmin(losses) > 2:
            break
    best = int(np.argmin(losses))
    return (glm_lasso(family, x, y, offset, free, penalties[best], starts[best]) if best else null) / scales


def universal_threshold(columns: int) -> float:
    """The z-score that about one of ``columns`` useless covariates exceeds by chance."""
    return float(ndtri(1 - 0.5 / max(columns, 2)))


def weighted_lasso(x: Array, z: Array, weights: Array, free: int) -> Array:
    """A linear lasso whose penalty is the universal threshold times the noise, re-estimated from the residuals."""
    scales = _scales(x)
    x = x / scales
    coef = _solve(x, z, weights, free, 1e12, np.zeros(x.shape[1]))
    for _ in range(4):
        noise = float(np.linalg.norm(weights * (z - x @ coef)))
        coef = _solve(x, z, weights, free, universal_threshold(x.shape[1]) * noise + 1e-9, coef)
    return coef / scales


def double_selection(family: Family, x: Array, y: Array, offset: Array, targets: int, free: int) -> Array:
    """Which columns to keep: the first ``free``, and those that predict the outcome or one of the first ``targets``."""
    x = x / _scales(x)
    coef = glm_lasso(family, x, y, offset, free, 1e12, np.zeros(x.shape[1]))
    for _ in range(3):
        noise = float(np.linalg.norm(y - family.mean(offset + x @ coef)))
        coef = glm_lasso(family, x, y, offset, free, universal_threshold(x.shape[1]) * noise, coef)
    keep = (coef != 0) | (np.arange(x.shape[1]) < free)
    weights = family.slope(family.mean(offset + x @ coef))
    for j in range(targets):
        keep |= np.insert(weighted_lasso(np.delete(x, j, axis=1), x[:, j], weights, free - 1) != 0, j, True)
    return keep
