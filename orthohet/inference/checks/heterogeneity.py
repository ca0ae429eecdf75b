"""Whether one β serves all of a minority's cells.

A chi-squared test fails where cells expect under one death, so for a binary outcome the deviance's null
distribution is simulated. Other outcomes have Cochran's Q.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, logit, xlogy

from orthohet.inference.cells import Cells
from orthohet.inference.checks.hospitals import HOSPITAL_PRIOR_SD, Hospitals, service_variance
from orthohet.inference.checks.within import Within
from orthohet.inference.families import BINARY, SMALLEST_RISK, Array
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge
from orthohet.inference.scoretest import ScoreTest

COMMON_EFFECT_PRIOR_SD = 10.0
"""The prior on the common β beside which the hospitals' levels are fitted. It is flat, but finite with no deaths."""
COMMON_SLOPE_PRIOR_SD = 1.0
"""The prior on δ where cells are compared at the same V. It is wide, so that little of V's effect is left to them."""
MOST_TABLES = 3_999
"""The most tables that are compared with the observed one. The least p-value is thus 1 in 4,000."""
NEAR_TOTAL = 0.3
"""A table counts if it has the observed total, or comes within this many SDs of it, which about a quarter do."""
MOST_DRAWS = 20_000
"""The tables that are drawn, so that about MOST_TABLES of them count."""
COUNTS_AT_ONCE = 1_000_000
"""With many cells the tables are drawn in batches of this many counts, which bounds the memory."""
ENOUGH_EXTREME = 100
"""No more batches are drawn once this many tables are as extreme as the data. p is then known to a tenth of itself."""
DEVIANCE_STEPS = 12
"""The most Newton steps towards each table's own common β."""
DEVIANCE_TOLERANCE = 0.01
"""Those steps end once they are this short. The deviance is at its least there, so its error is far smaller."""


def in_hospitals(cells: Cells, hospitals: Hospitals) -> Cells:
    """The cells, with a baseline that knows each hospital. Its effect is fitted to both groups, beside a common β."""
    sample = cells.sample
    eta = hospitals.eta + hospitals.effect
    in_minority = np.arange(len(eta)) < sample.n
    design = Design(in_minority.astype(float)[:, None], sites=hospitals.site)
    penalty = np.repeat([COMMON_EFFECT_PRIOR_SD**-2, HOSPITAL_PRIOR_SD**-2], [1, hospitals.site.max() + 1])
    levels = fit_ridge(sample.family, design, sample.y, eta, Ridge.at_zero(penalty)).coef[1:]
    return replace(cells, sample=replace(sample, baseline=eta + levels[hospitals.site]))


def heterogeneity(cells: Cells, within: Within | None, beyond_adjusters: bool = False) -> float:
    """The p-value for one β in all cells. With ``within``, the cells must come from ``in_hospitals``.

    ``beyond_adjusters`` compares the cells at the same V, where otherwise each is at its own typical V.
    """
    if len(cells.testable) < 2:
        return math.nan
    adjustment = _uncentred_adjustment(cells) if beyond_adjusters else None
    tests = []
    for stratum in cells.testable:
        rows = cells.rows(stratum)
        test = cells.test(rows, adjustment)
        tests.append(test if within is None else _with_service_error(test, within, rows))
    common = cells.test(cells.rows(None), adjustment).estimate(0.0)
    if cells.sample.family.needs_wald_test:
        return _cochran(tests, common)
    return heterogeneity_p_value(tests, common)


def _uncentred_adjustment(cells: Cells) -> Array:
    """δ'V at each row, with δ fitted beside one β for all cells, and V not centred within them."""
    sample = cells.sample
    own = cells.minority_rows(None)
    design = Design(np.column_stack([np.ones(len(own)), cells.adjusters[own]]))
    penalty = np.repeat([UNPENALISED, COMMON_SLOPE_PRIOR_SD**-2], [1, cells.adjusters.shape[1]])
    coef = fit_ridge(sample.family, design, sample.y[own], sample.baseline[own], Ridge.at_zero(penalty)).coef
    return cells.adjusters @ coef[1:]


