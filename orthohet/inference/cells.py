"""One effect for each stratum: U holds an indicator of every stratum, and there is no intercept.

A cell is the minority's rows in one stratum. Its test is built in three steps:

1. ``_first_step`` fits δ, the slopes on V, to all of the minority's cells together.
2. ``adjustment`` centres V within each stratum. That makes Λ zero, so each cell can be tested by itself.
3. ``test`` gives the score test of the cell's rows and the reference's rows in that stratum.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orthohet.inference.dependence import BINARY_RESIDUAL_SD, design_effects, fully_dependent
from orthohet.inference.effect import Effect
from orthohet.inference.families import TINY, Array
from orthohet.inference.fits.ridge import Design, Ridge, fit_ridge
from orthohet.inference.score import Sample, kappa_weights
from orthohet.inference.scoretest import ScoreTest, side_of_separation
from orthohet.status import Status

NO_REFERENCE = Effect(Status.NO_REFERENCE)
TOO_FEW = Effect(Status.TOO_FEW_CLUSTERS)
LEAST_PEOPLE = 3
"""Wald's test needs this many people, for a variance of their own."""
CELL_PRIOR_SD = 1.5
"""The first step's prior on a cell's level. It keeps a cell with no events finite; the reported β is never shrunk."""
SLOPE_PRIOR_SD = 0.2
"""The first step's prior on δ, per SD of an adjuster. It keeps a small group's slopes from following its noise."""
MOST_SDS = 4
"""In the first step, a count or a measurement is cut to this many SDs from its mean."""


class FirstStep(NamedTuple):
    """The ridge fit to the minority: δ, and the fitted mean of each of its rows."""

    delta: Array
    mean: Array


class DesignEffects(NamedTuple):
    """Each row's design effect: in a test of one stratum, and in a test over all strata."""

    in_stratum: Array
    overall: Array


