from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.proportion import confint_proportions_2indep

from orthohet.inference import scoretest
from orthohet.inference.cells import NO_REFERENCE, Cells
from orthohet.inference.checks import sensitivity, slopes
from orthohet.inference.checks.heterogeneity import heterogeneity
from orthohet.inference.checks.hospitals import fit_hospitals
from orthohet.inference.checks.within import Within
from orthohet.inference.excess import excess
from orthohet.inference.families import BINARY
from orthohet.inference.fits.newton import NotConverged, newton
from orthohet.inference.methods.paper import cell_adjustment, debias_cells
from orthohet.inference.power import detectable
from orthohet.inference.score import Sample
from orthohet.status import Status


def two_by_two(deaths, n, reference_deaths=2000, reference=20_000, baseline=None):
    y = np.r_[np.arange(n) < deaths, np.arange(reference) < reference_deaths].astype(float)
    margin = np.full(len(y), logit(baseline or reference_deaths / reference))
    sample = Sample(BINARY, n, y, margin, np.full(len(y), n / reference), np.arange(len(y)))
    return Cells(sample, np.zeros(len(y), dtype=int), np.empty((len(y), 0)))


def test_without_covariates_both_methods_give_the_odds_ratio_and_woolfs_error():
    cells = two_by_two(60, 200, 100, 1000)
    for effect in (cells.effect(0), debias_cells(cells, cell_adjustment(cells, 0))[0]):
        assert effect.estimate == pytest.approx(np.log(60 * 900 / (140 * 100)), abs=1e-4)
        assert effect.se == pytest.approx(np.sqrt(1 / 60 + 1 / 140 + 1 / 100 + 1 / 900), rel=1e-3)


@pytest.mark.parametrize("deaths", [0, 1, 4, 9, 20])
def test_a_tiny_cell_has_the_binomial_mid_p_interval(deaths):
    effect = two_by_two(deaths, 20, 20_000, 200_000).effect(0)

    def upper_tail(b):
        risk = expit(logit(0.1) + b)
        return stats.binom.sf(deaths, 20, risk) + stats.binom.pmf(deaths, 20, risk) / 2

    assert effect.ci_low == -np.inf if deaths == 0 else upper_tail(effect.ci_low) == pytest.approx(0.025, rel=0.06)
    assert (
        effect.ci_high == np.inf if deaths == 20 else 1 - upper_tail(effect.ci_high) == pytest.approx(0.025, rel=0.06)
    )
    assert effect.status == {0: "no deaths: upper limit only", 20: "all died: lower limit only"}.get(deaths, "ok")


@pytest.mark.parametrize(
    ("deaths", "reference_deaths", "risk", "start"), [(0, 0, 0.01, "no deaths"), (5, 10, 0.99, "all died")]
)
def test_two_small_groups_with_one_outcome_have_no_limit(deaths, reference_deaths, risk, start):
    effect = two_by_two(deaths, 5, reference_deaths, 10, risk).effect(0)
    exact = stats.contingency.odds_ratio([[deaths, 5 - deaths], [reference_deaths, 10 - reference_deaths]])
    assert tuple(np.exp([effect.ci_low, effect.ci_high])) == exact.confidence_interval() == (0, np.inf)
    assert effect.status == f"{start}: the interval is open at both ends"


def test_the_published_method_says_when_its_score_has_no_root():
    assert debias_cells(two_by_two(0, 20), np.zeros(1))[0].status == Status.NO_ROOT


def test_a_cell_without_reference_patients_gets_no_estimate():
    cells = two_by_two(5, 20)
    cells.strata[:3] = 1
    assert cells.effect(1) is NO_REFERENCE
    assert debias_cells(cells, np.zeros(2))[1] is NO_REFERENCE


def test_intervals_agree_with_p_values_in_random_tiny_cells():
    rng = np.random.default_rng(0)
    for _ in range(200):
        n, reference = rng.integers(1, 12), rng.integers(1, 80)
        margin = rng.normal(-2.5, 1.5, n + reference)
        y = (rng.random(n + reference) < expit(margin + rng.normal(0, 1.5))).astype(float)
        sample = Sample(BINARY, n, y, margin, rng.lognormal(-2, 1, len(y)), np.arange(len(y)))
        effect = Cells(sample, np.zeros(len(y), dtype=int), rng.normal(size=(len(y), 2))).effect(0)
        assert effect.ci_low < effect.ci_high
        assert (effect.p_value < 0.05) == (effect.ci_low > 0 or effect.ci_high < 0)
        assert np.isnan(effect.estimate) or effect.ci_low <= effect.estimate <= effect.ci_high


@pytest.mark.parametrize("n", [5, 30, 300])
@pytest.mark.trial
def test_the_detectable_effect_has_80_percent_power(n):
    rejected = [k for k in range(n + 1) if k > n / 10 and two_by_two(k, n).test(np.arange(20_000 + n)).z(0) > 1.96]
    b = detectable(two_by_two(0, n).test(np.arange(20_000 + n)))
    assert stats.binom.pmf(rejected, n, expit(logit(0.1) + b)).sum() == pytest.approx(0.8, abs=0.03)


def test_fragility_is_the_fewest_deaths_to_remove():
    def test(deaths):
        return two_by_two(deaths, 40).test(np.arange(20_040))

    changed = sensitivity.fragility(test(16), 0.001)
    assert test(17 - changed).p_value() < 0.001 <= test(16 - changed).p_value()


def test_e_value():
    assert sensitivity.e_value(3.9, 1) == pytest.approx(7.26, abs=0.01)  # VanderWeele and Ding's example
    assert sensitivity.e_value(0.5, -1) == pytest.approx(2 + np.sqrt(2))
    assert sensitivity.e_value(0.9, 1) == 1
    assert sensitivity.e_value(0, -1) == np.inf


