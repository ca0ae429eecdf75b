"""What a method must do. The library and the study both fit through this."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from orthohet.inference.cells import Cells
from orthohet.inference.effect import Effect
from orthohet.inference.families import Array
from orthohet.inference.fits.nuisance import Regression, minority_odds
from orthohet.inference.score import Sample


@dataclass(frozen=True)
class Method(ABC):
    """A method, bound to the rows of all groups. The rows that ``regression`` knows are the reference.

    ``rows`` below are row numbers: one minority's, and then the reference's.
    """

    regression: Regression
    clusters: Array
    learner: Any
    seed: int
    strata: Array | None = None
    propensity: Any = "glm"
    folds: int | None = None
    repeats: int | None = None

    calibrated: ClassVar[bool] = False
    """Whether the baseline is cross-fitted and the test is the score's, as the checks of a study need."""

    @abstractmethod
    def baseline(self) -> Array:
        """Fit ξ, and give it at every row."""

    @abstractmethod
    def cell_effects(self, cells: Cells, rows: Array, linear: Array | None = None) -> dict[int, Effect]:
        """Each cell's effect, by stratum. ``linear`` is the linear adjustment, if it is at hand."""

    @abstractmethod
    def linear_adjustment(self, cells: Cells, rows: Array) -> Array:
        """The coefficients before debiasing, beginning with one for each stratum that has a minority row."""

    def rows(self, member: Array) -> Array:
        return np.concatenate([np.flatnonzero(member), np.flatnonzero(self.regression.known)])

    def odds(self, rows: Array) -> Array:
        """Fit π, and give (1 − π) / π at these rows."""
        features = self.regression.features.take(rows)
        known = self.regression.known[rows]
        return minority_odds(features, known, self.propensity, self.clusters[rows], self.seed)

    def sample(self, rows: Array, baseline: Array, odds: Array) -> Sample:
        regression = self.regression
        n = int(np.sum(~regression.known[rows]))
        return Sample(regression.family, n, regression.y[rows], baseline[rows], odds, self.clusters[rows])
