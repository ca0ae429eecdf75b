"""Hospitals' effects, against the same model written out with dense matrices."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse, stats
from scipy.optimize import minimize
from scipy.special import expit

from orthohet.inference.cells import Cells
from orthohet.inference.checks import sensitivity
from orthohet.inference.checks.hospitals import fit_hospitals, service_variance
from orthohet.inference.checks.within import Within
from orthohet.inference.families import BINARY
from orthohet.inference.fits.ridge import Design, Ridge, fit_ridge
from orthohet.inference.score import Sample


def draw(rng, n, hospitals, diagnoses, spread):
    site, stratum, baseline = rng.integers(hospitals, size=n), rng.integers(diagnoses, size=n), rng.normal(-1.5, 1, n)
    excess = rng.normal(0, 0.4, (hospitals, 1)) + rng.normal(0, spread, (hospitals, diagnoses))
    return site, stratum, 1.0 * (rng.random(n) < expit(baseline + excess[site, stratum])), baseline


def fit(site, stratum, y, baseline, people=None):
    rows = np.arange(len(y))
    return fit_hospitals(BINARY, site, stratum, rows, y, baseline, rows if people is None else people)


def test_effects_and_their_variance_are_those_of_the_penalised_likelihood():
    rng = np.random.default_rng(0)
    site, stratum, y, baseline = draw(rng, 3_000, 8, 5, 0.6)
    rows = np.arange(len(y))
    known = (site != 0) & ((site != 1) | (stratum != 0))  # the reference lacks a hospital, and a service of another
    hospitals = fit_hospitals(BINARY, site, stratum, rows[known], y, baseline, rows)
    x = np.column_stack([np.ones(len(y)), np.eye(8)[site], np.eye(40)[5 * site + stratum]])
    penalty = np.r_[0, np.ones(48)]
    penalty[9 + 5 * site + stratum] = 1 / hospitals.prior

    def loss(coef):
        margin = baseline + x @ coef
        value = known @ (np.logaddexp(0, margin) - y * margin) + penalty @ coef**2 / 2
        return value, (known * (expit(margin) - y)) @ x + penalty * coef

    coef = minimize(loss, np.zeros(49), jac=True).x
    assert hospitals.effect == pytest.approx(x @ coef, abs=1e-4)
    risk, pull = expit(baseline + x @ coef), rng.random(len(y))
    precision = (x.T * known * risk * (1 - risk)) @ x + np.diag(penalty)
    total, services = (pull @ x)[9:], 5 * site + stratum  # given each hospital's own effect
    variance = total @ np.linalg.solve(precision[9:, 9:], total)
    posterior = hospitals.prior * hospitals.posterior_share
    assert service_variance(posterior, services, pull) == pytest.approx(variance, rel=2e-3)


@pytest.mark.parametrize("spread", [0.0, 0.3, 0.6])
def test_the_spread_between_diagnoses_is_recovered(spread):
    rng = np.random.default_rng(0)
    found = np.mean([np.median(fit(*draw(rng, 40_000, 100, 20, spread)).prior) for _ in range(10)])
    assert found == pytest.approx(spread**2, rel=0.2, abs=0.01)


def test_copies_of_a_persons_stay_add_nothing():
    stays = draw(np.random.default_rng(0), 3_000, 8, 5, 0.6)
    once, thrice = fit(*stays), fit(*(np.tile(values, 3) for values in (*stays, np.arange(3_000))))
    assert thrice.prior[:3_000] == pytest.approx(once.prior)
    assert once.prior.min() > 0
    assert thrice.effect[:3_000] == pytest.approx(once.effect)
    assert thrice.posterior_share[:3_000] == pytest.approx(once.posterior_share)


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
    hospitals = fit_hospitals(BINARY, site, cells.strata, known, y, baseline, rows)
    within = Within(cells, hospitals).effect(0)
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
        every = min(estimates), max(estimates), max(test.p_value() for test in tests)
        start = cells.test(rows).estimate(0.0)
        assert sensitivity.leave_one_site_out(cells, rows, site, start) == pytest.approx(every, rel=1e-3)


def within_of(minority, site, y, stratum=None):
    """With no covariates, so that the data are a two-by-two table for each hospital."""
    order = np.argsort(~minority, kind="stable")
    site, y, n, rows = site[order], 1.0 * y[order], int(minority.sum()), np.arange(len(y))
    strata, baseline = 0 * site if stratum is None else stratum[order], np.full(len(y), -2.0)
    cells = Cells(Sample(BINARY, n, y, baseline, np.ones(len(y)), rows), strata, np.empty((len(y), 0)))
    return Within(cells, fit_hospitals(BINARY, site, strata, rows[n:], y, baseline, rows))


@pytest.mark.parametrize(("size", "shared", "effect"), [(100, 5, 0.0), (100, 20, 0.3), (10, 3, 0.4), (4, 2, 0.0)])
def test_in_segregated_or_tiny_hospitals_it_is_mantel_and_haenszels_test(size, shared, effect):
    other, found = stratified(size, shared, effect)
    assert abs(found.z) == pytest.approx(np.sqrt(other.test_null_odds().statistic), abs=0.12)
    assert found.estimate == pytest.approx(other.logodds_pooled, abs=0.25 * other.logodds_pooled_se)
    assert [found.ci_low, found.ci_high] == pytest.approx(other.logodds_pooled_confint(), abs=0.4 * found.se)


def test_in_hospitals_of_four_stays_an_effect_is_overstated_by_under_a_tenth_as_the_manual_says():
    other, found = stratified(4, 2, 0.5)
    assert abs(found.z) == pytest.approx(np.sqrt(other.test_null_odds().statistic), abs=0.12)
    assert 1 < found.estimate / other.logodds_pooled < 1.1


def stratified(size, shared, effect):
    rng, (site, place) = np.random.default_rng(0), np.divmod(np.arange(12_000), size)
    poor = site < site.max() / 2
    minority = poor & (place >= shared)
    y = rng.random(len(site)) < expit(-2 + 0.6 * poor + rng.normal(0, 0.3, site.max() + 1)[site] + effect * minority)
    tables = np.zeros((2, 2, site.max() + 1))
    np.add.at(tables, (1 - minority, 1 - y, site), 1)
    return sm.stats.StratifiedTable(tables), within_of(minority, site, y).effect(0)


@pytest.mark.parametrize("counts", [(1, 1, 1, 50), (3, 8, 4, 90), (0, 30, 15, 100), (20, 95, 0, 20), (3, 95, 3, 5)])
def test_in_one_hospital_it_is_near_fishers_mid_p(counts):
    deaths, n, reference_deaths, reference = counts
    y = np.r_[np.arange(n) < deaths, np.arange(reference) < reference_deaths]
    law = stats.hypergeom(n + reference, deaths + reference_deaths, n)
    exact = stats.norm.isf(law.sf(deaths) + law.pmf(deaths) / 2)
    found = within_of(np.arange(len(y)) < n, np.zeros(len(y), dtype=int), y).effect(0)
    assert found.z == pytest.approx(exact, abs=0.25) if deaths else exact < found.z < -1.96  # with none, it is cautious


def test_only_stays_with_a_comparator_count_and_with_none_there_is_no_estimate():
    rng, site = np.random.default_rng(0), np.arange(4_000) // 200
    minority, y = (site < 5) | ((site < 10) & (rng.random(len(site)) < 0.5)), rng.random(len(site)) < 0.15
    mixed, deadly = (within_of(minority, site, outcomes) for outcomes in (y, y | (site < 5)))
    assert mixed.matched.sum() == np.sum(minority & (site >= 5))
    assert mixed.effect(0) == deadly.effect(0)
    apart = within_of(site < 5, site, y)
    assert not apart.matched.any()
    assert np.isnan([apart.effect(0).p_value, apart.effect(None).ci_high]).all()


def test_a_hospitals_other_diagnoses_inform_its_effect():
    """The minority's hospitals have no reference patient with its diagnosis."""
    rng, site = np.random.default_rng(0), np.arange(40_000) // 1_000
    stratum = rng.integers(2, size=len(site))
    minority = (site < 10) & (stratum == 0)
    y = rng.random(len(site)) < expit(-2 + 0.8 * (site < 10) + 0.5 * minority)
    glm = sm.GLM(1.0 * y, np.column_stack([minority, stratum, np.eye(40)[site]]), sm.families.Binomial()).fit()
    found = within_of(minority, site, y, stratum).effect(0)
    assert found.ci_low < glm.conf_int()[0, 0] < 0.5 < glm.conf_int()[0, 1] < found.ci_high  # services may differ
    assert found.ci_low > 0


