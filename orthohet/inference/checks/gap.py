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

import numpy as np
from scipy import linalg, sparse

from orthohet.inference.checks.hospitals import Hospitals, service_variance
from orthohet.inference.descriptive import clustered_variance, mean_interval, share_interval
from orthohet.inference.effect import Z_95
from orthohet.inference.families import Array, Family
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge

PARTS = ("crude", "case_mix", "hospitals", "remaining", "no_comparator")
SITE_PRIOR_SD, PRIOR_SD = 1.0, 0.25
"""Sites are nearly fixed effects. γ is steadied, as the baseline has already seen Z."""
FEW = 50
"""Fewer reference rows than this, in effect, cannot be weighted to match several means."""


@dataclass(frozen=True)
class Mean:
    """An estimate, each row's direct influence on it, and its gradient by the fitted coefficients."""

    value: float
    influence: Array
    gradient: Array | float

    def __sub__(self, other: "Mean") -> "Mean":
        return Mean(self.value - other.value, self.influence - other.influence, self.gradient - other.gradient)


def _site_means(site: Array, rows: Array, values: Array, usual: float) -> Array:
    """For every row, the mean of ``values`` over these ``rows`` of its site, drawn towards ``usual`` by ten more."""
    sums, counts = (np.bincount(site[rows], weights, site.max() + 1) for weights in (values[rows], None))
    return ((sums + 10 * usual) / (counts + 10))[site]


