import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from orthohet import RiskHeterogeneity

FIT = ("--outcome", "died", "--group", "arm", "--reference", "1", "--targets", "dose", "--learner", "glm")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--data", "nowhere"], "nowhere does not exist"),
        (["--data", "empty"], "no table patient"),
        (["--cohort", "first_stays"], "Did you mean 'first_stay'"),
        (["--cohort", "missing.sql"], "Cannot read"),
        (["--cohort", "lab.sql"], "no table lab"),
        (["--cohort", "nobody.sql"], "cohort is empty"),
        (["--cohort", "survivors.sql"], "'Caucasian' has no deaths"),
        (["--reference", "caucasian"], "Did you mean 'Caucasian'"),
        (["--method", "magic"], "magic"),
        (["--seed", "-1"], "seed"),
        (["--dask", "tcp://127.0.0.1:1"], "--dask works through Prefect"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(flags, message, small, cli, tmp_path):
    (tmp_path / "empty").mkdir()
    for name, source in {"lab": "lab", "nobody": "stays WHERE false", "survivors": "mortality WHERE died = 0"}.items():
        (tmp_path / f"{name}.sql").write_text(f"SELECT patientunitstayid FROM {source}")
    before, data = set(tmp_path.iterdir()), [] if "--data" in flags else ["--data", small]
    assert message in cli("run", "--out", "new/run", "--no-prefect", *data, *flags, status=2).err
    assert set(tmp_path.iterdir()) == before


def test_the_data_folder_is_only_read(small, cli):
    assert "only ever read" in cli("run", "--data", small, "--out", small / "run", status=2).err


def test_help_imports_nothing_heavy():
    script = "import sys, orthohet.cli; print(*{'numpy', 'pandas', 'duckdb', 'prefect', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_synth_is_seeded(small, cli, tmp_path):
    for seed in (0, 1):
        cli("synth", "--out", seed, "--stays", 1500, "--seed", seed)
    same, other = ((tmp_path / seed / "patient.csv.gz").read_bytes() for seed in "01")
    assert same == (small / "patient.csv.gz").read_bytes() != other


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
    assert "line 9: 'dose' is not a plain number" in said and "SECRET" not in said


def test_fit_warns_of_levels_that_look_alike(trial, cli, tmp_path):
    trial.assign(ward=["north", "south", "North"] + ["south"] * 597).to_csv(tmp_path / "t.csv")
    assert "'ward' is spelt almost alike on lines 2 and 4" in cli("fit", "t.csv", *FIT).err
