"""Placebo studies, a negative control: reference patients are relabelled as each minority, so every finding is false.

The baseline must be cross-fitted, so that no stay's outcome has trained its own prediction.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from orthohet.inference.checks.hospitals import Hospitals
from orthohet.inference.families import LARGEST_LOG_ODDS, Array
from orthohet.inference.multiplicity import FINDING, benjamini_hochberg, two_sided
from orthohet.pace import counted
from orthohet.results.schema import conform
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study

UNATTENDED = 1e-6
"""The weight of a hospital that the minority does not attend, which only makes up the numbers."""
LAST_RESORT = 1e18
"""Multiplies the key of a stay that is held back. That outweighs any weight, even an unattended hospital's."""

# What a run and a draw cost, in seconds on two cores. Only their ratio matters.
RUN_SECONDS = 5
RUN_SECONDS_PER_STAY = 8e-5
DRAW_SECONDS_PER_CELL = 2.8e-4
DRAW_SECONDS_PER_ROW = 0.6e-7
WALD_COST = 5
"""A draw takes this many times as long where Wald's test is needed too, since that needs the estimate."""
SHARE_OF_RUN = 1 / 3
MOST_BY_DEFAULT = 200


def default_draws(study: Study, comparisons: list[Comparison]) -> int:
    """As many draws as take about a third of a run. It is worked out from sizes, since a clock would not reproduce.

    With the other methods a draw repeats the lassos, so that one at most would fit, and one can show nothing.
    """
    if not study.method.calibrated:
        return 0
    cells = sum(len(comparison.cells.comparable) for comparison in comparisons)
    rows = sum(len(comparison.rows) for comparison in comparisons)
    draw = DRAW_SECONDS_PER_CELL * cells + DRAW_SECONDS_PER_ROW * rows
    if study.family.needs_wald_test:
        draw *= WALD_COST
    run = RUN_SECONDS + RUN_SECONDS_PER_STAY * len(study.outcome)
    return min(int(SHARE_OF_RUN * run / draw), MOST_BY_DEFAULT)


class Pool(NamedTuple):
    """The reference's rows in one diagnosis, and how many of them a stand-in takes."""

    rows: slice
    size: int


class StandIn(NamedTuple):
    """Rows of the reference. The first ``n`` stand in for the minority, and the others are compared with them."""

    rows: Array
    n: int