def _with_service_error(test: ScoreTest, within: Within, rows: Array) -> ScoreTest:
    """One cell's test, allowing for the error in the services' effects that its baseline holds.

    That is their posterior variance, and more where the test within hospitals found the prior too narrow.
    """
    hospitals = within.hospitals.take(rows)
    share = hospitals.posterior_share
    widening = within.services[rows] - hospitals.prior
    variance = share * (hospitals.prior + share * widening)
    return replace(test, baseline_error=partial(service_variance, variance, hospitals.site))


def _cochran(tests: list[ScoreTest], common: float) -> float:
    """The p-value of Cochran's Q, from each cell's own test of the ``common`` β. Small cells make it cautious."""
    if not math.isfinite(common):
        return math.nan
    z = np.array([test.z(common) for test in tests])
    inverse_se = np.array([1 / test.se(common) for test in tests])
    q = z @ z - (z @ inverse_se) ** 2 / (inverse_se @ inverse_se)
    return float(chdtrc(len(tests) - 1, max(q, 0)))


def heterogeneity_p_value(tests: list[ScoreTest], common: float) -> float:
    """The simulated p-value, given each cell's test and the estimate of their ``common`` β.

    Each cell's score is taken as a scaled binomial count with the same mean and variance, plus the reference's normal
    noise. Draws are conditional on the total count, which frees their distribution of the error in the common β.
    They are fixed, so the same data give the same p-value.
    """
    if len(tests) < 2 or not math.isfinite(common):
        return math.nan
    observed, mean, variance, reference_variance = np.array([_as_count(test, common) for test in tests]).T
    trials = _binomial_trials(mean, variance)
    risk = mean / trials
    weights = variance / (variance + reference_variance)
    total = max(round(mean.sum()), 1)

    rng = np.random.default_rng(0)
    batch = min(MOST_DRAWS, COUNTS_AT_ONCE // len(tests))
    compared = 0
    extreme = 0
    for _ in range(0, MOST_DRAWS, batch):
        tables = rng.binomial(trials.astype(np.int64), risk, (batch, len(tests)))
        totals = tables.sum(axis=1)
        tables = tables[np.abs(totals - total) <= NEAR_TOTAL * totals.std()][: MOST_TABLES - compared]
        noisy = tables + np.sqrt(reference_variance) * rng.normal(size=tables.shape)
        counts = np.clip(np.vstack([observed, noisy]), 0, trials)  # the observed table comes first
        deviance = _deviance(counts, trials, logit(risk), weights)
        tied = (tables == np.round(counts[0])).all(axis=1)  # the observed table itself, which the noise must not split
        extreme += int(np.sum((deviance[1:] >= deviance[0]) | tied))
        compared += len(tables)
        if extreme >= ENOUGH_EXTREME or compared == MOST_TABLES:
            break
    return (1 + extreme) / (1 + compared)


class _Count(NamedTuple):
    """A cell's score, scaled to a count of deaths."""

    observed: float
    mean: float
    variance: float
    reference_variance: float


def _as_count(test: ScoreTest, b: float) -> _Count:
    """The score under β = b, in the unit in which its variance equals its information, as a count's does."""
    terms = test.unlevelled(b)  # the deviance allows for the reference's noise by itself
    variances = test.variances(terms)
    unit = variances.minority / terms.information
    mean = terms.weights[: test.sample.n] @ BINARY.inv_link(terms.eta) / unit
    return _Count(mean + terms.total / unit, mean, variances.minority / unit**2, variances.reference / unit**2)


def _binomial_trials(mean: Array, variance: Array) -> Array:
    """The number of trials of a binomial count with about this mean and variance. It is always above the mean."""
    risk = np.maximum(1 - variance / mean, SMALLEST_RISK)
    return np.maximum(np.round(mean / risk), np.floor(mean) + 1)


def _deviance(counts: Array, trials: Array, eta: Array, weights: Array) -> Array:
    """For each row of counts, half the weighted binomial deviance about its own common β."""
    common = np.zeros((len(counts), 1))
    for _ in range(DEVIANCE_STEPS):
        risk = BINARY.inv_link(eta + common)
        step = (counts - trials * risk) @ weights / (BINARY.variance(risk) @ (trials * weights))
        common += np.clip(step, -BINARY.longest_step, BINARY.longest_step)[:, None]
        if np.abs(step).max() < DEVIANCE_TOLERANCE:
            break
    fitted = trials * BINARY.inv_link(eta + common)
    survivors = trials - counts
    return (xlogy(counts, counts / fitted) + xlogy(survivors, survivors / (trials - fitted))) @ weights
