"""Lassos with weights, an offset and unpenalised columns, which scikit-learn lacks."""

import numpy as np
from scipy.special import ndtri

from orthohet.inference.families import TINY, Array, Family
from orthohet.inference.fits.folds import fold_tickets
from orthohet.inference.fits.newton import NotConverged
from orthohet.inference.fits.ridge import JITTER, Design

FOLDS = 5
PATH = 1.001 * 0.75 ** np.arange(20)
"""The penalties that are tried, as shares of the least that selects nothing."""
PATIENCE = 2
"""The path ends once this many penalties in a row have not lowered the held-out loss."""
PROHIBITIVE = 1e12
"""A penalty that leaves only the free columns."""
LONGEST_STEP = 2.0
"""No Newton step moves a row's η further."""
TOLERANCE = 0.05
"""A fit ends when a step changes the deviance by less. The estimates are orthogonal to what error is left."""
LEAST_WEIGHT = 1e-9
DIGITS = 6
"""A column's pull is rounded to this many places, so that of two columns that say the same, the first is admitted."""


def _normal_equations(x: Design, z: Array, weights: Array, size: int) -> tuple[Array, Array]:
    """X'WX and X'Wz for ``size`` coefficients, of which any beyond the design's width are its sites' levels."""
    gram = x.gram(weights)
    target = x.sums(z * weights)
    if x.sites is None:
        return gram, target
    count = size - x.width
    cross = x.by_site(weights, count)
    own = np.diag(np.bincount(x.sites, weights, count))
    return np.block([[gram, cross.T], [cross, own]]), np.append(target, np.bincount(x.sites, z * weights, count))


def _solve(x: Design, z: Array, weights: Array, penalties: Array, start: Array) -> Array:
    """Minimise ½ Σ w (z − x·coef)² + Σ penalties·|coef|.

    Given the signs, the answer solves a linear system. Each pass drops the first coefficients to reach zero on the way
    there, or else admits the column that the residuals pull on most. Sites share no row, so they are admitted together.
    """
    gram, target = _normal_equations(x, z, weights, len(start))
    gram[np.diag_indices_from(gram)] += JITTER * gram.diagonal() + TINY
    penalised = penalties > 0
    is_site = np.arange(len(start)) >= x.width
    coef = start.copy()
    signs = np.where(penalised, np.sign(start), 0.0)
    for _ in range(100 + 20 * len(coef)):
        active = np.flatnonzero((signs != 0) | ~penalised)
        goal = np.zeros(len(coef))
        goal[active] = np.linalg.solve(gram[np.ix_(active, active)], (target - penalties * signs)[active])

        crossing = np.flatnonzero(goal * signs < 0)
        if len(crossing):
            shares = coef[crossing] / (coef - goal)[crossing]
            coef += shares.min() * (goal - coef)
            dropped = crossing[shares == shares.min()]
            coef[dropped] = 0
            signs[dropped] = 0
            continue

        coef = goal
        pull = target - gram @ goal
        pull[active] = 0
        strength = np.round(np.abs(pull) / np.where(penalised, penalties, 1), DIGITS)
        beats_penalty = strength > 1 + 10.0**-DIGITS
        if not beats_penalty.any():
            return coef
        strongest = int(strength.argmax())
        admitted = is_site & beats_penalty if is_site[strongest] else strongest
        signs[admitted] = np.sign(pull[admitted])
    raise NotConverged


def glm_lasso(family: Family, x: Design, y: Array, offset: Array, penalties: Array, start: Array) -> Array:
    """Minimise the family's loss + Σ penalties·|coef|, by iteratively reweighted least squares."""
    coef = start
    for _ in range(100):
        fitted = x.times(coef)
        mean = family.inv_link(offset + fitted)
        weights = np.maximum(family.variance(mean), LEAST_WEIGHT)
        step = _solve(x, fitted + (y - mean) / weights, weights, penalties, coef) - coef
        if family.linear:
            return coef + step
        change = x.times(step)
        coef = coef + step / max(1.0, np.abs(change).max() / LONGEST_STEP)
        if weights @ change**2 < TOLERANCE:
            return coef
    raise NotConverged


