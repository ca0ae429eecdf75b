"""A run's steps. Each takes and gives only paths and aggregates, so no patient row passes between them."""

import json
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
from orthohet.results.checks import placebo_summary
from orthohet.results.disclosure import notes, protect
from orthohet.results.schema import CELL, HIDDEN, Tables
from orthohet.results.storage import read_tables, write_tables
from orthohet.runs.archive import folders, record
from orthohet.runs.archive.destination import Destination
from orthohet.runs.archive.record import Record
from orthohet.runs.inputs import Plan, load_cohort
from orthohet.runs.stored import StoredStudy, load_arrays, load_study, store_arrays, store_study
from orthohet.simulation.population import PLANTED
from orthohet.study import analysis, placebo, refits
from orthohet.study.cohort import check_groups
from orthohet.study.gap import gap_table
from orthohet.study.model import FitOptions, Fits, Study


@dataclass(frozen=True)
class Fitted:
    """Where the baseline is, with the hospitals' effects, and each ethnicity's propensity."""

    baseline: Path
    odds: dict[str, Path]

    def load(self, study: Study, names: Iterable[str]) -> Fits:
        """As ``Study.fit`` gives them, for these ethnicities."""
        arrays = load_arrays(self.baseline)
        baseline, hospitals = arrays.pop("baseline"), Hospitals(**arrays) if arrays else None
        comparisons = [study.compare(name, baseline, hospitals, **load_arrays(self.odds[name])) for name in names]
        return Fits(baseline, hospitals, comparisons)


def select_cohort(plan: Plan, work: Path) -> tuple[StoredStudy, list[str], Record]:
    """The study, the groups to compare with the reference, and facts for the record."""
    settings, (cohort, facts) = plan.settings, load_cohort(plan, work)
    reference = facts.get("settings", {}).get("reference", settings.reference)  # its default depends on the group
    settings = settings.model_copy(update={"reference": reference})
    if cohort.kind != "binary" and settings.method != "calibrated":
        raise InputError(f"--method {settings.method} is for an outcome of 0 or 1 with no time. Leave --method out.")
    check_groups(cohort, settings.subject, settings.reference, settings.ethnicities)
    study = Study(
        cohort, FitOptions(settings.reference, settings.method, settings.learner, settings.seed, settings.min_cell)
    )
    folds, repeats = default_splits(int(study.is_reference.sum()))
    return store_study(study, work), study.minorities, facts | {"folds": folds, "repeats": repeats}


def fit_baseline(stored: StoredStudy) -> tuple[Fitted, Tables]:
    """Fit and store the baseline, the hospitals and the propensities.

    The baseline leaves a core idle, on which the propensities and the tables that need no model are made.
    """
    study = load_study(stored)

    def baseline() -> Path:
        hospitals = study.fit_hospitals(margin := study.fit_baseline())
        return store_arrays(
            {"baseline": margin} | (vars(hospitals) if hospitals else {}), stored.folder / "baseline.npz"
        )

    def propensity(number: int, name: str) -> Path:
        arrays = {"odds": study.fit_propensity(name), "alike": study.fit_likeness(name)}
        return store_arrays(arrays, stored.folder / f"odds-{number}.npz")

    propensities = (partial(propensity, *each) for each in enumerate(study.minorities))
    path, tables, *paths = together(baseline, partial(analysis.cohort_tables, study), *propensities)
    return Fitted(path, dict(zip(study.minorities, paths, strict=True))), tables


def infer_ethnicity(stored: StoredStudy, fitted: Fitted, name: str) -> Tables:
    study = load_study(stored)
    return analysis.group_tables(study, fitted.load(study, [name]).comparisons[0])


def combine(stored: StoredStudy, fitted: Fitted, groups: list[Tables]) -> Tables:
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
    if draws := placebo.default_draws(study, comparisons) if draws is None else draws:
        tables["placebo"] = placebo.placebo_table(study, comparisons, draws)
    return tables


