"""Fixtures. All patients here are synthetic, apart from those read from EICU_DEMO and SUPPORT2."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from orthohet import cli as command_line
from orthohet.database.cohortfile import CohortFile
from orthohet.files import cache
from orthohet.runs.inputs import Plan, load_cohort, source_of
from orthohet.runs.settings import Settings
from orthohet.simulation import DEFAULT_STAYS
from orthohet.simulation.synth import write_synthetic

SLOW_FIXTURES = {"browser", "rscript", "server", "large", "large_run"}  # Chromium, R, PostgreSQL, and full-size data


if sys.platform == "win32":  # the tests, unlike the source, leave encodings to the default; pytest's workers get this
    os.environ.setdefault("PYTHONUTF8", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that needs an outside program or full-size data is a trial, without saying so."""
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.trial)


@pytest.fixture(scope="session", autouse=True)
def private_homes(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    for name in [name for name in os.environ if name.startswith(("PREFECT_", "ORTHOHET_"))]:
        del os.environ[name]
    os.environ.update(ORTHOHET_CACHE=str(home / "cache"), ORTHOHET_STATE=str(home / "state"))
    os.environ.update(PREFECT_HOME=str(home / "prefect"), DO_NOT_TRACK="1")


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """Makes a folder for all of pytest's workers, which only read it."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def folder(name, make):
        with FileLock(shared / f"{name}.lock"):
            if not (shared / f"{name}.done").exists():
                make(shared / name)
                (shared / f"{name}.done").touch()
        return shared / name

    return folder


@pytest.fixture(scope="session")
def demo():
    if not os.environ.get("EICU_DEMO"):
        pytest.skip("needs the eICU demo: set EICU_DEMO to its folder")
    return Path(os.environ["EICU_DEMO"]).absolute()


@pytest.fixture(scope="session")
def support2():
    if not os.environ.get("SUPPORT2"):
        pytest.skip("needs the SUPPORT2 study: set SUPPORT2 to its CSV file")
    return Path(os.environ["SUPPORT2"]).absolute()


@pytest.fixture(scope="session")
def rscript():
    probe = ["Rscript", "-e", "library(glmnet); library(survival)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs R with glmnet and survival")


def _synthetic(folder, stays):
    folder.mkdir(exist_ok=True)
    write_synthetic(folder, stays, seed=0)


@pytest.fixture(scope="session")
def small(once):
    return once("small", lambda folder: _synthetic(folder, 1_500))


@pytest.fixture(scope="session")
def large(once):
    return once("large", lambda folder: _synthetic(folder, DEFAULT_STAYS))


@pytest.fixture
def raw(small):
    """The small data's tables as text, to edit and then `save`."""
    return {p.name.split(".")[0]: pd.read_csv(p, dtype=str, keep_default_na=False) for p in small.glob("*.csv.gz")}


@pytest.fixture
def save(tmp_path):
    def write(tables):
        (tmp_path / "data").mkdir(exist_ok=True)
        for name, table in tables.items():
            table.to_csv(tmp_path / "data" / f"{name}.csv", index=False)
        return tmp_path / "data"

    return write


def flat(cohort, key):
    """A cohort whose `stays` has every column, under the names that SQL gives them. Its other frames become names."""
    stays = cohort.stays.rename(columns={"outcome": "died", "group": "ethnicity", "stay": key})
    stays = stays.assign(**cohort.covariates)
    names = {"covariates": list(cohort.covariates), "adjusters": list(cohort.adjusters)}
    return SimpleNamespace(**vars(cohort) | names | {"stays": stays})


@pytest.fixture(scope="session")
def cohort_of():
    def build(data, sql="SELECT patientunitstayid FROM patient", **settings):
        plan = Plan(
            Settings(data=str(data), cohort="mine.sql", **settings),
            CohortFile("mine.sql", sql, settings.get("dialect")),
        )
        with cache.scratch() as scratch:
            cohort, facts = load_cohort(plan, scratch)
        key = source_of(plan.settings).catalog.stay
        return SimpleNamespace(**vars(flat(cohort, key)), facts=facts)

    return build


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, in the test's folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command_line, "signal", Mock())  # handlers belong to a whole process

    def run(*args, status=0):
        monkeypatch.setattr(sys, "argv", ["orthohet", *map(str, args)])
        try:
            command_line.main()
            code = 0
        except SystemExit as stop:
            code = stop.code
        captured = capsys.readouterr()
        assert code == status, captured.err
        return SimpleNamespace(out=captured.out, err=captured.err)

    return run


@pytest.fixture(scope="session")
def shell():
    """Runs the command line in a process of its own."""

    def run(*args, status=0, env=None, **options):
        command = [sys.executable, "-m", "orthohet", *map(str, args)]
        result = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | (env or {}), timeout=400, **options
        )
        assert result.returncode == status, result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run


def _run(out, *flags):
    command_line.app(["run", "--no-prefect", "--out", *map(str, (out, *flags))], result_action="return_value")


@pytest.fixture(scope="session")
def small_run(small, once):
    return once("small_run", lambda out: _run(out, "--data", small))


@pytest.fixture(scope="session")
def large_run(once):
    """The built-in data, which is `large`."""
    return once("large_run", _run)


@pytest.fixture(scope="session")
def table_bytes():
    def read(run):
        tables = {path.name: path.read_bytes() for path in (run / "tables").iterdir()}
        assert "effects.csv" in tables
        return tables

    return read


@pytest.fixture(scope="session")
def support2_flags(support2):
    later = "sno death slos d.time charges totcst totmcst avtisst dnr dnrday sfdm2".split()
    roles = "--outcome hospdead --group race --reference white --diagnosis dzgroup".split()
    return ["--table", support2, *roles, "--ignore", *later]


@pytest.fixture
def registry():
    """A synthetic table of a user's own. Group B has four times the odds with a stroke."""
    rng, n = np.random.default_rng(0), 2400
    table = pd.DataFrame({"origin": rng.choice(["A", "B", "C"], n, p=[0.7, 0.25, 0.05])})
    table["illness"] = rng.choice(["stroke", "burn", "fall"], n, p=[0.5, 0.42, 0.08])
    table["site"] = rng.choice(["north", "south", "east", "west"], n)
    table["age"], table["score"] = rng.integers(20, 90, n), rng.normal(size=n).round(2)
    table["sex"] = rng.choice(["f", "m"], n)
    margin = -3 + table.age / 40 + table.score + np.log(4) * ((table.origin == "B") & (table.illness == "stroke"))
    return table.assign(dead=(rng.random(n) < 1 / (1 + np.exp(-margin))).astype(int))
