"""Test a cell within hospitals, with a score that is orthogonal to each hospital's effect.

    log odds = ξ + γ'X + a[hospital] + c[diagnosis] + s[hospital, diagnosis] + β·(in the cell)
    S = Σ ω w (Y − μ) + ½ Σ Var(a) ω w σ''

Under β = b, a, c and s are fitted to the cell and the whole reference together; a has no prior. w is the cell's
indicator less its projection on them, so a stay with no comparator has no weight. ω matches the two
groups' covariates within a hospital, as κ does in the plain score. The second term removes the bias that comes of
fitting a to a few stays. A hospital in which nobody died, or everybody, says nothing of an odds ratio.

s, a service's own effect, has a t prior. Its tails keep one poor service, in which the minority happens to be treated,
from passing for a difference between groups.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from orthohet.inference.cells import NO_REFERENCE, Cells
from orthohet.inference.checks.hospitals import Hospitals
from orthohet.inference.effect import Effect
from orthohet.inference.families import Array, Family
from orthohet.inference.fits.newton import NotConverged, newton
from orthohet.inference.inversion import Invertible
from orthohet.inference.saddlepoint import WeightedSum
from orthohet.inference.scoretest import LEVEL_PRIOR_SD
from orthohet.status import Status

BINS, BIN_WIDTH = 33, 0.5
"""Stays of nearly the same log odds are tallied together, so that a test's work does not grow with their number."""
MOST_UNLIKE = 2.5
"""The log of ω's reach, which keeps a few stays from carrying a hospital's comparison."""
DEGREES, EMPTY = 2, 1e-7


@dataclass(frozen=True)
class _Fitted:
    """The score at one b. ``sum`` is its distribution; ``effects`` are a, c and s, and ``drift`` their slope in b."""

    total: float
    information: float
    sum: WeightedSum
    effects: Array
    drift: Array