@dataclass(frozen=True)
class Cells:
    """A sample, each row's stratum (an integer), and the short list V, standardised."""

    sample: Sample
    strata: Array
    adjusters: Array

    @cached_property
    def present(self) -> Array:
        """The strata that have a minority row."""
        return np.unique(self.strata[: self.sample.n])

    @cached_property
    def comparable(self) -> Array:
        """The strata that have rows of both groups."""
        return self.present[np.isin(self.present, self.strata[self.sample.n :], kind="table")]

    @cached_property
    def testable(self) -> list[int]:
        """The comparable strata that have enough of the minority."""
        return [stratum for stratum in self.comparable if self.enough(self.rows(stratum))]

    def enough(self, rows: Array) -> bool:
        """Whether the minority's rows among these are enough for a test."""
        if not self.sample.family.needs_wald_test:
            return True
        people = self.sample.clusters[rows[rows < self.sample.n]]
        return len(np.unique(people)) >= LEAST_PEOPLE

    def take(self, rows: Array, n: int | None = None) -> "Cells":
        """The cells of these rows alone. With ``n``, the first ``n`` of them become the minority."""
        return Cells(self.sample.take(rows, n), self.strata[rows], self.adjusters.take(rows, axis=0))

    @cached_property
    def _rows_by_stratum(self) -> dict[int, Array]:
        short = self.strata.astype(np.min_scalar_type(self.strata.max(initial=0)))  # short integers sort fastest
        ends = np.bincount(self.strata).cumsum()
        return dict(enumerate(np.split(np.argsort(short, kind="stable"), ends)))

    def rows(self, stratum: int | None) -> Array:
        """Both groups' rows in one stratum, or with None in all that are comparable."""
        if stratum is None:
            return np.flatnonzero(np.isin(self.strata, self.comparable, kind="table"))
        return self._rows_by_stratum.get(stratum, np.zeros(0, dtype=int))

    def minority_rows(self, stratum: int | None) -> Array:
        """The minority's among those rows."""
        rows = self.rows(stratum)
        return rows[rows < self.sample.n]

    def means(self, weights: Array) -> Array:
        """The weighted mean of V among the minority, with a row for each stratum."""
        strata = self.strata[: self.sample.n]
        size = self.strata.max() + 1
        totals = np.maximum(np.bincount(strata, weights, size), TINY)
        sums = [np.bincount(strata, weights * column, size) for column in self.adjusters[: self.sample.n].T]
        return (np.array(sums).reshape(-1, size) / totals).T

    @cached_property
    def _first_step(self) -> FirstStep:
        """Fit the minority by a ridge GLM, with the baseline as offset, slopes on V, and a level for each cell."""
        minority = self.sample.minority
        family = minority.family
        strata = self.strata[: minority.n]
        slopes = self.adjusters.shape[1]
        centred = self.adjusters[: minority.n] - self.means(minority.baseline_variance)[strata]
        design = Design(centred, sites=strata)  # any classes can be its "sites": here, the cells
        prior_sds = np.repeat([SLOPE_PRIOR_SD, CELL_PRIOR_SD], [slopes, self.strata.max() + 1])

        def fit(y: Array) -> FirstStep:
            coef = fit_ridge(family, design, y, minority.baseline, Ridge(np.zeros(len(prior_sds)), prior_sds**-2)).coef
            return FirstStep(coef[:slopes], family.inv_link(minority.baseline + design.times(coef)))

        def winsorised(mean: Array) -> Array:
            reach = MOST_SDS * np.sqrt(family.variance(mean) * minority.dispersion(mean))
            return minority.y.clip(mean - reach, mean + reach)

        if family.fixed_variance:
            return fit(minority.y)
        # One wild value must not tilt δ, and with it every other cell. The second cut allows for the cells' levels.
        rough = fit(winsorised(minority.baseline_mean))
        return fit(winsorised(rough.mean))

    @cached_property
    def adjustment(self) -> Array:
        """δ'V at each row, with V centred within strata.

        The centring has the weights of Λ, κ σ'(η), at the first step's fit. So the fit of a cell's indicator on V is
        zero, and a cell's β speaks of its typical patient.
        """
        delta, mean = self._first_step
        variance = self.sample.family.variance(mean)
        weights = kappa_weights(self.sample.minority, variance) * variance
        return self.adjusters @ delta - (self.means(weights) @ delta)[self.strata]

    @cached_property
    def design_effect(self) -> DesignEffects:
        """The design effects that follow from people who have several stays. They are 1 if nobody has."""
        sample = self.sample
        if np.bincount(sample.clusters).max() == 1:
            return DesignEffects(np.ones(len(sample.y)), np.ones(len(sample.y)))
        residuals = sample.y - np.concatenate([self._first_step.mean, sample.baseline_mean[sample.n :]])
        if not sample.family.fixed_variance:
            residuals = residuals / residuals.std() * BINARY_RESIDUAL_SD
        # A cluster shares a fold, so its rows have the same baseline if they are copies with the same covariates.
        _, in_stratum, overall = design_effects(residuals, sample.n, sample.clusters, self.strata, sample.baseline)
        return DesignEffects(in_stratum, overall)

    def test(self, rows: Array, adjustment: Array | None = None) -> ScoreTest:
        """The test of one β that is common to ``rows``. ``adjustment`` replaces δ'V."""
        sample = self.sample.take(rows)
        n = sample.n
        shift = (self.adjustment if adjustment is None else adjustment)[rows]
        target = np.ones(len(rows))
        spans_strata = np.ptp(self.strata[rows]) > 0
        design_effect = (self.design_effect.overall if spans_strata else self.design_effect.in_stratum)[rows]
        separation = side_of_separation(sample.family, sample.y[:n], target[:n], intercept=False)
        if separation:
            design_effect = fully_dependent(design_effect, n, sample.clusters)
        return ScoreTest(sample, target, lambda b: shift + b, design_effect, separation)

    @cached_property
    def tests(self) -> dict[int, ScoreTest]:
        """The test of each testable stratum."""
        return {stratum: self.test(self.rows(stratum)) for stratum in self.testable}

    def effect(self, stratum: int | None, start: float = 0.0) -> Effect:
        """One stratum's effect by the score test, or with None the effect that is common to all."""
        if stratum is None:
            return self._common_effect(start)
        if stratum not in self.comparable:
            return NO_REFERENCE
        if stratum not in self.tests:
            return TOO_FEW
        return estimate_cell(self.tests[stratum], start)

    def _common_effect(self, start: float) -> Effect:
        rows = self.rows(None)
        if not len(rows):
            return NO_REFERENCE
        if not self.enough(rows):
            return TOO_FEW
        return estimate_cell(self.test(rows), start)


def estimate_cell(test: ScoreTest, start: float = 0.0) -> Effect:
    """A cell's effect, with a status in clinical words. The search begins at ``start``, if that is a number."""
    effect = test.effect(start if np.isfinite(start) else 0.0)
    return replace(effect, status=_clinical_status(test, effect.status))


def _clinical_status(test: ScoreTest, status: Status) -> Status:
    """Say so if either group has no events, or nothing but events, and whether a limit could still be found."""
    reference = test.sample.y[test.sample.n :]
    if status == Status.NOT_CONVERGED:
        return status
    if test.separation < 0:
        return Status.NO_EVENTS_OPEN if status == Status.OPEN else Status.NO_EVENTS
    if test.separation > 0:
        return Status.ALL_EVENTS_OPEN if status == Status.OPEN else Status.ALL_EVENTS
    if reference.max() == test.family.low:
        return Status.NO_REFERENCE_EVENTS if status == Status.OK else Status.NO_REFERENCE_EVENTS_OPEN
    if reference.min() == test.family.high:
        return Status.ALL_REFERENCE_EVENTS if status == Status.OK else Status.ALL_REFERENCE_EVENTS_OPEN
    return status
