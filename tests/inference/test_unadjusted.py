"""The unadjusted estimates are those of statsmodels and SciPy."""

import numpy as np
import pytest
from scipy.stats import ttest_ind
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.stats.contingency_tables import Table2x2

from orthohet.inference.checks import unadjusted

N = 400
RNG = np.random.default_rng(0)
MINORITY = np.arange(N) < 90
PEOPLE = np.arange(N)
EVENT = 1.0 * (RNG.random(N) < 0.3 + 0.2 * MINORITY)
AMOUNT = RNG.gamma(2, 2 + MINORITY)
DAYS = np.ceil(RNG.exponential(6 - 2 * MINORITY))


def test_the_odds_ratio_is_woolfs():
    table = Table2x2([[EVENT[rows].sum(), (1 - EVENT[rows]).sum()] for rows in (MINORITY, ~MINORITY)])
    expected = (table.log_oddsratio, *table.log_oddsratio_confint())
    assert unadjusted.log_odds_ratio(EVENT, MINORITY, PEOPLE) == pytest.approx(expected)


def test_the_difference_is_welchs():
    limits = ttest_ind(AMOUNT[MINORITY], AMOUNT[~MINORITY], equal_var=False).confidence_interval()
    expected = (np.mean(limits), *limits)
    assert unadjusted.difference_in_means(AMOUNT, MINORITY, PEOPLE) == pytest.approx(expected)


def test_the_ratio_of_means_has_the_bootstraps_error():
    estimate, low, high = unadjusted.log_ratio_of_means(AMOUNT, MINORITY, PEOPLE)
    rng = np.random.default_rng(1)
    own, reference = (rng.choice(AMOUNT[rows], (4000, rows.sum())).mean(axis=1) for rows in (MINORITY, ~MINORITY))
    assert np.exp(estimate) == pytest.approx(AMOUNT[MINORITY].mean() / AMOUNT[~MINORITY].mean())
    assert (low, high) == pytest.approx(np.quantile(np.log(own / reference), [0.025, 0.975]), abs=0.015)


def test_the_hazard_ratio_is_coxs_with_many_ties():
    fit = PHReg(DAYS, 1.0 * MINORITY[:, None], EVENT, ties="efron").fit()
    expected = (fit.params[0], *fit.conf_int()[0])
    assert unadjusted.log_hazard_ratio(EVENT, DAYS, MINORITY, PEOPLE) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("compare", "outcomes"),
    [
        (unadjusted.log_odds_ratio, [EVENT]),
        (unadjusted.difference_in_means, [AMOUNT]),
        (unadjusted.log_ratio_of_means, [AMOUNT]),
        (unadjusted.log_hazard_ratio, [EVENT, DAYS]),
    ],
)
def test_copies_of_a_persons_stay_add_no_precision(compare, outcomes):
    columns = [*outcomes, MINORITY, PEOPLE]
    assert compare(*(np.tile(column, 3) for column in columns)) == pytest.approx(compare(*columns), abs=0.01)


def test_a_group_with_no_events_has_no_ratio():
    none = np.where(MINORITY, 0.0, EVENT)
    assert np.isnan(unadjusted.log_odds_ratio(none, MINORITY, PEOPLE)).all()
    assert np.isnan(unadjusted.log_ratio_of_means(none, MINORITY, PEOPLE)).all()
    assert np.isnan(unadjusted.log_hazard_ratio(none, DAYS, MINORITY, PEOPLE)).all()
