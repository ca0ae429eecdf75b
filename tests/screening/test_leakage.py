import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from orthohet.screening.leakage import gives_away, suspect, unfit

N = 3000
RNG = np.random.default_rng(0)
RISK = RNG.normal(size=N)
DIED = (RNG.random(N) < expit(-2 + 1.8 * RISK)).astype(float)
DAYS = pd.Series(pd.Timestamp("2014-01-01") + pd.to_timedelta(RNG.integers(900, size=N), "D"))
LATER = np.maximum(DIED, RNG.random(N) < 0.5)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("x", RNG.permutation(N) + 1, "an id"),
        ("x", 141_168 + RNG.choice(50 * N, N, replace=False), "an id"),
        ("x", [f"P{i // 2 + i % 3}-{i % 2}" for i in range(N)], "an id"),
        ("PatientID", RNG.integers(900, size=N), "an id"),
        ("x", DAYS, "a date"),
        ("x", DAYS.dt.date, "a date"),
        ("x", DAYS.dt.strftime("%Y%m%d").astype(int), "a date"),
        *(("x", DAYS.dt.strftime(form), "a date") for form in ("%F %T", "%d.%m.%Y", "%m/%d/%y", "%d%b%Y", "%B %d, %Y")),
        ("x", DAYS.where(DIED == 1), "gives the outcome away"),
        ("x", np.where(DIED == 1, RNG.random(N), np.nan), "gives the outcome away"),
        ("x", np.where(DIED == 1, RNG.integers(30, size=N), RNG.integers(28, 900, size=N)), "gives the outcome away"),
        ("x", np.where(DIED * (RNG.random(N) < 0.5), "morgue", "home"), "gives the outcome away"),
        ("x", LATER, "gives the outcome away"),
    ],
)
def test_unfit_columns_are_caught_whichever_way_the_outcome_is_coded(name, values, reason):
    for y in (DIED, 1 - DIED):
        assert reason in unfit(pd.Series(values, name=name), y)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("predicted_mortality", expit(RISK)),
        ("lipid", RNG.integers(100, 300, N)),
        ("income", RNG.integers(10_000, 200_000, N)),
        ("diagnosis", RNG.integers(400, size=N).astype(str)),
        ("icd", RNG.choice(["250.01", "038.9", "10-20"], N)),
        ("blood_loss", RNG.random(N)),
        ("blank", np.full(N, np.nan)),
        ("covid", pd.array(RNG.choice([True, False, None], N), "boolean")),
    ],
)
def test_honest_columns_pass(name, values):
    column = pd.Series(values, name=name)
    assert unfit(column, DIED) is None
    assert suspect(column, DIED) is None


def test_a_telling_name_lowers_the_evidence_needed():
    assert not gives_away(pd.Series(LATER[:400], name="x"), DIED[:400])
    assert gives_away(pd.Series(LATER[:400], name="dead_at_1y"), DIED[:400])


def test_support2(support2):
    table = pd.read_csv(support2)
    y = table.pop("hospdead").to_numpy(dtype=float)
    refused = {name for name in table if unfit(table[name], y)}
    doubted = {name for name in table if suspect(table[name], y)} - refused
    assert refused == {"sno", "death", "d.time", "sfdm2"}
    assert doubted == {"slos", "charges", "dnr", "dnrday"}


def test_copies_of_a_persons_stay_do_not_make_an_honest_covariate_a_give_away():
    people = np.repeat(np.arange(N), 1 + np.arange(N) % 7)
    severity, died = pd.Series(RISK[people], name="severity"), DIED[people]
    assert suspect(severity, died)
    assert not suspect(severity, died, people)
    assert not gives_away(severity, died, people)
    assert gives_away(severity.where(died == 1), died, people)


@pytest.mark.parametrize("seed", range(5))
def test_a_good_score_or_a_grave_sign_is_kept_with_a_warning(seed):
    rng = np.random.default_rng(seed)
    score = rng.normal(size=55_000)
    died = (rng.random(len(score)) < expit(-5.6 + 2.6 * score)).astype(float)
    assert died.mean() == pytest.approx(0.038, abs=0.005)
    assert roc_auc_score(died, score) == pytest.approx(0.94, abs=0.01)
    pupils = rng.random(len(score)) < np.where(died == 1, 0.4, 0.0004)
    assert died[pupils].mean() > 0.96
    bands = pd.cut(score, [-9, 0, 1, 2, 9], labels=["minor", "moderate", "major", "extreme"]).astype(str)
    honest = {"x": score, "points": (10 * score).round(), "mortality": expit(score), "pupils": pupils}
    for name, values in honest.items():
        column = pd.Series(values, name=name)
        assert unfit(column, died) is None, name
        assert suspect(column, died), name
    assert unfit(pd.Series(bands, name="mortality_class"), died) is None
    status = np.where(died == 1, 20, rng.integers(1, 7, len(died)))
    assert gives_away(pd.Series(status, name="x"), died)


def test_a_few_values_are_no_id_whatever_their_name():
    assert unfit(pd.Series(RNG.integers(26, size=N), name="admission_source_id"), DIED) is None
