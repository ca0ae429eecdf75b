"""The tables of adjusted effects: each cell's, and each ethnicity's overall."""

import numpy as np
import pandas as pd

from orthohet.inference.cells import NO_REFERENCE, describe, detectable
from orthohet.inference.checks.heterogeneity import heterogeneity_p_value
from orthohet.inference.checks.hospitals import Hospitals, fit_hospitals
from orthohet.inference.checks.pooling import pooled
from orthohet.inference.effect import OK, Effect
from orthohet.inference.families import Array
from orthohet.inference.multiplicity import FINDING, benjamini_hochberg, holding, holm
from orthohet.inference.score import Sample
from orthohet.study.model import Comparison, Study

COLUMNS = (
    "ethnicity diagnosis n deaths expected linear_adjustment estimate se ci_low ci_high p_value q_value status "
    "p_holm detectable verdict within_estimate within_se within_ci_low within_ci_high within_p_value within_q_value "
    "holds pooled_estimate pooled_ci_low pooled_ci_high"
)
POOLED = ("pooled_estimate", "pooled_ci_low", "pooled_ci_high")
UNRELIABLE = "few deaths or survivors: Wald's interval is unreliable"
ARTEFACT = "no deaths or no survivors: this root is an artefact of the reference's residuals"
INFORMATIVE = np.log(3)
"""A cell that is no finding has too little data unless its interval rules out a tripling of the odds."""


def hospital_effects(study: Study, baseline: Array, known: Array | None = None) -> Hospitals | None:
    """The hospitals' effects, learnt from the stays numbered in ``known`` (the reference's). None without hospitals."""
    if "hospital" not in study.cohort.stays:
        return None
    known = np.flatnonzero(study.is_reference) if known is None else known
    y, people = study.died[known], study.people[known]
    return fit_hospitals(study.hospitals, study.diagnoses[0], known, y, baseline[known], people)


def signed_tests(comparison: Comparison, hospitals: Hospitals | None) -> tuple[Array, Array]:
    """Each comparable cell's z by the score test, plain and within hospitals, with no estimate or interval."""
    cells = comparison.cells
    plain = np.array([test.z(0.0) for test in cells.tests.values()])
    if not hospitals:
        return plain, np.full(len(plain), np.nan)
    return plain, np.array([hospitals.within(t, comparison.rows[cells.rows(s)]).z(0.0) for s, t in cells.tests.items()])


def _own_hospitals(study: Study, comparison: Comparison) -> Hospitals | None:
    baseline = np.zeros(len(study.died))
    baseline[comparison.rows] = comparison.cells.sample.baseline
    return hospital_effects(study, baseline, comparison.rows[comparison.cells.sample.n :])


def _tally(sample: Sample) -> dict[str, float]:
    n = sample.n
    return {"n": n, "deaths": int(sample.y[:n].sum()), "expected": float(sample.baseline_mean[:n].sum())}


def _within(effect: Effect) -> dict[str, float]:
    return {f"within_{name}": value for name, value in effect.columns().items()}


def cell_effects(study: Study, comparison: Comparison, hospitals: Hospitals | None = None) -> pd.DataFrame:
    """A row for each of one ethnicity's cells, before the adjustment for many tests.

    The hospitals' effects are fitted unless given. Within-hospital and pooled columns rest on the score test under
    every method.
    """
    cells, rows, calibrated = comparison.cells, [], study.options.method == "calibrated"
    hospitals = hospitals or _own_hospitals(study, comparison)
    linear = cells.linear_adjustment(study.options.seed)
    effects = study.effects(cells, linear)
    tests = cells.tests
    estimates = [effects[s].estimate if calibrated else test.estimate(0.0) for s, test in tests.items()]
    companions = dict(zip(tests, pooled(list(tests.values()), estimates), strict=True))
    for j, (stratum, effect) in enumerate(effects.items()):
        comparable, within = stratum in tests, NO_REFERENCE
        test = tests[stratum] if comparable else cells.test(cells.rows(stratum))
        tally, status = _tally(test.sample), effect.status
        rarest = min(tally["deaths"], tally["n"] - tally["deaths"])
        if not calibrated and status == OK and rarest < 5:
            status = UNRELIABLE if rarest else ARTEFACT
        if hospitals and comparable:
            within = describe(
                hospitals.within(test, comparison.rows[cells.rows(stratum)]), effect.estimate if calibrated else 0
            )
        rows.append(
            {"ethnicity": comparison.ethnicity, "diagnosis": study.diagnoses[1][stratum], "status": status}
            | {"linear_adjustment": linear[j] + 0.0 if comparable else np.nan}
            | {"detectable": detectable(test) if comparable else np.inf}
            | tally
            | effect.columns()
            | _within(within)
            | dict(zip(POOLED, companions.get(stratum, [np.nan] * 3), strict=True))
        )
    return pd.DataFrame(rows)


def effects_table(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """All ethnicities' cells, adjusted together for the number of tests."""
    table = pd.concat(parts, ignore_index=True)
    p, within_p = table["p_value"].to_numpy(), table["within_p_value"].to_numpy()
    table = table.assign(q_value=benjamini_hochberg(p), p_holm=holm(p), within_q_value=benjamini_hochberg(within_p))
    finding = table["q_value"] < FINDING
    table["verdict"] = np.select(
        [finding, table["ci_high"] < INFORMATIVE], ["finding", "no clear difference"], "too little data"
    )
    same_sign = ((table["estimate"] > 0) | (table["ci_low"] > 0)) == (table["within_ci_low"] > 0)
    holds = holding(table["q_value"], table["within_q_value"], same_sign)
    table["holds"] = np.nan if np.isnan(within_p).all() else holds
    return table[COLUMNS.split()]


def overall_effect(study: Study, comparison: Comparison, hospitals: Hospitals | None = None) -> pd.DataFrame:
    """One log odds ratio common to an ethnicity's comparable cells, by the score test under every method."""
    cells, rows = comparison.cells, comparison.cells.rows(None)
    effect = within = NO_REFERENCE
    if len(rows):
        test, hospitals = cells.test(rows), hospitals or _own_hospitals(study, comparison)
        effect = describe(test)
        if hospitals:
            within = describe(hospitals.within(test, comparison.rows[rows]), effect.estimate)
    differ = heterogeneity_p_value(list(cells.tests.values()), effect.estimate)
    row = {"ethnicity": comparison.ethnicity} | _tally(cells.sample.take(rows)) | effect.columns()
    return pd.DataFrame([row | {"status": effect.status} | _within(within) | {"heterogeneity_p_value": differ}])
