import numpy as np
import pandas as pd
import pytest

import orthohet
from orthohet.results.disclosure import protect
from orthohet.results.schema import HIDDEN
from orthohet.results.storage import read_tables
from orthohet.study.crude import count_outcomes, mortality_table

LEAST = 11


def assert_safe(tables):
    mortality = tables["mortality"]
    shown = mortality.dropna(subset="total")
    assert (shown[["alive", "expired"]] >= LEAST).all(axis=None)
    assert mortality[mortality.note == HIDDEN].select_dtypes("number").isna().all(axis=None)
    for name, part in shown.groupby("ethnicity"):
        counts, hidden = (
            part.set_index("diagnosis")[["alive", "expired"]],
            (mortality.ethnicity == name).sum() - len(part),
        )
        if hidden:
            assert hidden > 1
            assert (counts.loc["All"] - counts.drop("All").sum()).min() >= LEAST
    reference = set(shown.diagnosis[shown.ethnicity == "Caucasian"])
    assert mortality[~mortality.diagnosis.isin(reference)][["difference", "p_value", "p_exact"]].isna().all(axis=None)
    attrition = tables["attrition"]
    derived = [*-attrition.stays.dropna().diff().dropna(), attrition.stays.iloc[-1] - attrition.iloc[-1, 2:].sum()]
    assert not [n for n in derived if 0 < n < LEAST]
    assert not (attrition.iloc[:, 1:] < LEAST).any(axis=None)


@pytest.mark.parametrize("seed", range(25))
def test_random_tables_give_no_small_count_away(seed):
    rng = np.random.default_rng(seed)
    sizes = {"Caucasian": 2000, "Asian": rng.integers(1, 25), "Hispanic": rng.integers(50, 900)}
    n = sum(sizes.values())
    diagnosis = rng.choice(list("abcde"), n, p=rng.dirichlet(np.ones(5)))
    stays = pd.DataFrame(
        {"group": np.repeat(list(sizes), list(sizes.values())), "diagnosis": diagnosis, "outcome": rng.random(n) < 0.2}
    )
    attrition = pd.DataFrame(
        {"rule": list("vwxyz"), "stays": n + np.r_[rng.integers(0, 20, 4).cumsum()[::-1], 0]} | sizes
    )
    tables = {"attrition": attrition, "mortality": mortality_table(count_outcomes(stays, "Caucasian"), "Caucasian")}
    safe = protect(tables, LEAST, "Caucasian")
    assert_safe(safe)
    assert safe["mortality"].total[0] == 2000


def test_a_whole_run_hides_small_counts(large, cli, tmp_path):
    (tmp_path / "paper.sql").write_text("SELECT patientunitstayid FROM stays WHERE patientunitstayid % 3 = 0")
    cli(
        "run",
        "--data",
        large,
        "--cohort",
        "paper.sql",
        "--out",
        "run",
        "--no-prefect",
        "--min-cell",
        LEAST,
        "--learner",
        "glm",
    )
    tables = read_tables(tmp_path / "run" / "tables")
    assert_safe(tables)
    effects = tables["effects"].merge(tables["mortality"][["ethnicity", "diagnosis", "note"]])
    assert 0 < (effects.note == HIDDEN).sum() < len(effects)
    assert effects[effects.note == HIDDEN].select_dtypes("number").drop(columns="planted").isna().all(axis=None)
    assert set(effects.status[effects.note == HIDDEN]) == {HIDDEN}
    assert not (tables["paper"].query("figure in ('alive', 'expired')").obtained < LEAST).any()
    assert (tables["calibration"].stays * tables["calibration"].observed).round().min() >= LEAST
    shares = tables["characteristics"].query("kind == 'share'")
    known = shares.ethnicity.map(tables["attrition"].iloc[-1]) * (1 - shares.missing)
    assert (known * shares["mean"]).round().min() >= LEAST
    assert "hidden" in cli("check", "--data", large, "--min-cell", LEAST).out


def test_no_estimate_is_shown_against_a_hidden_reference_cell():
    """With no covariates, an estimate and its standard error are two equations for the reference's two counts."""
    counts = {("A", "x"): (3, 20), ("A", "y"): (13, 90), ("A", "z"): (100, 400)} | {("B", d): (50, 150) for d in "xyz"}
    rows = [(*cell, died) for cell, (dead, alive) in counts.items() for died in [1] * dead + [0] * alive]
    table = pd.DataFrame(rows, columns=["arm", "illness", "dead"])
    roles = {"outcome": "dead", "group": "arm", "reference": "A", "diagnosis": "illness"}
    effects = orthohet.run(table=table, **roles, min_cell=LEAST, learner="glm", placebo=0).tables["effects"]
    shown = effects.diagnosis[effects.select_dtypes("number").notna().any(axis=1)]
    assert shown.tolist() == ["y"]  # z protects x, since B stands out less there


def study_of(minority, **settings):
    """A run in which each diagnosis has 100 deaths in 500 reference stays, and these deaths and survivors in B."""
    counts = {("A", name): (100, 400) for name in minority} | {("B", name): cell for name, cell in minority.items()}
    rows = [(*cell, died) for cell, (dead, alive) in counts.items() for died in [1] * dead + [0] * alive]
    table = pd.DataFrame(rows, columns=["arm", "illness", "dead"])
    roles = {"outcome": "dead", "group": "arm", "reference": "A", "diagnosis": "illness"}
    return orthohet.run(table=table, **roles, min_cell=LEAST, learner="glm", placebo=0, **settings)


def hidden_rows(run):
    return run.tables["mortality"].query("total.isna()").diagnosis.tolist()


def test_a_cell_with_no_finding_protects_a_small_one():
    cells = {"x": (3, 20), "y": (59, 97), "z": (60, 240)}
    run = study_of(cells)
    assert hidden_rows(run) == ["x", "z"]
    assert run.record["findings"] == [["B", "y"]]
    assert run.record["hidden_findings"] == 0
    assert hidden_rows(study_of(cells, method="paper")) == ["x", "z"]  # or two runs would give x away together


def test_the_total_protects_a_small_cell_if_the_only_other_is_a_finding():
    run = study_of({"x": (3, 40), "y": (59, 97)})
    assert hidden_rows(run) == ["All", "x"]
    assert run.record["findings"] == [["B", "y"]]
    assert run.tables["overall"].select_dtypes("number").isna().all(axis=None)
    assert run.tables["gap"].estimate.isna().all()


def test_a_finding_is_hidden_if_the_groups_size_would_give_a_small_cell_away():
    run = study_of({"x": (1, 5), "y": (59, 97)})
    assert hidden_rows(run) == ["x", "y"]
    assert run.record["hidden_findings"] == 1