class WithinTest(Invertible):
    """The test on tallies: the sums of ω, ωY, ωμ and ω² times the copies, in the first rows of ``sums``.

    A guarded family has four more: the last times the noise, and times r², rσ' and σ'², with r = Y − μ.

    Each tally has a ``site``, a ``level`` of c, and is in the ``cell`` or not. ``services`` is the squared scale of s,
    for each site and level. The attribute is its variance once the tails are allowed for, in the ``telling`` sites.
    """

    def __init__(self, family: Family, site: Array, level: Array, cell: Array, sums: Array, services: Array) -> None:
        weight, events, compared = (np.bincount(site, v, len(services)) for v in (sums[0], sums[1], sums[0] * ~cell))
        with np.errstate(invalid="ignore"):  # an empty site's bounds are 0·∞
            telling = (events > family.low * weight + EMPTY) & (events < family.high * weight - EMPTY)
        telling &= compared > EMPTY
        kept = telling[site] & (sums[0] > EMPTY)
        self._family, self.level, self.cell, self.services = family, level[kept], cell[kept], services[telling]
        self.site = (np.cumsum(telling) - 1)[site[kept]]
        self.weight, self.events, expected, squares, *self._more = sums.compress(kept, axis=1)
        self.margin, self.design_effect = family.link(expected / self.weight), squares / self.weight**2
        self.service = self.site * services.shape[1] + self.level
        self.separation = self._extreme(self.cell)
        self.telling, self._fits = telling, dict[float, _Fitted]()
        if self.cell.any():
            self._allow_for_tails()

    @property
    def family(self) -> Family:
        return self._family

    def _extreme(self, tallies: Array) -> int:
        """−1 or 1 if the outcomes in these tallies are all the lowest possible, or all the highest."""
        events, weight = float(self.events[tallies].sum()), float(self.weight[tallies].sum())
        return -1 if events < self.family.low * weight + EMPTY else int(events > self.family.high * weight - EMPTY)

    def _table(self, values: Array) -> Array:
        return np.bincount(self.service, values, self.services.size).reshape(self.services.shape)

    def _split(self, effects: Array) -> tuple[Array, Array, Array]:
        sites, levels = self.services.shape
        return effects[:sites], effects[sites : sites + levels], effects[sites + levels :].reshape(sites, levels)

    def _summed(self, effects: Array) -> Array:
        """a + c + s, by site and level."""
        a, c, s = self._split(effects)
        return a[:, None] + c + s

    def _solve(self, information: Array, totals: Array) -> Array:
        """The penalised least-squares a, c and s, had each site and level been seen at totals / information."""
        kept = 1 / (1 + self.services * information)
        weights, sums = kept * information, kept * totals
        shares = weights / weights.sum(axis=1, keepdims=True)
        gram = np.diag(weights.sum(axis=0) + LEVEL_PRIOR_SD**-2) - weights.T @ shares
        c = np.linalg.solve(gram, sums.sum(axis=0) - sums.sum(axis=1) @ shares)
        a = sums.sum(axis=1) / weights.sum(axis=1) - shares @ c
        return np.concatenate([a, c, (self.services * (sums - weights * (a[:, None] + c))).ravel()])

    def _state(self, b: float, effects: Array) -> tuple[Array, Array, Array, Array]:
        """Each tally's margin, mean, information and residual."""
        margin = self.margin + b * self.cell + self._summed(effects).take(self.service)
        mean = self.family.inv_link(margin)
        return margin, mean, self.weight * self.family.variance(mean), self.events - self.weight * mean

    def _expansion(self, b: float, effects: Array) -> tuple[Array, Array]:
        """The arguments of ``_solve`` for a Newton step from ``effects``."""
        information, residuals = map(self._table, self._state(b, effects)[2:])
        return information, residuals + information * self._summed(effects)

    def _effects(self, b: float, start: Array) -> Array:
        # The error left is about the square of the last step, and the score is orthogonal to it.
        return newton(
            lambda effects: self._solve(*self._expansion(b, effects)) - effects, start, 0.03, self.family.longest_step
        )

    def _allow_for_tails(self) -> None:
        """Replace the t prior by a normal one for each service, by EM under β = 0."""
        self._start = self._effects(0.0, np.zeros(sum(self.services.shape) + self.services.size))
        scale, (information, totals) = self.services, self._expansion(0.0, self._start)
        for _ in range(12):
            square = self._split(self._solve(information, totals))[2] ** 2
            square += self.services / (1 + self.services * information)
            before, self.services = self.services, np.maximum(scale, (DEGREES * scale + square) / (DEGREES + 1))
            if np.all(self.services <= 1.1 * before):
                break

    def _unfitted(self, slope: Array) -> Array:
        """Each tally's share of its variance that a fit to its site leaves, as Mantel and Haenszel's (n − 1) / n."""
        leverage = np.bincount(self.site, slope**2 * self.design_effect) / np.bincount(self.site, slope) ** 2
        return np.maximum(1 - leverage, 0.5)[self.site]

    def _fit(self, b: float) -> _Fitted:
        if b in self._fits:
            return self._fits[b]
        start = self._start
        if self._fits and abs(b - (near := min(self._fits, key=lambda known: abs(known - b)))) < 2:
            start = self._fits[near].effects + (b - near) * self._fits[near].drift
        effects = self._effects(b, start)
        margin, mean, slope, residuals = self._state(b, effects)
        table = self._table(slope)
        projection = self._solve(table, self._table(slope * self.cell))
        direction, precision = self.cell - self._summed(projection).take(self.service), table.sum(axis=1)
        pull, (_, c, s) = self._table(direction * slope), self._split(effects)
        doubt = (np.bincount(self.site, self.weight * slope * self.design_effect) / precision**2)[self.site]
        total = direction @ (residuals + doubt * self.weight * self.family.third_cumulant(mean) / 2) + np.sum(
            pull * (c + s)
        )
        if self._more:
            copies = self._more[0] / self.weight**2 * self.family.dispersion(mean)
        else:
            copies = self.design_effect / self._unfitted(slope)
        variance = np.sum(self.services * pull**2) + LEVEL_PRIOR_SD**2 * np.sum(pull.sum(axis=0) ** 2) + 1e-300
        law = WeightedSum(self.family, self.weight * direction, margin, copies, float(variance))
        self._fits[b] = _Fitted(float(total), float(direction @ (slope * self.cell)), law, effects, -projection)
        return self._fits[b]

    def estimate(self, start: float) -> float:
        """The root of the score. It is also infinite if the comparators' outcomes are all alike."""
        extreme = self._extreme(~self.cell)
        return -extreme * math.inf if extreme else super().estimate(start)

    def score_z(self, b: float) -> float:
        return self._fit(b).sum.deviate(self._fit(b).total, self.separation) if self.cell.any() else 0.0

    def total(self, b: float) -> tuple[float, float]:
        return self._fit(b).total, self._fit(b).information

    def model_se(self, b: float) -> float:
        return self._fit(b).sum.sd / max(self._fit(b).information, 1e-300)

    def sandwich_se(self, estimate: float) -> float:
        fit, before = self._fit(estimate), self.family.inv_link(self.margin)
        _, mean, slope, _ = self._state(estimate, fit.effects)
        moved, (_, residual, cross, square) = (mean - before) / self.family.variance(before), self._more
        direction = fit.sum.weights / self.weight
        squares = direction**2 * (residual - 2 * moved * cross + moved**2 * square) / self._unfitted(slope)
        pull = (direction * slope)[self.cell]
        rows = pull.sum() ** 2 / (pull**2 @ self.design_effect[self.cell] + 1e-300)
        variance = squares[~self.cell].sum() + squares[self.cell].sum() * rows / max(rows - 1, 0.1 * rows, 1e-300)
        return math.sqrt(max(variance, 0) + fit.sum.normal_variance) / max(fit.information, 1e-300)

    def effect(self, start: float) -> Effect:
        if not self.cell.any():
            return Effect(Status.OPEN, ci_low=-math.inf, ci_high=math.inf, z=0.0)
        return super().effect(start)


