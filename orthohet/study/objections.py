"""Describe two objections by group: the severity score may suit some groups less, and deaths follow limits on care.

``refits.py`` tests the findings without what is objected to.
"""

import numpy as np

from orthohet.inference.descriptive import auc, auc_interval, share_interval
from orthohet.inference.families import BINARY, Array
from orthohet.inference.features import numbers
from orthohet.results.schema import SMALLEST_SUMMARY, Tables, conform
from orthohet.study.model import Study


def objection_tables(study: Study) -> Tables:
    """Tabulate the two objections, as far as the cohort has their columns."""
    cohort = study.cohort
    tables = {}
    if cohort.prediction is not None and cohort.kind == "binary":
        log_odds = numbers(cohort.covariates[cohort.prediction])
        rows = [{"ethnicity": group} | _severity_score(study, group, log_odds) for group in study.groups]
        tables["severity_score"] = conform("severity_score", rows)
    if "limited" in cohort.stays:
        limited = numbers(cohort.stays["limited"])
        rows = [{"ethnicity": group} | _share_limited(study, group, limited) for group in study.groups]
        tables["limits"] = conform("limits", rows)
    return tables


def _severity_score(study: Study, group: str, log_odds: Array) -> dict[str, object]:
    """Observed over expected deaths, and discrimination, among the group's stays that have a prediction."""
    member = study.member(group)
    known = member & ~np.isnan(log_odds)
    y = study.outcome[known]
    if not _may_be_shown(y, study.outcome[member & ~known], study.options.min_cell):
        return {}
    risk = BINARY.inv_link(log_odds[known])
    people = study.people[known]
    low, high = share_interval(y, people, risk)
    expected = risk.mean()
    row = {"ratio": y.mean() / expected, "ratio_ci_low": low / expected, "ratio_ci_high": high / expected}
    if BINARY.events(y) >= SMALLEST_SUMMARY:
        low, high = auc_interval(y, risk, people)
        row |= {"auc": auc(y, risk), "auc_ci_low": low, "auc_ci_high": high}
    return row


def _share_limited(study: Study, group: str, limited: Array) -> dict[str, object]:
    """The share with an early limit, among the group's stays for which that is known."""
    member = study.member(group)
    known = member & ~np.isnan(limited)
    y = limited[known]
    if not _may_be_shown(y, np.zeros(member.sum() - len(y)), study.options.min_cell):
        return {}
    low, high = share_interval(y, study.people[known])
    return {"share": y.mean(), "ci_low": low, "ci_high": high}


def _may_be_shown(y: Array, left_out: Array, least: int) -> bool:
    """Whether a figure on these outcomes may be shown.

    An interval gives its counts away, and so by subtraction those of the stays that it leaves out.
    """
    if len(y) < SMALLEST_SUMMARY or BINARY.events(y) < least:
        return False
    _, counts = np.unique(left_out, return_counts=True)
    return bool(np.all(counts >= least))
