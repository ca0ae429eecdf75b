"""The tables of adjusted effects, each cell's and each group's overall, with their checks and readings."""

import numpy as np
import pandas as pd

from orthohet.inference.cells import NO_REFERENCE, estimate_cell
from orthohet.inference.checks import unadjusted
from orthohet.inference.checks.heterogeneity import heterogeneity
from orthohet.inference.checks.pooling import pooled
from orthohet.inference.effect import Effect
from orthohet.inference.excess import excess
from orthohet.inference.multiplicity import benjamini_hochberg, holm, two_sided
from orthohet.inference.power import detectable
from orthohet.pace import counted
from orthohet.results.readings import INFORMATIVE, INFORMATIVE_SD, classify, informative, side
from orthohet.results.retests import AMONG_RECORDED, BOTH_AT_ONCE, LEVEL, TEST_LEVELS, WITHIN_HOSPITALS, Result
from orthohet.results.schema import conform
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study

Row = dict[str, object]
DEVIATES = ["recorded_z", "recorded_within_z"]
"""Columns of the rows that give the direction of two retests. The tables do not keep them."""


def cell_effects(study: Study, comparison: Comparison) -> pd.DataFrame:
    """A row for each of one group's cells, before the adjustment for many tests.

    The checks, the excess and the pooled estimates rest on the score test under every method.
    """
    cells = comparison.cells
    method = study.method
    linear = method.linear_adjustment(cells, comparison.rows)
    effects = method.cell_effects(cells, comparison.rows, linear)
    scored = {
        stratum: effects[stratum] if method.calibrated else estimate_cell(test) for stratum, test in cells.tests.items()
    }
    pooled_effects = pooled(list(cells.tests.values()), [effect.estimate for effect in scored.values()])
    pooled_by_stratum = dict(zip(scored, study.unit * pooled_effects, strict=True))

    rows = []
    for position, (stratum, effect) in enumerate(counted(effects.items(), "cell")):
        row: Row = {"ethnicity": comparison.group, "diagnosis": study.diagnoses[stratum], "detectable": np.inf}
        if stratum in scored:
            row["linear_adjustment"] = study.unit * linear[position] + 0.0  # adding zero turns −0 into 0
            row["detectable"] = study.unit * detectable(cells.tests[stratum])
            row["pooled_estimate"], row["pooled_ci_low"], row["pooled_ci_high"] = pooled_by_stratum[stratum]
        rows.append(row | _shared_columns(study, comparison, stratum, effect, scored.get(stratum, NO_REFERENCE)))
    return pd.DataFrame(rows)


def overall_effect(study: Study, comparison: Comparison) -> pd.DataFrame:
    """One effect common to a group's comparable cells, by the score test under every method."""
    effect = comparison.cells.effect(None)
    row = {"ethnicity": comparison.group} | _shared_columns(study, comparison, None, effect, effect)
    if comparison.within and row["n"]:
        row["service_share"] = comparison.within.same_service.sum() / row["n"]
    row["heterogeneity_p_value"] = heterogeneity(comparison.in_hospitals, comparison.within)
    row["diagnosis_p_value"] = heterogeneity(comparison.in_hospitals, comparison.within, beyond_adjusters=True)
    return pd.DataFrame([row])


def _shared_columns(study: Study, comparison: Comparison, stratum: int | None, effect: Effect, scored: Effect) -> Row:
    """The columns that a cell and a whole group share. ``scored`` is the effect by the score test."""
    own = comparison.cells.minority_rows(stratum)
    total = study.outcome[comparison.rows[own]].sum()
    row: Row = {
        "n": len(own),
        "deaths": int(total) if study.family.fixed_variance else total,
        "expected": float(comparison.expected[own].sum()),
        "status": str(effect.status),
        **effect.columns(study.unit),
    }
    if not np.isnan(scored.z) and not study.follow_up:
        test = comparison.cells.test(comparison.cells.rows(stratum))
        row["excess"], row["excess_ci_low"], row["excess_ci_high"] = study.scale.unit * np.array(excess(test, scored))
    row |= {f"crude_{name}": value for name, value in _unadjusted(study, comparison, stratum)._asdict().items()}
    return row | _retest_columns(study, comparison, stratum, effect, start=scored.estimate)


