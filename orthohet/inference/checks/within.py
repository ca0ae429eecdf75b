"""Test a cell within hospitals, with a score that is orthogonal to each hospital's effect.

    log odds = ξ + γ'X + a[hospital] + c[diagnosis] + β·(in the cell)
    S = Σ ω w (Y − μ) + ½ Σ Var(a) ω w σ''

Under β = b, a and c are fitted to the cell and the whole reference together; a has no prior. w is the cell's indicator
less its projection on the hospital and the diagnosis, so a stay with no comparator has no weight. ω matches the two
groups' covariates within a hospital, as κ does in the plain score. The second term removes the bias that comes of
fitting a to a few stays. A hospital in which nobody died, or everybody, says nothing of an odds ratio.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from orthohet.inference.cells import NO_REFERENCE, Cells
from orthohet.inference.checks.hospitals import Hospitals
from orthohet.inference.effect import Effect
from orthohet.inference.families import Array, Family
from orthohet.inference.fits.newton import newton
from orthohet.inference.inversion import Invertible
from orthohet.inference.saddlepoint import WeightedSum
from orthohet.inference.scoretest import LEVEL_PRIOR_SD
from orthohet.status import Status

BINS, BIN_WIDTH = 33, 0.5
"""Stays of nearly the same log odds are tallied together, so that a test's work does not grow with their number."""
MOST_UNLIKE = 2.5
"""The log of ω's reach, which keeps a few stays from carrying a hospital's comparison."""
EMPTY = 1e-7


@dataclass(frozen=True)
class _Fitted:
    """The score at one b. ``sum`` is its distribution; ``effects`` are a and c, and ``drift`` their slope in b."""

    total: float
    information: float
    sum: WeightedSum
    effects: Array
    drift: Array


