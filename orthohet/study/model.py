"""The study's model: one baseline from the reference group, and a set of cells for each other ethnicity."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from orthohet.inference.cells import Cells
from orthohet.inference.checks.heterogeneity import in_hospitals
from orthohet.inference.checks.hospitals import Hospitals, fit_hospitals, refitted
from orthohet.inference.checks.slopes import slope
from orthohet.inference.checks.within import Within
from orthohet.inference.dispersion import natural_scale, with_dispersion
from orthohet.inference.effect import Effect
from orthohet.inference.families import BINARY, KINDS, Array, Family
from orthohet.inference.features import Features, encode, numbers, standardise
from orthohet.inference.fits.newton import NotConverged
from orthohet.inference.fits.nuisance import Regression, likeness
from orthohet.inference.methods import METHODS, Method
from orthohet.inference.survival import FollowUp
from orthohet.study.cohort import Cohort


@dataclass(frozen=True)
class FitOptions:
    """The settings that turn a cohort into tables."""

    reference: str = "Caucasian"
    method: str = "calibrated"
    learner: str = "xgboost"
    seed: int = 0
    min_cell: int = 0


@dataclass(frozen=True)
class Comparison:
    """One ethnicity against the reference.

    ``rows`` are the cohort's rows in the order of ``cells``, and ``complete`` marks those that have all of V.
    ``expected`` is each row's outcome by the baseline, in the user's unit.
    """

    ethnicity: str
    rows: Array
    cells: Cells
    complete: Array
    expected: Array
    hospitals: Hospitals | None = None

    def take(self, rows: Array, n: int | None = None) -> "Comparison":
        """The comparison of these of its rows, with the same fits. With ``n``, the first ``n`` become the minority."""
        hospitals = self.hospitals.take(rows) if self.hospitals else None
        cells = self.cells.take(rows, n)
        return Comparison(self.ethnicity, self.rows[rows], cells, self.complete[rows], self.expected[rows], hospitals)

    @cached_property
    def _complete(self) -> "Comparison":
        return self.take(np.flatnonzero(self.complete))

    @property
    def recorded(self) -> "Comparison":
        """The comparison among the stays that have all of V."""
        return self if self.complete.all() else self._complete

    @cached_property
    def within(self) -> Within | None:
        return Within(self.cells, self.hospitals) if self.hospitals else None

    def within_z(self, stratum: int | None) -> float:
        """The deviate of a cell's test within hospitals, or of the overall one. NaN if there is none."""
        with suppress(NotConverged):
            if self.within and len(self.cells.comparable) and (test := self.within.test(stratum)):
                return test.z(0.0)
        return np.nan

    def slope(self, j: int) -> Effect:
        """δ for column ``j`` of V, among the stays that have all of V."""
        recorded = self.recorded
        return slope(recorded.in_hospitals, j, recorded.hospitals.site if recorded.hospitals else None)

    @cached_property
    def in_hospitals(self) -> Cells:
        """The cells, with a baseline that knows the hospitals if there are any."""
        return in_hospitals(self.cells, self.hospitals) if self.hospitals and len(self.cells.comparable) else self.cells