def _scales(x: Design, free: int) -> Array:
    """Each column's share of the penalty: its SD, or nothing for the first ``free``."""
    scales = x.dense.std(axis=0)
    if x.sites is not None:
        shares = np.bincount(x.sites) / len(x.sites)
        scales = np.append(scales, np.sqrt(shares * (1 - shares)))
    scales = np.where(scales > 1e-12, scales, 1.0)  # a constant column has no SD
    scales[:free] = 0
    return scales


def cross_validated_lasso(family: Family, x: Design, y: Array, offset: Array, free: int, seed: int) -> Array:
    """Give the coefficients at the penalty with the least held-out loss."""
    scales = _scales(x, free)
    null = glm_lasso(family, x, y, offset, PROHIBITIVE * scales, np.zeros(len(scales)))
    residuals = y - family.inv_link(offset + x.times(null))
    _, pull = _normal_equations(x, residuals, np.ones(len(y)), len(scales))
    largest = np.abs(pull[free:] / scales[free:]).max()
    if len(y) < FOLDS or largest == 0:
        return null

    fold = fold_tickets(y, np.arange(len(y)), seed) % FOLDS
    penalties = largest * PATH
    coefs = [null] * FOLDS
    losses = []
    starts = []
    for penalty in penalties:
        loss = 0.0
        for k in range(FOLDS):
            out = fold == k
            fold_penalties = penalty * np.sum(~out) / len(y) * scales
            coefs[k] = glm_lasso(family, x.take(~out), y[~out], offset[~out], fold_penalties, coefs[k])
            loss += family.half_deviance(offset[out] + x.take(out).times(coefs[k]), y[out])
        losses.append(loss)
        starts.append(np.mean(coefs, axis=0))
        if len(losses) - np.argmin(losses) > PATIENCE:
            break

    best = int(np.argmin(losses))
    if best == 0:
        return null
    return glm_lasso(family, x, y, offset, penalties[best] * scales, starts[best])


def universal_threshold(columns: int) -> float:
    """The z-score that about one of ``columns`` useless covariates exceeds by chance."""
    return float(ndtri(1 - 0.5 / max(columns, 2)))


def weighted_lasso(x: Array, z: Array, weights: Array, free: int) -> Array:
    """A linear lasso whose penalty is the universal threshold times the noise, re-estimated from the residuals."""
    design = Design(x)
    scales = _scales(design, free)
    coef = _solve(design, z, weights, PROHIBITIVE * scales, np.zeros(x.shape[1]))
    for _ in range(4):
        noise = float(np.linalg.norm(weights * (z - x @ coef)))
        coef = _solve(design, z, weights, (universal_threshold(x.shape[1]) * noise + 1e-9) * scales, coef)
    return coef


def double_selection(family: Family, x: Array, y: Array, offset: Array, targets: int, free: int) -> Array:
    """Which columns to keep: the first ``free``, and those that predict the outcome or one of the first ``targets``."""
    design = Design(x)
    scales = _scales(design, free)
    coef = glm_lasso(family, design, y, offset, PROHIBITIVE * scales, np.zeros(x.shape[1]))
    for _ in range(3):
        noise = float(np.linalg.norm(y - family.inv_link(offset + x @ coef)))
        coef = glm_lasso(family, design, y, offset, universal_threshold(x.shape[1]) * noise * scales, coef)
    keep = (coef != 0) | (np.arange(x.shape[1]) < free)
    weights = family.variance(family.inv_link(offset + x @ coef))
    for j in range(targets):
        predictors = weighted_lasso(np.delete(x, j, axis=1), x[:, j], weights, free - 1) != 0
        keep |= np.insert(predictors, j, True)
    return keep
