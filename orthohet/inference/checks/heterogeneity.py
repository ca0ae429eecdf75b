"""Whether one β serves all of a minority's cells.

A chi-squared test fails where cells expect under one death, so for a binary outcome the deviance's null
distribution is simulated.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtrc, logit, xlogy

from orthohet.inference.cells import Cells
from orthohet.inference.checks.hospitals import PRIOR_SD, Hospitals, service_variance
from orthohet.inference.checks.within import Within
from orthohet.inference.families import BINARY, Array
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge
from orthohet.inference.scoretest import ScoreTest

DRAWS, TRIES = 3_999, 20_000
AT_ONCE, ENOUGH = 1_000_000, 100
"""With many cells the draws come in batches of so many counts, and stop once ENOUGH are as extreme as the data."""
NEAR = 0.3
"""A draw counts if it has the observed total, or comes within this many SDs of it, which about a quarter do."""


def in_hospitals(cells: Cells, hospitals: Hospitals) -> Cells:
    """The cells, with a baseline that knows each hospital. Its effect is fitted to both groups, beside a common β."""
    sample, margin = cells.sample, hospitals.margin + hospitals.effect
    design = Design(1.0 * (np.arange(len(margin)) < sample.n)[:, None], sites=hospitals.site)
    penalty = np.repeat([0.01, PRIOR_SD**-2], [1, hospitals.site.max() + 1])
    levels = fit_ridge(sample.family, design, sample.y, margin, Ridge(0 * penalty, penalty)).coef[1:]
    return replace(cells, sample=replace(sample, baseline=margin + levels[hospitals.site]))


def heterogeneity(cells: Cells, within: Within | None, beyond_adjusters: bool = False) -> float:
    """The p-value for one β in all cells. With ``within``, the cells must come from ``in_hospitals``.

    ``beyond_adjusters`` compares the cells at the same V, where otherwise each is at its own typical V.
    """
    rows, sample, adjustment = cells.rows(None), cells.sample, None
    if len(cells.testable) < 2:
        return math.nan
    if beyond_adjusters:
        own = rows[rows < sample.n]
        x = np.column_stack([np.ones(len(sample.y)), cells.adjusters])
        start = Ridge(np.zeros(x.shape[1]), np.array([UNPENALISED] + [1.0] * cells.adjusters.shape[1]))
        coef = fit_ridge(sample.family, Design(x[own]), sample.y[own], sample.baseline[own], start).coef
        adjustment = cells.adjusters @ coef[1:]

    def test(rows: Array) -> ScoreTest:
        if within is None:
            return cells.test(rows, adjustment)
        own = within.hospitals.take(rows)  # the baseline has the services, shrunk by a prior that may be too narrow
        variance = own.kept * (own.prior + own.kept * (within.services[rows] - own.prior))
        services = partial(service_variance, variance, own.site)
        return replace(cells.test(rows, adjustment), baseline_error=services)

    tests = [test(cells.rows(stratum)) for stratum in cells.testable]
    p_value = _cochran if sample.family.needs_wald_test else heterogeneity_p_value
    return p_value(tests, cells.test(rows, adjustment).estimate(0.0))


def _cochran(tests: list[ScoreTest], common: float) -> float:
    """The p-value of Cochran's Q, from each cell's own test of the ``common`` β. Small cells make it cautious."""
    if not math.isfinite(common):
        return math.nan
    z, precision = np.array([(test.z(common), 1 / test.se(common)) for test in tests]).T
    return float(chdtrc(len(tests) - 1, max(z @ z - (z @ precision) ** 2 / (precision @ precision), 0)))


def heterogeneity_p_value(tests: list[ScoreTest], common: float) -> float:
    """The simulated p-value, given each cell's test and the estimate of their ``common`` β.

    Each cell's score is taken as a scaled binomial count with the same mean and variance, plus the reference's normal
    noise. Draws are conditional on the total count, which frees their distribution of the error in the common β.
    They are fixed, so the same data give the same p-value.
    """
    if len(tests) < 2 or not math.isfinite(common):
        return math.nan
    observed, mean, variance, noise = np.array([_as_count(test, common) for test in tests]).T
    trials = np.maximum(np.round(mean / np.maximum(1 - variance / mean, 1e-6)), np.floor(mean) + 1)
    rng, batch, beyond, kept = np.random.default_rng(0), min(TRIES, AT_ONCE // len(tests)), 0, 0
    for _ in range(0, TRIES, batch):
        drawn = rng.binomial(trials.astype(np.int64), mean / trials, (batch, len(tests)))
        totals = drawn.sum(axis=1)
        drawn = drawn[np.abs(totals - max(round(mean.sum()), 1)) <= NEAR * totals.std()][: DRAWS - kept]
        counts = np.clip(np.vstack([observed, drawn + np.sqrt(noise) * rng.normal(size=drawn.shape)]), 0, trials)
        deviance = _deviance(counts, trials, logit(mean / trials), variance / (variance + noise))
        tied = (drawn == np.round(counts[0])).all(axis=1)  # the observed table itself, which the noise must not split
        beyond, kept = beyond + int(np.sum((deviance[1:] >= deviance[0]) | tied)), kept + len(drawn)
        if beyond >= ENOUGH or kept == DRAWS:
            break
    return (1 + beyond) / (1 + kept)


def _as_count(test: ScoreTest, b: float) -> tuple[float, float, float, float]:
    """The score as a count of deaths: observed, mean and variance, and the variance of the reference's noise."""
    terms = test.unlevelled(b)  # the deviance allows for the reference's noise by itself
    own, noise = test.variances(terms)
    unit = own / terms.information
    mean = terms.weights[: test.sample.n] @ BINARY.inv_link(terms.eta) / unit
    return mean + terms.weights @ terms.residuals / unit, mean, own / unit**2, noise / unit**2


def _deviance(counts: Array, trials: Array, margin: Array, weights: Array) -> Array:
    """For each row of counts, half the weighted binomial deviance about its own common β."""
    shift = np.zeros((len(counts), 1))
    for _ in range(12):
        risk = BINARY.inv_link(margin + shift)
        step = (counts - trials * risk) @ weights / (BINARY.variance(risk) @ (trials * weights))
        shift += np.clip(step, -1, 1)[:, None]
        if np.abs(step).max() < 0.01:
            break
    fitted, rest = trials * BINARY.inv_link(margin + shift), trials - counts
    return (xlogy(counts, counts / fitted) + xlogy(rest, rest / (trials - fitted))) @ weights