def further_fits(stored: StoredStudy, findings: pd.DataFrame, thorough: bool) -> list[Callable[[], Tables]]:
    """Jobs that fit the findings again. Each may run in another process or on another machine."""
    if findings.empty:
        return []
    others = refits.alternatives(stored.options) if thorough else []
    checks = refits.objections(load_study(stored).cohort, thorough)
    return [
        *(partial(refit, stored, findings, *other) for other in others),
        *(partial(refit_without, stored, findings, check) for check in checks),
    ]


@discreet()
def refit(stored: StoredStudy, findings: pd.DataFrame, learner: str, seed: int) -> Tables:
    with threadpool_limits(1):
        return {"refits": findings.merge(refits.with_learner(load_study(stored), learner, seed))}


@discreet()
def refit_without(stored: StoredStudy, findings: pd.DataFrame, check: str) -> Tables:
    with threadpool_limits(1):
        return {"objections": refits.without(load_study(stored), check, findings)}


def finish_tables(tables: Tables, refitted: list[Tables], facts: Record, output: Path) -> Record:
    """Apply disclosure control and write the tables. All later output is made from those files."""
    settings, synthetic, findings = facts["settings"], facts["data_kind"] == "synthetic", tables["robustness"][CELL]
    for name in {name for part in refitted for name in part}:
        tables = tables | {name: findings.merge(pd.concat([part[name] for part in refitted if name in part]))}
    planted_here = synthetic and facts["kind"] == "binary" and "question" not in facts
    if planted_here and settings["reference"] == "Caucasian" and not facts["replaced"] and not settings["table"]:
        planted = np.array([PLANTED.get(cell, 0.0) for cell in tables["effects"][CELL].itertuples(index=False)])
        tables = tables | {"effects": tables["effects"].assign(planted=planted)}
    exposed = notes(tables, settings["min_cell"], settings["reference"], Vocabulary.of(facts).groups)
    tables = protect(tables, settings["min_cell"], settings["reference"])
    tables = tables | paper_tables(tables, facts)
    if synthetic:  # attrition.csv's further columns are all counts, so it relies on SYNTHETIC.txt
        tables |= {name: table.assign(data="synthetic") for name, table in tables.items() if name != "attrition"}
    write_tables(tables, output / "tables")
    shown, effects = tables["robustness"][CELL].to_numpy().tolist(), tables["effects"]
    judged = "holds" in effects and effects["holds"].notna().any()
    return ({"placebo": placebo_summary(tables["placebo"])} if "placebo" in tables else {}) | {
        "warnings": facts["warnings"] + exposed,
        "findings": shown,
        "holding": effects.loc[effects["holds"].eq(True), CELL].to_numpy().tolist() if judged else None,
        "hidden_findings": len(findings) - len(shown),
        "tables": folders.checksums(output / "tables"),
        "columns": {f"{name}.csv": list(table) for name, table in sorted(tables.items()) if name != "attrition"},
    }


def render_report(facts: Record, output: Path, destination: Destination) -> Record:
    """Write the report, and return what changed since the study's last run, if it had one."""
    from orthohet.report.page import write_report  # a run that is not kept need not wait for Matplotlib

    tables, news = read_tables(output / "tables"), {}
    if previous := destination.previous(facts["study"]):
        hidden = tables["effects"].loc[tables["effects"]["status"] == HIDDEN, CELL].to_numpy().tolist()
        moved = record.finding_changes(previous, facts, hidden)
        changes = record.differences(previous, facts) + moved
        news = {"previous": {"started": previous.get("started"), "changes": changes, "findings_changed": bool(moved)}}
    write_report(tables, facts | news, output, paper_sections(tables, facts))
    return news


def publish(facts: Record, output: Path, destination: Destination) -> Path:
    """Write the record, move the run into place, and return its folder."""
    (output / "run.json").write_text(json.dumps(facts, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    if facts["data_kind"] == "synthetic":
        (output / "SYNTHETIC.txt").write_text(
            "This run is on synthetic data. It says nothing about real patients.\n", "utf-8"
        )
    return destination.save(output, facts)