def test_e_values_use_each_stays_own_risk():
    risk = np.repeat([0.02, 0.58], 50)  # 30 deaths expected, 45 observed
    sample = Sample(BINARY, 100, 1.0 * (np.arange(100) < 45), logit(risk), np.ones(100), np.arange(100))
    point, limit = sensitivity.e_values(sample, np.log(2), 1)
    ratio = (0.04 / 1.02 + 1.16 / 1.58) / 0.6
    assert (point, limit) == pytest.approx((1.5 + np.sqrt(0.75), ratio + np.sqrt(ratio * (ratio - 1))))
    assert sensitivity.e_values(sample, -0.1, 1)[1] == 1


def test_one_deadly_hospital_is_not_an_ethnic_difference():
    rng, n = np.random.default_rng(0), 400
    sites = np.r_[np.where(np.arange(n) < 300, 0, rng.integers(1, 20, n)), rng.integers(20, size=20_000)]
    y = (rng.random(len(sites)) < expit(-2.2 + 1.2 * (sites == 0))).astype(float)
    sample = Sample(BINARY, n, y, np.full(len(y), logit(y[n:].mean())), np.full(len(y), 0.02), np.arange(len(y)))
    cells, rows = Cells(sample, 0 * sites, np.empty((len(y), 0))), np.arange(len(y))
    assert cells.test(rows).z(0) > 5
    hospitals = fit_hospitals(BINARY, sites, cells.strata, rows[n:], y, sample.baseline, rows)
    assert abs(Within(cells, hospitals).test(0).z(0)) < 3
    lowest, _, worst_p = sensitivity.leave_one_site_out(cells, rows, sites, 0.0)
    without = logit(y[:n][sites[:n] != 0].mean()) - logit(y[n:][sites[n:] != 0].mean())
    assert lowest == pytest.approx(without, abs=0.02)
    assert worst_p > 0.003


@pytest.mark.parametrize("counts", [(6, 300, 1, 300), (1, 300, 8, 300), (14, 300, 1, 100), (30, 100, 15, 100)])
def test_against_a_small_reference_the_test_is_near_fishers_mid_p(counts):
    deaths, n, reference_deaths, reference = counts
    law = stats.hypergeom(n + reference, deaths + reference_deaths, n)
    exact = stats.norm.isf(law.sf(deaths) + law.pmf(deaths) / 2)
    effect = two_by_two(*counts).effect(0)
    assert effect.z == pytest.approx(exact, abs=0.25)
    assert effect.ci_low < effect.estimate < effect.ci_high


@pytest.mark.parametrize("counts", [(60, 200, 100, 1000), (22, 240, 22, 2500), (30, 300, 12, 60), (9, 40, 900, 9000)])
def test_the_excess_is_the_difference_in_risk_with_a_score_interval(counts):
    cells = two_by_two(*counts)
    point, low, high = excess(cells.tests[0], cells.effect(0))
    limits = 100 * np.array(confint_proportions_2indep(*counts, method="score"))
    assert point == pytest.approx(100 * (counts[0] / counts[1] - counts[2] / counts[3]), abs=0.1)
    assert [low, high] == pytest.approx(limits, abs=0.04 * np.ptp(limits))


@pytest.mark.parametrize("side", [1, -1])
def test_the_excess_is_no_more_than_all_that_happened_when_the_reference_has_no_event(side):
    y = np.r_[1, 1, 1, np.zeros(35)]
    baseline = np.random.default_rng(0).normal(-4.5, 1, 38)
    sample = Sample(BINARY, 7, y if side > 0 else 1 - y, side * baseline, np.full(38, 0.2), np.arange(38))
    cells = Cells(sample, np.zeros(38, dtype=int), np.zeros((38, 0)))
    point, low, high = excess(cells.tests[0], cells.effect(0))
    assert side * point == pytest.approx(100 * 3 / 7, abs=1)
    assert low < point < high


@pytest.mark.parametrize("spread", [0, 0.25])
def test_with_many_large_cells_the_simulated_heterogeneity_test_is_the_chi_squared_one(spread):
    rng, cells = np.random.default_rng(0), 120
    strata = np.r_[np.repeat(np.arange(cells), 100), np.repeat(np.arange(cells), 400)]
    own = np.arange(len(strata)) < 100 * cells
    y = 1.0 * (rng.logistic(size=len(own)) < own * rng.normal(0, spread, cells)[strata])
    sample = Sample(BINARY, 100 * cells, y, 0 * y, np.full(len(y), 0.25), np.arange(len(y)))
    ours = heterogeneity(Cells(sample, strata, np.empty((len(y), 0))), None)
    tables = [[np.bincount(y[(strata == s) & (own == g)].astype(int)) for g in (0, 1)] for s in range(cells)]
    theirs = StratifiedTable(np.transpose(tables, (1, 2, 0))).test_equal_odds().pvalue
    assert ours == pytest.approx(theirs, abs=0.002 if spread else 0.06)


def test_a_slope_whose_first_fit_fails_gets_a_status(monkeypatch):
    def fail(*args):
        raise NotConverged

    plain = two_by_two(30, 100, 20, 100)
    cells = Cells(plain.sample, plain.strata, np.random.default_rng(0).normal(size=(200, 1)))
    monkeypatch.setattr(slopes, "fit_ridge", fail)
    assert slopes.slope(cells, 0).status == Status.NOT_CONVERGED


def test_a_fit_that_fails_reaches_the_status(monkeypatch):
    monkeypatch.setattr(scoretest, "newton", partial(newton, limit=1))
    effect = two_by_two(30, 100, 5, 100).effect(0)
    assert effect.status == Status.NOT_CONVERGED
    assert np.isnan(effect.p_value)
