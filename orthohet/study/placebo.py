"""Placebo studies: reference patients relabelled as each minority, so that every finding is false."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from orthohet.inference.effect import Effect
from orthohet.inference.families import Array
from orthohet.inference.multiplicity import FINDING, benjamini_hochberg, two_sided
from orthohet.results.schema import conform
from orthohet.status import Status
from orthohet.study.model import Comparison, Study

ELSEWHERE = 1e-6
"""The weight of a hospital that the minority does not attend, which only makes up the numbers."""
MOST_BY_DEFAULT = 200


def default_draws(study: Study, comparisons: list[Comparison]) -> int:
    """As many as take about a quarter of a run. It is worked out from sizes, since a clock would not reproduce.

    The costs are seconds on two cores, of which only the ratio matters. With the other methods a draw repeats the
    lassos, so that one at most would fit, and one can show nothing.
    """
    draw = sum(2.8e-4 * len(c.cells.comparable) + 1.8e-7 * len(c.rows) for c in comparisons)
    draw *= 5 if study.family.guarded else 1  # a guarded test needs the estimate
    rest = 5 + 4.5e-5 * len(study.died)
    return min(int(rest / 3 / draw), MOST_BY_DEFAULT) if study.method.calibrated else 0


def placebo_table(study: Study, comparisons: list[Comparison], draws: int) -> pd.DataFrame:
    """A row for each draw. The baseline must be cross-fitted, so that no outcome has trained its own prediction."""
    rows = []
    seeds = np.random.SeedSequence([study.options.seed, *b"placebo"]).spawn(len(comparisons))
    streams = [placebos(c, np.random.default_rng(seed)) for c, seed in zip(comparisons, seeds, strict=True)]
    for draw in range(1, draws + 1):
        fakes = [next(stream) for stream in streams]
        drawn = [(fake, s, effect) for fake in fakes for s, effect in _tests(study, fake).items()]
        p = np.array([effect.p_value for *_, effect in drawn], dtype=float)
        found = benjamini_hochberg(p) < FINDING
        counts = {"tests": ~np.isnan(p), "below_05": p < 0.05, "below_01": p < 0.01, "findings": found}
        row: dict[str, float] = {"draw": draw} | {name: int(count.sum()) for name, count in counts.items()}
        if study.sites is not None:
            row["own_hospitals"] = _own_share(study.sites, comparisons, fakes)
            if study.method.calibrated:
                row["holding"] = _holding(drawn, found) if found.any() else 0
        rows.append(row)
    return conform("placebo", rows)


def placebos(real: Comparison, rng: np.random.Generator) -> Iterator[Comparison]:
    """Endless stand-ins for a minority, each with the rest of the reference.

    A stand-in has the minority's number of stays in each diagnosis, up to half of the reference's. They are drawn to
    match its covariates and its hospitals, of whose reference stays a random half is always left to compare with.
    Other stays of the people drawn are left out.
    """
    cells, sample, n = real.cells, real.cells.sample, real.cells.sample.n
    pools = [n + np.flatnonzero(cells.strata[n:] == stratum) for stratum in cells.comparable]
    sizes = np.minimum(np.bincount(cells.strata[:n])[cells.comparable], [len(pool) // 2 for pool in pools])
    weights = sample.odds
    if hospitals := real.hospitals:
        site, alike = hospitals.site, np.exp(np.clip(hospitals.likeness, -30, 30))
        wanted, present = (
            np.bincount(site[part], w, site.max() + 1) for part, w in ((slice(n), None), (slice(n, None), alike[n:]))
        )
        weights = alike * (np.maximum(wanted, ELSEWHERE) / np.maximum(present, 1e-100))[site]
    while True:
        keys = rng.standard_exponential(len(sample.y)) / weights
        if hospitals:
            keys[rng.random(len(keys)) < 0.5] /= ELSEWHERE**3
        chosen = [pool[np.argpartition(keys[pool], size)[:size]] for pool, size in zip(pools, sizes, strict=True)]
        drawn = np.concatenate([np.zeros(0, dtype=int), *chosen])
        taken = np.zeros(sample.clusters.max() + 1, dtype=bool)
        taken[sample.clusters[drawn]] = True
        yield real.take(np.concatenate([drawn, n + np.flatnonzero(~taken[sample.clusters[n:]])]), len(drawn))


def _tests(study: Study, fake: Comparison) -> dict[int, Effect]:
    """Each cell's test. The score test needs no estimate."""
    if not fake.cells.sample.n:
        return {}
    if study.method.calibrated:
        return {stratum: Effect(Status.OK, z=test.z(0.0)) for stratum, test in fake.cells.tests.items()}
    return study.method.cell_effects(fake.cells, fake.rows)


def _holding(drawn: list[tuple[Comparison, int, Effect]], found: Array) -> int:
    z, within = np.array([(effect.z, fake.within_z(stratum)) for fake, stratum, effect in drawn]).T
    return int(np.sum(found & (benjamini_hochberg(two_sided(within)) < FINDING) & (z * within > 0)))


def _own_share(sites: Array, comparisons: list[Comparison], fakes: list[Comparison]) -> float:
    """The share of the stand-ins' stays that are in a hospital which their minority attends."""
    own = [
        np.isin(sites[fake.rows[: fake.cells.sample.n]], sites[real.rows[: real.cells.sample.n]], kind="table")
        for real, fake in zip(comparisons, fakes, strict=True)
    ]
    return float(np.concatenate(own).sum() / max(sum(map(len, own)), 1))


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
