"""Split a crude difference in risk into case mix, sites, and what remains.

    μ = σ(ξ + γ'Z + a_site)    a reference row's risk at its own site
    m = σ(ξ + γ'Z + c)         at the average site: c gives the reference its observed risk

    case mix = mean₀(m) + r − mean₁(Y)      sites = mean₀(μ − m)      remaining = mean₀(Y) − mean₀(μ) − r

mean₀ is over the minority and mean₁ over the reference. Z lets the baseline shed what it has learnt of sites through
case mix. r is the mean of the reference's Y − μ, weighted by the propensity's odds and then to the minority's means of
V and risk: it cancels the baseline's error to first order. Each row's influence, with the fit's, gives the variance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from orthohet.inference.descriptive import clustered_variance, share_interval
from orthohet.inference.effect import Z_95
from orthohet.inference.families import LOGIT, Array
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge

PARTS = ("crude", "case_mix", "hospitals", "remaining")
SITE_PRIOR_SD, PRIOR_SD = 1.0, 0.25
"""Sites are nearly fixed effects. γ is steadied, as the baseline has already seen Z."""


@dataclass(frozen=True)
class Mean:
    """An estimate, each row's direct influence on it, and its gradient by the fitted coefficients."""

    value: float
    influence: Array
    gradient: Array

    def __sub__(self, other: "Mean") -> "Mean":
        return Mean(self.value - other.value, self.influence - other.influence, self.gradient - other.gradient)


class Gap:
    """The reference's model, fitted once. Every array has a value for each row of all groups."""

    def __init__(
        self, y: Array, baseline: Array, reference: Array, clusters: Array, shared: Array, strata: Array, sites: Array
    ) -> None:
        """``reference`` holds row numbers. Z is the baseline, the standardised columns ``shared``, and the strata."""
        self.y, self.reference, self.clusters, n = y, reference, clusters, len(y)
        dense = np.column_stack([np.ones(n), baseline - baseline[reference].mean(), shared])
        width, count = strata.max() + 1, sites.max() + 1
        columns = np.column_stack([strata, width + sites]).ravel()
        indicators = sparse.csr_array((np.ones(2 * n), columns, 2 * np.arange(n + 1)), shape=(n, width + count))
        self.design, self.fitted = Design(dense, indicators), Design(dense[reference], indicators[reference])
        self.is_site = np.arange(dense.shape[1] + width + count) >= dense.shape[1] + width
        self.penalty = np.where(self.is_site, SITE_PRIOR_SD, PRIOR_SD) ** -2
        self.penalty[0] = UNPENALISED
        start = Ridge(0 * self.penalty, self.penalty)
        coef = fit_ridge(LOGIT, self.fitted, y[reference], baseline[reference], start).coef
        self.own = LOGIT.mean(baseline + self.design.times(coef))
        self.information = self.fitted.gram(LOGIT.slope(self.own[reference])) + np.diag(self.penalty)
        margin, level = baseline + self.design.times(coef * ~self.is_site), Ridge(np.zeros(1), self.penalty[:1])
        level = fit_ridge(LOGIT, Design(np.ones((len(reference), 1))), y[reference], margin[reference], level)
        self.average = LOGIT.mean(margin + level.coef[0])

    def split(self, member: Array, odds: Array) -> dict[str, tuple[float, float, float]]:
        """Each part with its 95% limits. ``member`` holds the minority's row numbers, ``odds`` the reference's odds."""
        y, own, average, zero = self.y, self.own, self.average, np.zeros(len(self.penalty))
        in_group, in_reference, alike = np.zeros((3, len(y)))
        in_group[member], in_reference[self.reference] = 1 / len(member), 1 / len(self.reference)
        alike[self.reference] = odds / odds.sum()

        def mean(weights: Array, values: Array, gradient: Array) -> Mean:
            return Mean(float(weights @ values), weights * (values - weights @ values), gradient)

        # c moves with the reference's outcomes and with γ, so as to keep its mean risk.
        slope, own_slope = LOGIT.slope(average), LOGIT.slope(own)
        carried = (in_group @ slope) / (in_reference @ slope)
        at_average = mean(
            in_group, average, self.design.sums((in_group - carried * in_reference) * slope) * ~self.is_site
        ) - Mean(0.0, carried * in_reference * (average - y), zero)
        at_own = mean(in_group, own, self.design.sums(in_group * own_slope))
        # The odds were fitted to this very minority, so the error that V and risk explain varies with its rows.
        basis = np.column_stack([self.design.dense, average])
        inverse = linalg.pinvh((basis.T * alike) @ basis, rtol=1e-8)
        explained = basis @ (inverse @ ((alike * (own - y)) @ basis))
        alike *= basis @ (inverse @ (in_group @ basis))
        unexplained = Mean(0.0, alike * (explained + y - own), -self.design.sums(alike * own_slope))
        error = mean(in_group, explained, zero) - unexplained  # −r
        observed, base = mean(in_group, y, zero), mean(in_reference, y, zero)
        parts = (observed - base, at_average - error - base, at_own - at_average, observed - (at_own - error))

        results = {}
        for name, part in zip(PARTS, parts, strict=True):
            below = above = 0.0
            influence = part.influence.copy()
            if name in ("crude", "remaining"):  # the minority's deaths may be few, so Wilson's limits stand for them
                low, high = share_interval(y[member], self.clusters[member], None if name == "crude" else own[member])
                below, above, influence[member] = observed.value - low, high - observed.value, 0.0
            direction = linalg.solve(self.information, part.gradient, assume_a="pos")
            influence[self.reference] += self.fitted.times(direction) * (y - own)[self.reference]
            half = Z_95 * math.sqrt(clustered_variance(influence, self.clusters) + self.penalty @ direction**2)
            results[name] = part.value, part.value - math.hypot(half, below), part.value + math.hypot(half, above)
        return results
