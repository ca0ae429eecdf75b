"""Bring the record of an earlier release up to date. Stored runs are never rewritten."""

from typing import Any

from orthohet.sources.eicu.catalog import ADJUSTERS

FORMAT_1_COLUMNS = {
    "baseline.csv": "auc brier calibration_slope observed_over_expected data",
    "calibration.csv": "stays predicted observed data",
    "characteristics.csv": "covariate label kind ethnicity mean sd missing standardised_difference data",
    "effects.csv": """ethnicity diagnosis n deaths expected linear_adjustment estimate se ci_low ci_high p_value
        q_value status p_holm detectable verdict planted data""",
    "mortality.csv": "ethnicity diagnosis alive expired total mortality difference p_value p_exact note data",
    "overall.csv": """ethnicity n deaths expected estimate se ci_low ci_high p_value status within_estimate
        within_se within_ci_low within_ci_high within_p_value data""",
    "overlap.csv": "ethnicity auc effective_reference unsupported data",
    "refits.csv": "ethnicity diagnosis learner seed estimate ci_low ci_high p_value q_value data",
    "robustness.csv": """ethnicity diagnosis within_estimate within_se within_ci_low within_ci_high within_p_value
        without_hospital_low without_hospital_high without_hospital_p_value deaths_to_undo e_value
        e_value_interval data""",
    "paper.csv": "table ethnicity diagnosis figure published obtained difference data",
}
"""Format 1 did not record its tables' columns. Only synthetic runs have ``planted`` and ``data``."""


def from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    return record | {
        "queries": {},
        "warnings": [],
        "adjusters": [name for name in ADJUSTERS if name in record.get("covariates", [])],
        "holding": None,
        "columns": {name: columns.split() for name, columns in FORMAT_1_COLUMNS.items() if name in record["tables"]},
    }
