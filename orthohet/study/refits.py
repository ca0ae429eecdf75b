"""Fit everything again: with another learner or seed, or without a covariate or some stays."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from orthohet.inference.effect import Effect
from orthohet.inference.families import Array
from orthohet.inference.fits.nuisance import LEARNERS
from orthohet.inference.multiplicity import benjamini_hochberg
from orthohet.results.schema import ALL, CELL, conform
from orthohet.study.cohort import Cohort, can_be_fitted
from orthohet.study.comparison import Comparison
from orthohet.study.model import FitOptions, Study

OTHER_SEEDS = 4
SEEDS = 2**31
"""The learners take seeds below this."""
WITHOUT_LIMITS = "without early limits"
FIGURES = ["estimate", "ci_low", "ci_high", "p_value"]
TYPES = dict.fromkeys(CELL, str) | dict.fromkeys([*FIGURES, "fewest"], float) | {"testable": bool}


def alternatives(options: FitOptions) -> list[tuple[str, int]]:
    """The learners and seeds to fit again with."""
    other_learners = [(learner, options.seed) for learner in LEARNERS if learner != options.learner]
    other_seeds = [(options.learner, (options.seed + step) % SEEDS) for step in range(1, OTHER_SEEDS + 1)]
    return other_learners + other_seeds


def with_learner(study: Study, learner: str, seed: int) -> pd.DataFrame:
    """The rows of ``refits``: every cell's effect under another learner or seed."""
    other = Study(study.cohort, replace(study.options, learner=learner, seed=seed))
    table = _fitted_again(study, other, study.minorities)[CELL + FIGURES]
    q_value = benjamini_hochberg(table["p_value"].to_numpy())
    return conform("refits", table.assign(learner=learner, seed=seed, q_value=q_value))


def objections(cohort: Cohort, thorough: bool) -> list[str]:
    """The names of the objections that this cohort can answer, by leaving something out."""
    names = []
    if thorough and cohort.prediction:
        score = cohort.labels.get(cohort.prediction, "APACHE").split()[0]
        names.append(f"without the {score} prediction")
    if "limited" in cohort.stays:
        names.append(WITHOUT_LIMITS)
    return names


def without(study: Study, objection: str, findings: pd.DataFrame) -> pd.DataFrame:
    """The rows of ``objections``: each finding, without what is objected to. It is blank if too few stays are left."""
    cohort = study.cohort
    rest = cohort.take(cohort.stays["limited"].ne(1)) if objection == WITHOUT_LIMITS else cohort.without_prediction()
    table = _fitted_again(study, Study(rest, study.options), set(findings["ethnicity"]))
    showable = table.loc[table["fewest"] >= study.options.min_cell, CELL + FIGURES]
    return findings[CELL].assign(check=objection).merge(showable, how="left")


def survivors_table(study: Study) -> pd.DataFrame:
    """Every effect on a length of stay, without the stays that ended in death."""
    survivors = study.cohort.take(study.cohort.stays["fatal"].eq(0))
    table = _fitted_again(study, Study(survivors, study.options), study.minorities, whole_groups=True)
    return conform("survivors", table[table["testable"]].drop(columns="testable").reset_index(drop=True))


def _fitted_again(study: Study, other: Study, groups: Collection[str], whole_groups: bool = False) -> pd.DataFrame:
    """A row for each cell of these groups in ``other``, which is the study with something changed.

    With ``whole_groups``, each group's overall effect comes before its cells. If ``other`` cannot be fitted, there
    are no rows.
    """
    rows = []
    if can_be_fitted(other.cohort, other.options.reference):
        baseline = other.fit_baseline()
        for group in sorted(set(groups) & set(other.minorities)):
            comparison = other.compare(group, baseline)
            if whole_groups:
                rows.append(_row(study, other, comparison, None, comparison.cells.effect(None)))
            effects = other.method.cell_effects(comparison.cells, comparison.rows)
            rows += [_row(study, other, comparison, stratum, effect) for stratum, effect in effects.items()]
    return pd.DataFrame(rows, columns=list(TYPES)).astype(TYPES)


def _row(study: Study, other: Study, comparison: Comparison, stratum: int | None, effect: Effect) -> dict[str, object]:
    kept = comparison.rows[comparison.cells.minority_rows(stratum)]
    return {
        "ethnicity": comparison.group,
        "diagnosis": ALL if stratum is None else other.diagnoses[stratum],
        "testable": stratum is None or stratum in comparison.cells.testable,
        "fewest": _fewest(study, other, comparison.group, kept),
        **effect.columns(other.unit),
    }


def _fewest(study: Study, other: Study, group: str, kept: Array) -> float:
    """The smallest count behind an estimate. Beside the study's own, it also tells of the stays that were left out."""
    diagnoses = [study.diagnoses.index(other.diagnoses[stratum]) for stratum in np.unique(other.strata[kept])]
    left_out = np.sum(study.member(group) & np.isin(study.strata, diagnoses)) - len(kept)
    return float(min(other.fewest(kept), left_out or np.inf))