class WithinTest(Invertible):
    """The test on tallies: the sums of ω, ωY, ωμ and ω² times the copies, in the four rows of ``sums``.

    Each tally has a ``site``, a ``level`` of c, and is in the ``cell`` or not. ``services`` is the variance of what
    the model omits, for each site and level.
    """

    def __init__(self, family: Family, site: Array, level: Array, cell: Array, sums: Array, services: Array) -> None:
        weight, events, compared = (np.bincount(site, v, len(services)) for v in (sums[0], sums[1], sums[0] * ~cell))
        telling = (events > EMPTY) & (events < weight - EMPTY) & (compared > EMPTY)
        kept = telling[site] & (sums[0] > EMPTY)
        self.family, self.level, self.cell, self.services = family, level[kept], cell[kept], services[telling]
        self.site = (np.cumsum(telling) - 1)[site[kept]]
        self.weight, self.events, expected, squares = sums.compress(kept, axis=1)
        self.margin, self.copies = family.inverse(expected / self.weight), squares / self.weight**2
        self.service = self.site * services.shape[1] + self.level
        events = self.events[self.cell].sum()
        self.edge = -1 if events < EMPTY else int(events > self.weight[self.cell].sum() - EMPTY)
        self._fits: dict[float, _Fitted] = {}

    def _table(self, values: Array) -> Array:
        return np.bincount(self.service, values, self.services.size).reshape(self.services.shape)

    def _at_rows(self, effects: Array) -> Array:
        return effects[self.site] + effects[len(self.services) + self.level]

    def _solve(self, information: Array, totals: Array, shrunk: Array | float = 0.0) -> Array:
        """The least-squares a and c, from two tables by site and level. ``shrunk`` is the present c."""
        shares = information / information.sum(axis=1, keepdims=True)
        gram = np.diag(information.sum(axis=0) + LEVEL_PRIOR_SD**-2) - information.T @ shares
        c = np.linalg.solve(gram, totals.sum(axis=0) - totals.sum(axis=1) @ shares - shrunk / LEVEL_PRIOR_SD**2)
        return np.concatenate([totals.sum(axis=1) / information.sum(axis=1) - shares @ c, c])

    def _fit(self, b: float) -> _Fitted:
        if b in self._fits:
            return self._fits[b]
        family, sites, effects = self.family, len(self.services), np.zeros(sum(self.services.shape))
        if self._fits and abs(b - (near := min(self._fits, key=lambda known: abs(known - b)))) < 2:
            effects = self._fits[near].effects + (b - near) * self._fits[near].drift

        def state(effects: Array) -> tuple[Array, Array, Array, Array]:
            margin = self.margin + b * self.cell + self._at_rows(effects)
            mean = family.mean(margin)
            return margin, mean, self.weight * family.slope(mean), self.events - self.weight * mean

        def step(effects: Array) -> Array:
            *_, slope, residuals = state(effects)
            return self._solve(self._table(slope), self._table(residuals), effects[sites:])

        effects = newton(step, effects, 0.03)  # the error left is about its square, and the score is orthogonal to it
        margin, mean, slope, residuals = state(effects)
        table = self._table(slope)
        projection = self._solve(table, self._table(slope * self.cell))
        direction, precision = self.cell - self._at_rows(projection), table.sum(axis=1)
        doubt = (np.bincount(self.site, self.weight * slope * self.copies) / precision**2)[self.site]
        total = direction @ (residuals + doubt * self.weight * family.bend(mean) / 2)
        total += projection[sites:] @ effects[sites:] / LEVEL_PRIOR_SD**2
        # As Mantel and Haenszel's n / (n − 1): a fit to a few stays understates their variance.
        leverage = np.bincount(self.site, slope**2 * self.copies) / precision**2
        copies = self.copies / np.maximum(1 - leverage, 0.5)[self.site]
        variance = np.sum(self.services * self._table(direction * slope) ** 2)
        variance += projection[sites:] @ projection[sites:] / LEVEL_PRIOR_SD**2 + 1e-300
        law = WeightedSum(family, self.weight * direction, margin, copies, float(variance))
        self._fits[b] = _Fitted(float(total), float(direction @ (slope * self.cell)), law, effects, -projection)
        return self._fits[b]

    def z(self, b: float) -> float:
        return self._fit(b).sum.deviate(self._fit(b).total, self.edge) if self.cell.any() else 0.0

    def total(self, b: float) -> tuple[float, float]:
        return self._fit(b).total, self._fit(b).information

    def se(self, b: float) -> float:
        return self._fit(b).sum.sd / max(self._fit(b).information, 1e-300)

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
    def _rows(self) -> tuple[Array, Array]:
        """Each row's bin, and its ω, ωY, ωμ and ω²."""
        sample, n, site, likeness = self.cells.sample, self.cells.sample.n, self.hospitals.site, self.hospitals.likeness
        for key in (self.cells.strata, site):
            likeness = likeness - (np.bincount(key, likeness) / np.maximum(np.bincount(key), 1))[key]
        ratio = np.exp(likeness.clip(-MOST_UNLIKE, MOST_UNLIKE))
        share = (np.bincount(site[:n], minlength=self._shape[0]) / np.maximum(np.bincount(site), 1))[site]
        weight = 1 / (1 - share + share * ratio)
        weight[n:] *= ratio[n:]
        margin = self.hospitals.margin + self.hospitals.level
        bins = np.clip(np.round(margin / BIN_WIDTH).astype(np.int64) + BINS // 2, 0, BINS - 1)
        return bins, weight * np.array([np.ones(len(site)), sample.y, sample.family.mean(margin), weight])

    def _tally(self, rows: Array, keys: Array, size: int, copies: Array) -> Array:
        *sums, squares = self._rows[1].take(rows, axis=1)
        return np.array([np.bincount(keys, values, size) for values in (*sums, squares * copies)])

    @cached_property
    def _reference(self) -> tuple[Array, Array, Array]:
        """The whole reference's tallies by site and bin; and by site and stratum, its information and b's variance."""
        n, (sites, strata), site = self.cells.sample.n, self._shape, self.hospitals.site
        rows, service = np.arange(n, len(site)), site * strata + self.cells.strata
        tallies = self._tally(rows, site[n:] * BINS + self._rows[0][n:], sites * BINS, self.cells.copies[1][n:])
        weight, _, expected, _ = self._rows[1][:, n:]
        slope = weight * self.cells.sample.family.slope(expected / weight) / self.cells.copies[0][n:]
        prior = np.zeros(sites * strata)
        prior[service] = self.hospitals.prior
        return tallies, np.bincount(service[n:], slope, len(prior)).reshape(self._shape), prior.reshape(self._shape)

    def test(self, stratum: int | None) -> WithinTest | None:
        """The test of one stratum's cell, or of one β for all. None if no stay of it has a comparator."""
        cells, n, (sites, strata) = self.cells, self.cells.sample.n, self._shape
        rows = np.arange(len(cells.strata)) if stratum is None else cells.rows(stratum)
        rows = np.concatenate([rows[rows < n][self.matched[rows[rows < n]]], rows[rows >= n]])
        if not len(rows) or rows[0] >= n:
            return None
        place = self.hospitals.site[rows] * BINS + self._rows[0][rows]
        level = cells.strata[rows] if stratum is None else 0
        keys, codes = pd.factorize((place * strata + level) * 2 + (rows < n))
        sums = self._tally(rows, keys, len(codes), cells.copies[stratum is None][rows])
        site, level, cell = codes // (2 * strata * BINS), codes // 2 % strata, codes % 2 == 1
        whole, information, prior = self._reference
        if stratum is None:
            return WithinTest(cells.sample.family, site, level, cell, sums, prior)

        # Other diagnoses inform a hospital's effect, but less where its services differ.
        own = rows >= n
        others = whole - self._tally(rows[own], place[own], sites * BINS, cells.copies[1][rows[own]])
        information = np.delete(information, stratum, axis=1)
        total = information.sum(axis=1) + 1e-100
        theirs = np.sum(np.delete(prior, stratum, axis=1) * information**2, axis=1) / total**2
        trust = np.repeat(1 / (1 + (prior[:, stratum] + theirs) * total), BINS)
        others *= [trust, trust, trust, trust**2]
        extra = np.arange(sites * BINS) // BINS
        parts = (site, extra), (level, np.ones_like(extra)), (cell, extra < 0), (sums, others)
        site, level, cell, sums = map(np.hstack, parts)
        return WithinTest(cells.sample.family, site, level, cell, sums, np.column_stack([prior[:, stratum], theirs]))

    def effect(self, stratum: int | None, start: float = 0.0) -> Effect:
        test = self.test(stratum)
        return NO_REFERENCE if test is None else test.effect(start if math.isfinite(start) else 0.0)
