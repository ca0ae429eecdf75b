"""Counts, measurements and times to an event, on synthetic stays with a known truth, and on SUPPORT2."""

import agreement
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.duration.survfunc import SurvfuncRight

from orthohet import InputError, RiskHeterogeneity
from orthohet.status import Status
from orthohet.study import analysis, refits
from orthohet.study.cohort import Cohort
from orthohet.study.gap import gap_table
from orthohet.study.model import FitOptions, Study
from orthohet.study.survival import survival_tables

KINDS = ["count", "continuous", "time"]


def patients(kind, effect=0.4, n=3000, hospital_effect=0.0, seed=0):
    """B is sicker, is mostly in hospitals 0 to 3, and is followed for less long."""
    rng = np.random.default_rng(seed)
    b = rng.random(n) < 0.25
    hospital = np.where(b & (rng.random(n) < 0.8), rng.integers(4, size=n), rng.integers(12, size=n))
    x, diagnosis = rng.normal(size=n) + 0.5 * b, rng.choice(list("pqr"), n)
    margin = 0.5 * x + 0.3 * (diagnosis == "q") + effect * b + hospital_effect * (hospital < 4)
    stays = pd.DataFrame({"group": np.where(b, "B", "A"), "diagnosis": diagnosis, "x": x, "hospital": hospital})
    if kind == "time":
        time, followed = (rng.exponential(size=n) / np.exp(margin)) ** 2, rng.exponential(np.where(b, 1, 4))
        stays = stays.assign(outcome=1.0 * (time <= followed), time=np.minimum(time, followed))
    else:
        noise = rng.normal(size=n)
        stays["outcome"] = np.exp(margin + 0.8 * noise) if kind == "count" else margin + noise - 5
    return stays.assign(person=stays.index)


def study_of(stays, kind, covariates=("diagnosis", "x")):
    cohort = Cohort.of(stays, covariates, ["x"], kind=kind)
    return Study(cohort, FitOptions("A", learner="glm"))


def tables_of(stays, kind):
    study = study_of(stays, kind)
    baseline, hospitals, comparisons = study.fit()
    tables = analysis.study_tables(study, baseline, comparisons, [analysis.group_tables(study, c) for c in comparisons])
    return tables if kind == "time" else tables | {"gap": gap_table(study, baseline, hospitals, comparisons)}


def regression(stays, kind, *factors):
    """B's coefficient and its standard error."""
    x = pd.get_dummies(stays[["group", "x", *factors]].astype(dict.fromkeys(factors, str)), drop_first=True)
    x = x[["group_B", *x.columns.drop("group_B")]].to_numpy(dtype=float)
    if kind == "time":
        fit = sm.PHReg(stays.time.to_numpy(), x, stays.outcome.to_numpy(), ties="efron").fit()
    else:
        family = sm.families.Poisson() if kind == "count" else sm.families.Gaussian()
        fit = sm.GLM(stays.outcome.to_numpy(), sm.add_constant(x, prepend=False), family).fit(cov_type="HC0")
    return fit.params[0], fit.bse[0]


@pytest.mark.parametrize("kind", KINDS)
def test_overall_and_within_hospitals_it_agrees_with_a_regression(kind):
    stays = patients(kind, hospital_effect=0.6)
    tables = tables_of(stays, kind)
    overall = tables["overall"].iloc[0]
    for prefix, factors in (("", ["diagnosis"]), ("within_", ["diagnosis", "hospital"])):
        estimate, se = regression(stays, kind, *factors)
        assert overall[prefix + "estimate"] == pytest.approx(estimate, abs=se)
        assert 0.85 * se < overall[prefix + "se"] < 1.5 * se
    assert overall.within_ci_low < 0.4 < overall.within_ci_high < overall.estimate + 0.1
    own = stays[stays.group == "B"]
    assert tables["effects"].deaths.tolist() == pytest.approx(own.groupby("diagnosis").outcome.sum().tolist())
    if kind != "time":
        gap = tables["gap"].set_index("part").estimate
        assert gap.crude == pytest.approx(100 * (own.outcome.mean() - stays.outcome[stays.group == "A"].mean()))
        assert gap.crude == pytest.approx(gap.case_mix + gap.hospitals + gap.remaining)


