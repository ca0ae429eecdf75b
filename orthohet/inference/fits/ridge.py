"""Ridge GLMs with an offset, which scikit-learn lacks. Penalties are tuned by marginal likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from orthohet.inference.families import Array, Family
from orthohet.inference.features import Features
from orthohet.inference.fits.newton import NotConverged

UNPENALISED = 1e-6
FIXED = -1
"""The block of a coefficient whose penalty is given, not tuned."""


@dataclass(frozen=True)
class Design:
    """Dense columns, then sparse ones, then a level for each value of ``sites``, which are codes from 0.

    The sites' levels are eliminated from each Newton step, so there may be thousands of them.
    """

    dense: Array
    indicators: sparse.csr_array | None = None
    sites: Array | None = None

    @classmethod
    def of(cls, features: Features, sites: Array | None = None) -> "Design":
        """An intercept and all the features."""
        dense = np.column_stack([np.ones(len(features.rows)), features.dense])
        return cls(dense, features.indicators if features.levels else None, sites)

    @property
    def width(self) -> int:
        """The number of columns before the sites' levels."""
        return int(self.dense.shape[1] + (0 if self.indicators is None else self.indicators.shape[1]))

    def take(self, rows: Array) -> "Design":
        indicators, sites = (None if part is None else part[rows] for part in (self.indicators, self.sites))
        return Design(self.dense[rows], indicators, sites)

    def times(self, coef: Array) -> Array:
        product = self.dense @ coef[: self.dense.shape[1]]
        if self.indicators is not None:
            product = product + self.indicators @ coef[self.dense.shape[1] : self.width]
        return product if self.sites is None else product + coef[self.width :][self.sites]

    def sums(self, values: Array) -> Array:
        sums = values @ self.dense
        return sums if self.indicators is None else np.concatenate([sums, values @ self.indicators])

    def by_site(self, weights: Array, count: int) -> Array:
        """The weighted sum of each column in each site."""
        members = sparse.csc_array((weights, self.sites, np.arange(len(weights) + 1)), shape=(count, len(weights)))
        sums = members @ self.dense
        return sums if self.indicators is None else np.hstack([sums, (members.tocsr() @ self.indicators).toarray()])

    def gram(self, weights: Array) -> Array:
        root = np.sqrt(weights)[:, None]
        dense = self.dense * root
        if self.indicators is None:
            return dense.T @ dense
        indicators = self.indicators.multiply(root).tocsr()
        cross = indicators.T @ dense
        return np.block([[dense.T @ dense, cross.T], [cross, (indicators.T @ indicators).toarray()]])


@dataclass(frozen=True)
class Ridge:
    """Coefficients, and the penalty on each: the inverse of its prior variance."""

    coef: Array
    penalty: Array

    @classmethod
    def at_zero(cls, penalty: Array) -> "Ridge":
        """The start of a fit with these penalties."""
        return cls(np.zeros(len(penalty)), penalty)


def fit_ridge(
    family: Family,
    design: Design,
    y: Array,
    offset: Array,
    start: Ridge,
    blocks: Array | None = None,
    tol: float = 1e-3,
) -> Ridge:
    """Minimise loss + ½ Σ penalty·coef² by damped Newton steps, until a step promises less than ``tol``.

    With ``blocks``, coefficients of one block share a penalty, which is tuned along the way.
    """
    coef, penalty, width = start.coef, start.penalty.copy(), design.width
    margin = offset + design.times(coef)
    for iteration in range(100):
        mean = family.inv_link(margin)
        slope, residuals = family.variance(mean), y - mean
        gram, gradient = design.gram(slope), design.sums(residuals)
        if design.sites is not None:
            count = len(coef) - width
            cross, precision = design.by_site(slope, count), np.bincount(design.sites, slope, count) + penalty[width:]
            alone = (np.bincount(design.sites, residuals, count) - (penalty * coef)[width:]) / precision
            gram, gradient = gram - (cross.T / precision) @ cross, gradient - alone @ cross
        if blocks is not None and 1 <= iteration <= 3:
            scale = 1.0 if family.fixed_variance else float(np.sum(residuals**2) / np.sum(slope))
            penalty[:width] = _tune(gram, gram @ coef[:width] + gradient, penalty[:width], blocks, scale)
        gradient = gradient - (penalty * coef)[:width]
        step = linalg.cho_solve(_factor(gram, penalty[:width]), gradient, check_finite=False)
        promised = step @ gradient
        if design.sites is not None:
            step, promised = np.concatenate([step, alone - cross @ step / precision]), promised + alone**2 @ precision
        objective = family.half_deviance(margin, y) + penalty @ coef**2 / 2
        change, slack = design.times(step), tol if iteration < 20 else 0.0  # with slack, steps can go round in a circle
        for _ in range(40):
            if family.half_deviance(margin + change, y) + penalty @ (coef + step) ** 2 / 2 <= objective + slack:
                break
            step, change = step / 2, change / 2
        coef, margin = coef + step, margin + change
        if promised < tol and (blocks is None or iteration >= 3):
            return Ridge(coef, penalty)
    raise NotConverged


def _factor(gram: Array, penalty: Array) -> tuple[Array, bool]:
    return linalg.cho_factor(gram + np.diag(penalty + 1e-11 * gram.diagonal()), lower=True, check_finite=False)


def _tune(gram: Array, target: Array, penalty: Array, blocks: Array, scale: float) -> Array:
    """MacKay's update, penalty = effective parameters / Σ coef², on the quadratic approximation of the loss."""
    penalty = penalty.copy()
    for _ in range(3):
        root = np.tril(linalg.lapack.dtrtri(_factor(gram, penalty)[0], lower=1)[0])
        coef = root.T @ (root @ target)
        effective = 1 - penalty * np.sum(root**2, axis=0)
        for block in np.unique(blocks[blocks != FIXED]):
            member = blocks == block
            penalty[member] = np.clip(scale * effective[member].sum() / (np.sum(coef[member] ** 2) + 1e-12), 0.05, 1e6)
    return penalty


def tuned_glm(family: Family, features: Features, y: Array, offset: Array) -> Ridge:
    """Fit a GLM on all features, with one penalty for the numbers and one for each categorical."""
    blocks, penalty = _blocks(features)
    coef = np.zeros(len(blocks))
    coef[0] = family.link(y.sum() / np.exp(offset).sum())
    return fit_ridge(family, Design.of(features), y, offset, Ridge(coef, penalty), blocks, tol=1.0)


def tuned_within_sites(
    family: Family, features: Features, y: Array, offset: Array, sites: Array, prior: Array
) -> Array:
    """Fit the same GLM beside a level for each site, whose ``prior`` variances are given. Returns the coefficients."""
    blocks, penalty = _blocks(features)
    start = Ridge(np.zeros(len(blocks) + len(prior)), np.concatenate([penalty, 1 / prior]))
    return fit_ridge(family, Design.of(features, sites), y, offset, start, blocks, tol=1.0).coef


def _blocks(features: Features) -> tuple[Array, Array]:
    """Each column's block, and its first penalty."""
    sizes = (1, features.dense.shape[1], *features.levels)
    blocks = np.repeat(np.arange(len(sizes)) + FIXED, sizes)
    return blocks, np.where(blocks == FIXED, UNPENALISED, 20.0)
