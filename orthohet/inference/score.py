"""The Neyman-orthogonal score of Xu, Maity and Dubin (2026), section 2.2.

    η = ξ(X) + β'U + δ'V
    κ = π σ'(ξ) / (π σ'(ξ) + (1−π) σ'(η))
    Λ = the least-squares fit of U on V, with weights (1−T) κ σ'(η)
    S = (U − ΛV) [ (1−T) κ (σ(η) − Y) − T (1−κ) (σ(ξ) − Y) ]

Here ξ is the ``baseline``, η − ξ the ``shift``, (1−π)/π the ``odds``, Λ the ``projection``
and U − ΛV the ``direction``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orthohet.inference.families import Array, Family


@dataclass(frozen=True)
class Sample:
    """One minority and the reference, with the nuisance functions at each row. The minority's ``n`` come first.

    ``noise`` multiplies each row's variance under the family.
    """

    family: Family
    n: int
    y: Array
    baseline: Array
    odds: Array
    clusters: Array
    noise: Array | None = None

    @cached_property
    def baseline_mean(self) -> Array:
        return self.family.mean(self.baseline)

    @cached_property
    def baseline_slope(self) -> Array:
        return self.family.slope(self.baseline_mean)

    def dispersion(self, slope: Array) -> Array | float:
        """Each row's variance as a multiple of σ', given σ'."""
        return 1.0 if self.noise is None else self.noise * self.family.dispersion(slope)

    def resembling(self, most: float) -> Array:
        """Weights, about 1 on average, that make the reference resemble the minority. None is above ``most``.

        The propensity is linear, so one extreme laboratory value could otherwise take all the weight.
        """
        return np.minimum(self.odds[self.n :] * (len(self.y) - self.n) / self.n, most)

    def take(self, rows: Array, n: int | None = None) -> "Sample":
        """The sample at these row numbers, in increasing order. Or in any, if the first ``n`` are the new minority."""
        n = int(np.searchsorted(rows, self.n)) if n is None else n
        noise = None if self.noise is None else self.noise[rows]
        return Sample(self.family, n, self.y[rows], self.baseline[rows], self.odds[rows], self.clusters[rows], noise)


def kappa(sample: Sample, shifted_slope: Array) -> Array:
    return sample.baseline_slope / (sample.baseline_slope + sample.odds * shifted_slope)


def projection(target: Array, others: Array, weights: Array) -> Array:
    """Λ, from minority rows."""
    weighted = others.T * weights
    gram = weighted @ others
    return np.linalg.solve(gram + np.diag(1e-10 * gram.diagonal() + 1e-300), weighted @ target)


def score(sample: Sample, direction: Array, shift: Array, weight: Array) -> Array:
    """S at each row; ``weight`` is κ."""
    n = sample.n
    minority = weight[:n] * (sample.family.mean(sample.baseline[:n] + shift[:n]) - sample.y[:n])
    reference = (1 - weight[n:]) * (sample.baseline_mean[n:] - sample.y[n:])
    return direction * np.concatenate([minority, -reference])