@dataclass(frozen=True)
class Within:
    """One minority's cells, and the hospitals' model at the same rows."""

    cells: Cells
    hospitals: Hospitals

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return int(self.hospitals.site.max()) + 1, int(self.cells.strata.max()) + 1

    @cached_property
    def matched(self) -> Array:
        """Whether each minority row has a comparator: reference stays in its hospital, and with its diagnosis."""
        n, site = self.cells.sample.n, self.hospitals.site
        return np.isin(site[:n], site[n:], kind="table") & np.isin(self.cells.strata[:n], self.cells.comparable)

    @cached_property
    def same_service(self) -> Array:
        """Whether each minority row's hospital has reference stays with its very diagnosis."""
        n, service = self.cells.sample.n, self.hospitals.site * self._shape[1] + self.cells.strata
        return np.isin(service[:n], service[n:], kind="table")

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """Each row's bin, and what it adds to a tally, before its copies are counted."""
        sample, n, site, likeness = self.cells.sample, self.cells.sample.n, self.hospitals.site, self.hospitals.likeness
        for key in (self.cells.strata, site):
            likeness = likeness - (np.bincount(key, likeness) / np.maximum(np.bincount(key), 1))[key]
        ratio = np.exp(likeness.clip(-MOST_UNLIKE, MOST_UNLIKE))
        share = (np.bincount(site[:n], minlength=self._shape[0]) / np.maximum(np.bincount(site), 1))[site]
        weight = 1 / (1 - share + share * ratio)
        weight[n:] *= ratio[n:]
        margin = self.hospitals.margin + self.hospitals.level
        bins = np.clip(np.round(margin / BIN_WIDTH).astype(np.int64) + BINS // 2, 0, BINS - 1)
        mean = sample.family.inv_link(margin)
        values = [np.ones(len(site)), sample.y, mean, weight]
        if sample.extra_dispersion is not None:
            residual, slope = sample.y - mean, sample.family.variance(mean)
            values += [weight * value for value in (sample.extra_dispersion, residual**2, residual * slope, slope**2)]
        return bins, weight * np.array(values)

    def _tally(self, rows: Array, keys: Array, size: int, copies: Array) -> Array:
        sums = self._rows[1].take(rows, axis=1)
        sums[3:] *= copies
        return np.array([np.bincount(keys, values, size) for values in sums])

    @cached_property
    def _reference(self) -> tuple[Array, Array, Array]:
        """The whole reference's tallies by site and bin.

        Then, by site and stratum, the variance of s, and that of the mean s of the site's other strata.
        """
        n, (sites, strata), site = self.cells.sample.n, self._shape, self.hospitals.site
        rows, service = np.arange(n, len(site)), site * strata + self.cells.strata
        tallies = self._tally(
            rows, site[n:] * BINS + self._rows[0][n:], sites * BINS, self.cells.design_effect.overall[n:]
        )
        weight, _, expected = self._rows[1][:3, n:]
        slope = weight * self.cells.sample.family.variance(expected / weight) / self.cells.design_effect.in_stratum[n:]
        prior = np.zeros(sites * strata)
        prior[service] = self.hospitals.prior + self.hospitals.error
        prior, information = prior.reshape(self._shape), np.bincount(service[n:], slope, len(prior)).reshape(sites, -1)
        others = 1 - np.eye(strata)
        return tallies, prior, (prior * information**2) @ others / (information @ others + 1e-100) ** 2

    def test(self, stratum: int | None) -> WithinTest | None:
        """The test of one stratum's cell, or of one β for all. None if no stay of it has a comparator."""
        cells, n, (sites, strata) = self.cells, self.cells.sample.n, self._shape
        rows = np.arange(len(cells.strata)) if stratum is None else cells.rows(stratum)
        rows = np.concatenate([rows[rows < n][self.matched[rows[rows < n]]], rows[rows >= n]])
        if not len(rows) or rows[0] >= n or not cells.enough(rows):
            return None
        place = self.hospitals.site[rows] * BINS + self._rows[0][rows]
        level = cells.strata[rows] if stratum is None else 0
        keys, codes = pd.factorize((place * strata + level) * 2 + (rows < n))
        sums = self._tally(rows, keys, len(codes), cells.design_effect[stratum is None][rows])
        site, level, cell = codes // (2 * strata * BINS), codes // 2 % strata, codes % 2 == 1
        whole, prior, theirs = self._reference
        if stratum is None:
            return WithinTest(cells.sample.family, site, level, cell, sums, prior)

        # The other diagnoses are one level, whose s is the mean of theirs.
        own = rows >= n
        others = whole - self._tally(rows[own], place[own], sites * BINS, cells.design_effect.overall[rows[own]])
        # A hospital that lacks the diagnosis says nothing of it, since its own effect has no prior.
        used = np.flatnonzero(np.repeat(np.bincount(site, minlength=sites) > 0, BINS) & (others[0] > EMPTY))
        extra = used // BINS
        parts = (site, extra), (level, np.ones_like(extra)), (cell, extra < 0), (sums, others.take(used, axis=1))
        site, level, cell, sums = map(np.hstack, parts)
        services = np.column_stack([prior[:, stratum], theirs[:, stratum]])
        return WithinTest(cells.sample.family, site, level, cell, sums, services)

    @cached_property
    def services(self) -> Array:
        """Each row's variance of s, as the overall test allows for it."""
        variances = self._reference[1].copy()
        with suppress(NotConverged):
            if test := self.test(None):
                variances[test.telling] = test.services
        return variances[self.hospitals.site, self.cells.strata]

    def effect(self, stratum: int | None, start: float = 0.0) -> Effect:
        try:
            test = self.test(stratum)
        except NotConverged:
            return Effect(Status.NOT_CONVERGED)
        return NO_REFERENCE if test is None else test.effect(start if math.isfinite(start) else 0.0)
