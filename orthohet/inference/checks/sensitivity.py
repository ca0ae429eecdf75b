"""Whether a cell's finding holds: without each site, with outcomes changed, and against a confounder."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from orthohet.inference.cells import Cells
from orthohet.inference.families import Array
from orthohet.inference.score import Sample
from orthohet.inference.scoretest import ScoreTest

SHORTLIST = 4
"""How many sites are really left out for each of the lowest estimate, the highest, and the largest p-value."""


def leave_one_site_out(cells: Cells, rows: Array, sites: Array, start: float) -> tuple[float, float, float]:
    """The lowest and highest estimate and the largest p-value, with the nuisance functions held fixed.

    If one site holds all of either group, nothing is left without it: the p-value is then 1.
    """
    estimates, p_values, sites = [], [], sites[rows]
    if sites.min() == sites.max():
        return math.nan, math.nan, 1.0
    for site in _telling_sites(cells.test(rows), sites, start):
        kept = rows[sites != site]
        if len(kept) and kept[0] < cells.sample.n <= kept[-1] and cells.enough(kept):
            test = cells.test(kept)
            estimates.append(test.estimate(start))
            p_values.append(test.p_value())
        else:
            p_values.append(1.0)
    return min(estimates, default=math.nan), max(estimates, default=math.nan), max(p_values)


def _telling_sites(test: ScoreTest, sites: Array, start: float) -> Array:
    """The sites whose absence moves the result most by one Newton step, and any that a group's outcomes hang on."""
    n, (names, codes) = test.sample.n, np.unique(sites, return_inverse=True)

    def without(values: Array) -> Array:
        """The minority's sum and the reference's, without each site."""
        sums = np.array([np.bincount(codes[part], values[part], len(names)) for part in (slice(n), slice(n, None))])
        return sums.sum(axis=1, keepdims=True) - sums

    def newton(b: float) -> tuple[Array, Array]:
        """The step from b and its variance."""
        terms = test.terms(b)
        pull = np.abs(terms.weights) * terms.variance
        information = np.maximum(without(pull), 1e-100)
        step = without(terms.weights * terms.residuals) / information
        variance = without(pull * np.abs(terms.weights) * terms.design_effect) / information**2
        return step.sum(axis=0), np.maximum(variance.sum(axis=0), 1e-100)

    moved, (step, variance) = newton(start)[0], newton(0.0)
    y = test.sample.y
    counts = np.vstack([without(1.0 * (y > test.family.low)), without(1.0 * (y < test.family.high))])
    vital = (counts == 0) & (counts.max(axis=1, keepdims=True) > 0)
    ranked = [np.argsort(key, kind="stable")[:SHORTLIST] for key in (moved, -moved, step**2 / variance)]
    return names[np.unique(np.concatenate([np.flatnonzero(vital.any(axis=0)), *ranked]))]


def fragility(test: ScoreTest, threshold: float) -> int:
    """How many of the minority's outcomes must change, the most telling first, for p to reach ``threshold``."""
    n, side = test.sample.n, np.sign(test.z(0.0))
    telling = np.flatnonzero(test.sample.y[:n] == (side > 0))
    telling = telling[np.argsort(-test.terms(0.0).weights[telling], kind="stable")]

    def undone(changed: int) -> bool:
        y = test.sample.y.copy()
        y[telling[:changed]] = 1 - y[telling[:changed]]
        z = replace(test, sample=replace(test.sample, y=y), separation=0 if changed else test.separation).z(0.0)
        return bool(2 * ndtr(-side * z) >= threshold)

    return bisect_left(range(len(telling)), True, key=undone)


def e_values(sample: Sample, limit: float, side: int) -> tuple[float, float]:
    """The E-values of a cell's observed over expected deaths, and of the ``limit`` of its interval nearer to no effect.

    The limit is an odds ratio, and becomes a risk ratio stay by stay. ``side`` is the sign of the effect.
    """
    baseline, deaths = sample.baseline[: sample.n], sample.y[: sample.n].sum()
    expected = sample.family.inv_link(baseline).sum()
    point, nearest = (e_value(d / expected, side) for d in (deaths, sample.family.inv_link(baseline + limit).sum()))
    return point, min(point, nearest)


def e_value(risk_ratio: float, side: int) -> float:
    """VanderWeele and Ding's RR + √(RR (RR − 1)). It is 1 for a ratio that is not on the effect's ``side`` of 1."""
    if risk_ratio == 0:
        return math.inf if side < 0 else 1.0
    ratio = max(float(risk_ratio) ** side, 1.0)
    return ratio + math.sqrt(ratio * (ratio - 1))
