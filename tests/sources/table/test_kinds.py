"""Counts, measurements and times to an event in a user's table. All are synthetic, apart from SUPPORT2."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import orthohet
from orthohet import InputError
from orthohet.sources.table.reading import load_table
from orthohet.sources.table.roles import Roles

N = 1500
DAYS, TIME = {"outcome": "days", "kind": "count"}, {"outcome": "dead", "time": "days"}
FLAGS = ["--table", "t.csv", "--group", "group", "--reference", "A"]


@pytest.fixture
def table():
    """The score shortens the days. The noise, which is met first, has nothing to do with anything."""
    rng = np.random.default_rng(0)
    score = rng.normal(size=N).round(2)
    return pd.DataFrame(
        {
            "group": rng.choice(["A", "B"], N, p=[0.8, 0.2]),
            "age": rng.integers(20, 90, N),
            "noise": rng.normal(size=N).round(2),
            "score": score,
            "days": np.ceil(8 * rng.exponential(np.exp(-0.6 * score))),
            "dead": rng.integers(2, size=N),
        }
    )


def load(table, **roles):
    return load_table(Path("t"), Roles(group="group", reference="A", **roles), table)


@pytest.mark.parametrize(
    ("roles", "kind"), [(DAYS, "count"), (DAYS | {"kind": "continuous"}, "continuous"), (TIME, "time")]
)
def test_each_kind_gives_its_cohort_whatever_the_order_of_the_rows(table, roles, kind):
    table.loc[:6, "days"] = np.nan
    cohort, _ = load(table, **roles)
    assert cohort.kind == kind
    assert list(cohort.adjusters) == ["age", "score"]
    assert cohort.stays["time" if kind == "time" else "outcome"].sum() == table.days.sum()
    assert cohort.attrition.set_index("rule").stays["days recorded"] == N - 7 == len(cohort.stays)
    assert "days" not in cohort.covariates
    assert "time" not in cohort.covariates
    shuffled, _ = load(table.sample(frac=1, random_state=1), **roles)
    pd.testing.assert_frame_equal(shuffled.stays, cohort.stays)
    pd.testing.assert_frame_equal(shuffled.covariates, cohort.covariates)


def test_the_time_is_no_covariate_even_if_listed_and_another_column_may_have_its_name(table):
    cohort, _ = load(table.assign(time=table.noise), **TIME, covariates=["age", "days", "time"])
    assert list(cohort.covariates) == ["age", "time (covariate)"]
    assert cohort.stays["time"].sum() == table.days.sum()


@pytest.mark.parametrize(
    ("days", "roles", "said"),
    [
        (None, {"outcome": "days"}, "looks like a count.*--kind count"),
        (None, {"outcome": "score"}, "looks like a measurement.*--kind continuous"),
        (lambda t: t.days % 3, {"outcome": "days"}, "codes.*--event.*--kind count"),
        (lambda t: t.days.mask(t.age < 25, -1), DAYS, "negative.*--missing -1.*--kind continuous"),
        (lambda t: t.days - 3.5, TIME, "the time 'days' is negative"),
        (lambda t: pd.Timestamp("2020") + pd.to_timedelta(t.days, "D"), TIME, "holds dates.*date_diff"),
        (lambda t: 20200101 + t.days % 28, TIME, "holds dates"),
        (lambda t: t.days.map("{:.0f} days".format), DAYS, "holds text"),
        (lambda t: t.days.mask(t.age < 25, np.inf), DAYS, "not a plain number"),
        (lambda t: 30, TIME, "same value"),
        (None, {"outcome": "days", "time": "dead"}, "swap"),
        (None, TIME | {"kind": "count"}, "--time does not go with --kind count"),
        (None, DAYS | {"event": ["3"]}, "--event .* does not go with --kind count"),
        (None, {"outcome": "days", "time": "days"}, "both the outcome and the time"),
        (None, TIME | {"adjust": ["days"]}, "two roles"),
    ],
)
def test_refusals(table, days, roles, said):
    with pytest.raises(InputError, match=said):
        load(table.assign(days=days) if days else table, **roles)


@pytest.mark.parametrize("roles", [DAYS, TIME])
def test_a_code_for_not_recorded_draws_a_warning_until_it_is_named(table, roles):
    table.loc[:19, "days"] = 999
    assert any("'days' has 999" in warning for warning in load(table, **roles)[1]["warnings"])
    cohort, facts = load(table, **roles, missing=["999"])
    assert len(cohort.stays) == N - 20
    assert not any("999" in warning for warning in facts["warnings"])


@pytest.mark.parametrize(("unit", "warned"), [(1, False), (14, True)])
def test_times_so_coarse_that_most_events_tie_draw_a_warning(table, unit, warned):
    _, facts = load(table.assign(days=np.ceil(table.days / unit)), **TIME)
    assert any("Such ties" in warning for warning in facts["warnings"]) == warned


def test_a_column_named_for_censoring_is_questioned(table):
    _, facts = load(table.rename(columns={"dead": "CNSR"}), outcome="CNSR", time="days")
    assert any("--event 0" in warning for warning in facts["warnings"])


def test_a_top_coded_outcome_is_read_openly(table, tmp_path):
    table.assign(days=table.days.map(lambda d: "30 +" if d >= 30 else f"{d:.0f}")).to_csv(
        tmp_path / "t.csv", index=False
    )
    cohort, facts = load_table(tmp_path / "t.csv", Roles(group="group", reference="A", **DAYS), None)
    assert cohort.stays["outcome"].sum() == table.days.clip(upper=30).sum()
    assert "at their bound" in facts["question"]["limits"][0]


@pytest.mark.parametrize("roles", [DAYS, TIME])
def test_what_all_but_is_the_amount_is_left_out_and_a_good_predictor_stays(table, roles):
    rng = np.random.default_rng(1)
    leaks = {
        "a": np.log(table.days),
        "b": 1 / table.days,
        "c": pd.cut(table.days, [0, 3, 10, 1000], labels=["short", "middling", "long"]).astype(str),
        "d": table.days > 20,
        "e": table.noise.where(table.days >= 7),
        "charges": table.days * rng.lognormal(7, 1, N),
    }
    honest = {"earlier": table.days * rng.lognormal(0, 0.3, N), "rare": table.index < 12}
    cohort, facts = load(table.assign(**leaks, **honest), **roles)
    assert set(facts["left_out"]) == set(leaks)
    assert set(honest) < set(cohort.covariates)
    assert any("'earlier' predicts" in warning for warning in facts["warnings"])
    assert list(cohort.adjusters) == ["age", "score"]
    assert cohort.severity == ["score"]


def test_support2s_later_columns_are_left_out_of_its_survival(support2):
    cohort, facts = load_table(support2, Roles(outcome="death", time="d.time", group="race", reference="white"), None)
    assert {"hospdead", "slos", "dnrday", "sfdm2"} <= set(facts["left_out"])
    assert {"sps", "aps", "scoma", "surv2m", "dzgroup"} <= set(cohort.covariates)


@pytest.mark.trial
def test_init_suggests_a_kind_and_its_file_runs_and_reproduces(table, cli, tmp_path):
    table.to_csv(tmp_path / "t.csv", index=False)
    assert "set kind" in cli("init", *FLAGS, "--outcome", "days").out
    text = (tmp_path / "study.toml").read_text().replace('# kind = "count"', 'kind = "count"')
    assert tomllib.loads(text)["kind"] == "count"
    (tmp_path / "study.toml").write_text(text)
    assert orthohet.run(config="study.toml", learner="glm", placebo=0, out="run").record["kind"] == "count"
    assert "byte for byte" in cli("reproduce", "run").out


def test_a_query_may_compute_the_time_from_dates(table, tmp_path):
    start = pd.Timestamp("2020-02-01")
    dated = table.drop(columns="days").assign(a=start, b=start + pd.to_timedelta(table.days, "D"))
    (tmp_path / "q.sql").write_text("SELECT * EXCLUDE (a, b), date_diff('day', a::DATE, b::DATE) AS days FROM input")
    common = {"group": "group", "reference": "A", "learner": "glm", "placebo": 0} | TIME
    shaped, plain = orthohet.run(table=dated, cohort=tmp_path / "q.sql", **common), orthohet.run(table=table, **common)
    assert shaped.record["kind"] == "time"
    pd.testing.assert_frame_equal(shaped.tables["overall"], plain.tables["overall"])


def test_severity_may_be_named(table):
    assert load(table, **DAYS, covariates=["age", "score"], severity="noise")[0].severity == ["noise"]
    with pytest.raises(InputError, match="cannot be --severity"):
        load(table, **DAYS, severity="days")
