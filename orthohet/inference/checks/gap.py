"""Split a crude difference in risk into case mix, sites, and what remains.

    μ = σ(ξ + γ'Z + a_site)    a reference row's risk at its own site
    m = σ(ξ + γ'Z + c)         at the average site: c gives the reference its observed risk

    case mix = mean₀(m) + r − mean₁(Y)      sites = mean₀(μ − m) + s − r      remaining = mean₀(Y) − mean₀(μ) − s

mean₀ is over the minority's rows that have a comparator, and mean₁ over the reference. What leaving the others out
changes is a part of its own. Z lets the baseline shed what it has learnt of sites through case mix.

r is the mean of the reference's Y − μ, weighted by the propensity's odds and then to the minority's means of V and
risk: it cancels the baseline's error to first order. s is the same with each site's reference weighted to the
minority's number there, so it cancels the error in a as well. Each row's influence, with the fit's, gives the variance.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from orthohet.inference.checks.hospitals import HOSPITAL_PRIOR_SD, Hospitals, service_variance
from orthohet.inference.descriptive import clustered_variance, mean_interval, share_interval
from orthohet.inference.effect import Z_95
from orthohet.inference.families import Array, Family
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge

PARTS = ("crude", "case_mix", "hospitals", "remaining", "no_comparator")
GAMMA_PRIOR_SD = 0.25
"""The prior on γ. It is narrow, as the baseline has already seen Z."""
MOST_LIKENESS = 5.0
"""The bound on a reference row's centred likeness, so that one extreme covariate cannot take a site's whole weight."""
LEAST_TO_CALIBRATE = 50
"""Fewer reference rows than this, in effect, cannot be weighted to match several means."""
SITE_PRIOR_ROWS = 10
"""In the floor under the variance, the minority's mean in a site is drawn to its usual one as if by this many rows."""
COLLINEAR = 1e-8
"""Weights are not calibrated along a direction whose eigenvalue is below this share of the largest."""


class Interval(NamedTuple):
    """An estimate with its 95% limits."""

    estimate: float
    ci_low: float
    ci_high: float


class Matching(NamedTuple):
    """What a comparison within sites needs: each reference row's likeness, and every row's variance of its service."""

    likeness: Array
    services: Array


@dataclass(frozen=True)
class Mean:
    """An estimate, each row's direct influence on it, and its gradient by the fitted coefficients."""

    value: float
    influence: Array
    gradient: Array | float = 0.0

    @classmethod
    def of(cls, values: Array, weights: Array, gradient: Array | float = 0.0) -> "Mean":
        """The mean of these values, with weights that sum to 1."""
        value = float(weights @ values)
        return cls(value, weights * (values - value), gradient)

    def __add__(self, other: "Mean") -> "Mean":
        return Mean(self.value + other.value, self.influence + other.influence, self.gradient + other.gradient)

    def __sub__(self, other: "Mean") -> "Mean":
        return Mean(self.value - other.value, self.influence - other.influence, self.gradient - other.gradient)


