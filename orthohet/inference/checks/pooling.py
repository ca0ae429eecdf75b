"""Let a minority's cells borrow from each other.

    β[cell] = μ + τ t₃,   μ ~ N(0, 1),   τ ~ half-normal with SD 0.5

The posterior is summed on a grid about the cells' common effect, so nothing is drawn at random.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from orthohet.inference.families import TINY, Array, Family
from orthohet.inference.fits.newton import newton
from orthohet.inference.scoretest import ScoreTest

MEAN_PRIOR_SD = 1.0
"""The prior SD of μ. A whole group's odds ratio is seldom outside 1/7 to 7."""
SCALE_PRIOR_SD = 0.5
"""The prior SD of τ. It lets cells differ about as much as a group differs from the reference."""
SCALE_QUANTILES = np.array([0, 0.02, 0.05, 0.1, 0.17, 0.27, 0.4, 0.55, 0.7, 0.85, 0.95, 0.99, 0.9999, 1])
"""These quantiles cut the prior of τ into slices, and τ takes one value in each."""
GRID_POINTS = 401
"""How many values of β the grid has. Every fifth is also a value of μ."""
GRID_REACH = 10.0
"""How far the grid reaches on either side of the common effect."""
ETAS = np.linspace(-12, 12, 121)
"""Stays are tallied at these values of the linear predictor, so that the work does not grow with their number."""
LEAST_MASS = 1e-30
"""The least prior mass of a point of the grid. With the next floor, it keeps every sum above zero."""
LEAST_LOG_LIKELIHOOD = -200


class _Tally(NamedTuple):
    """One cell's data: its weighted stays at each of ``ETAS``, and its weighted events."""

    stays: Array
    events: float


def pooled(tests: list[ScoreTest], estimates: list[float]) -> Array:
    """Give each cell's posterior mean and 95% limits, from its test and its own estimate.

    A lone cell gets none. Nor do differences so large that they lie beyond the grid.
    """
    if len(tests) < 2 or (tests[0].family.linear and np.nanmax(np.abs(estimates)) > GRID_REACH):
        return np.full((len(tests), 3), math.nan)
    family = tests[0].family
    tallies = [_tally(test, estimate) for test, estimate in zip(tests, estimates, strict=True)]
    stays = np.array([tally.stays for tally in tallies])
    events = np.array([tally.events for tally in tallies])

    grid = _grid(family, stays.sum(axis=0), events.sum())
    posterior = _posterior(_likelihood(family, stays, events, grid), grid)
    upper_edges = _edges(grid)[1:]
    limits = [np.interp([0.025, 0.975], cumulative, upper_edges) for cumulative in posterior.cumsum(axis=1)]
    return np.column_stack([posterior @ grid, limits])


def _tally(test: ScoreTest, estimate: float) -> _Tally:
    """Make data whose likelihood peaks at the cell's estimate, with the cell's standard error."""
    n = test.sample.n
    b = estimate if math.isfinite(estimate) else 0.0
    terms = test.terms(b)
    weights = terms.weights[:n] / max(terms.information * test.se(b) ** 2, TINY)
    nearest = np.searchsorted(_midpoints(ETAS), terms.eta - b)
    stays = np.bincount(nearest, weights, len(ETAS))
    if math.isfinite(estimate):
        return _Tally(stays, float(stays @ test.family.inv_link(ETAS + b)))
    return _Tally(stays, float(weights @ test.sample.y[:n]))


def _grid(family: Family, stays: Array, events: float) -> Array:
    """Choose the values of β. They are densest about the cells' common effect."""

    def precision_at(centre: float) -> float:
        return float(stays @ family.variance(family.inv_link(ETAS + centre)) + MEAN_PRIOR_SD**-2)

    def step(centre: float) -> float:
        gradient = events - stays @ family.inv_link(ETAS + centre) - centre / MEAN_PRIOR_SD**2
        return float(gradient) / precision_at(centre)

    centre = newton(step, 0.0, tolerance=1e-10, longest=family.longest_step)
    se = precision_at(centre) ** -0.5
    return centre + se * np.sinh(np.linspace(-1, 1, GRID_POINTS) * np.arcsinh(GRID_REACH / se))


def _likelihood(family: Family, stays: Array, events: Array, grid: Array) -> Array:
    """Give each cell's likelihood at each β, relative to its peak."""
    log_likelihood = np.outer(events, grid) - stays @ family.cumulant(ETAS[:, None] + grid)
    log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
    return np.exp(np.maximum(log_likelihood, LEAST_LOG_LIKELIHOOD))


def _posterior(likelihood: Array, grid: Array) -> Array:
    """Give each cell's posterior mass at each β, averaged over the posterior of (μ, τ)."""
    means = grid[::5]
    scales = SCALE_PRIOR_SD * ndtri(0.5 + _midpoints(SCALE_QUANTILES) / 2)
    hyperprior = np.outer(np.diff(ndtr(_edges(means) / MEAN_PRIOR_SD)), np.diff(SCALE_QUANTILES)).ravel()

    # The prior has a row for each (μ, τ), and a column for each β.
    standardised = (_edges(grid) - means[:, None, None]) / scales[:, None]
    prior = np.diff(_t3_cdf(standardised)).reshape(-1, GRID_POINTS).clip(LEAST_MASS)

    marginal = likelihood @ prior.T  # of each cell, at each (μ, τ)
    log_weights = np.log(marginal).sum(axis=0) + np.log(hyperprior.clip(LEAST_MASS))
    weights = np.exp(log_weights - log_weights.max())
    posterior = likelihood * ((weights / marginal) @ prior)
    return posterior / posterior.sum(axis=1, keepdims=True)


def _midpoints(points: Array) -> Array:
    return (points[1:] + points[:-1]) / 2


def _edges(points: Array) -> Array:
    """The ends of the intervals that these points stand for."""
    return np.concatenate([points[:1], _midpoints(points), points[-1:]])


def _t3_cdf(t: Array) -> Array:
    """The distribution function of Student's t with 3 degrees of freedom."""
    x = t / math.sqrt(3)
    return 0.5 + (np.arctan(x) + x / (1 + x * x)) / math.pi
