"""Lassos with weights, an offset and unpenalised columns, which scikit-learn lacks."""

import numpy as np
from scipy.special import ndtri

from orthohet.inference.families import Array, Family
from orthohet.inference.fits.folds import fold_tickets
from orthohet.inference.fits.newton import NotConverged
from orthohet.inference.fits.ridge import Design


def _normal_equations(x: Design, z: Array, weights: Array, size: int) -> tuple[Array, Array]:
    """X'WX and X'Wz for ``size`` coefficients, of which any beyond the design's width are its sites' levels."""
    gram, target = x.gram(weights), x.sums(z * weights)
    if x.sites is None:
        return gram, target
    count = size - x.width
    cross, own = x.by_site(weights, count), np.diag(np.bincount(x.sites, weights, count))
    return np.block([[gram, cross.T], [cross, own]]), np.append(target, np.bincount(x.sites, z * weights, count))


def _solve(x: Design, z: Array, weights: Array, penalties: Array, start: Array) -> Array:
    """Minimise ½ Σ w (z − x·coef)² + Σ penalties·|coef|.

    Given the signs, the answer solves a linear system. Each pass drops the first coefficients to reach zero on the way
    there, or else admits the column that the residuals pull on most. Sites share no row, so they are admitted together.
    """
    gram, target = _normal_equations(x, z, weights, len(start))
    gram[np.diag_indices_from(gram)] += 1e-11 * gram.diagonal() + 1e-300
    penalised, is_site = penalties > 0, np.arange(len(start)) >= x.width
    coef, signs = start.copy(), np.sign(start) * penalised
    for _ in range(100 + 20 * len(coef)):
        active, goal = np.flatnonzero((signs != 0) | ~penalised), np.zeros(len(coef))
        goal[active] = np.linalg.solve(gram[np.ix_(active, active)], (target - penalties * signs)[active])
        if len(crossing := np.flatnonzero(goal * signs < 0)):
            shares = coef[crossing] / (coef - goal)[crossing]
            coef += shares.min() * (goal - coef)
            coef[crossing[shares == shares.min()]] = signs[crossing[shares == shares.min()]] = 0
            continue
        coef, pull = goal, target - gram @ goal
        pull[active] = 0
        # Rounded, so that the first of two columns that say the same is always the one admitted.
        strength = np.round(np.abs(pull) / np.where(penalised, penalties, 1), 6)
        if strength[strongest := int(strength.argmax())] <= 1 + 1e-6:
            return coef
        admitted = is_site & (strength > 1 + 1e-6) if is_site[strongest] else strongest
        signs[admitted] = np.sign(pull[admitted])
    raise NotConverged


def glm_lasso(family: Family, x: Design, y: Array, offset: Array, penalties: Array, start: Array) -> Array:
    """Minimise the family's loss + Σ penalties·|coef|."""
    coef = start
    for _ in range(100):
        margin = x.times(coef)
        mean = family.inv_link(offset + margin)
        weights = np.maximum(family.variance(mean), 1e-9)
        step = _solve(x, margin + (y - mean) / weights, weights, penalties, coef) - coef
        change = x.times(step)
        coef = coef + (step if family.linear else step / max(1.0, np.abs(change).max() / 2))
        if weights @ change**2 < 0.05 or family.linear:
            return coef
    raise NotConverged


def _scales(x: Design, free: int) -> Array:
    """Each column's share of the penalty: its SD, or nothing for the first ``free``."""
    scales = x.dense.std(axis=0)
    if x.sites is not None:
        shares = np.bincount(x.sites) / len(x.sites)
        scales = np.append(scales, np.sqrt(shares * (1 - shares)))
    return np.where(scales > 1e-12, scales, 1.0) * (np.arange(len(scales)) >= free)


def cross_validated_lasso(family: Family, x: Design, y: Array, offset: Array, free: int, seed: int) -> Array:
    """Coefficients at the penalty with the least five-fold loss. The path ends once that loss has turned upward."""
    scales = _scales(x, free)
    null = glm_lasso(family, x, y, offset, 1e12 * scales, np.zeros(len(scales)))
    pull = _normal_equations(x, y - family.inv_link(offset + x.times(null)), np.ones(len(y)), len(scales))[1]
    largest = np.abs(pull[free:] / scales[free:]).max()
    if len(y) < 5 or largest == 0:
        return null
    fold = fold_tickets(y, np.arange(len(y)), seed) % 5
    splits = [[(x.take(rows), y[rows], offset[rows]) for rows in (fold != k, fold == k)] for k in range(5)]
    penalties = 1.001 * largest * 0.75 ** np.arange(20)
    coefs, losses, starts = [null] * 5, [], []
    for penalty in penalties:
        coefs = [
            glm_lasso(family, *fit, penalty * len(fit[1]) / len(y) * scales, coef)
            for (fit, _), coef in zip(splits, coefs, strict=True)
        ]
        losses.append(
            sum(family.half_deviance(o + k.times(c), yk) for (_, (k, yk, o)), c in zip(splits, coefs, strict=True))
        )
        starts.append(np.mean(coefs, axis=0))
        if len(losses) - np.argmin(losses) > 2:
            break
    best = int(np.argmin(losses))
    return glm_lasso(family, x, y, offset, penalties[best] * scales, starts[best]) if best else null


def universal_threshold(columns: int) -> float:
    """The z-score that about one of ``columns`` useless covariates exceeds by chance."""
    return float(ndtri(1 - 0.5 / max(columns, 2)))


def weighted_lasso(x: Array, z: Array, weights: Array, free: int) -> Array:
    """A linear lasso whose penalty is the universal threshold times the noise, re-estimated from the residuals."""
    scales = _scales(design := Design(x), free)
    coef = _solve(design, z, weights, 1e12 * scales, np.zeros(x.shape[1]))
    for _ in range(4):
        noise = float(np.linalg.norm(weights * (z - x @ coef)))
        coef = _solve(design, z, weights, (universal_threshold(x.shape[1]) * noise + 1e-9) * scales, coef)
    return coef


def double_selection(family: Family, x: Array, y: Array, offset: Array, targets: int, free: int) -> Array:
    """Which columns to keep: the first ``free``, and those that predict the outcome or one of the first ``targets``."""
    scales = _scales(design := Design(x), free)
    coef = glm_lasso(family, design, y, offset, 1e12 * scales, np.zeros(x.shape[1]))
    for _ in range(3):
        noise = float(np.linalg.norm(y - family.inv_link(offset + x @ coef)))
        coef = glm_lasso(family, design, y, offset, universal_threshold(x.shape[1]) * noise * scales, coef)
    keep = (coef != 0) | (np.arange(x.shape[1]) < free)
    weights = family.variance(family.inv_link(offset + x @ coef))
    for j in range(targets):
        keep |= np.insert(weighted_lasso(np.delete(x, j, axis=1), x[:, j], weights, free - 1) != 0, j, True)
    return keep