def _unadjusted(study: Study, comparison: Comparison, stratum: int | None) -> unadjusted.Unadjusted:
    """Compare a cell with the reference's stays of its diagnosis, or a whole group with the whole reference."""
    rows = comparison.rows if stratum is None else comparison.rows[comparison.cells.rows(stratum)]
    minority = ~study.is_reference[rows]
    if minority.all():
        return unadjusted.Unadjusted()
    outcome = study.outcome[rows]
    people = study.people[rows]
    if study.follow_up:
        return unadjusted.log_hazard_ratio(outcome, study.follow_up.time[rows], minority, people)
    compare = {
        "binary": unadjusted.log_odds_ratio,
        "count": unadjusted.log_ratio_of_means,
        "continuous": unadjusted.difference_in_means,
    }
    return compare[study.cohort.kind](outcome, minority, people)


def _retest_columns(study: Study, comparison: Comparison, stratum: int | None, effect: Effect, start: float) -> Row:
    """Test the difference again: among the stays with every adjuster recorded, within hospitals, and both at once."""
    recorded = comparison.recorded
    all_recorded = recorded is comparison
    among_recorded = effect if all_recorded else recorded.cells.effect(stratum, start)
    row: Row = {**among_recorded.columns(study.unit, prefix="recorded_"), "recorded_z": among_recorded.z}
    del row["recorded_se"]
    if comparison.within:
        within = comparison.within.effect(stratum, start)
        row |= within.columns(study.unit, prefix="within_")
        row["within_stays"] = int(comparison.within.matched[comparison.cells.minority_rows(stratum)].sum())
        row["recorded_within_z"] = within.z if all_recorded else recorded.within_z(stratum)
    return row


def clear_bound(study: Study) -> float:
    """The effect that an interval must rule out on both sides, to read as no clear difference."""
    if study.family.linear:
        return INFORMATIVE_SD * float(study.outcome[study.is_reference].std())
    return INFORMATIVE


def effects_table(cells: pd.DataFrame, bound: float = INFORMATIVE) -> pd.DataFrame:
    """All groups' cells, adjusted together for the number of tests, and read."""
    table, deviates = _conformed("effects", cells)
    for prefix in TEST_LEVELS:
        table[f"{prefix}q_value"] = benjamini_hochberg(table[f"{prefix}p_value"].to_numpy())
    table["p_holm"] = holm(table["p_value"].to_numpy())
    table["reading"], table["holds"] = _read(table, deviates, "q_value", bound)
    verdicts = {"finding": table["q_value"] < LEVEL, "no clear difference": informative(table, bound)}
    table["verdict"] = np.select(list(verdicts.values()), list(verdicts), "too little data")
    return table


def overall_table(groups: pd.DataFrame, bound: float = INFORMATIVE) -> pd.DataFrame:
    """All groups' overall effects, adjusted for their number, and read."""
    table, deviates = _conformed("overall", groups)
    for prefix in (*TEST_LEVELS, "heterogeneity_", "diagnosis_"):
        table[f"{prefix}p_holm"] = holm(table[f"{prefix}p_value"].to_numpy())
    table["within_share"] = table["within_stays"] / table["n"]
    table["reading"], _ = _read(table, deviates, "p_holm", bound)
    return table


def _conformed(name: str, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table with the schema's columns, and apart from it the ``DEVIATES``."""
    deviates = rows.reindex(columns=DEVIATES).astype(float)
    table = conform(name, rows.drop(columns=DEVIATES, errors="ignore"))
    table["recorded_within_p_value"] = two_sided(deviates["recorded_within_z"].to_numpy())
    return table, deviates


def _read(table: pd.DataFrame, deviates: pd.DataFrame, adjusted: str, bound: float) -> tuple[pd.Series, pd.Series]:
    """Each row's reading, and whether it is a finding that holds within hospitals, which is blank without them."""
    found = table[adjusted] < LEVEL
    direction = np.where((table["estimate"] > 0) | (table["ci_low"] > 0), 1, -1)
    agreement = {
        WITHIN_HOSPITALS: side(table, "within_") == direction,
        AMONG_RECORDED: deviates["recorded_z"] * direction > 0,
        BOTH_AT_ONCE: deviates["recorded_within_z"] * direction > 0,
    }
    hospitals = bool(table["within_stays"].notna().any())
    results = {
        # If no value is missing, the columns among recorded stays repeat the others, and so pass with them.
        check: check.results(table, adjusted, agrees, check.applies(hospitals, missing_values=True))
        for check, agrees in agreement.items()
    }
    reading = classify(table, found, WITHIN_HOSPITALS.is_significant(table, adjusted), results, bound)
    holds = found & (results[WITHIN_HOSPITALS] == Result.PASSED) if hospitals else pd.Series(np.nan, table.index)
    return reading, holds
