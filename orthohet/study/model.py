"""The study's model: one baseline from the reference group, and a set of cells for each other ethnicity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from orthohet.inference.cells import Cells
from orthohet.inference.effect import Effect
from orthohet.inference.families import LOGIT, Array
from orthohet.inference.features import Features, encode, numbers, standardise
from orthohet.inference.fits.authors_learners import log_odds
from orthohet.inference.fits.nuisance import Regression, default_splits, minority_odds
from orthohet.inference.methods.authors import AuthorsCells, authors_covariates
from orthohet.inference.score import Sample
from orthohet.study.cohort import Cohort


@dataclass(frozen=True)
class Options:
    """The settings that turn a cohort into tables."""

    reference: str = "Caucasian"
    method: str = "calibrated"
    learner: str = "xgboost"
    seed: int = 0
    min_cell: int = 0


@dataclass(frozen=True)
class Comparison:
    """One ethnicity against the reference. ``rows`` are the cohort's rows in the order of ``cells``."""

    ethnicity: str
    rows: Array
    cells: Cells


@dataclass(frozen=True)
class Study:
    """A cohort, and the options to analyse it with."""

    cohort: Cohort
    options: Options

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """What the baseline sees, which includes the diagnosis group."""
        return self.cohort.stays[self.cohort.covariates]

    @cached_property
    def features(self) -> Features:
        return encode(self.covariates)

    @cached_property
    def _authors_covariates(self) -> Array:
        return authors_covariates(self.covariates, self.diagnoses[0])

    def _authors_fit(self, learner: str, rows: Array, y: Array, known: Array) -> Array:
        x = np.hstack([np.eye(len(self.diagnoses[1]))[self.diagnoses[0][rows]], self._authors_covariates[rows]])
        return log_odds(learner, x, y[rows].astype(float), known[rows], self.options.seed)

    @cached_property
    def died(self) -> Array:
        return self.cohort.stays["died"].to_numpy(dtype=float)

    @cached_property
    def people(self) -> Array:
        return pd.factorize(self.cohort.stays["person"])[0]

    @cached_property
    def hospitals(self) -> Array:
        return pd.factorize(self.cohort.stays["hospital"], use_na_sentinel=False)[0]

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
        """The log odds of death that each stay would have in the reference group."""
        learner, seed = self.options.learner, self.options.seed
        if self.options.method == "authors":
            return self._authors_fit(learner, np.arange(len(self.died)), self.died, self.is_reference)
        regression = Regression(LOGIT, self.features, self.died, self.is_reference, np.zeros(len(self.died)))
        if self.options.method == "paper":
            return regression.in_sample(learner, seed)
        return regression.cross_fitted(learner, self.people, seed, *default_splits(int(self.is_reference.sum())))

    def _rows(self, ethnicity: str) -> Array:
        return np.concatenate([np.flatnonzero(self.member(ethnicity)), np.flatnonzero(self.is_reference)])

    def fit_propensity(self, ethnicity: str) -> Array:
        """The odds of belonging to this ethnicity, for its stays and then the reference's."""
        rows = self._rows(ethnicity)
        if self.options.method == "authors":
            learner = "xgboost" if self.options.learner == "xgboost" else "glm"
            return np.exp(self._authors_fit(learner, rows, ~self.is_reference, np.ones_like(self.is_reference)))
        features = self.features.take(rows)
        return minority_odds(features, self.is_reference[rows], "glm", self.people[rows], self.options.seed)

    def compare(self, ethnicity: str, baseline: Array, odds: Array | None = None) -> Comparison:
        """The propensity is fitted, unless its ``odds`` are given."""
        rows, odds = self._rows(ethnicity), self.fit_propensity(ethnicity) if odds is None else odds
        n = len(rows) - int(self.is_reference.sum())
        sample = Sample(LOGIT, n, self.died[rows], baseline[rows], odds, self.people[rows])
        cells = Cells(sample, self.diagnoses[0][rows], self.adjusters.take(rows, axis=1).T)
        return Comparison(ethnicity, rows, self.for_method(cells, rows))

    def for_method(self, cells: Cells, rows: Array) -> Cells:
        """The cells of these rows of the cohort, with all that the study's method needs."""
        if self.options.method != "authors":
            return cells
        covariates = self._authors_covariates[rows]
        return AuthorsCells(cells.sample, cells.strata, cells.adjusters, covariates, self.options.seed)

    def effects(self, cells: Cells, linear_adjustment: Array | None = None) -> dict[int, Effect]:
        """Each cell's effect by the study's method, keyed by stratum."""
        if self.options.method == "calibrated":
            return cells.calibrated()
        if linear_adjustment is None:
            linear_adjustment = cells.linear_adjustment(self.options.seed)
        return cells.published(linear_adjustment)
