"""`orthohet init`, on a synthetic table."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ODD = 'a "b"\\ # c'
RUN = ["--no-prefect", "--placebo", 0, "--learner", "glm", "--out", "run"]


@pytest.fixture
def table(registry, tmp_path):
    rows = np.arange(len(registry))
    table = registry.assign(mrn=[f"MRN{7_000_000 + i}" for i in rows], WTINT2YR=rows % 97 * 311.5, **{ODD: rows % 2})
    table.loc[:2, "origin"] = "Rare Islander"
    table.to_csv(tmp_path / "t.csv", index=False)
    return table


def test_with_no_role_it_runs_once_they_are_filled_in(table, cli, tmp_path):
    assert "set outcome, group, reference" in cli("init", "--table", "t.csv").out
    text = (tmp_path / "study.toml").read_text()
    assert tomllib.loads(text) == {"table": "t.csv", "ignore": ["WTINT2YR"]}
    assert all(json.dumps(name) in text for name in table)
    assert "MRN7" not in text
    for key, value in {"outcome": "dead", "group": "origin", "reference": "A"}.items():
        text = text.replace(f'# {key} = ""', f'{key} = "{value}"')
    (tmp_path / "study.toml").write_text(text)
    cli("run", "--config", "study.toml", *RUN)
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    assert record["guessed"]
    assert record["left_out"] == {"mrn": "looks like an id"}
    assert "unweighted" in record["notes"][0]
    assert "exists" in cli("init", "--table", "t.csv", status=2).err
    assert (tmp_path / "study.toml").read_text() == text


def test_it_lists_the_columns_as_check_does_and_no_rare_value(table, cli, tmp_path):
    roles = ["--table", "t.csv", "--outcome", "dead", "--group", "origin", "--reference", "A"]
    cli("init", *roles, "--seed", 3)
    text, checked = (tmp_path / "study.toml").read_text(), cli("check", *roles).out
    config = tomllib.loads(text)
    assert config["covariates"] == ["illness", "site", "age", "score", "sex", ODD]
    assert config["seed"] == 3
    assert '"A", "B", "C"' in text
    assert "Islander" not in text
    for name, kind in (("mrn", "id"), ("WTINT2YR", "weight"), ("age", "number"), ("sex", "category")):
        (why,) = re.findall(rf'"{name}", +# {kind}: (.*)', text)
        assert re.search(rf"{name} +{kind} +{why}", checked)
    assert "guessed" not in cli("check", "--config", "study.toml", "--diagnosis", "illness").out


def test_it_offers_the_values_of_an_outcome_that_needs_an_event(table, cli, tmp_path):
    assert "set event" in cli("init", "--table", "t.csv", "--outcome", "illness", "--group", "origin").out
    assert '"stroke", "burn"' in (tmp_path / "study.toml").read_text().replace("\n#", "")


@pytest.mark.parametrize("given", [0, 6])
def test_a_stray_word_stops_the_run_until_the_user_decides(given, registry, cli, tmp_path):
    registry.assign(lab=["haemolysed", *registry.score[1:]]).to_csv(tmp_path / "t.csv", index=False)
    roles = ["--outcome", "dead", "--group", "origin", "--reference", "A"]
    assert "'lab' has words or labels among" in cli("init", "--table", "t.csv", *roles[:given]).out
    assert "'lab' is not a plain number" in cli("check", "--config", "study.toml", *roles, status=2).err
    cli("check", "--config", "study.toml", *roles, "--missing", "haemolysed")
    assert "Left out by the setting 'ignore': 'lab'." in cli("check", "--table", "t.csv", *roles, "--ignore", "lab").out


def test_a_patients_row_is_not_taken_for_the_header(table, cli, tmp_path):
    table[5:].to_csv(tmp_path / "bare.csv", index=False, header=False)
    assert "MRN7" not in cli("init", "--table", "bare.csv", status=2).err
    assert not (tmp_path / "study.toml").exists()


def test_it_lists_what_a_query_returns(table, cli, tmp_path):
    (tmp_path / "old.sql").write_text(
        "SELECT origin, age, score > 0 AS ill, dead = 0 AS well FROM input WHERE age > 50"
    )
    cli("init", "--table", "t.csv", "--cohort", "old.sql", "--outcome", "well", "--group", "origin", "--reference", "A")
    config = tomllib.loads((tmp_path / "study.toml").read_text())
    assert config["cohort"] == "old.sql"
    assert config["covariates"] == ["age", "ill"]
    assert f"{(table.age > 50).sum():,}" in cli("check", "--config", "study.toml").out


def test_the_tutorials_config_is_inits_with_the_edits_that_it_names(support2, cli, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()
    pd.read_csv(support2).to_csv(tmp_path / "support2.csv", index=False)
    cli(*re.findall(r"orthohet (init .*)", page)[0].split())
    written = tomllib.loads((tmp_path / "support2.toml").read_text())
    (text,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    later = set(re.findall(r"`(\w+)`", page.split("Four columns")[1].split("Delete them")[0]))
    assert len(later) == 7
    assert tomllib.loads(text)["covariates"] == [c for c in written["covariates"] if c not in later]
    (tmp_path / "support2.toml").write_text(text)
    assert "WARNING" not in cli("check", "--config", "support2.toml").out
