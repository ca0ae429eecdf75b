"""Placebo studies: reference patients relabelled as each minority, so that every finding is false."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from orthohet.inference.cells import Cells
from orthohet.inference.checks.sensitivity import p_value
from orthohet.inference.families import Array
from orthohet.inference.multiplicity import FINDING, benjamini_hochberg
from orthohet.study.model import Comparison, Study

COLUMNS = ["draw", "tests", "below_05", "below_01", "findings"]
MOST_BY_DEFAULT = 200


def default_draws(study: Study, comparisons: list[Comparison]) -> int:
    """As many as take about a quarter of a run. It is worked out from sizes, since a clock would not reproduce.

    The costs are seconds on two cores, of which only the ratio matters. With the other methods a draw repeats the
    lassos, so that one at most would fit, and one can show nothing.
    """
    draw = sum(2.8e-4 * len(c.cells.comparable) + 1.8e-7 * len(c.rows) for c in comparisons)
    rest = 5 + 4.5e-5 * len(study.died)
    return min(int(rest / 3 / draw), MOST_BY_DEFAULT) if study.options.method == "calibrated" else 0


def placebo_table(study: Study, comparisons: list[Comparison], draws: int) -> pd.DataFrame:
    """A row for each draw. The baseline must be cross-fitted, so that no outcome has trained its own prediction."""
    rows = []
    seeds = np.random.SeedSequence([study.options.seed, *b"placebo"]).spawn(len(comparisons))
    streams = [placebos(c, np.random.default_rng(seed)) for c, seed in zip(comparisons, seeds, strict=True)]
    for draw in range(1, draws + 1):
        p = np.array([value for stream in streams for value in _p_values(study, next(stream))], dtype=float)
        counts = ~np.isnan(p), p < 0.05, p < 0.01, benjamini_hochberg(p) < FINDING
        rows.append((draw, *(int(count.sum()) for count in counts)))
    return pd.DataFrame(rows, columns=COLUMNS)


def placebos(real: Comparison, rng: np.random.Generator) -> Iterator[Comparison]:
    """Endless stand-ins for a minority, each with the rest of the reference.

    A stand-in has the minority's number of stays in each diagnosis, up to half of the reference's. Within a diagnosis,
    stays are drawn by the propensity's odds. Other stays of the people drawn are left out.
    """
    cells, sample, n = real.cells, real.cells.sample, real.cells.sample.n
    pools = [n + np.flatnonzero(cells.strata[n:] == stratum) for stratum in cells.comparable]
    sizes = np.minimum(np.bincount(cells.strata[:n])[cells.comparable], [len(pool) // 2 for pool in pools])
    while True:
        keys = rng.standard_exponential(len(sample.y)) / sample.odds
        chosen = [pool[np.argpartition(keys[pool], size)[:size]] for pool, size in zip(pools, sizes, strict=True)]
        drawn = np.concatenate([np.zeros(0, dtype=int), *chosen])
        taken = np.zeros(sample.clusters.max() + 1, dtype=bool)
        taken[sample.clusters[drawn]] = True
        rows = np.concatenate([drawn, n + np.flatnonzero(~taken[sample.clusters[n:]])])
        arrays = {name: getattr(sample, name)[rows] for name in ("y", "baseline", "odds", "clusters")}
        stand_in = Cells(replace(sample, n=len(drawn), **arrays), cells.strata[rows], cells.adjusters[rows])
        yield Comparison(real.ethnicity, real.rows[rows], stand_in)


def _p_values(study: Study, comparison: Comparison) -> Array:
    cells = comparison.cells
    if not cells.sample.n:
        return np.zeros(0)
    if study.options.method == "calibrated":
        return np.array([p_value(cells.test(cells.rows(stratum))) for stratum in cells.comparable])
    return np.array([effect.p_value for effect in study.effects(study.for_method(cells, comparison.rows)).values()])


def verdict(table: pd.DataFrame) -> dict[str, float]:
    """The check fails if the draws with a finding are significantly more than are allowed (binomial, one-sided)."""
    draws, found = len(table), int((table["findings"] > 0).sum())
    failed = bool(found > 1 and bdtrc(found - 1, draws, FINDING) < 0.05)
    return {"draws": draws, "with_finding": found, "allowed": FINDING, "failed": failed}
