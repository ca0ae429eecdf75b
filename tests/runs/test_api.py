"""The study from Python, and stored runs of every release."""

import re
import shutil
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import orthohet
from orthohet.runs.reproduce import table_differences

FORMAT_1 = Path(__file__).parent / "format-1"


@pytest.mark.trial
def test_python_gives_the_commands_tables_and_writes_nothing(small, small_run, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    result, stored = orthohet.run(data=small), orthohet.open_run(small_run)
    assert result.record["tables"] == stored.record["tables"]
    assert result.folder is None
    pd.testing.assert_frame_equal(result.tables["effects"], stored.tables["effects"])
    assert not list(tmp_path.iterdir())
    assert not capsys.readouterr().out
    assert "Synthetic" in repr(result)
    assert "Synthetic" in result._repr_html_()


@pytest.mark.parametrize("keywords", [{"data": "nowhere"}, {"cohort": "sepsys"}, {"seed": -1}, {"method": "best"}])
def test_faults_are_input_errors(keywords):
    with pytest.raises(orthohet.InputError):
        orthohet.run(**keywords)


@pytest.mark.trial
def test_in_a_jupyter_kernel(registry, small, tmp_path):
    registry.assign(origin=registry.origin.replace("B", "<b>")).to_csv(tmp_path / "t.csv", index=False)
    code = f"""
import asyncio, sys, pandas, orthohet
assert asyncio.get_running_loop().is_running()
result = orthohet.run(
    table=pandas.read_csv("t.csv"), outcome="dead", group="origin", reference="A", diagnosis="illness", learner="glm"
)
assert len(orthohet.run(data={str(small)!r}, learner="glm", placebo=0).tables["effects"])
assert len(orthohet.connect({str(small)!r}).sql("FROM stays").df())
assert "prefect" not in sys.modules
result"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    *printed, shown = notebook.cells[0].outputs
    assert all(line.startswith("· ") for output in printed for line in output.text.splitlines() if line)
    assert "&lt;b&gt;" in shown.data["text/html"]
    assert "stroke" in shown.data["text/plain"]


def test_a_run_of_format_1_opens_whole():
    result = orthohet.open_run(FORMAT_1)
    assert set(result.tables) == {path.stem for path in (FORMAT_1 / "tables").iterdir()}
    pd.testing.assert_frame_equal(result.tables["effects"], pd.read_csv(FORMAT_1 / "tables" / "effects.csv"))
    assert "Asian" in repr(result)
    assert "Asian" in result._repr_html_()


@pytest.mark.trial
def test_a_run_of_format_1_reproduces_but_for_named_corrections(cli):
    said = " ".join(cli("reproduce", FORMAT_1, status=1).out.split())
    moved = set(re.findall(r"(\w+) in \d+ of \d+ rows", said))
    assert "e_value in 3 of 3 rows (by up to" in said
    assert "verdict" in moved
    assert not moved & {"n", "deaths", "expected", "estimate", "ci_low", "ci_high", "p_value", "q_value"}
    assert "mortality.csv" not in said
    assert "attrition.csv" not in said


def test_added_columns_are_no_difference_and_moved_numbers_are_sized():
    old = pd.DataFrame({"a": [1.0, 2.0], "b": ["x", "y"]})
    assert not table_differences(old, old.assign(c=3))
    assert table_differences(old, old.assign(a=[1.0, 2.5])) == {"a": "a in 1 of 2 rows (by up to 0.5)"}
    assert table_differences(old, old[["a"]]) == {"b": "the column b is gone"}


def test_a_run_that_has_lost_a_table_is_refused(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "run")
    (tmp_path / "run" / "tables" / "effects.csv").unlink()
    with pytest.raises(orthohet.InputError, match=r"effects\.csv"):
        orthohet.open_run(tmp_path / "run")
