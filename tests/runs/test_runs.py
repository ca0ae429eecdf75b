"""Trust: the same tables every time, and runs that appear whole or not at all."""

import errno
import gzip
import json
import os
import random
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from orthohet import InputError
from orthohet.errors import StepError, discreet
from orthohet.runs.archive import folders
from orthohet.runs.archive.record import read_record
from orthohet.runs.inputs import plan_run
from orthohet.runs.settings import resolve

EXAMPLE = Path(__file__).parent / "format-1"


@pytest.mark.trial
def test_tables_ignore_row_order_and_threads(large, large_run, shell, table_bytes, tmp_path):
    (tmp_path / "data").mkdir()
    for path in large.glob("*.gz"):
        header, *rows = gzip.decompress(path.read_bytes()).splitlines()
        random.Random(0).shuffle(rows)
        (tmp_path / "data" / path.stem).write_bytes(b"\n".join([header, *rows]))
    one = dict.fromkeys(["ORTHOHET_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    shell("run", "--data", tmp_path / "data", "--out", tmp_path / "run", "--no-prefect", env=one)
    assert table_bytes(tmp_path / "run") == table_bytes(large_run)


@pytest.mark.trial
def test_reproduce(small, small_run, raw, save, cli, tmp_path):
    shutil.copy(small_run / "run.json", tmp_path)
    assert "agree" in cli("reproduce", "run.json", "--data", small).out
    raw["patient"].loc[:50, "hospitaldischargestatus"] = "Expired"
    said = cli("reproduce", small_run, "--data", save(raw), status=1).out
    assert "mortality.csv differs: alive in" in said
    assert "Inputs: the files of" in said
    shutil.copytree(small_run, tmp_path / "edited")
    (tmp_path / "edited" / "tables" / "effects.csv").write_text("better results")
    assert "has been edited" in cli("reproduce", "edited", status=1).out


def test_a_stored_run_of_format_1_opens(cli, large_run, tmp_path):
    assert read_record(EXAMPLE)["format_version"] == 1
    assert "Asian, cardiac arrest" in cli("compare", EXAMPLE, large_run).out
    (tmp_path / "run.json").write_text('{"format_version": 99}')
    assert "newer orthohet" in cli("reproduce", tmp_path, status=2).err


@pytest.mark.trial
def test_dated_runs_say_what_changed(small, cli, tmp_path):
    cohort = tmp_path / "mine.sql"
    cohort.write_text("SELECT patientunitstayid FROM stays")
    common = ("run", "--data", small, "--cohort", cohort, "--no-prefect", "--learner", "glm", "--placebo", 0)
    assert "Since the last run" not in cli(*common).out
    cohort.write_text("SELECT patientunitstayid FROM stays WHERE age > 30")
    said = cli(*common, "--seed", 4).out
    assert "Cohort: its SQL differs." in said
    assert "seed was 0 and is now 4" in said
    assert "Inputs" not in said
    runs = sorted((tmp_path / "reports").glob("2*_mine*"))
    assert len(runs) == 2
    assert (tmp_path / "reports" / "latest").resolve() == runs[1]
    assert "seed was 0" in (runs[1] / "report.html").read_text()


def test_compare_says_which_findings_survive(large_run, small_run, cli, tmp_path):
    cli("compare", large_run, large_run, "--out", "same")
    cli("compare", large_run, small_run, "--out", "other")
    assert pd.read_csv(tmp_path / "same" / "comparison.csv").survives.tolist()[:2] == [True, True]
    assert not pd.read_csv(tmp_path / "other" / "comparison.csv").survives.any()
    assert (tmp_path / "other" / "comparison.pdf").read_bytes().startswith(b"%PDF")


@pytest.fixture
def versions(tmp_path):
    for name in ("old", "new"):
        (tmp_path / name / "tables").mkdir(parents=True)
        for file in ("report.html", "tables/a.csv", "tables/b.csv"):
            (tmp_path / name / file).write_text(name)
    folders.publish(tmp_path / "old", tmp_path / "home" / "out", "run")
    return tmp_path / "old", tmp_path / "new", tmp_path / "home" / "out"


@pytest.mark.parametrize("name", ["notes.txt", "tables/mine.csv", "report.html"])
def test_out_never_destroys_the_users_files(name, versions):
    _, new, out = versions
    (out / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        folders.publish(new, out, "run")
    assert (out / name).read_text() == "mine"


def test_a_full_disk_leaves_the_earlier_run(versions, monkeypatch):
    old, new, out = versions

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StepError, match="No space left"), discreet():
        folders.publish(new, out, "run")
    assert folders.checksums(out) == folders.checksums(old)
    assert list(out.parent.iterdir()) == [out]


@pytest.mark.trial
def test_kill_9_at_any_line_of_publishing_leaves_a_whole_run(versions):
    script = """
import os, shutil, sys
from pathlib import Path
from orthohet.runs.archive import folders
old, new, out = map(Path, sys.argv[1:])
seen = []
for last in range(1, 10_000):
    if not os.fork():
        lines = 0
        def trace(frame, event, arg):
            global lines
            if "orthohet" in frame.f_code.co_filename:
                lines += 1
                if lines == last:
                    os.kill(os.getpid(), 9)
                return trace
        sys.settrace(trace)
        folders.publish(new, out, "run")
        os._exit(0)
    killed = os.wait()[1]
    seen.append([folders.checksums(old), folders.checksums(new)].index(folders.checksums(out)))
    folders.publish(old, out, "run")
    assert [path for path in out.parent.iterdir() if path.is_dir()] == [out]
    if not killed:
        break
print(seen.count(0), seen.count(1))
"""
    result = subprocess.run([sys.executable, "-c", script, *versions], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert min(map(int, result.stdout.split())) > 1


@pytest.mark.trial
def test_two_runs_at_once_on_an_empty_cache(small, small_run, shell, table_bytes, tmp_path):
    def run(_):
        shell("run", "--data", small, "--no-prefect", cwd=tmp_path, env={"ORTHOHET_CACHE": str(tmp_path / "cache")})

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, range(2)))
    assert [table_bytes(run) for run in (tmp_path / "reports").glob("2*")] == [table_bytes(small_run)] * 2
    assert not list((tmp_path / "cache" / "scratch").iterdir())


def test_unexpected_errors_withhold_their_text():
    with pytest.raises(StepError, match="ValueError") as caught, discreet():
        float("002-1234")
    assert "002-1234" not in str(caught.value)
    assert caught.value.__suppress_context__


def test_config(small, cli, tmp_path):
    (tmp_path / "sub").mkdir()
    config = tmp_path / "sub" / "weekly.toml"
    data = os.path.relpath(small, config.parent)
    config.write_text(
        f'data = "{data}"\ncovariates = ["age"]\nethnicities = ["Hispanic"]\nseed = 3\nlearner = "neural"\n'
    )
    cli("run", "--config", config, "--seed", 5, "--placebo", 0, "--out", "run", "--no-prefect")
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    assert (record["study"], record["seed"], record["covariates"]) == ("weekly", 5, ["diagnosis", "age"])
    assert set(pd.read_csv(tmp_path / "run" / "tables" / "effects.csv").ethnicity) == {"Hispanic"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sead = 1", "Did you mean 'seed'"),
        ('seed = "x"', "'seed'"),
        ("seed =", "TOML"),
    ],
)
def test_wrong_config(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=rf"s\.toml.*{message}"):
        resolve(tmp_path / "s.toml")


def test_a_misspelt_covariate_is_refused_once_the_source_is_known(tmp_path):
    (tmp_path / "s.toml").write_text('covariates = ["agee"]')
    with pytest.raises(InputError, match=r"setting 'covariates'.*mean 'age'"):
        plan_run(resolve(tmp_path / "s.toml"))
