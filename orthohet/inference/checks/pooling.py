"""Let a minority's cells borrow from each other.

    β[cell] = μ + τ t₃,   μ ~ N(0, 1),   τ ~ half-normal with SD 0.5

The posterior is summed on a grid, within REACH of the cells' common effect, so nothing is drawn at random.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from orthohet.inference.families import Array, Family
from orthohet.inference.fits.newton import newton
from orthohet.inference.scoretest import ScoreTest

MEAN_PRIOR_SD, SCALE_PRIOR_SD = 1.0, 0.5
SCALE_QUANTILES = np.array([0, 0.02, 0.05, 0.1, 0.17, 0.27, 0.4, 0.55, 0.7, 0.85, 0.95, 0.99, 0.9999, 1])
POINTS, REACH = 401, 10.0
MARGINS = np.linspace(-12, 12, 121)
"""Stays are tallied at these log odds, so that the work does not grow with their number."""


def pooled(tests: list[ScoreTest], estimates: list[float]) -> Array:
    """Each cell's posterior mean and 95% limits, from its test and its own estimate. A lone cell gets none.

    Nor do differences so large that they lie beyond the grid.
    """
    if len(tests) < 2 or (tests[0].family.linear and np.nanmax(np.abs(estimates)) > REACH):
        return np.full((len(tests), 3), math.nan)
    family = tests[0].sample.family
    tallies, deaths = map(np.array, zip(*map(_tally, tests, estimates), strict=True))

    def log_likelihood(grid: Array) -> Array:
        return np.outer(deaths, grid) - tallies @ family.cumulant(MARGINS[:, None] + grid)

    grid = _grid(family, tallies.sum(axis=0), deaths.sum())
    likelihood, means = log_likelihood(grid), grid[::5]
    likelihood = np.exp(np.maximum(likelihood - likelihood.max(axis=1, keepdims=True), -200))
    scales = SCALE_PRIOR_SD * ndtri(0.5 + (SCALE_QUANTILES[1:] + SCALE_QUANTILES[:-1]) / 4)
    edges = _edges(grid)
    prior = np.diff(_t3((edges - means[:, None, None]) / scales[:, None])).reshape(-1, POINTS).clip(1e-30)
    hyperprior = np.outer(np.diff(ndtr(_edges(means) / MEAN_PRIOR_SD)), np.diff(SCALE_QUANTILES)).ravel()
    evidence = likelihood @ prior.T
    log_weights = np.log(evidence).sum(axis=0) + np.log(hyperprior.clip(1e-30))
    posterior = likelihood * ((np.exp(log_weights - log_weights.max()) / evidence) @ prior)
    posterior /= posterior.sum(axis=1, keepdims=True)
    limits = [np.interp([0.025, 0.975], cumulative, edges[1:]) for cumulative in posterior.cumsum(axis=1)]
    return np.column_stack([posterior @ grid, limits])


def _tally(test: ScoreTest, estimate: float) -> tuple[Array, float]:
    """Weighted stays at each of MARGINS, and deaths, whose likelihood peaks at the estimate with its standard error."""
    n, b = test.sample.n, estimate if math.isfinite(estimate) else 0.0
    terms = test.terms(b)
    weights = terms.weights[:n] / max(terms.information * test.se(b) ** 2, 1e-300)
    nearest = np.searchsorted((MARGINS[1:] + MARGINS[:-1]) / 2, terms.eta - b)
    tally = np.bincount(nearest, weights, len(MARGINS))
    return tally, float(
        tally @ test.sample.family.inv_link(MARGINS + b) if math.isfinite(estimate) else weights @ test.sample.y[:n]
    )


def _grid(family: Family, tally: Array, deaths: float) -> Array:
    """Values of β, which are densest about the cells' common effect."""

    def information(centre: float) -> float:
        return float(tally @ family.variance(family.inv_link(MARGINS + centre)) + MEAN_PRIOR_SD**-2)

    def step(centre: float) -> float:
        return float(deaths - tally @ family.inv_link(MARGINS + centre) - centre / MEAN_PRIOR_SD**2) / information(
            centre
        )

    precision = information(centre := newton(step, 0.0, 1e-10, family.longest_step))
    return centre + np.sinh(np.linspace(-1, 1, POINTS) * np.arcsinh(REACH * precision**0.5)) / precision**0.5


def _edges(points: Array) -> Array:
    return np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])


def _t3(t: Array) -> Array:
    """The distribution function of Student's t with 3 degrees of freedom."""
    x = t / math.sqrt(3)
    return 0.5 + (np.arctan(x) + x / (1 + x * x)) / math.pi
