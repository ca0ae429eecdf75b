"""The study's model: one baseline from the reference group, and a comparison with it for each other group."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from orthohet.inference.cells import Cells
from orthohet.inference.checks.hospitals import Hospitals, fit_hospitals, refitted
from orthohet.inference.dispersion import natural_scale, with_dispersion
from orthohet.inference.families import BINARY, KINDS, Array, Family
from orthohet.inference.features import Features, encode, numbers, standardise
from orthohet.inference.fits.nuisance import Regression, likeness
from orthohet.inference.methods import METHODS, Method
from orthohet.inference.score import Sample
from orthohet.inference.survival import FollowUp
from orthohet.study.cohort import Cohort
from orthohet.study.comparison import Comparison


@dataclass(frozen=True)
class FitOptions:
    """The settings that turn a cohort into tables."""

    reference: str = "Caucasian"
    method: str = "calibrated"
    learner: str = "xgboost"
    seed: int = 0
    min_cell: int = 0


class Scale(NamedTuple):
    """The outcome is fitted as (outcome − centre) / unit."""

    centre: float
    unit: float

    def restore(self, fitted: Array) -> Array:
        """Fitted means, in the user's unit."""
        return self.centre + self.unit * fitted


class Fits(NamedTuple):
    """All that a study fits."""

    baseline: Array
    hospitals: Hospitals | None
    comparisons: list[Comparison]