@pytest.mark.parametrize(
    ("kind", "column", "change", "unit"),
    [
        ("count", "outcome", lambda y: 24 * y, 1),
        ("continuous", "outcome", lambda y: 1e4 * y + 7, 1e4),
        ("time", "time", np.sqrt, 1),
    ],
)
def test_the_unit_of_the_outcome_changes_no_answer(kind, column, change, unit):
    stays = patients(kind, n=900)
    first, second = (tables_of(each, kind) for each in (stays, stays.assign(**{column: change(stays[column])})))
    for name, columns in {"effects": ["within_ci_low", "pooled_estimate", "detectable"], "slopes": []}.items():
        columns = ["estimate", "ci_low", "ci_high", *columns]
        np.testing.assert_allclose(second[name][columns] / unit, first[name][columns], atol=2e-3)
    assert second["effects"].reading.tolist() == first["effects"].reading.tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_one_extreme_patient_makes_no_finding_and_two_people_get_no_estimate(kind):
    stays = patients(kind, effect=0, n=1200).drop(columns="hospital")
    rank = stays.groupby(["group", "diagnosis"]).cumcount()
    stays = stays[(stays.group == "A") | (rank < stays.diagnosis.map({"p": 5, "q": 2, "r": 999}))].copy()
    extreme = {"outcome": 0.0, "time": 20.0, "x": 5.0} if kind == "time" else {"outcome": 500.0}
    stays.loc[stays.query("group == 'B' and diagnosis == 'p'").index[0], list(extreme)] = list(extreme.values())
    cells = tables_of(stays.reset_index(drop=True), kind)["effects"].set_index("diagnosis")
    assert (cells.q_value.dropna() > 0.05).all()
    assert cells.status.q == Status.TOO_FEW_CLUSTERS
    assert cells.loc["q", ["estimate", "excess", "p_value"]].isna().all()


@pytest.mark.parametrize("kind", ["count", "continuous"])
def test_a_minority_that_spreads_more_has_honest_errors_in_its_small_cells(kind):
    rng, n = np.random.default_rng(0), 6000
    b, x = np.arange(n) < 1600, rng.normal(size=n)
    y = rng.gamma(shape := np.where(b, 1, 6), np.exp(0.3 * x) / shape) if kind == "count" else rng.normal(x, 1 + b)
    stays = pd.DataFrame({"group": np.where(b, "B", "A"), "diagnosis": np.arange(n) % 200, "x": x, "outcome": y})
    cells = study_of(stays.astype({"diagnosis": str}).assign(person=stays.index), kind).fit().comparisons[0].cells
    z = np.array([test.score_z(0.0) for test in cells.tests.values()])
    assert z.std() == pytest.approx(1, abs=0.15)  # three standard errors


@pytest.mark.parametrize("whole_days", [False, True])
def test_the_curves_are_true_when_the_less_sick_leave_sooner_and_at_a_time_that_most_events_share(whole_days):
    """After such a time the curves fall too low, which validity.md states."""
    rng, n = np.random.default_rng(0), 12_000
    x = rng.normal(size=n)
    time, followed = rng.exponential(np.exp(-x)), rng.exponential(np.exp(x))
    if whole_days:
        time, followed = np.ceil(time), np.ceil(followed)
    stays = pd.DataFrame({"group": np.resize(list("AB"), n), "diagnosis": "p", "x": x, "outcome": time <= followed})
    study = study_of(stays.assign(time=np.minimum(time, followed), person=stays.index), "time")
    rates, _, comparisons = study.fit()
    curve = survival_tables(study, rates, comparisons)["survival"].query(f"time <= {1 if whole_days else 3}")
    truth = [np.exp(-np.exp(x) * t).mean() for t in curve.time]
    assert len(curve)
    assert np.abs(curve[["survival", "reference"]].sub(truth, axis=0)).max(axis=None) < 0.025


def test_the_curve_is_kaplan_and_meiers_if_the_covariates_tell_nothing():
    stays = patients("time", n=6000).assign(x=0.0, diagnosis="p")
    own = stays[stays.group == "B"]
    curve, theirs = tables_of(stays, "time")["survival"], SurvfuncRight(own.time, own.outcome)
    assert len(curve) >= 5
    at = np.searchsorted(theirs.surv_times, curve.time, "right") - 1
    np.testing.assert_allclose(curve.survival, theirs.surv_prob[at], rtol=1e-6)
    np.testing.assert_allclose((curve.ci_high - curve.ci_low) / 3.92, theirs.surv_prob_se[at], rtol=0.05)


def test_the_reference_curve_is_the_true_one_for_the_same_patients():
    stays = patients("time", n=6000)
    tables, own = tables_of(stays, "time"), stays[stays.group == "B"]
    curve = tables["survival"]
    risk = np.exp(0.5 * own.x + 0.3 * (own.diagnosis == "q")).to_numpy()
    truth = [np.exp(-risk * time**0.5).mean() for time in curve.time]
    np.testing.assert_allclose(curve.reference, truth, atol=0.02)  # 2.5 standard errors of 4,500 stays
    assert np.diff([0, *(own.outcome[own.time <= time].sum() for time in curve.time)]).min() >= 5
    assert tables["hazards"].p_value[0] > 0.05


