import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from orthohet import InputError, RiskHeterogeneity

FAMILIES = {"logit": sm.families.Binomial(), "identity": sm.families.Gaussian(), "log": sm.families.Poisson()}


def draw(link="logit", n=4000, curved=0.0):
    """The minority's slope of `a` is 0.6 higher, that of `b` 0.3 lower, and that of `c` the same."""
    rng = np.random.default_rng(0)
    minority = rng.random(n) < 0.25
    X = pd.DataFrame(rng.normal(size=(n, 3)) + 0.3 * minority[:, None], columns=list("abc"))
    margin = -0.7 + 0.4 * X.a + 0.3 * X.c + curved * (X.a**2 - 1) + minority * (0.2 + 0.6 * X.a - 0.3 * X.b)
    outcomes = {
        "logit": rng.random(n) < expit(margin),
        "identity": rng.normal(margin),
        "log": rng.poisson(np.exp(margin)),
    }
    return (
        X,
        pd.Series(outcomes[link], name="died").astype(float),
        pd.Series(np.where(minority, "few", "many"), name="arm"),
    )


def fit(X, y, group, targets=("a",), reference="many", settings=None, **more):
    return RiskHeterogeneity(**{"learner": "glm"} | (settings or {})).fit(X, y, group, reference, list(targets), **more)


def interactions(X, group):
    base = sm.add_constant(X)
    return pd.concat([base, base.mul(group == "few", axis=0).add_prefix("few_")], axis=1)


@pytest.mark.parametrize("method", ["calibrated", "paper"])
@pytest.mark.parametrize("link", FAMILIES)
def test_agrees_with_an_interaction_glm(link, method):
    X, y, group = draw(link, 12_000)
    other = sm.GLM(y, interactions(X, group), FAMILIES[link]).fit()
    model = fit(X, y, group, ["a", "b"], settings={"link": link, "method": method})
    summary, names = model.summary(), ["few_a", "few_b"]
    assert list(summary) == "group target linear_adjustment estimate se ci_low ci_high p_value".split()
    assert (abs(summary.estimate.to_numpy() - other.params[names]) < 0.5 * other.bse[names]).all()
    assert np.diag(model.covariance_["few"]) == pytest.approx(summary.se**2)


@pytest.mark.parametrize("method", ["calibrated", "paper"])
@pytest.mark.parametrize("link", FAMILIES)
def test_standard_errors_agree_where_the_models_coincide(link, method):
    """With one binary covariate, an arbitrary baseline and a linear one are the same model."""
    X, y, group = draw(link, 12_000)
    X = (X[["a"]] > 0).astype(float)
    other = sm.GLM(y, interactions(X, group), FAMILIES[link]).fit(cov_type="HC0")
    row = fit(X, y, group, settings={"link": link, "method": method}).summary().iloc[0]
    assert row.estimate == pytest.approx(other.params["few_a"], abs=0.02 * row.se)
    assert row.se == pytest.approx(other.bse["few_a"], rel=0.02)


def test_linear_adjustment_is_a_glm_with_an_offset():
    X, y, group = draw()
    offset, few = -0.5 + 0.3 * X.a, group == "few"
    other = sm.GLM(y[few], sm.add_constant(X[few]), FAMILIES["logit"], offset[few]).fit()
    assert fit(X, y, group, baseline=expit(offset)).summary().linear_adjustment[0] == pytest.approx(other.params["a"])


@pytest.mark.parametrize(
    "learner",
    [
        "xgboost",
        "neural",
        RandomForestClassifier(20),
        make_pipeline(make_column_transformer((StandardScaler(), ["a", "c"])), LogisticRegression()),
    ],
    ids=["xgboost", "neural", "forest", "pipeline"],
)
def test_any_learner_finds_the_truth_under_a_curved_baseline(learner):
    row = fit(*draw(n=12_000, curved=0.3), settings={"learner": learner, "propensity": learner}).summary().iloc[0]
    assert abs(row.estimate - 0.6) < 3 * row.se < 0.25


def test_a_wrong_baseline_misleads_linear_adjustment_but_not_the_estimate():
    X, y, group = draw(n=30_000)
    row = fit(X, y, group, baseline=expit(-0.7 + 0.1 * X.a + 0.3 * X.c)).summary().iloc[0]
    assert abs(row.estimate - 0.6) < 3 * row.se < row.linear_adjustment - 0.6


