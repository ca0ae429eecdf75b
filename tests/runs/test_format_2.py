"""A stored run of format 2, on synthetic data, opens, prints, compares and reproduces."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import orthohet
from orthohet.runs.progress import quiet
from orthohet.runs.reproduce import reproduce

FORMAT_2 = Path(__file__).parent / "format-2"
WITH_TIME = Path(__file__).parent / "format-2-time"
"""Stored by commit 6af7317, with a time to an event and a cohort over --table."""
PLAIN = {"n", "deaths", "expected", "estimate", "se", "ci_low", "ci_high", "p_value", "q_value"}


def test_a_run_of_format_2_opens_whole():
    result = orthohet.open_run(FORMAT_2)
    assert result.record["format_version"] == 2
    assert result.record["findings"] == [["B", "stroke"]]
    assert set(result.tables) == {path.stem for path in (FORMAT_2 / "tables").iterdir()}
    stored = pd.read_csv(FORMAT_2 / "tables" / "effects.csv")
    columns = ["ethnicity", "diagnosis", *sorted(PLAIN)]
    pd.testing.assert_frame_equal(result.tables["effects"][columns], stored[columns])


def test_a_run_of_format_2_prints_its_finding():
    result = orthohet.open_run(FORMAT_2)
    for shown in (repr(result), result._repr_html_()):
        assert "Synthetic data" in shown
        assert "stroke" in shown
        assert "5.61 (3.84 to 8.28)" in shown


def test_a_run_of_format_2_is_compared_with_a_new_one(cli, tmp_path):
    roles = {"outcome": "end", "event": "died", "group": "origin", "reference": "A", "diagnosis": "illness"}
    orthohet.run(table=FORMAT_2 / "synthetic.csv", hospital="site", learner="glm", placebo=0, out="new", **roles)
    assert "stroke" in cli("compare", FORMAT_2, "new", "--out", "both").out
    table = pd.read_csv(tmp_path / "both" / "comparison.csv")
    assert table.diagnosis.tolist() == ["stroke"] * 2
    assert table.survives.all()
    assert table.estimate.tolist() == pytest.approx([1.7247] * 2, abs=1e-3)


def moved_columns(table):
    """For each of the stored run's tables that `reproduce` finds different on this data, the columns that it names."""
    faults = reproduce(FORMAT_2, table, quiet).faults
    return {fault.split(".csv")[0]: set(re.findall(r"(\w+) in \d+ of \d+ rows", fault)) for fault in faults}


def test_a_run_of_format_2_reproduces_its_plain_estimates(tmp_path):
    """The checks of a finding have been corrected since, so their columns may move."""
    moved = moved_columns(FORMAT_2 / "synthetic.csv")
    assert not {"attrition", "mortality", "baseline"} & set(moved)
    for name in {"effects", "overall"} & set(moved):
        assert moved[name]
        assert not moved[name] & PLAIN

    changed = Path(shutil.copy(FORMAT_2 / "synthetic.csv", tmp_path))
    changed.write_text(changed.read_text().replace("died", "home", 20))
    assert {"deaths", "estimate"} <= moved_columns(changed)["effects"]


def test_a_stored_run_with_a_time_and_a_cohort_opens_whole():
    result = orthohet.open_run(WITH_TIME)
    assert result.record["kind"] == "time"
    assert result.record["reference"] == "A"
    assert result.record["cohort_sql"] == (WITH_TIME / "adults.sql").read_text()
    for path in (WITH_TIME / "tables").iterdir():
        stored = pd.read_csv(path)
        assert set(stored) <= set(result.tables[path.stem])
        assert len(stored) == len(result.tables[path.stem])
    assert "2.87 (2.33 to 3.50)" in repr(result)


def test_a_stored_run_with_a_time_and_a_cohort_reproduces():
    assert reproduce(WITH_TIME, WITH_TIME / "synthetic.csv", quiet).faults == []
