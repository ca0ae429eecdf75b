import numpy as np
import pandas as pd
import pytest

from orthohet import RiskHeterogeneity

FIT = ("--outcome", "died", "--group", "arm", "--reference", "1", "--targets", "dose", "--learner", "glm")


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"dose": rng.normal(size=600).round(3), "ward": rng.choice(["é", "b", None], 600)})
    return frame.assign(arm=rng.choice([1, 1, 2], 600), died=(rng.random(600) < 0.3).astype(int))


@pytest.mark.parametrize(
    ("name", "write", "flags"),
    [
        ("t.csv", lambda t, p: t.astype({"arm": float}).to_csv(p), []),
        ("t.parquet", lambda t, p: t.sample(frac=1, random_state=0).to_parquet(p), []),
        ("t.csv", lambda t, p: t.rename(columns=str.title).to_csv(p, sep=";", decimal=",", encoding="cp1252"), []),
        ("t.csv.gz", lambda t, p: t.assign(died=t.died.map({0: "Alive", 1: "Dead"})).to_csv(p), ["--event", "Dead"]),
    ],
)
def test_fit_gives_the_estimators_result(name, write, flags, trial, cli, tmp_path):
    write(trial, tmp_path / name)
    cli("fit", name, *FIT, *flags, "--out", "result.csv")
    expected = (
        RiskHeterogeneity(learner="glm").fit(trial[["dose", "ward"]], trial.died, trial.arm, 1, ["dose"]).summary()
    )
    assert pd.read_csv(tmp_path / "result.csv").iloc[0, 2:8].tolist() == pytest.approx(expected.iloc[0, 2:].tolist())


def test_fit_refuses_a_stray_word_among_numbers(trial, cli, tmp_path):
    trial.assign(dose=trial.dose.astype(object).mask(trial.index == 7, "SECRET")).to_csv(tmp_path / "t.csv")
    said = cli("fit", "t.csv", *FIT, status=2).err
    assert "line 9: 'dose' is not a plain number" in said
    assert "SECRET" not in said


def test_fit_warns_of_levels_that_look_alike(trial, cli, tmp_path):
    trial.assign(ward=["north", "south", "North"] + ["south"] * 597).to_csv(tmp_path / "t.csv")
    assert "'ward' is spelt almost alike on lines 2 and 4" in cli("fit", "t.csv", *FIT).err


def test_fit_leaves_out_what_cannot_be_a_covariate_unless_it_is_named(trial, cli, tmp_path):
    when = pd.Series(pd.date_range("2020", periods=600)).dt.strftime("%d.%m.%Y").where(trial.died == 1)
    trial.to_csv(tmp_path / "clean.csv")
    trial.assign(row=range(600), when=when, days=trial.dose.abs() + 90 * (1 - trial.died)).to_csv(tmp_path / "t.csv")
    said = cli("fit", "t.csv", *FIT)
    assert said.out == cli("fit", "clean.csv", *FIT).out
    for warning in ("'row' looks like an id", "'when' is a date", "'days' gives the outcome away, so it is left out"):
        assert warning in said.err
    named = cli("fit", "t.csv", *FIT, "--covariates", "ward", "days")
    assert "'days' gives the outcome away. Leave it out" in named.err
    assert named.out != said.out


def test_fit_takes_an_outcome_that_parquet_holds_as_text(trial, cli, tmp_path):
    trial.to_parquet(tmp_path / "numbers.parquet")
    trial.astype({"died": str}).to_parquet(tmp_path / "text.parquet")
    assert cli("fit", "text.parquet", *FIT).out == cli("fit", "numbers.parquet", *FIT).out


@pytest.mark.trial
def test_fit_prints_in_an_ascii_locale(trial, shell, tmp_path):
    trial.assign(arm=trial.arm.map({1: "Māori", 2: "Pākehā"})).to_csv(tmp_path / "t.csv")
    flags = "--outcome died --group arm --reference Māori --targets ward --learner glm".split()
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    said = shell("fit", tmp_path / "t.csv", *flags, env=locale).stdout
    assert said.isascii()
    assert "from Maori" in said
    assert "Joint test for Pakeha: chi2" in said


def test_fit_on_support2_as_it_comes(support2, cli, tmp_path):
    flags = "--outcome hospdead --group race --reference white --targets dzgroup --out result.csv".split()
    said = cli("fit", support2, *flags).err
    assert "Left out 42 of 9,105 rows" in said
    for name in "sno death slos d.time charges dnr dnrday sfdm2".split():
        assert f"The column '{name}'" in said
    black = pd.read_csv(tmp_path / "result.csv").query("group == 'black'")
    assert black.status.tolist() == ["ok"] * 8


def test_fit_reads_codes_weights_and_missing_values_as_a_study_does(trial, cli, tmp_path):
    code = trial.index % 7 * 3
    trial.assign(drg_code=[f"c{each}" for each in code]).to_csv(tmp_path / "clean.csv")
    raw = trial.assign(drg_code=code.where(code > 0, 999), sample_weight=trial.index % 31 + 0.5)
    raw.to_csv(tmp_path / "t.csv")
    said = cli("fit", "t.csv", *FIT, "--missing", 999)
    assert said.out == cli("fit", "clean.csv", *FIT, "--missing", "c0").out
    assert "survey weight" in said.err
    assert "made blank in 'drg_code'" in said.err
