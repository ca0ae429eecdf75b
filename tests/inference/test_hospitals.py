"""Hospitals' effects, against the same model written out with dense matrices."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import expit

from orthohet.inference.cells import Cells
from orthohet.inference.checks import sensitivity
from orthohet.inference.checks.hospitals import fit_hospitals
from orthohet.inference.families import BINARY
from orthohet.inference.score import Sample


def draw(rng, n, hospitals, diagnoses, spread):
    site, stratum, baseline = rng.integers(hospitals, size=n), rng.integers(diagnoses, size=n), rng.normal(-1.5, 1, n)
    excess = rng.normal(0, 0.4, (hospitals, 1)) + rng.normal(0, spread, (hospitals, diagnoses))
    return site, stratum, 1.0 * (rng.random(n) < expit(baseline + excess[site, stratum])), baseline


def fit(site, stratum, y, baseline, people=None):
    rows = np.arange(len(y))
    return fit_hospitals(site, stratum, rows, y, baseline, rows if people is None else people)


def test_effects_and_their_variance_are_those_of_the_penalised_likelihood():
    rng = np.random.default_rng(0)
    site, stratum, y, baseline = draw(rng, 3_000, 8, 5, 0.6)
    rows = np.arange(len(y))
    known = (site != 0) & ((site != 1) | (stratum != 0))  # the reference lacks a hospital, and a service of another
    hospitals = fit_hospitals(site, stratum, rows[known], y[known], baseline[known], rows[known])
    x = np.column_stack([np.ones(len(y)), np.eye(8)[site], np.eye(40)[5 * site + stratum]])
    penalty = np.r_[0, np.ones(48)]
    penalty[9 + 5 * site + stratum] = 1 / hospitals.prior[hospitals.service]

    def loss(coef):
        margin = baseline + x @ coef
        value = known @ (np.logaddexp(0, margin) - y * margin) + penalty @ coef**2 / 2
        return value, (known * (expit(margin) - y)) @ x + penalty * coef

    coef = minimize(loss, np.zeros(49), jac=True).x
    assert hospitals.shift(rows) == pytest.approx(x @ coef, abs=1e-4)
    risk, pull = expit(baseline + x @ coef), rng.random(len(y))
    precision = (x.T * known * risk * (1 - risk)) @ x + np.diag(penalty)
    total = (pull @ x)[1:]  # the level is left out: the score cancels any error common to both groups
    assert hospitals.variance(rows, pull) == pytest.approx(total @ np.linalg.solve(precision[1:, 1:], total), rel=2e-3)


@pytest.mark.parametrize("spread", [0.0, 0.3, 0.6])
def test_the_spread_between_diagnoses_is_recovered(spread):
    rng = np.random.default_rng(0)
    found = np.mean([fit(*draw(rng, 40_000, 100, 20, spread)).spread ** 2 for _ in range(10)])
    assert found == pytest.approx(spread**2, rel=0.2, abs=0.01)


def test_copies_of_a_persons_stay_add_nothing():
    stays = draw(np.random.default_rng(0), 3_000, 8, 5, 0.6)
    once, thrice = fit(*stays), fit(*(np.tile(values, 3) for values in (*stays, np.arange(3_000))))
    assert thrice.spread == pytest.approx(once.spread) and once.spread > 0
    assert thrice.effect == pytest.approx(once.effect) and thrice.information == pytest.approx(once.information)


def clustered(rng, n, reference, hospitals, effect):
    """One cell, whose minority favours the deadlier hospitals."""
    excess = np.linspace(-0.8, 0.8, hospitals)
    favour = np.exp(3 * excess)
    site = np.r_[rng.choice(hospitals, n, p=favour / favour.sum()), rng.integers(hospitals, size=reference)]
    rows, baseline = np.arange(len(site)), rng.normal(-1.5, 0.7, len(site))
    y = 1.0 * (rng.random(len(site)) < expit(baseline + excess[site] + effect * (rows < n)))
    sample = Sample(BINARY, n, y, baseline, np.full(len(y), n / reference), rows)
    return Cells(sample, 0 * site, np.empty((len(y), 0))), site, rows


def test_within_hospitals_is_a_regression_with_an_effect_for_each_hospital():
    cells, site, rows = clustered(np.random.default_rng(0), 1_500, 15_000, 10, 0.4)
    y, baseline, known = cells.sample.y, cells.sample.baseline, rows[1_500:]
    hospitals = fit_hospitals(site, cells.strata, known, y[known], baseline[known], known)
    within = hospitals.within(cells.test(rows), rows).effect(0.0)
    glm = sm.GLM(y, np.column_stack([rows < 1_500, np.eye(10)[site]]), sm.families.Binomial(), offset=baseline).fit()
    assert within.estimate == pytest.approx(glm.params[0], abs=0.2 * glm.bse[0])
    assert within.se == pytest.approx(glm.bse[0], rel=0.05)
    assert cells.test(rows).effect(0.0).ci_low > within.ci_high


def test_the_shortlist_of_hospitals_to_leave_out_misses_no_extreme():
    rng = np.random.default_rng(0)
    for _ in range(4):
        cells, site, rows = clustered(rng, 60, 1_500, 40, 0.8)
        tests = [cells.test(rows[site != left_out]) for left_out in range(40)]
        estimates = [test.estimate(0.0) for test in tests]
        every = min(estimates), max(estimates), max(map(sensitivity.p_value, tests))
        start = cells.test(rows).estimate(0.0)
        assert sensitivity.leave_one_site_out(cells, rows, site, start) == pytest.approx(every, rel=1e-3)