@pytest.mark.parametrize("learner", ["glm", "xgboost", "neural", PoissonRegressor(alpha=0.01)], ids=str)
def test_overdispersed_counts_with_an_exposure(learner):
    X, _, group = draw(n=6000)
    rng, few = np.random.default_rng(1), group == "few"
    exposure = np.exp(0.5 * X.a * few + rng.normal(size=len(X)) / 3)  # mistaken for an effect, if it were ignored
    y = rng.poisson(exposure * np.exp(1 + 0.2 * X.a + 0.3 * X.a * few) * rng.gamma(1, size=len(X)))
    naive = sm.GLM(y, interactions(X, group), FAMILIES["log"], exposure=exposure).fit().bse["few_a"]
    row = fit(X, y, group, settings={"link": "log", "learner": learner}, exposure=exposure).summary().iloc[0]
    assert abs(row.estimate - 0.3) < 3 * row.se < 0.25
    assert row.se > 2 * naive


@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_repeating_rows_within_clusters_adds_no_precision(method):
    X, y, group = draw(n=2000)
    rows = np.repeat(np.arange(2000), 3)
    once = fit(X, y, group, settings={"method": method}).summary().se[0]
    thrice = (
        fit(X.iloc[rows], y.iloc[rows], group.iloc[rows], settings={"method": method}, clusters=rows).summary().se[0]
    )
    assert thrice == pytest.approx(once, rel=0.1)


@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_more_columns_than_minority_rows(method):
    rng = np.random.default_rng(0)
    X, few = pd.DataFrame(rng.normal(size=(2150, 200))), np.arange(2150) < 150
    X[0] += 0.7 * X[1]
    y = X[2] + few * (0.5 * X[0] + X[1]) + rng.normal(size=2150)
    row = fit(X, y, few, [0], False, {"link": "identity", "method": method}).summary().iloc[0]
    assert abs(row.estimate - 0.5) < 3 * row.se < 0.4


def test_joint_test_agrees_with_statsmodels_on_correlated_targets():
    X, y, group = draw(n=8000)
    X = X.assign(c=X.c + 2 * X.b)
    other = sm.GLM(y, interactions(X, group), FAMILIES["logit"]).fit()
    model = fit(X, y, group, ["b", "c"])
    assert model.covariance_["few"].loc["b", "c"] == pytest.approx(other.cov_params().loc["few_b", "few_c"], rel=0.1)
    joint = model.joint_test().iloc[0]
    assert joint.df == 2
    assert joint.statistic == pytest.approx(other.wald_test("few_b = 0, few_c = 0", scalar=True).statistic, rel=0.15)


@pytest.mark.parametrize("learner", ["glm", "xgboost"])
def test_invariant_to_row_order_units_labels_and_index(learner):
    X, y, group = draw(n=1500)
    X = X.assign(ward=np.random.default_rng(1).choice(["x", "y", "z", None], 1500), c=X.c.mask(X.b > 1))
    first = fit(X, y, group, settings={"learner": learner}).summary().iloc[0]
    order = np.random.default_rng(2).permutation(1500)
    other = X.assign(a=1000 * X.a + 5, b=X.b / 7, ward=X.ward.map({"x": "3", "y": "2", "z": "1"}).astype("category"))
    other = other.iloc[order].set_axis(["same"] * 1500)
    labels = group.map({"few": 9, "many": 1}).iloc[order]
    second = fit(other, y.iloc[order], labels, reference=1, settings={"learner": learner}).summary().iloc[0]
    for name in ("estimate", "se", "ci_low", "ci_high"):
        assert 1000 * second[name] == pytest.approx(first[name], rel=1e-5)


def test_repeats_steady_the_seed():
    data = draw(n=600)

    def spread(repeats):
        return np.std(
            [fit(*data, settings={"repeats": repeats, "random_state": s}).summary().estimate[0] for s in range(8)]
        )

    assert spread(12) < spread(1) / 2