@dataclass(frozen=True)
class Study:
    """A cohort, and the options to analyse it with. Its arrays have a value for each stay of the cohort."""

    cohort: Cohort
    options: FitOptions

    @property
    def family(self) -> Family:
        return KINDS[self.cohort.kind]

    @cached_property
    def outcome(self) -> Array:
        """The outcome, in the user's unit."""
        return self.cohort.stays["outcome"].to_numpy(dtype=float)

    @cached_property
    def scale(self) -> Scale:
        if self.family.fixed_variance:
            return Scale(0.0, 1.0)
        reference = np.flatnonzero(self.is_reference)
        return Scale(*natural_scale(self.family, self.features.take(reference), self.outcome[reference]))

    @cached_property
    def y(self) -> Array:
        """The outcome, on the scale on which it is fitted."""
        return (self.outcome - self.scale.centre) / self.scale.unit

    @property
    def unit(self) -> float:
        """What turns a fitted effect into the tables'. Only a difference has a unit."""
        return self.scale.unit if self.family.linear else 1.0

    @cached_property
    def follow_up(self) -> FollowUp | None:
        """The times at risk, if the outcome is a time to an event."""
        if self.cohort.kind != "time":
            return None
        return FollowUp(self.cohort.stays["time"].to_numpy(dtype=float), self.outcome, self.is_reference)

    @cached_property
    def features(self) -> Features:
        """X: the covariates as numbers."""
        return encode(self.cohort.covariates)

    @cached_property
    def adjusters(self) -> Array:
        """V, standardised, with a row for each adjuster."""
        columns = [standardise(numbers(column)) for _, column in self.cohort.adjusters.items()]
        return np.array(columns).reshape(-1, len(self.outcome))

    @cached_property
    def recorded(self) -> Array:
        """Whether each stay has every adjuster, and the measure of severity, recorded."""
        return self.cohort.incomplete.notna().all(axis=1).to_numpy(dtype=bool)

    @cached_property
    def people(self) -> Array:
        """Each stay's person, as a code."""
        return pd.factorize(self.cohort.stays["person"])[0]

    @cached_property
    def sites(self) -> Array | None:
        """Each stay's hospital as a code, if hospitals are known."""
        stays = self.cohort.stays
        return pd.factorize(stays["hospital"], use_na_sentinel=False)[0] if "hospital" in stays else None

    @cached_property
    def diagnoses(self) -> list[str]:
        """The name of each stratum."""
        return sorted(self.cohort.stays["diagnosis"].astype(str).unique())

    @cached_property
    def strata(self) -> Array:
        """Each stay's diagnosis, as its place in ``diagnoses``."""
        return pd.Index(self.diagnoses).get_indexer(self.cohort.stays["diagnosis"].astype(str))

    @cached_property
    def minorities(self) -> list[str]:
        return sorted(set(self.cohort.stays["group"].unique()) - {self.options.reference})

    @property
    def groups(self) -> list[str]:
        """The reference, and then the minorities."""
        return [self.options.reference, *self.minorities]

    def member(self, group: str) -> Array:
        """Whether each stay belongs to this group."""
        return (self.cohort.stays["group"] == group).to_numpy(dtype=bool)

    @cached_property
    def is_reference(self) -> Array:
        return self.member(self.options.reference)

    def fewest(self, rows: Array) -> float:
        """The smallest count behind a figure on these stays: of events or of others, if the outcome has both.

        No stays give nothing away, and count as infinitely many.
        """
        outcome = self.outcome[rows]
        if not len(outcome):
            return math.inf
        return (BINARY if self.follow_up else self.family).events(outcome)

    @cached_property
    def method(self) -> Method:
        regression = Regression(self.family, self.features, self.y, self.is_reference, np.zeros(len(self.y)))
        options = self.options
        return METHODS[options.method](regression, self.people, options.learner, options.seed, self.strata)

    def fit_baseline(self) -> Array:
        """ξ: the outcome that each stay would have in the reference group, on the link scale.

        For a time to an event, it is instead each stay's hazard in each period.
        """
        if self.follow_up:
            return self.follow_up.fit(self.method)
        if self.family is not BINARY:  # one wild covariate must not give a mean that no patient has
            seen = self.y[self.is_reference]
            return self.method.baseline().clip(*self.family.link(np.array([seen.min(), seen.max()])))
        if self.method.calibrated and self.y.mean() > 0.5:
            # Learn the rarer outcome, so that the folds do not depend on which of the two is called the event.
            of_rarer = replace(self.method.regression, y=1 - self.y)
            return -replace(self.method, regression=of_rarer).baseline()
        return self.method.baseline()

    def linear_predictor(self, baseline: Array) -> Array:
        """ξ at each stay. For a time to an event, the log of its cumulative hazard."""
        return np.log(self.follow_up.expected(baseline)) if self.follow_up else baseline

    def fit_hospitals(self, baseline: Array) -> Hospitals | None:
        """What the hospitals add to the baseline. None if they are not known."""
        if self.sites is None:
            return None
        reference = np.flatnonzero(self.is_reference)
        eta = refitted(self.family, self.features, self.y, self.linear_predictor(baseline), reference, self.sites)
        return fit_hospitals(self.family, self.sites, self.strata, reference, self.y, eta, self.people)

    def fit_propensity(self, group: str) -> Array:
        """(1−π)/π: the odds of belonging to this group, for its stays and then the reference's."""
        return self.method.odds(self.method.rows(self.member(group)))

    def fit_likeness(self, group: str) -> Array:
        """For the same stays, what the covariates add to those log odds within a hospital."""
        rows = self.method.rows(self.member(group))
        if self.sites is None:
            return np.zeros(len(rows))
        return likeness(self.features.take(rows), self.is_reference[rows], self.sites[rows], self.options.seed)

    def compare(
        self,
        group: str,
        baseline: Array,
        hospitals: Hospitals | None = None,
        odds: Array | None = None,
        alike: Array | None = None,
    ) -> Comparison:
        """Set one group against the reference. The propensity and the likeness are fitted, unless they are given."""
        rows = self.method.rows(self.member(group))
        if odds is None:
            odds = self.fit_propensity(group)
        plain = self.method.sample(rows, self.linear_predictor(baseline), odds)
        sample = self._for_kind(plain, rows, baseline)
        if hospitals:
            if alike is None:
                alike = self.fit_likeness(group)
            hospitals = hospitals.take(rows)
            moved = sample.baseline - plain.baseline  # by the weights of a time to an event
            hospitals = replace(hospitals, likeness=alike, eta=hospitals.eta + moved)
        cells = Cells(sample, self.strata[rows], self.adjusters.take(rows, axis=1).T)
        return Comparison(group, rows, cells, self.recorded[rows], self.scale.restore(plain.baseline_mean), hospitals)

    def _for_kind(self, sample: Sample, rows: Array, baseline: Array) -> Sample:
        """The sample, with what its kind of outcome adds: weights over time, or a variance that is learnt."""
        if self.follow_up:
            return self.follow_up.sample(sample, rows, baseline)
        if self.family.fixed_variance:
            return sample
        whole_numbers = np.all(self.outcome % 1 == 0)
        return with_dispersion(sample, self.strata[rows], 1 / self.scale.unit if whole_numbers else 0.0)

    def fit(self) -> Fits:
        """Fit everything: the baseline, the hospitals and each group's comparison."""
        baseline = self.fit_baseline()
        hospitals = self.fit_hospitals(baseline)
        return Fits(baseline, hospitals, [self.compare(group, baseline, hospitals) for group in self.minorities])
