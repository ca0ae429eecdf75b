"""One synthetic study of each ordinary design, from its table to what the run says. Rates are `simulate`'s work."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import orthohet
from orthohet.simulation import cells
from orthohet.simulation.designs import DESIGNS

ROLES = {"outcome": "died", "group": "group", "reference": "A", "learner": "glm", "placebo": 0}


def draw(name):
    return DESIGNS[name](np.random.default_rng(0)).drop(columns=["risk", "effect"])


def run(stays, **more):
    return orthohet.run(
        table=stays, **ROLES, **{k: k for k in ("diagnosis", "hospital", "person") if k in stays}, **more
    )


def test_with_no_shared_hospital_nothing_holds_and_nothing_is_estimated_within():
    result = run(draw("segregated_wholly"))
    effects, gap = result.tables["effects"], result.tables["gap"].set_index("part").estimate
    assert set(effects.reading) == {"between_hospitals"}
    assert effects.holds.eq(False).all()
    assert (effects.within_stays == 0).all()
    assert effects.within_ci_high.isna().all()
    assert gap[["hospitals", "remaining"]].isna().all()
    assert abs(gap.case_mix) < gap.crude
    assert "cannot be estimated" in str(result)
    assert "rest on only 0% of stays" in str(result)
    assert "was higher" not in str(result)


@pytest.mark.parametrize("name", ["segregated_10", "masked", "hospital_proxy"])
@pytest.mark.trial
def test_within_hospitals_agrees_with_a_regression_with_their_fixed_effects(name):
    stays = draw(name)
    shared = stays[stays.groupby("hospital").group.transform("nunique") == 2]
    formula = "died ~ group + severity + diagnosis + C(hospital)" + " + payer" * ("payer" in stays)
    glm, result = smf.glm(formula, shared, family=sm.families.Binomial()).fit(), run(stays)
    overall = result.tables["overall"].iloc[0]
    assert overall.within_estimate == pytest.approx(glm.params["group[T.B]"], abs=0.4 * glm.bse["group[T.B]"])
    assert overall.within_se == pytest.approx(glm.bse["group[T.B]"], rel=0.15)
    assert (name == "masked") == (overall.reading == "within_only") == ("Within the same hospital, the" in str(result))


def test_a_groups_difference_that_one_hospital_carries_is_in_doubt():
    rng = np.random.default_rng(0)
    n = 6_000
    stays = pd.DataFrame({"group": rng.choice(["A", "B"], n, p=[0.7, 0.3]), "hospital": rng.integers(0, 6, n)})
    stays = stays.assign(severity=rng.normal(size=n), diagnosis=rng.choice(["x", "y"], n))
    log_odds = -1.5 + stays.severity + 2 * ((stays.group == "B") & (stays.hospital == 0))
    stays["died"] = 1 * (rng.logistic(size=n) < log_odds)
    result = run(stays)
    overall = result.tables["overall"].iloc[0]
    glm = smf.glm("died ~ group + severity + diagnosis", stays[stays.hospital > 0], family=sm.families.Binomial()).fit()
    assert overall.without_hospital_low == pytest.approx(glm.params["group[T.B]"], abs=0.3 * glm.bse["group[T.B]"])
    assert "not significant if one particular hospital is left out" in result.summary().in_short[0]


def test_a_difference_that_missing_scores_make_is_not_firm():
    stays = draw("missing_unequally")
    lacking = stays.severity.isna() & (stays.group == "B")
    result = run(stays.assign(died=stays.died | (lacking & (stays.index % 5 == 0))))
    overall = result.tables["overall"].iloc[0]
    glm = smf.glm("died ~ group + severity + diagnosis", stays.dropna(), family=sm.families.Binomial()).fit()
    assert overall.recorded_estimate == pytest.approx(glm.params["group[T.B]"], abs=0.3 * glm.bse["group[T.B]"])
    assert set(result.tables["effects"].query("q_value < 0.05").reading) == {overall.reading} == {"missing_data"}
    shares = stays.severity.isna().groupby(stays.group).mean()
    assert f"group B: missing in {shares.B:.0%}, against {shares.A:.0%}" in str(result)


def test_a_score_outside_v_must_survive_its_missing_values_too():
    stays = draw("missing_equally").assign(age=lambda frame: frame.index % 61 + 20)
    result = run(stays, adjust=["age"])
    assert result.record["incomplete"] == ["severity"]
    assert result.tables["overall"].reading[0] != "firm"
    assert result.tables["overall"].p_value[0] < 0.05


def test_returning_patients_get_the_cluster_sandwichs_error_and_copies_add_nothing():
    stays = draw("returning")
    model = smf.glm("died ~ group + severity + diagnosis", stays, family=sm.families.Binomial())
    sandwich = model.fit(cov_type="cluster", cov_kwds={"groups": stays.person}).bse["group[T.B]"]
    once = run(stays).tables["overall"].iloc[0]
    assert 0.85 * sandwich < once.se < 1.25 * sandwich
    thrice = run(pd.concat([stays] * 3)).tables["overall"].iloc[0]
    assert 0.98 * once.se < thrice.se < 1.1 * once.se


def test_copied_rows_with_no_person_draw_a_warning():
    stays = draw("uniform")[:3_000]
    assert ["exact copies" in str(run(pd.concat([stays] * times))) for times in (1, 2)] == [False, True]


def test_a_diagnosis_that_the_reference_has_only_elsewhere_is_said_to_rest_on_an_assumption():
    stays = draw("masked")[:6_000].assign(hospital=lambda frame: frame.hospital * (frame.group == "A"))
    stays = stays[(stays.hospital > 0) | ((stays.group == "B") == (stays.diagnosis == "d0"))]
    result = run(stays)
    assert result.tables["overall"].service_share[0] == 0
    assert "assume that a hospital does as well" in str(result)


def test_a_difference_that_depends_on_age_is_said_to(tmp_path):
    stays = draw("age")
    result = run(stays, out=tmp_path / "run")
    glm = smf.glm("died ~ group * (age + severity + diagnosis)", stays, family=sm.families.Binomial()).fit()
    age, term = result.tables["slopes"].set_index("covariate").loc["age"], "group[T.B]:age"
    assert [age.ci_low, age.ci_high] == pytest.approx(list(glm.conf_int().loc[term]), abs=0.3 * glm.bse[term])
    assert age.low_ci_low < 0.3 - 0.03 * (age.low - 60) < age.low_ci_high
    page = (tmp_path / "run" / "report.html").read_text()
    assert "fell with age" in str(result)
    assert "can be accounted for by age" in page
    assert 'id="figure-slopes"' in page


def test_stays_with_no_comparable_diagnosis_are_a_part_of_their_own():
    stays = draw("no_comparator")
    gap = run(stays).tables["gap"].set_index("part")
    b = stays[stays.group == "B"]
    assert gap.estimate.no_comparator == pytest.approx(100 * (b.died.mean() - b.died[b.diagnosis != "d4"].mean()))
    assert gap.share.remaining == pytest.approx((b.diagnosis != "d4").mean())
    assert gap.estimate.drop("crude").sum() == pytest.approx(gap.estimate.crude, abs=1e-6)
    without = run(stays[stays.diagnosis != "d4"]).tables["gap"].set_index("part")
    assert gap.estimate.remaining == pytest.approx(without.estimate.remaining, abs=0.05)


def test_coding_survival_in_place_of_death_changes_no_reading(support2):
    data = pd.read_csv(support2)[["hospdead", "race", "dzgroup", "age", "sex", "sps", "scoma", "meanbp"]]
    roles = {"outcome": "hospdead", "group": "race", "reference": "white", "diagnosis": "dzgroup", "placebo": 0}
    death, survival = (
        orthohet.run(table=data.assign(hospdead=y), **roles).tables["effects"]
        for y in (data.hospdead, 1 - data.hospdead)
    )
    assert death.reading.equals(survival.reading)
    assert death.reading.nunique() > 1
    assert list(death.ci_high) == pytest.approx(list(-survival.ci_low), abs=1e-3)


def test_a_design_gives_every_measure():
    rows = pd.DataFrame([row for index in range(2) for row in cells.replicate("masked", index, 0)])
    rates = cells.summarise(rows).set_index("measure").rate
    assert rates.notna().all()
    assert rates["overall p < 0.05"] == rates["score kept"] == 1
