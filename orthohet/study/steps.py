"""The study's steps. Each takes the path of a private work folder, and returns only aggregates."""

import json
import pickle
import time
from collections.abc import Callable
from functools import lru_cache, wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from orthohet.errors import InputError, discreet
from orthohet.inference.nuisance import default_splits
from orthohet.study import diagnostics, robustness
from orthohet.study.disclosure import protect
from orthohet.study.effects import cell_effects, effects_table, overall_effect
from orthohet.study.extract import check_groups, extract
from orthohet.study.model import Study
from orthohet.study.mortality import count_outcomes, mortality_table
from orthohet.study.published import paper_table
from orthohet.study.settings import Settings
from orthohet.study.synthetic import PLANTED
from orthohet.study.tables import write_tables

P = ParamSpec("P")
R = TypeVar("R")


def recall(work: Path) -> dict[str, Any]:
    """The run's record so far."""
    return dict(json.loads((work / "record.json").read_bytes()))


def remember(work: Path, **facts: Any) -> None:
    path = work / "record.json"
    record = recall(work) if path.exists() else {}
    path.with_suffix(".new").write_text(json.dumps(record | facts), encoding="utf-8")
    path.with_suffix(".new").replace(path)


def step(function: Callable[Concatenate[Path, P], R]) -> Callable[Concatenate[Path, P], R]:
    """Time a step, keep patient values out of its errors, and fix the order of its sums by using one BLAS thread."""

    @wraps(function)
    def timed(work: Path, *args: P.args, **kwargs: P.kwargs) -> R:
        start = time.perf_counter()
        with discreet(), threadpool_limits(1):
            result = function(work, *args, **kwargs)
            timings = recall(work).get("timings", {})
            seconds = timings.get(function.__name__, 0) + time.perf_counter() - start
            remember(work, timings=timings | {function.__name__: round(seconds, 3)})
        return result

    return timed


def _save(work: Path, name: str, value: Any) -> None:
    (work / f"{name}.pickle").write_bytes(pickle.dumps(value))


def _load(work: Path, name: str) -> Any:
    return pickle.loads((work / f"{name}.pickle").read_bytes())


@lru_cache(maxsize=1)
def load_study(work: Path) -> Study:
    return Study(_load(work, "cohort"), Settings(**recall(work)["settings"]))


@step
def select_cohort(work: Path) -> list[str]:
    """Returns the ethnicities to compare with the reference."""
    record = recall(work)
    settings = Settings(**record["settings"])
    found = extract(settings, record["cohort_sql"], work)
    check_groups(found.stays, settings)
    _save(work, "cohort", found.stays)
    _save(work, "attrition", found.attrition)
    study = load_study(work)
    folds, repeats = default_splits(int(study.is_reference.sum()))
    remember(work, **found.facts, covariates=list(study.covariates), folds=folds, repeats=repeats)
    return study.minorities


@step
def fit_baseline(work: Path) -> None:
    _save(work, "baseline", load_study(work).fit_baseline())


@step
def infer_ethnicity(work: Path, ethnicity: str) -> None:
    study = load_study(work)
    comparison = study.compare(ethnicity, _load(work, "baseline"))
    parts = [part(study, comparison) for part in (cell_effects, overall_effect, diagnostics.overlap_row)]
    _save(work, f"ethnicity-{study.minorities.index(ethnicity)}", (comparison, *parts))


@step
def combine(work: Path) -> list[tuple[str, int]]:
    """Adjust for the number of tests and examine each finding. Returns the learners and seeds still to refit with."""
    study, baseline = load_study(work), _load(work, "baseline")
    loaded = [_load(work, f"ethnicity-{i}") for i in range(len(study.minorities))]
    comparisons, cells, overall, overlap = zip(*loaded, strict=True)
    effects, reference = effects_table(list(cells)), study.settings.reference
    tables = {
        "attrition": _load(work, "attrition"),
        "mortality": mortality_table(count_outcomes(study.cohort, reference), reference),
        "effects": effects,
        "overall": pd.concat(overall, ignore_index=True),
        "robustness": robustness.robustness_table(study, effects, {c.ethnicity: c for c in comparisons}),
        "characteristics": diagnostics.characteristics_table(study),
        "baseline": diagnostics.baseline_table(study, baseline),
        "calibration": diagnostics.calibration_table(study, baseline),
        "overlap": pd.concat(overlap, ignore_index=True),
    }
    _save(work, "tables", tables)
    return robustness.alternatives(study.settings) if study.settings.robustness and len(tables["robustness"]) else []


@discreet()
def refit(work: Path, learner: str, seed: int) -> pd.DataFrame:
    """May run in another process or on another machine."""
    if not work.is_dir():
        raise InputError(f"A worker cannot read {work}. Set ORTHOHET_CACHE to a folder that all workers share.")
    with threadpool_limits(1):
        return robustness.refit(load_study(work), learner, seed)


@step
def finish_tables(work: Path, refits: list[pd.DataFrame]) -> None:
    """Apply disclosure control, and write the tables to ``output/tables`` in the work folder."""
    record, tables = recall(work), _load(work, "tables")
    settings, synthetic = Settings(**record["settings"]), record["data_kind"] == "synthetic"
    findings = tables["robustness"][["ethnicity", "diagnosis"]]
    if refits:
        tables["refits"] = findings.merge(pd.concat(refits))
    if synthetic and settings.reference == "Caucasian" and not record["replaced"]:
        cells = zip(tables["effects"]["ethnicity"], tables["effects"]["diagnosis"], strict=True)
        tables["effects"]["planted"] = np.array([PLANTED.get(cell, 0.0) for cell in cells])
    tables = protect(tables, settings.min_cell, settings.reference)
    like_paper = "paper" in (settings.method, Path(settings.cohort).stem)
    if like_paper and settings.reference == "Caucasian" and not record["replaced"]:
        tables["paper"] = paper_table(tables["mortality"], tables["effects"])
    if synthetic:  # attrition.csv's further columns are all counts, so it relies on SYNTHETIC.txt
        tables |= {name: table.assign(data="synthetic") for name, table in tables.items() if name != "attrition"}
    write_tables(tables, work / "output" / "tables")
    shown = tables["robustness"][["ethnicity", "diagnosis"]].to_numpy().tolist()
    remember(work, findings=shown, hidden_findings=len(findings) - len(shown))