def test_each_level_of_a_categorical_target_is_set_against_the_reference():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dx": rng.choice(["p", "q", "r"], 9000), "age": rng.normal(60, 10, 9000)})
    few = rng.random(9000) < 0.3
    y = rng.random(9000) < expit(-1 + 0.03 * (X.age - 60) + few * X.dx.map({"p": 1.0, "q": 1.0, "r": 0.0}))
    summary = fit(X, y, few, ["dx"], False).summary()
    assert summary.target.tolist() == ["dx=p", "dx=q", "dx=r"]
    assert (abs(summary.estimate - [1, 1, 0]) < 3 * summary.se).all()
    alone = fit(pd.get_dummies(X), y, few, ["dx_p"], False).summary()
    assert alone.estimate[0] == pytest.approx(summary.estimate[0], abs=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y, g: (X.assign(a=1), y, g), "'a' is constant"),
        (lambda X, y, g: (X.assign(d=2 * X.a - X.b), y, g), "'a' is collinear with 'b', 'd'"),
        (lambda X, y, g: (X.rename(columns={"a": "aa"}), y, g), "Did you mean 'aa'"),
        (lambda X, y, g: (X, y.mask(X.a > 2), g), "'died' is missing in"),
        (lambda X, y, g: (X, y + 1, g), "'died' must be 0 or 1"),
        (lambda X, y, g: (X, y[1:], g), "one value for each"),
        (lambda X, y, g: (X, y, g.str.title()), "reference group 'many'. Did you mean 'Many'"),
        (lambda X, y, g: (X, y * (g == "few"), g), "hardly varies"),
        (lambda X, y, g: (X.assign(site=g), y, g), "'few' lacks overlap.*'site'"),
        (lambda X, y, g: (X.assign(b=np.inf), y, g), "'b' has infinite"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        fit(*change(*draw(n=800)))


def test_separation_gives_one_limit_and_a_warning():
    X, y, group = draw(n=2000)
    X["rare"] = X.b > 1.5
    with pytest.warns(UserWarning, match="'rare' in group 'few': the outcomes separate"):
        row = fit(X, y.mask(X.rare & (group == "few"), 0), group, ["rare"]).summary().iloc[0]
    assert row.ci_low == -np.inf
    assert row.ci_high < 0
    assert row.p_value < 0.05


def test_one_hopeless_group_does_not_spoil_the_others():
    X, y, group = draw(n=2000)
    with pytest.warns(UserWarning, match="group 'one'"):
        results = fit(X, y, group.mask(group.index == 0, "one")).results_.set_index("group")
    assert results.status["few"] == "ok"
    assert np.isnan(results.estimate["one"])


def test_a_shuffled_outcome_draws_a_warning():
    X, y, group = draw(n=400)
    with pytest.warns(UserWarning, match="outcome has X's index in another order"):
        fit(X, y[::-1], group)


def wards(reference=700, minority=300):
    """No true difference. The reference, "many", comes first."""
    rng, n = np.random.default_rng(0), reference + minority
    X = pd.DataFrame({"dx": rng.choice(["p", "q"], n), "ward": rng.choice(["north", "south"], n)})
    X = X.assign(age=rng.integers(20, 90, n), lab=rng.normal(size=n))
    return X, (rng.random(n) < expit(-1 + 0.5 * X.lab)).astype(float), np.repeat(["many", "few"], [reference, minority])


@pytest.mark.parametrize("settings", [{}, {"method": "paper"}, {"link": "identity"}, {"link": "log"}], ids=str)
@pytest.mark.parametrize(("column", "value"), [("ward", "rare"), ("lab", np.nan)])
def test_an_adjuster_that_is_constant_in_the_minority_does_no_harm(column, value, settings):
    X, y, group = wards()
    X.loc[:5, column] = value
    whole, without = (fit(X[k:], y[k:], group[k:], ["dx"], settings=settings).summary() for k in (0, 6))
    assert (abs(whole.estimate - without.estimate) < 0.2 * without.se).all()
    assert whole.se.to_numpy() == pytest.approx(without.se, rel=0.03)


@pytest.mark.parametrize("target", ["dx", "lab"])
@pytest.mark.parametrize("learner", ["glm", "xgboost"])
def test_one_new_level_hardly_matters_and_the_order_of_columns_not_at_all(learner, target):
    X, y, group = wards(500, 260)
    first, edited, reordered = (
        fit(frame, y, group, [target], settings={"learner": learner}).summary()
        for frame in (X, X.assign(ward=X.ward.mask(X.index == 3, "new")), X.iloc[:, ::-1].rename(columns={"age": "z"}))
    )
    assert (abs(edited.estimate - first.estimate) < 0.1 * first.se).all()
    pd.testing.assert_frame_equal(reordered, first, check_exact=True)


@pytest.mark.filterwarnings("ignore:Target")
@pytest.mark.parametrize("targets", [["dx"], ["dx", "lab"], ["is_r"]], ids=str)
@pytest.mark.parametrize(("people", "survivors"), [(3, 0), (12, 1)])
def test_copies_within_a_cluster_add_no_evidence_where_nearly_all_died(people, survivors, targets):
    X, y, group = wards()
    dead = 1000 - people
    X.loc[(X.index < 60) | (X.index >= dead - survivors), "dx"] = "r"
    y[dead:], y[dead - survivors : dead] = 1, 0
    if targets == ["is_r"]:
        X = X.assign(is_r=X.dx == "r").drop(columns="dx")

    def p_value(copies):
        rows = np.r_[:dead, np.repeat(np.arange(dead, 1000), copies)]
        summary = fit(X.iloc[rows], y.iloc[rows], group[rows], targets, clusters=rows).summary()
        return summary.p_value[summary.target.isin(["dx=r", "is_r"])].item()

    assert p_value(10) > p_value(1) / 2
    assert survivors or p_value(10) < 2 * p_value(1)


@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_a_covariate_nested_in_the_target_is_no_obstacle(method):
    X, y, group = wards()
    plain = fit(X, y, group, ["dx"], settings={"method": method}).summary()
    for nested in (X.dx.str.upper(), X.dx == "p", X.dx + X.ward):
        summary = fit(X.assign(nested=nested), y, group, ["dx"], settings={"method": method}).summary()
        assert (abs(summary.estimate - plain.estimate) < 0.3 * plain.se).all()


def test_rows_with_a_blank_group_are_left_out_and_counted():
    X, y, group = draw(n=600)
    with pytest.warns(UserWarning, match="Left out 3 of 600 rows, whose group 'arm' is blank"):
        summary = fit(X, y.mask(y.index == 0), pd.concat([pd.Series([None, "", " "], name="arm"), group[3:]])).summary()
    pd.testing.assert_frame_equal(summary, fit(X[3:], y[3:], group[3:]).summary())


def test_a_covariate_that_gives_the_outcome_away_draws_a_warning():
    X, y, group = draw(n=600)
    with pytest.warns(UserWarning, match="'when' is a date, whose presence gives the outcome away"):
        fit(X.assign(when=pd.Series(pd.date_range("2020", periods=600)).where(y == 1)), y, group)


def test_an_interval_open_at_both_ends_is_not_called_a_limit():
    X, y, group = wards()
    X.loc[[0, 999], "dx"], y[[0, 999]] = "r", 1
    X.loc[[0, 999], "lab"] = 12  # so ill that dying says nothing
    with pytest.warns(UserWarning):
        results = fit(X, y, group, ["dx"], baseline=expit(-1 + 2 * X.lab)).results_
    row = results.iloc[2]
    assert (row.ci_low, row.ci_high) == (-np.inf, np.inf)
    assert "open" in row.status
    assert "limit" not in row.status


def test_a_broken_xgboost_is_explained_and_the_glm_does_without_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    data = draw(n=400)
    assert fit(*data).results_.status[0] == "ok"
    with pytest.raises(InputError, match=r"XGBoost cannot be imported.*libomp.*--learner glm"):
        fit(*data, settings={"learner": "xgboost"})


@pytest.mark.filterwarnings("ignore:Target")
def test_support2_agrees_with_a_plain_logistic_regression(support2):
    table = pd.read_csv(support2).dropna(subset="race")
    later = "sno death slos d.time charges totcst totmcst avtisst dnr dnrday sfdm2".split()
    X = table.drop(columns=[*later, "hospdead", "race"])
    results = RiskHeterogeneity().fit(X, table.hospdead, table.race, "white", ["dzgroup"]).results_
    results.index = results.group + " " + results.target

    numbers, cell = X.select_dtypes("number"), (table.race + " dzgroup=" + table.dzgroup).where(table.race != "white")
    levels = pd.get_dummies(X.drop(columns=[*numbers, "dzclass"]).fillna("missing"), drop_first=True)
    flags = numbers.isna().loc[:, numbers.isna().sum() > 20].add_suffix(" missing")
    design = pd.concat([numbers.fillna(numbers.mean()), flags, levels, pd.get_dummies(cell)], axis=1).astype(float)
    finite = ~cell.isin(results.index[table.hospdead.groupby(cell).sum()[results.index] == 0])
    design = design[finite].loc[:, lambda frame: frame.any()]
    other = sm.GLM(table.hospdead[finite], sm.add_constant(design), FAMILIES["logit"]).fit()
    cells = results.loc[cell[finite].dropna().unique()]
    assert len(cells) == 26
    assert (cells.status == "ok").all()
    assert cells.estimate.corr(other.params[cells.index]) > 0.95
    assert (cells.se / other.bse[cells.index]).median() == pytest.approx(1, abs=0.15)