class Placebo:
    """Draws stand-ins for one minority.

    A stand-in has the minority's number of stays in each diagnosis, up to half of the reference's. They are drawn to
    match its covariates and its hospitals. Other stays of the people drawn are left out.
    """

    def __init__(self, real: Comparison) -> None:
        cells = real.cells
        n = cells.sample.n
        by_diagnosis = n + np.argsort(cells.strata[n:], kind="stable")  # so that each cell's rows lie together
        self.reference = real.take(by_diagnosis, 0)
        if real.hospitals:
            self.weights = _weights_within_hospitals(real.hospitals, n)[by_diagnosis]
            self.attended = np.isin(real.hospitals.site[by_diagnosis], real.hospitals.site[:n])
        else:
            self.weights = cells.sample.odds[by_diagnosis]
        self.pools = []
        for stratum in cells.comparable:
            rows = self.reference.cells.rows(stratum)
            size = min(len(cells.minority_rows(stratum)), len(rows) // 2)
            self.pools.append(Pool(slice(rows[0], rows[-1] + 1), size))

    def draw(self, rng: np.random.Generator) -> StandIn:
        """Sample each pool without replacement, by weight: take the smallest of exponential keys over the weights."""
        keys = rng.standard_exponential(len(self.weights)) / self.weights
        if self.reference.hospitals:
            _hold_back_half(keys, rng)
        chosen = [pool.rows.start + np.argpartition(keys[pool.rows], pool.size)[: pool.size] for pool in self.pools]
        drawn = np.concatenate([np.zeros(0, dtype=int), *chosen])
        people = self.reference.cells.sample.clusters
        others = np.flatnonzero(~np.isin(people, people[drawn], kind="table"))
        return StandIn(np.concatenate([drawn, others]), len(drawn))


def _weights_within_hospitals(hospitals: Hospitals, n: int) -> Array:
    """Each hospital gets the minority's number of stays there, shared among its reference stays by their likeness.

    Only the weights of the reference's rows, which follow the first ``n``, mean anything.
    """
    site = hospitals.site
    likeness = np.exp(np.clip(hospitals.likeness, -LARGEST_LOG_ODDS, LARGEST_LOG_ODDS))
    minority_stays = np.bincount(site[:n], minlength=site.max() + 1)
    total_likeness = np.bincount(site[n:], likeness[n:], minlength=site.max() + 1)
    weights = np.zeros(len(site))
    weights[n:] = likeness[n:] * np.maximum(minority_stays, UNATTENDED)[site[n:]] / total_likeness[site[n:]]
    return weights


def _hold_back_half(keys: Array, rng: np.random.Generator) -> None:
    """Put a random half of the stays last in line, so that a hospital keeps reference stays to compare with.

    Their keys stay finite. If a pool runs out of others, they are then still drawn by weight.
    """
    held_back = rng.integers(2, size=len(keys), dtype=bool)
    keys[held_back] *= LAST_RESORT


def placebo_table(study: Study, comparisons: list[Comparison], draws: int) -> pd.DataFrame:
    """A row for each placebo study."""
    placebos = [Placebo(comparison) for comparison in comparisons]
    seeds = np.random.SeedSequence([study.options.seed, *b"placebo"])
    generators = counted(np.random.default_rng(seeds).spawn(draws), "placebo")
    rows = [{"draw": number} | _placebo_study(study, placebos, rng) for number, rng in enumerate(generators, 1)]
    return conform("placebo", rows)


def _placebo_study(study: Study, placebos: list[Placebo], rng: np.random.Generator) -> dict[str, float]:
    """Draw a stand-in for each minority, test all their cells, and count the findings."""
    stand_ins = {placebo: placebo.draw(rng) for placebo in placebos}
    deviates = {placebo: _deviates(study, placebo.reference, stand_in) for placebo, stand_in in stand_ins.items()}
    z = np.array([z for cells in deviates.values() for z in cells.values()], dtype=float)
    p = two_sided(z)
    found = benjamini_hochberg(p) < FINDING
    row: dict[str, float] = {
        "tests": int(np.sum(~np.isnan(p))),
        "below_05": int(np.sum(p < 0.05)),
        "below_01": int(np.sum(p < 0.01)),
        "findings": int(found.sum()),
    }
    if study.sites is None:
        return row
    attended = np.concatenate([placebo.attended[rows[:n]] for placebo, (rows, n) in stand_ins.items()])
    row["own_hospitals"] = attended.sum() / max(len(attended), 1)
    if study.method.calibrated:
        row["holding"] = _count_holding(found, z, stand_ins, deviates)
    return row


def _deviates(study: Study, reference: Comparison, stand_in: StandIn) -> dict[int, float]:
    """The deviate of each cell's test, by stratum. The score test needs no estimate for that, which saves time."""
    if not stand_in.n:
        return {}
    cells = reference.cells.take(stand_in.rows, stand_in.n)
    if study.method.calibrated:
        return {stratum: test.z(0.0) for stratum, test in cells.tests.items()}
    effects = study.method.cell_effects(cells, reference.rows[stand_in.rows])
    return {stratum: effect.z for stratum, effect in effects.items()}


def _count_holding(
    found: Array, z: Array, stand_ins: dict[Placebo, StandIn], deviates: dict[Placebo, dict[int, float]]
) -> int:
    """Count the findings that are also findings within hospitals, in the same direction."""
    if not found.any():
        return 0
    within_z = []
    for placebo, stand_in in stand_ins.items():
        comparison = placebo.reference.take(stand_in.rows, stand_in.n)
        within_z += [comparison.within_z(stratum) for stratum in deviates[placebo]]
    found_within = benjamini_hochberg(two_sided(np.array(within_z))) < FINDING
    return int(np.sum(found & found_within & (z * within_z > 0)))
