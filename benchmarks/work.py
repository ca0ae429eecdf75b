"""The work that speed.py times. `python work.py NAME DATA` prints the seconds that it took, imports aside."""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pandas as pd
from isal import igzip
from threadpoolctl import threadpool_limits
from xgboost import XGBClassifier, XGBRegressor

import orthohet
from orthohet.database.cohortfile import read_cohort
from orthohet.files import cache
from orthohet.runs import pipeline
from orthohet.runs.inputs import load_cohort, plan_run
from orthohet.runs.pipeline import Runner
from orthohet.runs.settings import Settings
from orthohet.sources.eicu.catalog import CATALOG
from orthohet.study.effects import cell_effects
from orthohet.study.model import FitOptions, Study

STAY = "patientunitstayid"
ETHNICITY = "Hispanic"


@contextmanager
def timed(times: float = 1) -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(times * (time.perf_counter() - start))


def study(data: Path) -> Study:
    settings = Settings(data=str(data))
    with cache.scratch() as scratch:
        return Study(load_cohort(plan_run(settings), scratch)[0], FitOptions())


def gunzip(data: Path) -> None:
    with timed():
        subprocess.run(["gzip", "-dc", *data.glob("*.gz")], stdout=subprocess.DEVNULL, check=True)


def cohort(data: Path) -> None:
    with timed():
        study(data)


def with_pandas(data: Path) -> None:
    """The same stays and columns, with no checks and no cache."""

    def read(name: str, **options: object) -> pd.DataFrame:
        return pd.read_csv(data / f"{name}.csv.gz", usecols=CATALOG.tables[name.lower()].needed, **options)

    with timed():
        p = read("patient", dtype={"age": str}).merge(read("hospital"), how="left")
        p["age"] = pd.to_numeric(p.age.replace("> 89", "90"))
        p = p[p.unitstaytype != "stepdown/other"].sort_values("hospitaladmitoffset", ascending=False)
        p = p.drop_duplicates("patienthealthsystemstayid")
        p = p.sort_values(["hospitaldischargeyear", "age", "patienthealthsystemstayid"]).drop_duplicates("uniquepid")
        p = p[(p.age >= 18) & (p.ethnicity != "Other/Unknown")]
        p = p.dropna(subset=["hospitaldischargestatus", "ethnicity", "apacheadmissiondx"])
        form = read("admissionDx", dtype={"admitdxpath": "category"})
        p["operative"] = p[STAY].isin(form[STAY][form.admitdxpath.str.contains("|Operative|", regex=False)])
        p["elective"] = p[STAY].isin(form[STAY][form.admitdxpath == "admission diagnosis|Elective|Yes"])
        for name in ("apachePatientResult", "apacheApsVar", "apachePredVar"):
            table = read(name, na_values=[-1])
            p = p.merge(table[table.apacheversion == "IVa"] if "apacheversion" in table else table, how="left", on=STAY)


def baseline(data: Path) -> None:
    ready = study(data)
    _ = ready.features, ready.people, ready.is_reference
    with threadpool_limits(1), timed():
        ready.fit_baseline()


def tables(data: Path) -> None:
    with timed(), cache.scratch() as output:
        pipeline.make_tables(plan_run(Settings(data=str(data), placebo=0)), output, Runner())


def new_cohort(data: Path) -> None:
    """The second run of a session, on a cohort that it has not seen."""
    orthohet.run(data=data, placebo=0)
    with cache.scratch() as folder:
        (folder / "new.sql").write_text(read_cohort("first_stay").replace("18", "21"))
        with timed():
            orthohet.run(data=data, cohort=folder / "new.sql", placebo=0)


def all_cells(data: Path) -> None:
    """With the baseline, though a run shares that among its ethnicities."""
    ready = study(data)
    with threadpool_limits(1), timed():
        baseline = ready.fit_baseline()
        cell_effects(ready, ready.compare(ETHNICITY, baseline, ready.fit_hospitals(baseline)))


def with_doubleml(data: Path, subset: bool = False) -> None:
    """Three cells, scaled to all. Folds, depth and rate are orthohet's, and 50 rounds stand in for its early stop."""
    import doubleml

    ready = study(data)
    rows = ready.is_reference | ready.member(ETHNICITY)
    x = pd.DataFrame(ready.features.matrix()[rows]).add_prefix("x").assign(y=ready.outcome[rows])
    diagnosis = ready.cohort.stays.diagnosis.to_numpy()[rows]
    minority = ready.member(ETHNICITY)[rows]
    trees = {"max_depth": 3, "learning_rate": 0.2, "n_estimators": 50, "max_bin": 32}
    with timed(len(set(diagnosis)) / 3):
        for cell in ("CardiacArrest", "DKA", "Overdose"):
            frame = x.assign(d=1.0 * (minority & (diagnosis == cell)))
            frame = frame[diagnosis == cell].reset_index(drop=True) if subset else frame
            learners = XGBClassifier(**trees), XGBRegressor(**trees), XGBClassifier(**trees)
            doubleml.DoubleMLLPLR(doubleml.DoubleMLData(frame, "y", "d"), *learners, n_folds=3).fit()


def with_doubleml_subsets(data: Path) -> None:
    with_doubleml(data, subset=True)


def write_vitals(data: Path, rows: str) -> None:
    """A synthetic vitalPeriodic with all of eICU's columns, every five minutes for each stay."""
    stays = len(pd.read_csv(data / "patient.csv.gz", usecols=[STAY]))
    each = -(-int(rows) // stays)
    measured = {"sao2": 88, "heartrate": 70, "respiration": 12}
    columns = [
        f"{measured[name]} + hash(i, '{name}') % 13 AS {name}" if name in measured else f"NULL AS {name}"
        for name in CATALOG.tables["vitalperiodic"].numbers
    ]
    plain = data / "vitalPeriodic.csv"
    duckdb.execute(f"""COPY (
        SELECT i AS vitalperiodicid, 100000 + i // {each} AS {STAY}, 5 * (i % {each}) AS observationoffset,
        {", ".join(columns)} FROM range({rows}) AS numbers(i)) TO '{plain}'""")
    with plain.open("rb") as text, igzip.open(f"{plain}.gz", "wb") as packed:
        shutil.copyfileobj(text, packed, 1 << 20)
    plain.unlink()


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
