"""A run's steps. Each takes and gives only paths and aggregates, so no patient row passes between them."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from orthohet.errors import InputError, discreet
from orthohet.inference.checks.hospitals import Hospitals
from orthohet.inference.fits.nuisance import default_splits
from orthohet.paper.run import paper_sections, paper_tables
from orthohet.parallel import together
from orthohet.report.vocabulary import Vocabulary
from orthohet.results.checks import checks_table
from orthohet.results.disclosure import notes, protect, protect_population
from orthohet.results.record import Cell, PageNotice, Population, Record, Setup, StudyFacts
from orthohet.results.retests import placebo_summary
from orthohet.results.schema import CELL, HIDDEN, Tables
from orthohet.results.storage import read_tables, write_tables
from orthohet.runs.archive import changes, folders
from orthohet.runs.archive.destination import Destination
from orthohet.runs.inputs import Plan, load_cohort
from orthohet.runs.stored import StoredStudy, load_arrays, load_study, store_arrays, store_study
from orthohet.simulation.population import PLANTED
from orthohet.study import analysis, placebo, refits
from orthohet.study.cohort import Cohort, check_groups
from orthohet.study.gap import gap_table
from orthohet.study.model import FitOptions, Fits, Study

SYNTHETIC_NOTICE = "This run is on synthetic data. It says nothing about real patients.\n"


@dataclass(frozen=True)
class Fitted:
    """Where the baseline is, with the hospitals' effects, and each ethnicity's propensity."""

    baseline: Path
    odds: dict[str, Path]

    def load(self, study: Study, names: Iterable[str]) -> Fits:
        """As ``Study.fit`` gives them, for these ethnicities."""
        arrays = load_arrays(self.baseline)
        baseline = arrays.pop("baseline")
        hospitals = Hospitals(**arrays) if arrays else None
        comparisons = [study.compare(name, baseline, hospitals, **load_arrays(self.odds[name])) for name in names]
        return Fits(baseline, hospitals, comparisons)


def select_cohort(plan: Plan, work: Path) -> tuple[StoredStudy, list[str], StudyFacts]:
    """Build and store the study. Returns it, the groups to compare with the reference, and facts for the record."""
    settings = plan.settings
    cohort, facts = load_cohort(plan, work)
    if cohort.kind != "binary" and settings.method != "calibrated":
        raise InputError(f"--method {settings.method} is for an outcome of 0 or 1 with no time. Leave --method out.")
    check_groups(cohort, settings.subject, facts["reference"], settings.ethnicities)
    options = FitOptions(facts["reference"], settings.method, settings.learner, settings.seed, settings.min_cell)
    study = Study(cohort, options)
    folds, repeats = default_splits(int(study.is_reference.sum()))
    population = _population(cohort, knows_people=facts["source"] != "table" or settings.person is not None)
    study_facts: StudyFacts = {**facts, "folds": folds, "repeats": repeats, "population": population}
    return store_study(study, work), study.minorities, study_facts


def _population(cohort: Cohort, knows_people: bool) -> Population:
    population = Population(stays=len(cohort.stays))
    if knows_people:
        population["people"] = int(cohort.stays["person"].nunique())
    if "hospital" in cohort.stays:
        population["hospitals"] = int(cohort.stays["hospital"].nunique())
    if cohort.years:
        population["years"] = cohort.years
    return population


def fit_baseline(stored: StoredStudy) -> tuple[Fitted, Tables]:
    """Fit and store the baseline, the hospitals and the propensities.

    The baseline leaves a core idle, on which the propensities and the tables that need no model are made.
    """
    study = load_study(stored)

    def baseline() -> Path:
        arrays = {"baseline": study.fit_baseline()}
        if hospitals := study.fit_hospitals(arrays["baseline"]):
            arrays |= vars(hospitals)
        return store_arrays(arrays, stored.folder / "baseline.npz")

    def propensity(number: int, name: str) -> Path:
        arrays = {"odds": study.fit_propensity(name), "alike": study.fit_likeness(name)}
        return store_arrays(arrays, stored.folder / f"odds-{number}.npz")

    propensities = [partial(propensity, number, name) for number, name in enumerate(study.minorities)]
    path, tables, *paths = together(baseline, partial(analysis.cohort_tables, study), *propensities)
    return Fitted(path, dict(zip(study.minorities, paths, strict=True))), tables


def infer_ethnicity(stored: StoredStudy, fitted: Fitted, name: str) -> Tables:
    """Test one group, overall and in each of its cells."""
    study = load_study(stored)
    return analysis.group_tables(study, fitted.load(study, [name]).comparisons[0])


def combine(stored: StoredStudy, fitted: Fitted, groups: list[Tables]) -> Tables:
    """Join the groups' tables, adjust for all their tests, and check the findings."""
    study = load_study(stored)
    baseline, _, comparisons = fitted.load(study, study.minorities)
    return analysis.study_tables(study, baseline, comparisons, groups)


def gap_and_placebo(stored: StoredStudy, fitted: Fitted, draws: int | None) -> Tables:
    """The gap and the placebo. Both need a cross-fitted baseline, which only the default method has fitted."""
    study = load_study(stored)
    if study.method.calibrated:
        baseline, hospitals, comparisons = fitted.load(study, study.minorities)
    else:
        baseline, hospitals, comparisons = Study(study.cohort, replace(study.options, method="calibrated")).fit()
    tables = {} if study.follow_up else {"gap": gap_table(study, baseline, hospitals, comparisons)}
    if "fatal" in study.cohort.stays:
        tables["survivors"] = refits.survivors_table(study)
    if draws is None:
        draws = placebo.default_draws(study, comparisons)
    if draws:
        tables["placebo"] = placebo.placebo_table(study, comparisons, draws)
    return tables