@pytest.mark.parametrize("kind", ["time", "continuous"])
def test_one_reference_patient_with_an_extreme_value_moves_neither_the_curve_nor_the_gap(kind):
    stays = patients(kind, n=4000).drop(columns="hospital")
    stays["lab"] = np.random.default_rng(1).normal(1.0 * (stays.group == "B"))
    wild = stays.query("group == 'A' and outcome != 0").index[0]
    results = []
    for data in (stays, stays.assign(lab=stays.lab.mask(stays.index == wild, 25))):
        study = study_of(data, kind, ["diagnosis", "x", "lab"])
        fit = study.fit()
        table = survival_tables(study, fit[0], fit[2])["survival"] if kind == "time" else gap_table(study, *fit)
        results.append(table.reference if kind == "time" else table[["estimate", "ci_low"]].dropna() / 100)
    np.testing.assert_allclose(*results, atol=0.02 if kind == "time" else 0.04)  # about one standard error


def test_a_patient_of_whom_the_baseline_expects_thousands_of_events_does_not_move_the_hazard_ratio():
    stays = patients("time").drop(columns="hospital")
    study = study_of(stays, "time")
    rates, _, (comparison,) = study.fit()
    rates[stays.query("group == 'A'").time.idxmax()] *= 1000
    before, after = comparison.cells.effect(None), study.compare("B", rates).cells.effect(None)
    assert abs(after.estimate - before.estimate) < before.se / 2
    assert after.se < 1.1 * before.se


def test_hazards_that_cross_are_found_out():
    stays = patients("time", effect=0)
    b = stays.group == "B"
    stays.loc[b, "time"] = 0.2 * (stays.time[b] / 0.2) ** 1.6  # sooner before 0.2, and later after it
    hazards = tables_of(stays, "time")["hazards"].iloc[0]
    assert hazards.p_value < 0.001
    assert hazards.early_estimate > 0 > hazards.late_estimate


def test_follow_up_that_ends_sooner_in_either_group_makes_no_difference():
    for short in "AB":
        stays = patients("time", effect=0, n=5000).drop(columns="hospital")
        cut = (stays.group == short) & (stays.time > 0.05)
        stays.loc[cut, ["time", "outcome"]] = 0.05, 0.0
        overall, (estimate, se) = tables_of(stays, "time")["overall"].iloc[0], regression(stays, "time", "diagnosis")
        assert overall.estimate == pytest.approx(estimate, abs=se / 2)
        assert overall.se == pytest.approx(se, rel=0.2)


def test_stays_that_death_cut_short_do_not_count_among_survivors():
    stays = patients("count", effect=0).drop(columns="hospital")
    stays["fatal"] = 1.0 * ((stays.index % 2 == 0) & (stays.group == "B"))
    stays["outcome"] *= 1 - 0.9 * stays.fatal
    assert tables_of(stays, "count")["overall"].ci_high[0] < -0.3
    survivors = refits.survivors_table(study_of(stays, "count")).set_index("diagnosis")
    estimate, se = regression(stays[stays.fatal == 0], "count", "diagnosis")
    assert survivors.estimate.All == pytest.approx(estimate, abs=se / 2)
    assert len(survivors) == 4


def test_the_library_agrees_with_cox_on_a_slope_even_with_ties_and_times_of_zero():
    rng, n = np.random.default_rng(0), 4000
    b, x = rng.random(n) < 0.2, pd.DataFrame({"dose": rng.normal(size=n)})
    time = np.floor(20 * rng.exponential(size=n) / np.exp(0.5 * x.dose + 0.4 * b * x.dose))
    event, time = 1.0 * (time < 30), np.minimum(time, 30)
    fit = RiskHeterogeneity("log", "glm").fit(x, event, b, False, ["dose"], time=time).summary().iloc[0]
    cox = sm.PHReg(time.to_numpy(), np.column_stack([x.dose * b, x.dose, b]), event.to_numpy(), ties="efron").fit()
    assert fit.estimate == pytest.approx(cox.params[0], abs=cox.bse[0])
    assert fit.ci_low < 0.4 < fit.ci_high
    for link, y, given, fault in [
        ("logit", event, time, "link='log'"),
        ("log", time, time, "1 for an event"),
        ("log", event, time - 1, "0 or more"),
    ]:
        with pytest.raises(InputError, match=fault):
            RiskHeterogeneity(link, "glm").fit(x, y, b, False, ["dose"], time=given)


def test_on_support2_the_cells_follow_those_of_coxph(rscript, support2):
    overall, cells = agreement.compare(agreement.support2(support2), "glm")
    assert cells.estimate.corr(cells.theirs) > 0.95
    assert ((overall.estimate - overall.theirs).abs() < overall.their_se).all()
