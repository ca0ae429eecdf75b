"""Synthetic cohorts in memory, for simulations that need no files."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from orthohet.inference.families import Array
from orthohet.simulation.population import PLANTED, Twist, draw_deaths, draw_people, draw_stays
from orthohet.sources.eicu.catalog import ADJUSTERS, COVARIATES
from orthohet.study.cohort import Cohort
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study

PAPER_SIZES = {"Caucasian": 37_043, "Asian": 522, "Hispanic": 943, "Native American": 467}
DEMO_SIZES = {"Caucasian": 1_349, "African American": 150, "Hispanic": 88, "Asian": 24, "Native American": 10}
FULL_SIZES = {
    "Caucasian": 100_000,
    "African American": 14_000,
    "Hispanic": 4_800,
    "Asian": 2_100,
    "Native American": 1_100,
}
EFFECTS = PLANTED | {("Hispanic", "Sepsis"): -1.0, ("Asian", "CVA"): -0.5, ("Native American", "Sepsis"): 0.7}


@dataclass(frozen=True)
class Setup:
    """``service_sd`` is the SD, in log odds, with which a hospital's effect varies between diagnoses.

    With ``firm``, only planted effects are drawn, and the tests among recorded stays are made too.
    """

    twist: Twist = field(default_factory=Twist)
    sizes: dict[str, int] = field(default_factory=PAPER_SIZES.copy)
    learner: Literal["xgboost", "glm"] = "xgboost"
    service_sd: float = 0.0
    firm: bool = False


def draw_cohort(
    rng: np.random.Generator, sizes: dict[str, int], twist: Twist, effects: dict[tuple[str, str], float]
) -> tuple[Cohort, Array, Array]:
    """A cohort with no effect; its true baseline; and the same patients' deaths when drawn again with ``effects``."""
    ethnicity = np.repeat(np.array(list(sizes), dtype=object), list(sizes.values()))
    stays = draw_stays(rng, draw_people(rng, ethnicity, twist), twist)
    ids = np.arange(len(ethnicity))
    cohort = pd.DataFrame(
        {"person": ids, "outcome": draw_deaths(rng, stays, {}), "group": stays["ethnicity"]}
        | {name: stays[name] for name in ("hospital", "diagnosis", *COVARIATES)}
    )
    return (
        Cohort.of(cohort, ["diagnosis", *COVARIATES], ADJUSTERS),
        stays["baseline"],
        draw_deaths(rng, stays, effects),
    )


def by_stratum(study: Study, ethnicity: str, effects: Mapping[tuple[str, str], float]) -> Array:
    """One ethnicity's true β in each stratum."""
    return np.array([effects.get((ethnicity, diagnosis), 0.0) for diagnosis in study.diagnoses])


def redrawn(rng: np.random.Generator, comparison: Comparison, truth: Array, effects: Array) -> Comparison:
    """The same comparison with the minority's outcomes drawn again. No nuisance fit has seen those."""
    cells = comparison.cells
    n = comparison.cells.sample.n
    died = rng.logistic(size=n) < truth[comparison.rows[:n]] + effects[cells.strata[:n]]
    sample = replace(cells.sample, y=np.concatenate([died, cells.sample.y[n:]]))
    return replace(comparison, cells=replace(cells, sample=sample))
