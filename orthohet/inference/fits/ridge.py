"""Ridge GLMs with an offset, which scikit-learn lacks. Penalties are tuned by marginal likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from orthohet.inference.families import Array, Family
from orthohet.inference.features import Features
from orthohet.inference.fits.newton import NotConverged

UNPENALISED = 1e-6
"""The penalty of a free coefficient: a prior SD of 1,000, which only keeps the equations solvable."""
FIXED = -1
"""The block of a coefficient whose penalty is given, not tuned."""
FIRST_PENALTY = 20.0
"""Where tuning begins: a prior SD of 0.22 for each SD of a feature."""
LEAST_PENALTY = 0.05
"""A tuned prior SD is at most 4.5, which keeps a level whose outcomes are all alike finite."""
MOST_PENALTY = 1e6
TUNING_STEPS = range(1, 4)
"""The Newton steps at which the penalties are tuned. At the first, the fit is still too far from its end."""
MOST_STEPS = 100
SLACK_STEPS = 20
"""In this many steps the objective may rise by the tolerance. Later it may not, lest the steps go round in a circle."""
MOST_HALVINGS = 40
JITTER = 1e-11
"""This share is added to a Gram matrix's diagonal, so that collinear columns can be solved for."""


@dataclass(frozen=True)
class Design:
    """Dense columns, then sparse ones, then a level for each value of ``sites``, which are codes from 0.

    The sites' levels are eliminated from each Newton step, so there may be thousands of them. They are hospitals, or
    any other classes of the rows.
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
        indicators = None if self.indicators is None else self.indicators[rows]
        sites = None if self.sites is None else self.sites[rows]
        return Design(self.dense[rows], indicators, sites)

    def times(self, coef: Array) -> Array:
        """X · coef."""
        product = self.dense @ coef[: self.dense.shape[1]]
        if self.indicators is not None:
            product = product + self.indicators @ coef[self.dense.shape[1] : self.width]
        return product if self.sites is None else product + coef[self.width :][self.sites]

    def sums(self, values: Array) -> Array:
        """X' · values, without the sites."""
        sums = values @ self.dense
        return sums if self.indicators is None else np.concatenate([sums, values @ self.indicators])

    def by_site(self, weights: Array, count: int) -> Array:
        """The weighted sum of each column in each site."""
        members = sparse.csc_array((weights, self.sites, np.arange(len(weights) + 1)), shape=(count, len(weights)))
        sums = members @ self.dense
        return sums if self.indicators is None else np.hstack([sums, (members.tocsr() @ self.indicators).toarray()])

    def gram(self, weights: Array) -> Array:
        """X' W X, without the sites."""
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
    coef = start.coef
    penalty = start.penalty.copy()
    width = design.width
    eta = offset + design.times(coef)
    for iteration in range(MOST_STEPS):
        mean = family.inv_link(eta)
        variance = family.variance(mean)
        residuals = y - mean

        # The normal equations of the columns, with the sites' levels eliminated.
        sites = _site_equations(design, variance, residuals, Ridge(coef[width:], penalty[width:]))
        gram = design.gram(variance) - (sites.cross.T / sites.precision) @ sites.cross
        gradient = design.sums(residuals) - sites.step @ sites.cross
        if blocks is not None and iteration in TUNING_STEPS:
            dispersion = 1.0 if family.fixed_variance else float(np.sum(residuals**2) / np.sum(variance))
            penalty[:width] = _tune(gram, gram @ coef[:width] + gradient, penalty[:width], blocks, dispersion)
        gradient = gradient - (penalty * coef)[:width]

        # Newton's step, and the fall in the objective that it promises.
        column_step = linalg.cho_solve(_factor(gram, penalty[:width]), gradient, check_finite=False)
        step = np.concatenate([column_step, sites.step - sites.cross @ column_step / sites.precision])
        promised = column_step @ gradient + sites.step**2 @ sites.precision

        # Halve the step until it does not make the fit worse.
        slack = tol if iteration < SLACK_STEPS else 0.0
        allowed = family.half_deviance(eta, y) + penalty @ coef**2 / 2 + slack
        change = design.times(step)
        for _ in range(MOST_HALVINGS):
            if family.half_deviance(eta + change, y) + penalty @ (coef + step) ** 2 / 2 <= allowed:
                break
            step = step / 2
            change = change / 2
        coef = coef + step
        eta = eta + change

        tuned = blocks is None or iteration >= TUNING_STEPS[-1]
        if promised < tol and tuned:
            return Ridge(coef, penalty)
    raise NotConverged


class _SiteEquations(NamedTuple):
    """The sites' part of the normal equations. ``step`` is how each level would move if the columns stood still."""

    cross: Array
    precision: Array
    step: Array


def _site_equations(design: Design, variance: Array, residuals: Array, levels: Ridge) -> _SiteEquations:
    if design.sites is None:
        return _SiteEquations(cross=np.zeros((0, design.width)), precision=np.zeros(0), step=np.zeros(0))
    count = len(levels.coef)
    precision = np.bincount(design.sites, variance, count) + levels.penalty
    gradient = np.bincount(design.sites, residuals, count) - levels.penalty * levels.coef
    return _SiteEquations(design.by_site(variance, count), precision, gradient / precision)


def _factor(gram: Array, penalty: Array) -> tuple[Array, bool]:
    return linalg.cho_factor(gram + np.diag(penalty + JITTER * gram.diagonal()), lower=True, check_finite=False)


def _tune(gram: Array, target: Array, penalty: Array, blocks: Array, dispersion: float) -> Array:
    """Apply MacKay's update, penalty = effective parameters / Σ coef², three times to the quadratic approximation."""
    penalty = penalty.copy()
    for _ in range(3):
        cholesky, _ = _factor(gram, penalty)
        inverse_root = np.tril(linalg.lapack.dtrtri(cholesky, lower=1)[0])
        coef = inverse_root.T @ (inverse_root @ target)
        effective = 1 - penalty * np.sum(inverse_root**2, axis=0)
        for block in np.unique(blocks[blocks != FIXED]):
            member = blocks == block
            squares = np.sum(coef[member] ** 2) + 1e-12  # never zero
            penalty[member] = np.clip(dispersion * effective[member].sum() / squares, LEAST_PENALTY, MOST_PENALTY)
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
    start = Ridge.at_zero(np.concatenate([penalty, 1 / prior]))
    return fit_ridge(family, Design.of(features, sites), y, offset, start, blocks, tol=1.0).coef


def _blocks(features: Features) -> tuple[Array, Array]:
    """Each column's block, and its first penalty."""
    sizes = (1, features.dense.shape[1], *features.levels)
    blocks = np.repeat(np.arange(len(sizes)) + FIXED, sizes)
    return blocks, np.where(blocks == FIXED, UNPENALISED, FIRST_PENALTY)
