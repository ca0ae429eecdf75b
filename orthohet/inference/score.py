"""The Neyman-orthogonal score of Xu, Maity and Dubin (2026), section 2.2. Every method is built on these functions.

    η = ξ(X) + β'U + δ'V
    κ = π σ'(ξ) / (π σ'(ξ) + (1−π) σ'(η))
    Λ = the least-squares fit of U on V, with weights (1−T) κ σ'(η)
    S = (U − ΛV) [ (1−T) κ (σ(η) − Y) − T (1−κ) (σ(ξ) − Y) ]

Here ξ is the ``baseline``, η − ξ the ``shift``, (1−π)/π the ``odds``, Λ the ``projection`` and U − ΛV the
``direction``. T is 0 in the minority, whose rows come first, and 1 in the reference.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orthohet.inference.families import TINY, Array, Family

JITTER = 1e-10
"""The share added to the diagonal of V'WV, so that collinear columns of V still give a Λ."""


@dataclass(frozen=True)
class Sample:
    """One minority and the reference, with the nuisance functions at each row.

    Attributes:
        family: The kind of outcome.
        n: The number of the minority's rows, which come first.
        y: The outcome.
        baseline: ξ, on the link scale.
        odds: (1−π)/π, the odds of belonging to the minority.
        clusters: A code that the rows of one person share.
        extra_dispersion: What multiplies each row's variance under the family, where the mean does not decide it.
    """

    family: Family
    n: int
    y: Array
    baseline: Array
    odds: Array
    clusters: Array
    extra_dispersion: Array | None = None

    @cached_property
    def baseline_mean(self) -> Array:
        """σ(ξ)."""
        return self.family.inv_link(self.baseline)

    @cached_property
    def baseline_variance(self) -> Array:
        """σ'(ξ)."""
        return self.family.variance(self.baseline_mean)

    @property
    def minority(self) -> "Sample":
        """The minority's rows alone."""
        return self.take(np.arange(self.n))

    def dispersion(self, variance: Array) -> Array | float:
        """Each row's variance as a multiple of σ', given σ'.

        The families whose dispersion depends on the mean all have the log link, for which σ' is the mean.
        """
        if self.extra_dispersion is None:
            return 1.0
        return self.extra_dispersion * self.family.dispersion(variance)

    def reference_weights(self, most: float) -> Array:
        """Weights, about 1 on average, that make the reference resemble the minority. None is above ``most``.

        The propensity is linear, so one extreme laboratory value could otherwise take all the weight.
        """
        reference_rows = len(self.y) - self.n
        return np.minimum(self.odds[self.n :] * reference_rows / self.n, most)

    def take(self, rows: Array, n: int | None = None) -> "Sample":
        """The sample at these row numbers, in increasing order. Or in any, if the first ``n`` are the new minority."""
        if n is None:
            n = int(np.searchsorted(rows, self.n))
        extra = None if self.extra_dispersion is None else self.extra_dispersion[rows]
        return Sample(self.family, n, self.y[rows], self.baseline[rows], self.odds[rows], self.clusters[rows], extra)


def kappa_weights(sample: Sample, variance: Array) -> Array:
    """κ at the minority's rows, and 1 − κ at the reference's. ``variance`` is σ'(η) at every row.

    Each is its own fraction, since subtraction would lose 1 − κ where κ is nearly 1.
    """
    of_reference = sample.baseline_variance  # π σ'(ξ), over π
    of_minority = sample.odds * variance  # (1−π) σ'(η), over π
    numerator = np.concatenate([of_reference[: sample.n], of_minority[sample.n :]])
    return numerator / (of_reference + of_minority)


def projection(target: Array, others: Array, weights: Array) -> Array:
    """Λ: the weighted least-squares fit of U on V, given their values at the minority's rows."""
    weighted = others.T * weights
    gram = weighted @ others
    return np.linalg.solve(gram + np.diag(JITTER * gram.diagonal() + TINY), weighted @ target)


def residuals(sample: Sample, shift: Array) -> Array:
    """Y − σ(η) at the minority's rows, and Y − σ(ξ) at the reference's."""
    n = sample.n
    minority_mean = sample.family.inv_link(sample.baseline[:n] + shift[:n])
    return sample.y - np.concatenate([minority_mean, sample.baseline_mean[n:]])


def residual_weights(sample: Sample, direction: Array, kappa: Array) -> Array:
    """(U − ΛV) κ at the minority's rows, and −(U − ΛV) (1−κ) at the reference's."""
    weights = direction * kappa
    weights[sample.n :] *= -1
    return weights


def score(sample: Sample, direction: Array, shift: Array, kappa: Array) -> Array:
    """S at each row, which is minus a weighted residual. ``kappa`` is from ``kappa_weights``."""
    return -residual_weights(sample, direction, kappa) * residuals(sample, shift)
