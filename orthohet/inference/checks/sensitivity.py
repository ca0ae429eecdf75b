"""Whether a cell's finding holds: without each site, with outcomes changed, and against a confounder."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from orthohet.inference.cells import Cells
from orthohet.inference.families import Array
from orthohet.inference.score import Sample
from orthohet.inference.scoretest import NEGLIGIBLE, ScoreTest

SHORTLIST = 4
"""How many sites are really left out for each of the lowest estimate, the highest, and the largest p-value."""


def leave_one_site_out(cells: Cells, rows: Array, sites: Array, start: float) -> tuple[float, float, float]:
    """The lowest and highest estimate and the largest p-value, with the nuisance functions held fixed.

    If one site holds all of either group, nothing is left without it: the p-value is then 1.
    """
    sites = sites[rows]
    if sites.min() == sites.max():
        return math.nan, math.nan, 1.0
    estimates = []
    p_values = []
    for site in _influential_sites(cells.test(rows), sites, start):
        kept = rows[sites != site]
        in_minority = kept < cells.sample.n
        if in_minority.any() and not in_minority.all() and cells.enough(kept):
            test = cells.test(kept)
            estimates.append(test.estimate(start))
            p_values.append(test.p_value())
        else:
            p_values.append(1.0)
    return min(estimates, default=math.nan), max(estimates, default=math.nan), max(p_values)


def _influential_sites(test: ScoreTest, sites: Array, start: float) -> Array:
    """The sites whose absence moves the result most by one Newton step, and any that a group's outcomes hang on."""
    names, codes = np.unique(sites, return_inverse=True)
    move, _ = _step_without_each(test, codes, start)
    step_from_zero, variance = _step_without_each(test, codes, 0.0)
    rankings = (move, -move, step_from_zero**2 / variance)
    shortlists = [np.argsort(ranking, kind="stable")[:SHORTLIST] for ranking in rankings]
    return names[np.unique(np.concatenate([_vital_sites(test, codes), *shortlists]))]


def _sums_without_each(values: Array, sites: Array, n: int) -> Array:
    """Sum the values without each site. The first row is the minority's, and the second the reference's."""
    count = sites.max() + 1
    sums = np.array([np.bincount(sites[:n], values[:n], count), np.bincount(sites[n:], values[n:], count)])
    return sums.sum(axis=1, keepdims=True) - sums


def _step_without_each(test: ScoreTest, sites: Array, b: float) -> tuple[Array, Array]:
    """Give Newton's step from b, and its variance, without each site."""
    n = test.sample.n
    terms = test.terms(b)
    row_information = np.abs(terms.weights) * terms.variance
    row_variance = row_information * np.abs(terms.weights) * terms.design_effect
    information = np.maximum(_sums_without_each(row_information, sites, n), NEGLIGIBLE)
    step = _sums_without_each(terms.weights * terms.residuals, sites, n) / information
    variance = _sums_without_each(row_variance, sites, n) / information**2
    return step.sum(axis=0), np.maximum(variance.sum(axis=0), NEGLIGIBLE)


def _vital_sites(test: ScoreTest, sites: Array) -> Array:
    """The sites that hold all of a group's events, or all of its stays without one."""
    y = test.sample.y
    outcomes = (y > test.family.low, y < test.family.high)
    left = np.vstack([_sums_without_each(outcome.astype(float), sites, test.sample.n) for outcome in outcomes])
    vital = (left == 0) & (left.max(axis=1, keepdims=True) > 0)
    return np.flatnonzero(vital.any(axis=0))


def fragility(test: ScoreTest, threshold: float) -> int:
    """How many of the minority's outcomes must change, the most telling first, for p to reach ``threshold``."""
    n = test.sample.n
    side = np.sign(test.z(0.0))
    telling = np.flatnonzero(test.sample.y[:n] == (side > 0))
    telling = telling[np.argsort(-test.terms(0.0).weights[telling], kind="stable")]

    def undone(changed: int) -> bool:
        y = test.sample.y.copy()
        y[telling[:changed]] = 1 - y[telling[:changed]]
        separation = 0 if changed else test.separation
        z = replace(test, sample=replace(test.sample, y=y), separation=separation).z(0.0)
        return bool(2 * ndtr(-side * z) >= threshold)

    return bisect_left(range(len(telling)), True, key=undone)


def e_values(sample: Sample, limit: float, side: int) -> tuple[float, float]:
    """The E-values of a cell's observed over expected deaths, and of the ``limit`` of its interval nearer to no effect.

    The limit is an odds ratio, and becomes a risk ratio stay by stay. ``side`` is the sign of the effect.
    """
    baseline = sample.baseline[: sample.n]
    observed = sample.y[: sample.n].sum()
    expected = sample.family.inv_link(baseline).sum()
    at_limit = sample.family.inv_link(baseline + limit).sum()
    point = e_value(observed / expected, side)
    return point, min(point, e_value(at_limit / expected, side))


def e_value(risk_ratio: float, side: int) -> float:
    """VanderWeele and Ding's RR + √(RR (RR − 1)). It is 1 for a ratio that is not on the effect's ``side`` of 1."""
    if risk_ratio == 0:
        return math.inf if side < 0 else 1.0
    ratio = max(float(risk_ratio) ** side, 1.0)
    return ratio + math.sqrt(ratio * (ratio - 1))
