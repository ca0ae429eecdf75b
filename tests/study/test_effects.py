"""Verdicts, and which findings hold."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.stats.multitest import multipletests

from orthohet.study.cohort import Cohort
from orthohet.study.effects import cell_effects, effects_table, overall_effect
from orthohet.study.model import FitOptions, Study
from orthohet.study.robustness import robustness_table


def table_of(rows, columns):
    table = pd.DataFrame(rows, columns=columns.split())
    if "within_p_value" in table:  # each interval is on one side of no difference
        table = table.assign(within_stays=9, within_ci_high=table.within_ci_low.where(table.within_ci_low > 0, -0.1))
    return effects_table(table)


def test_the_interval_decides_the_verdict_of_a_cell_that_is_no_finding():
    cases = [
        (1e-6, 0.5, 2.0, 9.0, "finding"),
        (0.5, -0.5, np.log(2.99), 9.0, "no clear difference"),
        (0.5, -0.5, np.log(3.01), 0.1, "too little data"),
        (0.5, -np.inf, 1.0, np.inf, "too little data"),
        (0.5, -np.log(2.99), 0.5, 9.0, "no clear difference"),
        (0.5, -np.log(3.01), 0.5, 9.0, "too little data"),
        (0.5, -1.0, np.inf, 0.1, "too little data"),
        (np.nan, np.nan, np.nan, 0.1, "too little data"),
    ]
    table = table_of(cases, "p_value ci_low ci_high detectable status")
    assert table.verdict.tolist() == table.status.tolist()
    assert table.holds.isna().all()


def test_a_finding_holds_if_it_is_one_within_hospitals_with_the_same_sign():
    cases = [
        (1e-6, 1.0, 0.5, 1e-6, 0.4, True),
        (1e-6, -1.0, -1.5, 1e-6, -1.5, True),
        (1e-6, np.nan, 0.5, 1e-6, 0.4, True),  # all died
        (1e-6, np.nan, -np.inf, 1e-6, -np.inf, True),  # nobody did
        (1e-6, 1.0, 0.5, 1e-6, -1.5, False),
        (1e-6, -1.0, -1.5, 1e-6, 0.4, False),
        (1e-6, 1.0, 0.5, 0.048, 0.01, False),  # p is below 0.05, and q is not
        (0.5, 0.2, -0.3, 1e-6, 0.4, False),
        (0.5, 0.2, -0.3, 0.9, -0.4, False),
    ]
    table = table_of(cases, "p_value estimate ci_low within_p_value within_ci_low status")
    assert table.holds.tolist() == table.status.tolist()
    assert table.within_q_value.tolist() == pytest.approx(multipletests(table.within_p_value, method="fdr_bh")[1])


@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_a_true_effect_holds_and_one_hospitals_poor_service_does_not(method):
    rng, n = np.random.default_rng(0), 20_000
    minority, diagnosis, x = np.arange(n) < 1_600, rng.choice(list("abcd"), n), rng.normal(size=n)
    hospital = np.where(rng.random(n) < np.where(minority, 0.9, 0.05), 0, rng.integers(1, 12, n))
    margin = -2 + x + 1.2 * (minority & (diagnosis == "a")) + 1.5 * ((hospital == 0) & (diagnosis == "b"))
    stays = {"group": np.where(minority, "B", "A"), "diagnosis": diagnosis, "hospital": hospital, "x": x}
    stays = pd.DataFrame(stays).assign(person=range(n), outcome=1 * (rng.random(n) < expit(margin)))
    study = Study(Cohort.of(stays, ["diagnosis", "x"], ["x"]), FitOptions("A", method, "glm"))
    comparison = study.fit().comparisons[0]
    effects = effects_table(cell_effects(study, comparison))
    assert effects.verdict.tolist() == ["finding"] * 2 + ["no clear difference"] * 2
    assert effects.holds.tolist() == [True, False, False, False]
    assert overall_effect(study, comparison).heterogeneity_p_value[0] < 0.001
    ratio = (effects.deaths / effects.expected)[:2]
    e_values = robustness_table(study, effects, [comparison]).e_value
    assert e_values.tolist() == pytest.approx((ratio + np.sqrt(ratio * (ratio - 1))).tolist())