def further_fits(stored: StoredStudy, findings: pd.DataFrame, thorough: bool) -> list[Callable[[], Tables]]:
    """Jobs that fit the findings again. Each may run in another process or on another machine."""
    if findings.empty:
        return []
    others = refits.alternatives(stored.options) if thorough else []
    checks = refits.objections(load_study(stored).cohort, thorough)
    with_others = [partial(refit, stored, findings, learner, seed) for learner, seed in others]
    without = [partial(refit_without, stored, findings, check) for check in checks]
    return [*with_others, *without]


@discreet()
def refit(stored: StoredStudy, findings: pd.DataFrame, learner: str, seed: int) -> Tables:
    """Estimate the findings again with another learner or seed."""
    with threadpool_limits(1):
        return {"refits": findings.merge(refits.with_learner(load_study(stored), learner, seed))}


@discreet()
def refit_without(stored: StoredStudy, findings: pd.DataFrame, check: str) -> Tables:
    """Estimate the findings again without what one objection names."""
    with threadpool_limits(1):
        return {"objections": refits.without(load_study(stored), check, findings)}


def finish_tables(tables: Tables, refitted: list[Tables], setup: Setup, output: Path) -> Record:
    """Apply disclosure control, write the tables, and complete the record. All later output is made from those."""
    min_cell = setup["settings"]["min_cell"]
    findings = tables["robustness"][CELL]
    tables = tables | _joined(refitted, findings)
    if _has_planted_effects(setup):
        tables["effects"] = _with_planted(tables["effects"])

    disclosure_notes = notes(tables, min_cell, setup["reference"], Vocabulary.of(setup).groups)
    tables = protect(tables, min_cell, setup["reference"])

    placebo_result = {"placebo": placebo_summary(tables["placebo"])} if "placebo" in tables else {}
    tables = tables | {"checks": checks_table(tables, {**setup, **placebo_result})} | paper_tables(tables, setup)
    # attrition.csv has a column of counts for each group, so it takes no label, and its columns are not recorded.
    declared = sorted(name for name in tables if name != "attrition")
    if setup["data_kind"] == "synthetic":
        tables |= {name: tables[name].assign(data="synthetic") for name in declared}
    write_tables(tables, output / "tables")

    shown = _cells(tables["robustness"])
    record: Record = {
        **setup,
        "warnings": setup["warnings"] + disclosure_notes,
        "notices": [*setup["notices"], *(PageNotice(text=note, grave=True) for note in disclosure_notes)],
        "population": protect_population(setup["population"], tables["attrition"], min_cell),
        "findings": shown,
        "holding": _holding(tables["effects"]),
        "hidden_findings": len(findings) - len(shown),
        "tables": folders.checksums(output / "tables"),
        "columns": {f"{name}.csv": list(tables[name]) for name in declared},
        "timings": {},
    }
    if placebo_result:
        record["placebo"] = placebo_result["placebo"]
    return record


def _joined(refitted: list[Tables], findings: pd.DataFrame) -> Tables:
    """Join the parts of each table that the further fits made, in the order of the findings."""
    parts = defaultdict(list)
    for tables in refitted:
        for name, table in tables.items():
            parts[name].append(table)
    return {name: findings.merge(pd.concat(parts[name])) for name in parts}


def _has_planted_effects(setup: Setup) -> bool:
    """Whether the run asks synthetic data the very question whose true answers are known."""
    is_synthetic_eicu = setup["data_kind"] == "synthetic" and setup["source"] != "table"
    is_usual_question = setup["kind"] == "binary" and "question" not in setup and not setup["replaced"]
    return is_synthetic_eicu and is_usual_question and setup["reference"] == "Caucasian"


def _with_planted(effects: pd.DataFrame) -> pd.DataFrame:
    planted = [PLANTED.get((group, diagnosis), 0.0) for group, diagnosis in _cells(effects)]
    return effects.assign(planted=np.array(planted))


def _holding(effects: pd.DataFrame) -> list[Cell] | None:
    """The findings that hold within hospitals, or None if no cell could be checked so."""
    if "holds" not in effects or effects["holds"].isna().all():
        return None
    return _cells(effects[effects["holds"].eq(True)])


def _cells(table: pd.DataFrame) -> list[Cell]:
    return list(table[CELL].to_numpy().tolist())


def render_report(record: Record, output: Path, destination: Destination) -> Record:
    """Write the report. Returns the record, with what changed since the study's last run, if it had one."""
    from orthohet.report.files import write_report  # a run that is not kept need not wait for Matplotlib

    tables = read_tables(output / "tables")
    if previous := destination.previous(record["study"]):
        effects = tables["effects"]
        hidden = _cells(effects[effects["status"] == HIDDEN])
        record = {**record, "previous": changes.since(previous, record, hidden)}
    write_report(tables, record, output, paper_sections(tables, record))
    return record


def publish(record: Record, output: Path, destination: Destination) -> Path:
    """Write the record, move the run into place, and return its folder."""
    (output / "run.json").write_text(json.dumps(record, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    if record["data_kind"] == "synthetic":
        (output / "SYNTHETIC.txt").write_text(SYNTHETIC_NOTICE, encoding="utf-8")
    return destination.save(output, record)