@dataclass(frozen=True)
class Study:
    """A cohort, and the options to analyse it with."""

    cohort: Cohort
    options: FitOptions

    @property
    def family(self) -> Family:
        return KINDS[self.cohort.kind]

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """What the baseline sees, which includes the diagnosis group."""
        return self.cohort.stays[self.cohort.covariates]

    @cached_property
    def features(self) -> Features:
        return encode(self.covariates)

    @cached_property
    def method(self) -> Method:
        regression = Regression(self.family, self.features, self.y, self.is_reference, np.zeros(len(self.died)))
        options = self.options
        return METHODS[options.method](regression, self.people, options.learner, options.seed, self.diagnoses[0])

    @cached_property
    def died(self) -> Array:
        """The outcome, of whichever kind, in the user's unit."""
        return self.cohort.stays["died"].to_numpy(dtype=float)

    @cached_property
    def scale(self) -> tuple[float, float]:
        """The centre and the unit in which the outcome is fitted."""
        if self.family.fixed_variance:
            return 0.0, 1.0
        known = np.flatnonzero(self.is_reference)
        return natural_scale(self.family, self.features.take(known), self.died[known])

    @cached_property
    def y(self) -> Array:
        """The outcome on that scale."""
        return (self.died - self.scale[0]) / self.scale[1]

    @property
    def unit(self) -> float:
        """What turns a fitted effect into the tables'. Only a difference has a unit."""
        return self.scale[1] if self.family.linear else 1.0

    @cached_property
    def follow_up(self) -> FollowUp | None:
        if self.cohort.time is None:
            return None
        return FollowUp(self.cohort.stays[self.cohort.time].to_numpy(dtype=float), self.died, self.is_reference)

    def fewest(self, rows: Array) -> float:
        """The smallest count behind a figure on these stays: of events or of others, if the outcome has both.

        No stays give nothing away, and count as infinitely many.
        """
        died = self.died[rows]
        return (BINARY if self.follow_up else self.family).events(died) if len(died) else math.inf

    @cached_property
    def people(self) -> Array:
        return pd.factorize(self.cohort.stays["person"])[0]

    @cached_property
    def sites(self) -> Array | None:
        """Each stay's hospital as a code, if hospitals are known."""
        stays = self.cohort.stays
        return pd.factorize(stays["hospital"], use_na_sentinel=False)[0] if "hospital" in stays else None

    @cached_property
    def recorded(self) -> Array:
        """Whether each stay has all of V."""
        return self.cohort.stays[self.cohort.incomplete].notna().all(axis=1).to_numpy(dtype=bool)

    @cached_property
    def diagnoses(self) -> tuple[Array, list[str]]:
        """Each stay's stratum, and the strata's names."""
        codes, names = pd.factorize(self.cohort.stays["diagnosis"].astype(str), sort=True)
        return codes, list(names)

    @cached_property
    def adjusters(self) -> Array:
        """V, standardised, with a row for each of its covariates."""
        stays = self.cohort.stays
        return np.array([standardise(numbers(stays[name])) for name in self.cohort.adjusters]).reshape(-1, len(stays))

    @cached_property
    def is_reference(self) -> Array:
        return self.member(self.options.reference)

    @cached_property
    def minorities(self) -> list[str]:
        return sorted(set(self.cohort.stays["ethnicity"].unique()) - {self.options.reference})

    def member(self, ethnicity: str) -> Array:
        return (self.cohort.stays["ethnicity"] == ethnicity).to_numpy(dtype=bool)

    def fit_baseline(self) -> Array:
        """The outcome that each stay would have in the reference group, on the link scale. For a time, its rates.

        The default method learns the rarer of two outcomes, so that its folds do not depend on which is the event.
        """
        if self.follow_up:
            return self.follow_up.fit(self.method)
        if self.family is not BINARY:  # one wild covariate must not give a mean that no patient has
            known = self.y[self.is_reference]
            return self.method.baseline().clip(*self.family.inverse(np.array([known.min(), known.max()])))
        if self.method.calibrated and self.died.mean() > 0.5:
            return -replace(self.method, regression=replace(self.method.regression, y=1 - self.died)).baseline()
        return self.method.baseline()

    def margin(self, baseline: Array) -> Array:
        """ξ at each stay. For a time, the log of its cumulative hazard."""
        return np.log(self.follow_up.expected(baseline)) if self.follow_up else baseline

    def fit_hospitals(self, baseline: Array) -> Hospitals | None:
        """What the hospitals add to the baseline. None if they are not known."""
        if self.sites is None:
            return None
        known = np.flatnonzero(self.is_reference)
        margin = refitted(self.family, self.features, self.y, self.margin(baseline), known, self.sites)
        return fit_hospitals(self.family, self.sites, self.diagnoses[0], known, self.y, margin, self.people)

    def fit_propensity(self, ethnicity: str) -> Array:
        """The odds of belonging to this ethnicity, for its stays and then the reference's."""
        return self.method.odds(self.method.rows(self.member(ethnicity)))

    def fit_likeness(self, ethnicity: str) -> Array:
        """For the same stays, what the covariates add to those log odds within a hospital."""
        rows = self.method.rows(self.member(ethnicity))
        if self.sites is None:
            return np.zeros(len(rows))
        return likeness(self.features.take(rows), self.is_reference[rows], self.sites[rows], self.options.seed)

    def compare(
        self,
        ethnicity: str,
        baseline: Array,
        hospitals: Hospitals | None = None,
        odds: Array | None = None,
        alike: Array | None = None,
    ) -> Comparison:
        """Set one ethnicity against the reference. The propensity and the likeness are fitted, unless given."""
        rows = self.method.rows(self.member(ethnicity))
        plain = self.method.sample(
            rows, self.margin(baseline), self.fit_propensity(ethnicity) if odds is None else odds
        )
        sample, strata = plain, self.diagnoses[0][rows]
        if self.follow_up:
            sample = self.follow_up.sample(plain, rows, baseline)
        elif not self.family.fixed_variance:
            sample = with_dispersion(plain, strata, bool(np.all(self.died % 1 == 0)) / self.scale[1])
        if hospitals:
            hospitals = replace(hospitals.take(rows), likeness=self.fit_likeness(ethnicity) if alike is None else alike)
            hospitals = replace(hospitals, margin=hospitals.margin + (sample.baseline - plain.baseline))
        cells = Cells(sample, strata, self.adjusters.take(rows, axis=1).T)
        expected = self.scale[0] + self.scale[1] * plain.baseline_mean
        return Comparison(ethnicity, rows, cells, self.recorded[rows], expected, hospitals)

    def fit(self) -> tuple[Array, Hospitals | None, list[Comparison]]:
        """Fit everything: the baseline, the hospitals and each ethnicity's comparison."""
        baseline = self.fit_baseline()
        hospitals = self.fit_hospitals(baseline)
        return baseline, hospitals, [self.compare(name, baseline, hospitals) for name in self.minorities]
