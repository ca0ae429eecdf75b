"""Ridge GLMs with an offset, which scikit-learn lacks. Penalties are tuned by marginal likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from orthohet.inference.families import Array, Link
from orthohet.inference.features import Features

UNPENALISED = 1e-6
FIXED = -1
"""The block of a coefficient whose penalty is given, not tuned."""


@dataclass(frozen=True)
class Design:
    """Dense columns followed by sparse ones."""

    dense: Array
    indicators: sparse.csr_array | None = None

    @classmethod
    def of(cls, features: Features) -> "Design":
        """An intercept and all the features."""
        dense = np.column_stack([np.ones(len(features.rows)), features.dense])
        return cls(dense, features.indicators if features.levels else None)

    def times(self, coef: Array) -> Array:
        width = self.dense.shape[1]
        product = self.dense @ coef[:width]
        return product if self.indicators is None else product + self.indicators @ coef[width:]

    def sums(self, values: Array) -> Array:
        sums = values @ self.dense
        return sums if self.indicators is None else np.concatenate([sums, values @ self.indicators])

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
    coef: Array
    penalty: Array


def fit_ridge(
    link: Link, design: Design, y: Array, offset: Array, start: Ridge, blocks: Array | None = None, tol: float = 1e-3
) -> Ridge:
    """Minimise loss + ½ Σ penalty·coef² by damped Newton steps, until a step promises less than ``tol``.

    With ``blocks``, coefficients of one block share a penalty, which is tuned along the way.
    """
    coef, penalty = start.coef, start.penalty
    margin = offset + design.times(coef)
    for iteration in range(100):
        mean = link.mean(margin)
        gram, gradient = design.gram(link.slope(mean)), design.sums(y - mean)
        if blocks is not None and 1 <= iteration <= 3:
            scale = 1.0 if link.name == "logit" else float(np.sum((y - mean) ** 2) / np.sum(link.slope(mean)))
            penalty = _tune(gram, gram @ coef + gradient, penalty, blocks, scale)
        gradient = gradient - penalty * coef
        step = linalg.cho_solve(_factor(gram, penalty), gradient, check_finite=False)
        promised = step @ gradient
        objective = link.loss(margin, y) + penalty @ coef**2 / 2
        change = design.times(step)
        for _ in range(40):
            if link.loss(margin + change, y) + penalty @ (coef + step) ** 2 / 2 <= objective + tol:
                break
            step, change = step / 2, change / 2
        coef, margin = coef + step, margin + change
        if promised < tol and (blocks is None or iteration >= 3):
            break
    return Ridge(coef, penalty)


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


def tuned_glm(link: Link, features: Features, y: Array, offset: Array) -> Ridge:
    """A GLM on all features, with one penalty for the numbers and one for each categorical."""
    sizes = (1, features.dense.shape[1], *features.levels)
    blocks = np.repeat(np.arange(len(sizes)) + FIXED, sizes)
    coef = np.zeros(len(blocks))
    coef[0] = link.inverse(y.sum() / np.exp(offset).sum())
    start = Ridge(coef, np.where(blocks == FIXED, UNPENALISED, 20.0))
    return fit_ridge(link, Design.of(features), y, offset, start, blocks, tol=1.0)
