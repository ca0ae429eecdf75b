"""Placebo studies: reference patients relabelled as each minority, so that every finding is false."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from orthohet.inference.families import Array
from orthohet.inference.multiplicity import FINDING, benjamini_hochberg, two_sided
from orthohet.pace import counted
from orthohet.results.schema import conform
from orthohet.study.model import Comparison, Study

ELSEWHERE = 1e-6
"""The weight of a hospital that the minority does not attend, which only makes up the numbers."""
MOST_BY_DEFAULT = 200


def default_draws(study: Study, comparisons: list[Comparison]) -> int:
    """As many as take about a third of a run. It is worked out from sizes, since a clock would not reproduce.

    The costs are seconds on two cores, of which only the ratio matters. With the other methods a draw repeats the
    lassos, so that one at most would fit, and one can show nothing.
    """
    draw = sum(2.8e-4 * len(c.cells.comparable) + 0.6e-7 * len(c.rows) for c in comparisons)
    draw *= 5 if study.family.guarded else 1  # a guarded test needs the estimate
    rest = 5 + 8e-5 * len(study.died)
    return min(int(rest / 3 / draw), MOST_BY_DEFAULT) if study.method.calibrated else 0


class Placebo:
    """Draws stand-ins for a minority, each with the rest of the reference.

    A stand-in has the minority's number of stays in each diagnosis, up to half of the reference's. They are drawn to
    match its covariates and its hospitals, of whose reference stays a random half is always left to compare with.
    Other stays of the people drawn are left out.
    """

    def __init__(self, real: Comparison) -> None:
        cells, n = real.cells, real.cells.sample.n
        # In order of diagnosis, so that each cell's rows lie together in memory.
        order = n + np.argsort(cells.strata[n:], kind="stable")
        self.reference, self.weights = real.take(order, 0), cells.sample.odds[order]
        if hospitals := real.hospitals:
            site, alike = hospitals.site, np.exp(np.clip(hospitals.likeness, -30, 30))
            wanted, present = np.bincount(site[:n], minlength=site.max() + 1), np.bincount(site[n:], alike[n:])
            site = site[order]
            self.weights = alike[order] * np.maximum(wanted[site], ELSEWHERE) / present[site]
            self.attended = wanted[site] > 0
        pools = [self.reference.cells.rows(stratum) for stratum in cells.comparable]
        sizes = np.bincount(cells.strata[:n])[cells.comparable]
        self.pools = [(p[0], p[-1] + 1, min(size, len(p) // 2)) for p, size in zip(pools, sizes, strict=True)]

    def draw(self, rng: np.random.Generator) -> tuple[Array, int]:
        """Rows of ``reference``, and how many of the first are the stand-in."""
        keys, people = rng.standard_exponential(len(self.weights)) / self.weights, self.reference.cells.sample.clusters
        if self.reference.hospitals:
            keys *= 1 + rng.integers(2, size=len(keys), dtype=bool) / ELSEWHERE**3
        chosen = [start + np.argpartition(keys[start:end], size)[:size] for start, end, size in self.pools]
        drawn, taken = np.concatenate([np.zeros(0, dtype=int), *chosen]), np.zeros(people.max() + 1, dtype=bool)
        taken[people[drawn]] = True
        return np.concatenate([drawn, np.flatnonzero(~taken[people])]), len(drawn)


def placebo_table(study: Study, comparisons: list[Comparison], draws: int) -> pd.DataFrame:
    """A row for each draw. The baseline must be cross-fitted, so that no outcome has trained its own prediction."""
    placebos, seeds = list(map(Placebo, comparisons)), np.random.SeedSequence([study.options.seed, *b"placebo"])
    rngs = counted(np.random.default_rng(seeds).spawn(draws), "placebo")
    return conform("placebo", [{"draw": k} | _study(study, placebos, rng) for k, rng in enumerate(rngs, 1)])


def _study(study: Study, placebos: list[Placebo], rng: np.random.Generator) -> dict[str, float]:
    """Draw a stand-in for each minority, test its cells and count the findings."""
    fakes = [(placebo, *placebo.draw(rng)) for placebo in placebos]
    tests = [_deviates(study, placebo.reference, rows, n) for placebo, rows, n in fakes]
    z = np.array([value for cells in tests for value in cells.values()], dtype=float)
    p = two_sided(z)
    found = benjamini_hochberg(p) < FINDING
    counts = {"tests": ~np.isnan(p), "below_05": p < 0.05, "below_01": p < 0.01, "findings": found}
    row: dict[str, float] = {name: int(count.sum()) for name, count in counts.items()}
    if study.sites is None:
        return row
    attended = np.concatenate([placebo.attended[rows[:n]] for placebo, rows, n in fakes])
    row["own_hospitals"] = attended.sum() / max(len(attended), 1)
    if study.method.calibrated:
        if found.any():
            whole = [placebo.reference.take(rows, n) for placebo, rows, n in fakes]
            within = np.array([fake.within_z(s) for fake, cells in zip(whole, tests, strict=True) for s in cells])
            found &= (benjamini_hochberg(two_sided(within)) < FINDING) & (z * within > 0)
        row["holding"] = int(found.sum())
    return row


def _deviates(study: Study, reference: Comparison, rows: Array, n: int) -> dict[int, float]:
    """Each cell's test, with the first ``n`` of these rows as the minority. The score test needs no estimate."""
    if not n:
        return {}
    cells = reference.cells.take(rows, n)
    if study.method.calibrated:
        return {stratum: test.z(0.0) for stratum, test in cells.tests.items()}
    return {stratum: effect.z for stratum, effect in study.method.cell_effects(cells, reference.rows[rows]).items()}


def verdict(table: pd.DataFrame) -> dict[str, float]:
    """Sum up the placebo studies for the record.

    The check fails if significantly more draws than are allowed have a finding (binomial, one-sided).

    Where findings are checked within hospitals, only those that hold count: the others are the hospitals' doing.
    """
    draws = len(table)
    counts: dict[str, float] = {"with_finding": int((table["findings"] > 0).sum())}
    if "holding" in table and table["holding"].notna().any():
        counts["with_holding"] = int((table["holding"] > 0).sum())
    found = min(counts.values())
    if "own_hospitals" in table and table["own_hospitals"].notna().any():
        counts["own_hospitals"] = round(float(table["own_hospitals"].mean()), 2)
    failed = bool(found > 1 and bdtrc(found - 1, draws, FINDING) < 0.05)
    return {"draws": draws, **counts, "allowed": FINDING, "failed": failed}
