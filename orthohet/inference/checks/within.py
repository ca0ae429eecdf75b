"""Set a minority's cells against the reference within hospitals. ``withintest.py`` has the model and the score.

1. ``matched`` finds the minority's stays that have a comparator.
2. ``_weights`` gives each stay its ω, which matches the two groups' covariates within a hospital.
3. ``_tallies`` sums like stays, so that a test's work does not grow with their number.
4. For one cell, ``_other_diagnoses`` adds the rest of the reference, which tells of each hospital's own effect.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from orthohet.inference.cells import NO_REFERENCE, Cells
from orthohet.inference.checks.hospitals import Hospitals
from orthohet.inference.checks.withintest import EMPTY, Sum, Tallies, WithinTest
from orthohet.inference.effect import Effect
from orthohet.inference.families import Array
from orthohet.inference.fits.newton import NotConverged
from orthohet.inference.scoretest import NEGLIGIBLE
from orthohet.status import Status

BIN_WIDTH = 0.5
"""Stays whose linear predictors round to the same multiple of this are tallied together. σ is nearly straight there."""
BINS = 33
"""The bins reach from −8 to 8, or risks of 0.03% to 99.97%. The outer two also take all stays beyond."""
MOST_UNLIKE = 2.5
"""The bound on a stay's centred likeness. It keeps a few stays from carrying a hospital's comparison."""


@dataclass(frozen=True)
class Within:
    """One minority's cells, and the hospitals' model at the same rows."""

    cells: Cells
    hospitals: Hospitals

    @cached_property
    def _shape(self) -> tuple[int, int]:
        """The numbers of sites and of strata."""
        return int(self.hospitals.site.max()) + 1, int(self.cells.strata.max()) + 1

    @cached_property
    def _service(self) -> Array:
        """Each row's site and stratum, as one code."""
        return np.ravel_multi_index((self.hospitals.site, self.cells.strata), self._shape)

    @cached_property
    def matched(self) -> Array:
        """Whether each minority row has a comparator: reference stays in its hospital, and with its diagnosis."""
        n = self.cells.sample.n
        site = self.hospitals.site
        return np.isin(site[:n], site[n:], kind="table") & np.isin(self.cells.strata[:n], self.cells.comparable)

    @cached_property
    def same_service(self) -> Array:
        """Whether each minority row's hospital has reference stays with its very diagnosis."""
        n = self.cells.sample.n
        return np.isin(self._service[:n], self._service[n:], kind="table")

    @cached_property
    def _weights(self) -> Array:
        """ω, the overlap weights: a stay's chance of being in the other group, over that group's share of its site."""
        n = self.cells.sample.n
        site = self.hospitals.site
        likeness = self.hospitals.likeness
        likeness = likeness - _class_means(self.cells.strata, likeness)
        likeness = likeness - _class_means(site, likeness)
        odds_ratio = np.exp(likeness.clip(-MOST_UNLIKE, MOST_UNLIKE))
        minority_share = _class_means(site, np.arange(len(site)) < n)
        weights = 1 / (1 - minority_share + minority_share * odds_ratio)
        weights[n:] *= odds_ratio[n:]
        return weights

    @cached_property
    def _eta(self) -> Array:
        """ξ + γ'X + a, with a as the reference alone gives it. The test fits what is left of a."""
        return self.hospitals.eta + self.hospitals.level

    @cached_property
    def _bin(self) -> Array:
        middle = BINS // 2
        return np.clip(np.round(self._eta / BIN_WIDTH).astype(np.int64) + middle, 0, BINS - 1)

    @cached_property
    def _summands(self) -> Array:
        """What each row adds to each ``Sum`` of its tally, but for its design effect."""
        sample = self.cells.sample
        weights = self._weights
        mean = sample.family.inv_link(self._eta)
        summands = [weights, weights * sample.y, weights * mean, weights**2]
        if sample.extra_dispersion is not None:
            residuals = sample.y - mean
            variance = sample.family.variance(mean)
            for values in (sample.extra_dispersion, residuals**2, residuals * variance, variance**2):
                summands.append(weights**2 * values)
        return np.array(summands)

    def _sums(self, rows: Array, tally: Array, count: int, design_effect: Array) -> Array:
        """Add each of these rows to its ``tally``, of which there are ``count``."""
        summands = self._summands.take(rows, axis=1)
        summands[Sum.SQUARED_WEIGHT :] *= design_effect[rows]
        return np.array([np.bincount(tally, values, count) for values in summands])

    def _tallies(self, rows: Array, level: Array, design_effect: Array) -> Tallies:
        """Tally these rows by site, bin, ``level`` and group."""
        sites, strata = self._shape
        shape = (sites, BINS, strata, 2)
        in_cell = rows < self.cells.sample.n
        keys = np.ravel_multi_index((self.hospitals.site[rows], self._bin[rows], level, in_cell), shape)
        tally, codes = pd.factorize(keys)
        site, _, level, in_cell = np.unravel_index(codes, shape)
        return Tallies(site, level, in_cell.astype(bool), self._sums(rows, tally, len(codes), design_effect))

    def _sums_by_site_and_bin(self, rows: Array) -> Array:
        """The sums of these rows, with a column for every site and bin."""
        sites, _ = self._shape
        tally = np.ravel_multi_index((self.hospitals.site[rows], self._bin[rows]), (sites, BINS))
        return self._sums(rows, tally, sites * BINS, self.cells.design_effect.overall)

    @cached_property
    def _whole_reference(self) -> Array:
        return self._sums_by_site_and_bin(np.arange(self.cells.sample.n, len(self.cells.strata)))

    def _other_diagnoses(self, reference_rows: Array, own_sites: Array) -> Tallies:
        """The reference but for these rows, in these sites, as level 1 of c.

        A hospital that lacks the cell's diagnosis says nothing of it, since its own effect has no prior.
        """
        sites, _ = self._shape
        sums = self._whole_reference - self._sums_by_site_and_bin(reference_rows)
        filled = np.flatnonzero(sums[Sum.WEIGHT] > EMPTY)
        site, _ = np.unravel_index(filled, (sites, BINS))
        used = np.isin(site, own_sites, kind="table")
        count = int(used.sum())
        return Tallies(site[used], np.ones(count, dtype=int), np.zeros(count, dtype=bool), sums.take(filled[used], 1))

    @cached_property
    def _service_prior(self) -> Array:
        """The squared scale of s by site and stratum, widened by the error with which the spread is known."""
        prior = np.zeros(self._shape)
        prior[self.hospitals.site, self.cells.strata] = self.hospitals.prior + self.hospitals.spread_error
        return prior

    @cached_property
    def _prior_of_others(self) -> Array:
        """By site and stratum, the same for the mean s of the site's other strata, weighted by their information."""
        n = self.cells.sample.n
        family = self.cells.sample.family
        sites, strata = self._shape
        variance = family.variance(family.inv_link(self._eta[n:]))
        row_information = self._weights[n:] * variance / self.cells.design_effect.in_stratum[n:]
        information = np.bincount(self._service[n:], row_information, sites * strata).reshape(self._shape)
        others = 1 - np.eye(strata)
        return (self._service_prior * information**2) @ others / (information @ others + NEGLIGIBLE) ** 2

    def test(self, stratum: int | None) -> WithinTest | None:
        """The test of one stratum's cell, or with None of one β for all. None if too few stays have a comparator."""
        cells = self.cells
        n = cells.sample.n
        rows = np.arange(len(cells.strata)) if stratum is None else cells.rows(stratum)
        minority = rows[rows < n]
        minority = minority[self.matched[minority]]
        reference = rows[rows >= n]
        if not len(minority) or not cells.enough(minority):
            return None
        rows = np.concatenate([minority, reference])

        if stratum is None:
            tallies = self._tallies(rows, cells.strata[rows], cells.design_effect.overall)
            return WithinTest(cells.sample.family, tallies, self._service_prior)

        # c has two levels: the cell's diagnosis, and all the others together.
        own = self._tallies(rows, np.zeros(len(rows), dtype=int), cells.design_effect.in_stratum)
        others = self._other_diagnoses(reference, own.site)
        tallies = Tallies(*(np.hstack(pair) for pair in zip(own, others, strict=True)))
        services = np.column_stack([self._service_prior[:, stratum], self._prior_of_others[:, stratum]])
        return WithinTest(cells.sample.family, tallies, services)

    @cached_property
    def services(self) -> Array:
        """Each row's variance of s, as the overall test allows for it."""
        variances = self._service_prior.copy()
        with suppress(NotConverged):
            test = self.test(None)
            if test is not None:
                variances[test.informative] = test.services
        return variances[self.hospitals.site, self.cells.strata]

    def effect(self, stratum: int | None, start: float = 0.0) -> Effect:
        """One stratum's effect within hospitals, or with None the effect that is common to all."""
        try:
            test = self.test(stratum)
        except NotConverged:
            return Effect(Status.NOT_CONVERGED)
        if test is None:
            return NO_REFERENCE
        return test.effect(start if math.isfinite(start) else 0.0)


def _class_means(classes: Array, values: Array) -> Array:
    """At each row, the mean of the values of its class."""
    return (np.bincount(classes, values) / np.maximum(np.bincount(classes), 1))[classes]
