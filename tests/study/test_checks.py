"""The gap, the placebo and the two objections, on synthetic patients with a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import orthohet
from orthohet.inference.checks.gap import Gap, Matching
from orthohet.inference.checks.hospitals import fit_hospitals
from orthohet.inference.families import BINARY
from orthohet.results.retests import placebo_summary
from orthohet.study import objections, placebo, refits
from orthohet.study.cohort import Cohort
from orthohet.study.gap import gap_table
from orthohet.study.model import FitOptions, Study


def draw(seed, n, sicker=0.0, hospital=0.0, effect=0.0):
    """A fifth are the minority, which may be sicker, mostly in a worse hospital, or truly at more risk."""
    rng = np.random.default_rng(seed)
    minority = rng.random(n) < 0.2
    x, worse = rng.normal(size=n) + sicker * minority, rng.random(n) < np.where(minority, 0.8, 0.2)
    margin = -2 + x + hospital * worse
    stays = {"group": np.where(minority, "B", "A"), "diagnosis": rng.choice(["a", "b"], n), "x": x}
    stays |= {"hospital": worse, "person": np.arange(n), "margin": margin}
    return pd.DataFrame(stays).assign(outcome=(rng.random(n) < expit(margin + effect * minority)).astype(int))


def study_of(stays, covariates=("diagnosis", "x"), **more):
    return Study(Cohort.of(stays, covariates, ["x"], **more), FitOptions("A", learner="glm"))


@pytest.mark.parametrize(
    ("cause", "part"), [("sicker", "case_mix"), ("hospital", "hospitals"), ("effect", "remaining")]
)
def test_the_gap_adds_up_and_lies_where_it_was_put(cause, part):
    stays = draw(0, 40_000, **{cause: 0.7})
    study = study_of(stays)
    gap = gap_table(study, *study.fit()).set_index("part").drop(columns=["ethnicity", "share"])
    (a, b), parts = stays.groupby("group").outcome.agg(["sum", "size"]).to_numpy(), gap.estimate.drop("crude")
    assert gap.estimate.crude == pytest.approx(100 * (b[0] / b[1] - a[0] / a[1])) == pytest.approx(parts.sum())
    newcombe = 100 * np.array(confint_proportions_2indep(*b, *a, method="newcomb"))
    assert gap.loc["crude", ["ci_low", "ci_high"]].tolist() == pytest.approx(newcombe, abs=0.01)
    se = (gap.ci_high - gap.ci_low).drop("crude") / 3.92
    assert parts[part] > 8 * se[part]
    assert (parts.abs() < 3 * se).drop(part).all()


@pytest.mark.trial
def test_the_gaps_intervals_match_the_spread_over_studies_even_with_a_wrong_baseline():
    results = []
    for seed in range(200):
        s = draw(seed, 2_500, 0.5, 0.5, 0.3)
        reference, member = (np.flatnonzero(s.group == name) for name in "AB")
        x, none = s.x.to_numpy(), np.zeros(len(s), dtype=int)
        wrong, sites = -2 + 1.5 * np.tanh(x), s.hospital.to_numpy(dtype=int)
        y, people = s.outcome.to_numpy(dtype=float), s.person.to_numpy()
        hospitals = fit_hospitals(BINARY, sites, none, reference, y, wrong, people)
        gap = Gap(BINARY, y, wrong, reference, people, np.zeros((len(s), 0)), none, hospitals)
        parts = gap.split(member, member, np.exp(0.5 * x[reference]), Matching(0.5 * x[reference], hospitals.prior))
        results.append([parts[name] for name in ("crude", "case_mix", "hospitals", "remaining")])
    estimate, low, high = np.moveaxis(results, 2, 0)
    assert (high - low).mean(axis=0) / 3.92 == pytest.approx(estimate.std(axis=0), rel=0.15)
    margin = draw(200, 10**6, 0.5, 0.5).query("group == 'B'").margin
    truth = (expit(margin + 0.3) - expit(margin)).mean()
    assert abs(estimate[:, 3].mean() - truth) < 3 * estimate[:, 3].std() / np.sqrt(200)


def stand_in(real):
    source = placebo.Placebo(real)
    return source.reference.take(*source.draw(np.random.default_rng(0)))


def test_a_placebo_has_the_minoritys_size_and_case_mix_and_shares_nobody_with_its_reference():
    stays = draw(0, 6_000, sicker=0.5)
    stays = stays[(stays.group == "A") | (stays.index % 4 == 0)].reset_index(drop=True)
    stays["person"] = stays.group + (stays.index // 2).astype(str)
    fake = stand_in(study_of(stays).fit().comparisons[0])
    n, real = fake.cells.sample.n, stays[stays.group == "B"]
    drawn, rest = stays.iloc[fake.rows[:n]], stays.iloc[fake.rows[n:]]
    assert set(drawn.group) == set(rest.group) == {"A"}
    assert not set(drawn.person) & set(rest.person)
    assert drawn.diagnosis.value_counts().to_dict() == real.diagnosis.value_counts().to_dict()
    assert abs(drawn.x.mean() - real.x.mean()) < 0.2 < abs(rest.x.mean() - real.x.mean())
    assert (fake.cells.sample.y[:n] == drawn.outcome).all()


def test_a_placebo_attends_the_minoritys_hospitals_and_only_findings_that_hold_count_against_it():
    stays = draw(0, 20_000, hospital=0.7)
    stays = stays[(stays.group == "A") | (stays.index % 4 == 0)].reset_index(drop=True)
    study = study_of(stays)
    comparisons = study.fit().comparisons
    fake = stand_in(comparisons[0])
    assert stays.hospital[fake.rows[: fake.cells.sample.n]].mean() == pytest.approx(0.8, abs=0.05)
    verdict = placebo_summary(placebo.placebo_table(study, comparisons, 30))
    assert verdict["with_finding"] > 20
    assert not verdict["failed"]
    assert verdict["own_hospitals"] == 1


def test_placebos_reject_at_their_level_whatever_the_real_effect():
    study = study_of(draw(0, 5_000, sicker=0.5, effect=2))
    table = placebo.placebo_table(study, study.fit().comparisons, 200)
    assert 0.02 < table.below_05.sum() / table.tests.sum() < 0.08
    assert not placebo_summary(table)["failed"]


def test_fewer_placebos_are_drawn_by_default_where_each_costs_more():
    stays = draw(0, 4_000)
    studies = [study_of(stays.assign(diagnosis=(stays.index % cells).astype(str))) for cells in (25, 100)]
    few_cells, many_cells = (placebo.default_draws(study, study.fit().comparisons) for study in studies)
    assert few_cells > 3 * many_cells > 0


@pytest.mark.parametrize(("found", "draws", "failed"), [(0, 20, False), (1, 1, False), (3, 20, False), (4, 20, True)])
def test_the_placebos_verdict(found, draws, failed):
    assert placebo_summary(pd.DataFrame({"findings": 2 * (np.arange(draws) < found)}))["failed"] is failed


@pytest.mark.trial
def test_the_placebo_fails_the_published_test_on_the_demo_and_passes_the_default(demo):
    methods = ("paper", "calibrated")
    runs = [orthohet.run(data=demo, method=method, learner="glm", placebo=10) for method in methods]
    assert [run.record["placebo"]["failed"] for run in runs] == [True, False]


def test_a_score_that_understates_one_groups_risk_shows():
    stays = draw(0, 20_000, effect=0.7)
    stays.loc[::10, "margin"] = np.nan
    study = study_of(stays, ["margin"], prediction="margin")
    table = objections.objection_tables(study)["severity_score"].set_index("ethnicity")
    known = stays.dropna()
    ratio = known.groupby("group").outcome.sum() / expit(known.margin).groupby(known.group).sum()
    assert table.ratio.tolist() == pytest.approx(ratio.tolist())
    assert table.ratio_ci_low.A < 1 < table.ratio_ci_high.A < table.ratio_ci_low.B
    assert ((table.auc_ci_low < table.auc) & (table.auc < table.auc_ci_high)).all()


def test_a_finding_that_limits_on_treatment_explain_goes_without_those_stays():
    stays = draw(0, 10_000)
    limited = np.random.default_rng(1).random(len(stays)) < np.where(stays.group == "B", 0.2, 0.03)
    stays = stays.assign(limited=np.where(stays.index % 50 == 0, np.nan, limited))
    stays["outcome"] |= stays.limited == 1
    study, findings = study_of(stays), pd.DataFrame({"ethnicity": ["B"], "diagnosis": ["a"]})
    assert study.fit().comparisons[0].cells.effect(0).ci_low > 0.5
    row = refits.without(study, refits.WITHOUT_LIMITS, findings).iloc[0]
    assert row.ci_low < 0 < row.ci_high < 0.5
    known = stays.limited[stays.group == "B"].dropna()
    expected = [known.mean(), *proportion_confint(known.sum(), len(known), method="wilson")]
    assert objections.objection_tables(study)["limits"].iloc[1, 1:].tolist() == pytest.approx(expected)
    nobody = study_of(stays.assign(limited=stays.outcome))
    assert refits.without(nobody, refits.WITHOUT_LIMITS, findings).estimate.isna().all()


def test_without_the_prediction_the_baseline_does_not_see_it():
    study = study_of(draw(0, 10_000, sicker=0.7), prediction="x")
    findings = pd.DataFrame({"ethnicity": ["B"], "diagnosis": ["a"]})
    assert study.fit().comparisons[0].cells.effect(0).ci_low < 0
    assert refits.without(study, "without the APACHE prediction", findings).ci_low[0] > 0.2
