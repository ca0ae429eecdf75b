"""Bring the record of an earlier release up to date. Stored runs are never rewritten."""

from typing import Any, cast

from orthohet.results.record import Record
from orthohet.runs.settings import Settings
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


def up_to_date(stored: dict[str, Any]) -> Record:
    """Give a stored record the keys that have been added since it was written. ``filled_in`` then lists them."""
    record = stored | {"settings": _settings(stored["settings"])}
    lacking = {key: value for key, value in _implied(record).items() if key not in record}
    if lacking:
        record |= lacking
        record["filled_in"] = list(lacking)
    if "previous" in record and "finding_changes" not in record["previous"]:
        # Those releases kept these sentences only among the other changes.
        sentences = [line for line in record["previous"]["changes"] if line.startswith("Findings: ")]
        record["previous"] = record["previous"] | {"finding_changes": sentences}
    return cast(Record, record)


def _settings(stored: dict[str, Any]) -> dict[str, Any]:
    """The settings, with the defaults of those that have been added since."""
    settings = Settings().model_dump() | stored
    if isinstance(settings["event"], str):  # an earlier release took one value
        settings["event"] = [settings["event"]]
    return settings


def _implied(record: dict[str, Any]) -> dict[str, Any]:
    """What each later key would have held, in a release that did not write it."""
    settings = record["settings"]
    implied = {
        "source": "table" if settings["table"] else "eicu",  # MIMIC-IV was always named
        "reference": settings["reference"],
        "kind": "binary",
        "incomplete": [],
        "covariate_names": {},
        "population": {},
        "notices": [{"text": warning, "grave": False} for warning in record.get("warnings", [])],
    }
    if record["format_version"] == 1:
        implied |= {
            "queries": {},
            "warnings": [],
            "adjusters": [name for name in ADJUSTERS if name in record.get("covariates", [])],
            "holding": None,
            "columns": {name: names.split() for name, names in FORMAT_1_COLUMNS.items() if name in record["tables"]},
        }
    return implied