@pytest.mark.trial
def test_one_poor_service_that_treats_the_minority_is_no_difference_overall():
    rng, site = np.random.default_rng(0), np.arange(90_000) // 15_000
    stratum = np.where((site == 0) & (rng.random(len(site)) < 0.6), 0, rng.integers(4, size=len(site)))
    minority = rng.random(len(site)) < np.where(site == 0, np.where(stratum == 0, 0.8, 0.2), 0.01)
    y = rng.random(len(site)) < expit(-2 + 1.0 * ((site == 0) & (stratum == 0)))
    glm = sm.GLM(1.0 * y, np.column_stack([minority, np.eye(24)[4 * site + stratum]]), sm.families.Binomial()).fit()
    assert within_of(minority, site, y, stratum).effect(None).estimate == pytest.approx(glm.params[0], abs=glm.bse[0])


def test_levels_for_sites_are_indicator_columns():
    rng = np.random.default_rng(0)
    site, stratum, y, baseline = draw(rng, 600, 30, 3, 0.0)
    x, levels, start = rng.normal(size=(600, 2)), np.eye(3)[stratum], Ridge(np.zeros(35), rng.uniform(0.5, 2, 35))
    designs = Design(x, sparse.csr_array(levels), site), Design(np.hstack([x, levels, np.eye(30)[site]]))
    eliminated, plain = (fit_ridge(BINARY, design, y, baseline, start, tol=1e-10).coef for design in designs)
    assert eliminated == pytest.approx(plain, abs=1e-7)
