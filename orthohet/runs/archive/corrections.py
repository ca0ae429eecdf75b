"""The results that later releases have corrected, by which `reproduce` explains an older run's differences."""

import re
from fnmatch import fnmatch

from orthohet.results.record import Record

CHECKS = "robustness refits objections"
IN_COHORTS = {
    r"\b(first_day_labs|sofa)\b": "lab results such as >15.0 count, and those that were revised do not",
    r"\bsofa\b": "a stay with no lab row on its first day has no SOFA total",
    r"\b(vasopressor_grade|sofa\w*)\b": "a vasopressor in ml/hr is graded by its dose, if its strength is known",
    r"\bcreate\s+or\s+replace\s+(temp\w*\s+)?table\b": "a script in DuckDB's SQL is no longer read as PostgreSQL's",
    r"(?s);.*\blimit\s+\d": "a script's closing look at a few rows is not its cohort",
    r"\b(patient(unit|healthsystem)stayid|uniquepid)\s+(as\s|\w+\s*,)": "an id by another name is no covariate",
}
"""Corrections to a cohort's stays or columns, by a pattern for the SQL on which each bears."""


def corrections(old: Record, new: Record, mostly_events: bool = False) -> dict[str, str]:
    """Those made since the old run that bear on it, each with the tables or ``table.column`` patterns it can move."""
    made: dict[str, str] = {}
    if old["format_version"] == 1:
        made |= {
            "`verdict` follows from the interval": "effects.verdict",
            "E-values are worked out from observed over expected deaths": "robustness.e_value*",
            "the linear adjustment, slightly": "effects.linear_adjustment paper",
        }
    if "kind" in old.get("filled_in", []) and old["source"] != "table":  # `kind` came with these
        sql = "\n".join([old.get("cohort_sql", ""), *old.get("queries", {}).values()]).lower()
        made |= {correction: "*" for pattern, correction in IN_COHORTS.items() if re.search(pattern, sql)}
        if new.get("question", {}).get("left_out"):
            made["what the cohort's own outcome changes, or what defines its groups, is not adjusted for"] = "*"
        if not new.get("outcome_is_death", True):
            made["the checks that are about death are made only for death"] = "severity_score limits objections"
    if "population" in old.get("filled_in", []):  # which came with these
        if old["settings"]["min_cell"]:
            made["beside a small cell, --min-cell hides a cell that does not stand out, or the group's total"] = "*"
        if old["source"] == "table" and _columns_differ(old, new):
            made["yes and no are numbers in every kind of table, and a few rules on columns' names are gone"] = "*"
    if "reading" in old["columns"].get("effects.csv", []):  # which came with the corrections below
        return made
    made |= {
        "estimates within hospitals, and `holds`, rest on stays with a comparator in their own hospital": (
            "effects.within_* effects.holds overall.within_* robustness.within_*"
        ),
        "the gap splits only the stays that have a comparator": "gap",
        "the test of heterogeneity allows for hospitals": "overall.heterogeneity_p_value",
        "placebo groups are drawn from the minority's own hospitals": "placebo",
        "`verdict` is `no clear difference` only if the interval is bounded on both sides": "effects.verdict",
    }
    if old.get("clustered"):
        made["the dependence of a person's stays is estimated, where it was taken to be full"] = (
            f"effects overall gap placebo paper severity_score limits {CHECKS}"
        )
    differing = set(old.get("covariates", [])) ^ set(new.get("covariates", []))
    differing |= set(old.get("adjusters", [])) ^ set(new.get("adjusters", []))
    if changed := ", ".join(sorted(differing)):
        rule = "a covariate counts as leakage only if it all but is the outcome"
        if old["settings"].get("table"):
            rule += ", and codes, weights, bands of age and copies of a role are read as such"
        made[f"{rule} (the runs differ in {changed})"] = (
            f"effects overall gap placebo paper baseline calibration overlap characteristics levels {CHECKS}"
        )
    if mostly_events and old["settings"]["method"] == "calibrated":
        made["the baseline learns the rarer outcome, whichever is called the event"] = (
            f"effects overall gap placebo paper baseline calibration {CHECKS}"
        )
    if old["settings"]["min_cell"]:
        made["--min-cell rounds its figures, and hides more of what could reveal a small count"] = "*"
    return made


def _columns_differ(old: Record, new: Record) -> bool:
    """Whether a table's columns are now read otherwise."""
    return "readings" in old and (old["readings"] != new.get("readings") or old["adjusters"] != new["adjusters"])


def explanations(old: Record, new: Record, moved: list[tuple[str, str]], mostly_events: bool = False) -> list[str]:
    """Sentences that name the corrections behind the ``moved`` tables and columns. An empty column stands for any."""
    made = corrections(old, new, mostly_events)
    lines = []
    unexplained = moved
    for correction, patterns in made.items():
        if covered := [place for place in moved if any(_matches(*place, each) for each in patterns.split())]:
            lines.append(f"Corrected since this run: {correction}. That can move {_files(covered)}.")
            unexplained = [place for place in unexplained if place not in covered]
    if made and unexplained:
        places = ", ".join(f"{column} in {table}.csv" if column else f"{table}.csv" for table, column in unexplained)
        lines.append(f"No correction explains the difference in {places}.")
    return lines


def _matches(table: str, column: str, pattern: str) -> bool:
    tables, _, columns = pattern.partition(".")
    return fnmatch(table, tables) and (not column or fnmatch(column, columns or "*"))


def _files(places: list[tuple[str, str]]) -> str:
    return ", ".join(dict.fromkeys(f"{table}.csv" for table, _ in places))
