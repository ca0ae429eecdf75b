"""The tables of adjusted effects, each cell's and each ethnicity's overall, with their checks and readings."""

import numpy as np
import pandas as pd

from orthohet.inference.cells import NO_REFERENCE, detectable, estimate_cell, excess
from orthohet.inference.checks.heterogeneity import heterogeneity
from orthohet.inference.checks.pooling import pooled
from orthohet.inference.effect import Effect
from orthohet.inference.multiplicity import benjamini_hochberg, holm, two_sided
from orthohet.pace import counted
from orthohet.results.readings import CONFIRMING, INFORMATIVE, INFORMATIVE_SD, LEVEL, classify, informative, side
from orthohet.results.schema import conform
from orthohet.study.model import Comparison, Study

LIMITS = ("estimate", "ci_low", "ci_high")
TESTS = ("", "within_", "recorded_", "recorded_within_")
"""The prefixes of the plain test's columns, and of its checks'."""


def cell_effects(study: Study, comparison: Comparison) -> pd.DataFrame:
    """A row for each of one ethnicity's cells, before the adjustment for many tests.

    The checks, the excess and the pooled estimates rest on the score test under every method.
    """
    cells, method, unit, rows = comparison.cells, study.method, study.unit, []
    linear = method.linear_adjustment(cells, comparison.rows)
    effects = method.cell_effects(cells, comparison.rows, linear)
    scored = {s: effects[s] if method.calibrated else estimate_cell(test) for s, test in cells.tests.items()}
    companions = unit * pooled(list(cells.tests.values()), [effect.estimate for effect in scored.values()])
    for j, (stratum, effect) in enumerate(counted(effects.items(), "cell")):
        row = {"ethnicity": comparison.ethnicity, "diagnosis": study.diagnoses[1][stratum], "detectable": np.inf}
        if stratum in scored:
            row |= {"linear_adjustment": unit * linear[j] + 0.0, "detectable": unit * detectable(cells.tests[stratum])}
            row |= zip(("pooled_" + name for name in LIMITS), companions[list(scored).index(stratum)], strict=True)
        rows.append(row | _row(study, comparison, stratum, effect, scored.get(stratum, NO_REFERENCE)))
    return pd.DataFrame(rows)


def overall_effect(study: Study, comparison: Comparison) -> pd.DataFrame:
    """One effect common to an ethnicity's comparable cells, by the score test under every method."""
    effect = comparison.cells.effect(None)
    row = {"ethnicity": comparison.ethnicity} | _row(study, comparison, None, effect, effect)
    if comparison.within and row["n"]:
        row["service_share"] = comparison.within.same_service.sum() / row["n"]
    row["heterogeneity_p_value"] = heterogeneity(comparison.in_hospitals, comparison.within)
    row["diagnosis_p_value"] = heterogeneity(comparison.in_hospitals, comparison.within, beyond_adjusters=True)
    return pd.DataFrame([row])


def _row(
    study: Study, comparison: Comparison, stratum: int | None, effect: Effect, scored: Effect
) -> dict[str, object]:
    """The columns that a cell and a whole group share. ``scored`` is the effect by the score test."""
    cells, within, recorded = comparison.cells, comparison.within, comparison.recorded
    rows = cells.rows(stratum)
    own = rows[rows < cells.sample.n]
    total, unit = study.died[comparison.rows[own]].sum(), study.unit
    row: dict[str, object] = {"n": len(own), "deaths": int(total) if study.family.fixed_variance else total}
    row |= {"expected": float(comparison.expected[own].sum()), "status": str(effect.status), **effect.columns(unit)}
    if not np.isnan(scored.z) and not study.follow_up:
        values = study.scale[1] * np.array(excess(cells.test(rows), scored))
        row |= zip(("excess", "excess_ci_low", "excess_ci_high"), values, strict=True)
    if within:
        inside = within.effect(stratum, scored.estimate)
        row |= {f"within_{name}": value for name, value in inside.columns(unit).items()}
        row["within_stays"] = int(within.matched[own].sum())
        row["recorded_within_z"] = inside.z if recorded is comparison else recorded.within_z(stratum)
    complete = effect if recorded is comparison else recorded.cells.effect(stratum, scored.estimate)
    columns = {name: value for name, value in complete.columns(unit).items() if name != "se"} | {"z": complete.z}
    return row | {f"recorded_{name}": value for name, value in columns.items()}


def clear_bound(study: Study) -> float:
    """The effect that an interval must rule out on both sides, to read as no clear difference."""
    return INFORMATIVE_SD * float(study.died[study.is_reference].std()) if study.family.linear else INFORMATIVE


def effects_table(cells: pd.DataFrame, bound: float = INFORMATIVE) -> pd.DataFrame:
    """All ethnicities' cells, adjusted together for the number of tests, and read."""
    table, z = _conformed("effects", cells)
    table = table.assign(**{f"{t}q_value": benjamini_hochberg(table[f"{t}p_value"].to_numpy()) for t in TESTS})
    table = table.assign(p_holm=holm(table["p_value"].to_numpy()), **_checked(table, z, "q_value", bound))
    verdicts = {"finding": table["q_value"] < LEVEL, "no clear difference": informative(table, bound)}
    return table.assign(verdict=np.select(list(verdicts.values()), list(verdicts), "too little data"))


def overall_table(groups: pd.DataFrame, bound: float = INFORMATIVE) -> pd.DataFrame:
    """All ethnicities' overall effects, adjusted for their number, and read."""
    table, z = _conformed("overall", groups)
    tests = (*TESTS, "heterogeneity_", "diagnosis_")
    table = table.assign(**{f"{t}p_holm": holm(table[f"{t}p_value"].to_numpy()) for t in tests})
    return table.assign(
        within_share=table["within_stays"] / table["n"], reading=_checked(table, z, "p_holm", bound)["reading"]
    )


def _conformed(name: str, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table, and the deviates of the two tests among recorded stays, which it does not keep."""
    z = rows.reindex(columns=["recorded_z", "recorded_within_z"]).astype(float)
    table = conform(name, rows.drop(columns=list(z), errors="ignore"))
    return table.assign(recorded_within_p_value=two_sided(z["recorded_within_z"].to_numpy())), z


def _checked(table: pd.DataFrame, z: pd.DataFrame, adjusted: str, bound: float) -> dict[str, pd.Series | float]:
    """``holds`` and ``reading``. A finding passes a check if the check shows a difference in the same direction.

    Hospitals and missing values can each explain half of a finding, so it must also pass both checks at once.
    """
    found, within = (table[test + adjusted] < LEVEL for test in TESTS[:2])
    sign = np.where((table["estimate"] > 0) | (table["ci_low"] > 0), 1, -1)
    recorded, both = ((table[test + adjusted] < CONFIRMING) & (z[test + "z"] * sign > 0) for test in TESTS[2:])
    if table["within_stays"].isna().all():
        return {"holds": np.nan, "reading": classify(table, found, within, True, recorded, bound)}
    holds = found & within & (side(table, "within_") == sign)
    return {"holds": holds, "reading": classify(table, found, within, holds, recorded & both, bound)}