class Gap:
    """The reference's model, fitted once. Every array has a value for each row of all groups."""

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
        self.y, self.reference, self.clusters, n = y, reference, clusters, len(y)
        self.family, self.hospitals, self.strata = family, hospitals, strata
        sites, baseline = (hospitals.site, hospitals.margin) if hospitals else (np.zeros(n, dtype=int), baseline)
        dense = np.column_stack([np.ones(n), baseline - baseline[reference].mean(), shared])
        width, count = strata.max() + 1, sites.max() + 1
        columns = np.column_stack([strata, width + sites]).ravel()
        indicators = sparse.csr_array((np.ones(2 * n), columns, 2 * np.arange(n + 1)), shape=(n, width + count))
        self.design, self.fitted = Design(dense, indicators), Design(dense[reference], indicators[reference])
        self.is_site = np.arange(dense.shape[1] + width + count) >= dense.shape[1] + width
        self.penalty = np.where(self.is_site, SITE_PRIOR_SD, PRIOR_SD) ** -2
        self.penalty[0] = UNPENALISED
        start = Ridge(0 * self.penalty, self.penalty)
        coef = fit_ridge(family, self.fitted, y[reference], baseline[reference], start).coef
        self.own = self.family.inv_link(baseline + self.design.times(coef))
        self.information = linalg.cho_factor(
            self.fitted.gram(self.family.variance(self.own[reference])) + np.diag(self.penalty)
        )
        margin, level = baseline + self.design.times(coef * ~self.is_site), Ridge(np.zeros(1), self.penalty[:1])
        level = fit_ridge(family, Design(np.ones((len(reference), 1))), y[reference], margin[reference], level)
        self.average = self.family.inv_link(margin + level.coef[0])

    def split(
        self, everyone: Array, member: Array, odds: Array, matching: tuple[Array, Array] | None = None
    ) -> dict[str, tuple[float, float, float]]:
        """Each part that can be estimated, with its 95% limits.

        ``everyone`` holds the minority's row numbers, and ``member`` those with a comparator. ``odds`` are the
        reference's. Sites are matched given ``matching``: the reference's likeness, and each row's service variance.
        """
        y, own, average = self.y, self.own, self.average
        in_all, in_reference = self._even(everyone), self._even(self.reference)
        base = self._mean(in_reference, y)
        results = {"crude": self._interval(self._mean(in_all, y) - base, everyone)}
        if not len(member):
            return results

        # c moves with the reference's outcomes and with γ, so as to keep its mean risk.
        in_group, slope = self._even(member), self.family.variance(average)
        carried = (in_group @ slope) / (in_reference @ slope)
        gradient = self.design.sums((in_group - carried * in_reference) * slope) * ~self.is_site
        at_average = self._mean(in_group, average, gradient) - Mean(0.0, carried * in_reference * (average - y), 0.0)
        at_own = self._mean(in_group, own, self.design.sums(in_group * self.family.variance(own)))
        alike = np.zeros(len(y))
        alike[self.reference] = odds / odds.sum()
        overall = local = self._error(in_group, alike, True)
        extra = 0.0
        if self.hospitals and matching:
            likeness, services = matching
            site, ratio = self.hospitals.site, np.exp(np.clip(likeness - likeness.mean(), -5, 5))
            home = site[self.reference]
            alike[self.reference] = np.bincount(site, in_group)[home] * ratio / np.bincount(home, ratio)[home]
            local = self._error(in_group, alike, bool(alike @ alike < 1 / FEW))
            # A few rows that carry much weight may show no spread by chance, so the minority's outcomes set a floor.
            seen, fitted = (_site_means(site, member, values, own[member].mean()) for values in (y, own))
            variance = self.family.variance(own) * np.maximum(
                1, self.family.variance(seen) / self.family.variance(fitted)
            )
            extra = max(0.0, alike**2 @ (variance - (y - own) ** 2))
            service = site * (self.strata.max() + 1) + self.strata
            extra += service_variance(services, service, (in_group - alike) * self.family.variance(own))
        observed, mix, expected = self._mean(in_group, y), at_average - overall, at_own - local
        return results | {
            "case_mix": self._interval(mix - base),
            "hospitals": self._interval(expected - mix, extra=extra),
            "remaining": self._interval(observed - expected, member, own[member], extra),
            "no_comparator": self._interval(self._mean(in_all, y) - observed),
        }

    def _even(self, rows: Array) -> Array:
        return np.bincount(rows, minlength=len(self.y)) / len(rows)

    def _mean(self, weights: Array, values: Array, gradient: Array | float = 0.0) -> Mean:
        return Mean(float(weights @ values), weights * (values - weights @ values), gradient)

    def _error(self, in_group: Array, alike: Array, matching: bool) -> Mean:
        """−r or −s, from the weights ``alike``. If ``matching``, they are moved to give the minority's means."""
        # The odds were fitted to this very minority, so the error that V and risk explain varies with its rows.
        y, own = self.y, self.own
        basis = np.column_stack([self.design.dense, self.average])[:, : None if matching else 1]
        inverse = linalg.pinvh((basis.T * alike) @ basis, rtol=1e-8)
        explained = basis @ (inverse @ ((alike * (own - y)) @ basis))
        alike = alike * (basis @ (inverse @ (in_group @ basis)))
        unexplained = Mean(0.0, alike * (explained + y - own), -self.design.sums(alike * self.family.variance(own)))
        return self._mean(in_group, explained) - unexplained

    def _interval(
        self, part: Mean, counted: Array | None = None, predicted: Array | None = None, extra: float = 0.0
    ) -> tuple[float, float, float]:
        """The rows ``counted`` may be few, so limits of their own stand for them. ``extra`` is a variance."""
        below, above, influence = 0.0, 0.0, part.influence.copy()
        if counted is not None:
            y, clusters = self.y[counted], self.clusters[counted]
            if self.family.fixed_variance:
                low, high = share_interval(y, clusters, predicted)
            else:
                usual = (self.y if predicted is None else self.y - self.own)[self.reference].var()
                low, high = mean_interval(y, clusters, 0.0 if predicted is None else predicted, float(usual))
            below, above, influence[counted] = self.y[counted].mean() - low, high - self.y[counted].mean(), 0.0
        direction = linalg.cho_solve(self.information, part.gradient + np.zeros(len(self.penalty)))
        influence[self.reference] += self.fitted.times(direction) * (self.y - self.own)[self.reference]
        half = Z_95 * math.sqrt(clustered_variance(influence, self.clusters) + self.penalty @ direction**2 + extra)
        return part.value, part.value - math.hypot(half, below), part.value + math.hypot(half, above)