class Gap:
    """The reference's model, fitted once. Every array has a value for each row of all groups.

    Attributes:
        at_own_site: μ.
        at_average_site: m.
        residuals: Y − μ.
    """

    def __init__(
        self,
        family: Family,
        y: Array,
        baseline: Array,
        reference: Array,
        clusters: Array,
        shared: Array,
        strata: Array,
        hospitals: Hospitals | None,
    ) -> None:
        """``reference`` holds row numbers. Z is the baseline, the standardised columns ``shared``, and the strata."""
        self.family = family
        self.y = y
        self.reference = reference
        self.clusters = clusters
        self.strata = strata
        self.site = hospitals.site if hospitals else np.zeros(len(y), dtype=int)
        offset = hospitals.eta if hospitals else baseline

        # The columns are an intercept, Z, and last the sites.
        dense = np.column_stack([np.ones(len(y)), offset - offset[reference].mean(), shared])
        self.design = Design(dense, sparse.hstack([_one_hot(strata), _one_hot(self.site)], format="csr"))
        self.reference_design = self.design.take(reference)
        first_site = self.design.width - (self.site.max() + 1)
        self.is_site = np.arange(self.design.width) >= first_site
        self.penalty = np.where(self.is_site, HOSPITAL_PRIOR_SD, GAMMA_PRIOR_SD) ** -2
        self.penalty[0] = UNPENALISED

        start = Ridge.at_zero(self.penalty)
        coef = fit_ridge(family, self.reference_design, y[reference], offset[reference], start).coef
        self.at_own_site = family.inv_link(offset + self.design.times(coef))
        self.at_average_site = self._with_observed_level(offset + self.design.times(np.where(self.is_site, 0, coef)))
        self.residuals = y - self.at_own_site
        self.variance = family.variance(self.at_own_site)
        information = self.reference_design.gram(self.variance[reference]) + np.diag(self.penalty)
        self.cholesky = linalg.cho_factor(information)

    def _with_observed_level(self, eta: Array) -> Array:
        """σ(η + c), with the c at which the reference's mean is its observed one."""
        rows = self.reference
        intercept = Design(np.ones((len(rows), 1)))
        level = fit_ridge(self.family, intercept, self.y[rows], eta[rows], Ridge.at_zero(np.array([UNPENALISED])))
        return self.family.inv_link(eta + level.coef[0])

    def split(
        self, everyone: Array, compared: Array, odds: Array, matching: Matching | None = None
    ) -> dict[str, Interval]:
        """Each part that can be estimated, with its 95% limits.

        ``everyone`` holds the minority's row numbers, and ``compared`` those with a comparator. ``odds`` are the
        reference's. Without ``matching``, s is r.
        """
        of_reference = Mean.of(self.y, self._equal_weights(self.reference))
        of_everyone = Mean.of(self.y, self._equal_weights(everyone))
        parts = {"crude": self._interval_of_observed(of_everyone - of_reference, everyone)}
        if not len(compared):
            return parts

        in_group = self._equal_weights(compared)
        r = self._correction(in_group, self._at_reference(odds / odds.sum()), calibrate=True)
        if matching is None:
            s = r
            site_variance = 0.0
        else:
            weights = self._site_weights(in_group, matching.likeness)
            effective_rows = 1 / (weights @ weights)
            s = self._correction(in_group, weights, calibrate=effective_rows > LEAST_TO_CALIBRATE)
            site_variance = self._unseen_variance(compared, weights)
            site_variance += self._variance_from_services(in_group - weights, matching.services)

        observed = Mean.of(self.y, in_group)
        by_case_mix = self._mean_at_average_site(in_group) + r
        by_case_mix_and_site = self._mean_at_own_site(in_group) + s
        remaining = observed - by_case_mix_and_site
        parts["case_mix"] = self._interval(by_case_mix - of_reference)
        parts["hospitals"] = self._interval(by_case_mix_and_site - by_case_mix, site_variance)
        parts["remaining"] = self._interval_of_observed(remaining, compared, self.at_own_site[compared], site_variance)
        parts["no_comparator"] = self._interval(of_everyone - observed)
        return parts

    def _equal_weights(self, rows: Array) -> Array:
        """A weight for every row, which is equal among these rows and 0 elsewhere."""
        return np.bincount(rows, minlength=len(self.y)) / len(rows)

    def _at_reference(self, values: Array) -> Array:
        """These values at the reference's rows, and 0 elsewhere."""
        return np.bincount(self.reference, values, len(self.y))

    def _mean_at_own_site(self, in_group: Array) -> Mean:
        """mean₀(μ)."""
        return Mean.of(self.at_own_site, in_group, gradient=self.design.sums(in_group * self.variance))

    def _mean_at_average_site(self, in_group: Array) -> Mean:
        """mean₀(m). c moves with the reference's outcomes and with γ, so as to keep the reference's mean risk."""
        variance = self.family.variance(self.at_average_site)
        in_reference = self._equal_weights(self.reference)
        through_c = (in_group @ variance) / (in_reference @ variance) * in_reference
        gradient = np.where(self.is_site, 0, self.design.sums((in_group - through_c) * variance))
        error_of_c = Mean(0.0, influence=through_c * (self.y - self.at_average_site))
        return Mean.of(self.at_average_site, in_group, gradient) + error_of_c

    def _site_weights(self, in_group: Array, likeness: Array) -> Array:
        """Give each site's reference the minority's weight there, and share it out by the rows' likeness."""
        site = self.site[self.reference]
        odds = np.exp(np.clip(likeness - likeness.mean(), -MOST_LIKENESS, MOST_LIKENESS))
        return self._at_reference(np.bincount(self.site, in_group)[site] * odds / np.bincount(site, odds)[site])

    def _correction(self, in_group: Array, weights: Array, calibrate: bool) -> Mean:
        """r or s: the reference's mean residual with these ``weights``, as a survey's regression estimator.

        With ``calibrate``, the weights are moved to give the minority's means of V and of risk. The odds were fitted to
        this very minority, so the part of the residuals that those explain varies with its rows.
        """
        basis = np.column_stack([self.design.dense, self.at_average_site]) if calibrate else self.design.dense[:, :1]
        inverse = linalg.pinvh((basis.T * weights) @ basis, rtol=COLLINEAR)
        explained = basis @ (inverse @ ((weights * self.residuals) @ basis))
        calibrated = weights * (basis @ (inverse @ (in_group @ basis)))
        unexplained = Mean(
            0.0,
            influence=calibrated * (self.residuals - explained),
            gradient=-self.design.sums(calibrated * self.variance),
        )
        return Mean.of(explained, in_group) + unexplained

    def _unseen_variance(self, compared: Array, weights: Array) -> float:
        """What the model's variance of s has beyond the sandwich's.

        A few rows that carry much weight may show no spread by chance. The model's variance is raised in a site where
        the minority's outcomes imply a larger one.
        """
        site = self.site[compared]
        count = self.site.max() + 1
        usual = self.at_own_site[compared].mean()

        def variance_at_site_mean(values: Array) -> Array:
            sums = np.bincount(site, values[compared], count) + SITE_PRIOR_ROWS * usual
            return self.family.variance(sums / (np.bincount(site, minlength=count) + SITE_PRIOR_ROWS))

        ratio = variance_at_site_mean(self.y) / variance_at_site_mean(self.at_own_site)
        variance = self.variance * np.maximum(1, ratio)[self.site]
        return max(0.0, weights**2 @ (variance - self.residuals**2))

    def _variance_from_services(self, imbalance: Array, services: Array) -> float:
        """What services' own effects add, where the two groups' weights in a site lie on different diagnoses."""
        service = np.ravel_multi_index((self.site, self.strata), (self.site.max() + 1, self.strata.max() + 1))
        return service_variance(services, service, imbalance * self.variance)

    def _half_width(self, influence: Array, gradient: Array | float, extra_variance: float) -> float:
        """1.96 standard errors, by the delta method: from the rows' influence, both direct and through the fit."""
        by_coefficient = linalg.cho_solve(self.cholesky, gradient + np.zeros(len(self.penalty)))
        through_fit = self.reference_design.times(by_coefficient) * self.residuals[self.reference]
        from_rows = clustered_variance(influence + self._at_reference(through_fit), self.clusters)
        from_priors = self.penalty @ by_coefficient**2
        return Z_95 * math.sqrt(from_rows + from_priors + extra_variance)

    def _interval(self, part: Mean, extra_variance: float = 0.0) -> Interval:
        half = self._half_width(part.influence, part.gradient, extra_variance)
        return Interval(part.value, part.value - half, part.value + half)

    def _interval_of_observed(
        self, part: Mean, rows: Array, predicted: Array | None = None, extra_variance: float = 0.0
    ) -> Interval:
        """The interval of a part that holds the observed mean of these ``rows``.

        They may be few, so that mean has limits of its own, which are joined to the rest by Newcombe's square-and-add.
        """
        low, high = self._limits_of_mean(rows, predicted)
        observed = self.y[rows].mean()
        influence = part.influence.copy()
        influence[rows] = 0.0
        half = self._half_width(influence, part.gradient, extra_variance)
        below = math.hypot(half, observed - low)
        above = math.hypot(half, high - observed)
        return Interval(part.value, part.value - below, part.value + above)

    def _limits_of_mean(self, rows: Array, predicted: Array | None) -> tuple[float, float]:
        """Wilson's limits for a share. Otherwise Student's, with at least the reference's variance."""
        y = self.y[rows]
        clusters = self.clusters[rows]
        if self.family.fixed_variance:
            return share_interval(y, clusters, predicted)
        if predicted is None:
            return mean_interval(y, clusters, 0.0, float(self.y[self.reference].var()))
        return mean_interval(y, clusters, predicted, float(self.residuals[self.reference].var()))


def _one_hot(codes: Array) -> sparse.csr_array:
    rows = len(codes)
    return sparse.csr_array((np.ones(rows), codes, np.arange(rows + 1)), shape=(rows, codes.max() + 1))
