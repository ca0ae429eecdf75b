"""Objections: the severity score suits some groups less; deaths follow limits on treatment; death cuts stays short."""

from dataclasses import replace

import numpy as np
import pandas as pd

from orthohet.errors import InputError
from orthohet.inference.descriptive import auc, auc_interval, share_interval
from orthohet.inference.families import BINARY, Array
from orthohet.inference.features import numbers
from orthohet.results.schema import ALL, conform
from orthohet.study.characteristics import SMALLEST_SUMMARY
from orthohet.study.cohort import CELL, Cohort, Tables, check_groups
from orthohet.study.model import Study

WITHOUT_LIMITS = "without early limits"
NUMBERS = ["estimate", "ci_low", "ci_high", "p_value"]


def objection_tables(study: Study) -> Tables:
    """Tabulate the two objections, as far as the cohort has their columns."""
    cohort, tables = study.cohort, {}
    if cohort.prediction is not None and cohort.kind == "binary":
        tables["severity_score"] = _severity_score(study, numbers(cohort.stays[cohort.prediction]))
    if cohort.limited is not None:
        tables["limits"] = _limits(study, numbers(cohort.stays[cohort.limited]))
    return tables


def _shown(y: Array, unknown: Array, least: int) -> bool:
    """Whether a figure on these outcomes may be shown.

    An interval gives its counts away, and so by subtraction those of the stays that it leaves out.
    """
    if len(y) < SMALLEST_SUMMARY or min(y.sum(), len(y) - y.sum()) < least:
        return False
    return not any(0 < count < least for count in np.unique(unknown, return_counts=True)[1])


def _severity_score(study: Study, log_odds: Array) -> pd.DataFrame:
    """Observed over expected deaths, and discrimination, among the stays that have a prediction."""
    rows = []
    for name in (study.options.reference, *study.minorities):
        member, row = study.member(name), {}
        known = member & ~np.isnan(log_odds)
        y, risk, people = study.died[known], BINARY.mean(log_odds[known]), study.people[known]
        if _shown(y, study.died[member & ~known], study.options.min_cell):
            ratios = np.array([y.mean(), *share_interval(y, people, risk)]) / risk.mean()
            row = dict(zip(["ratio", "ratio_ci_low", "ratio_ci_high"], ratios, strict=True))
            if min(y.sum(), len(y) - y.sum()) >= SMALLEST_SUMMARY:
                areas = auc(y, risk), *auc_interval(y, risk, people)
                row |= zip(["auc", "auc_ci_low", "auc_ci_high"], areas, strict=True)
        rows.append({"ethnicity": name} | row)
    columns = [f"{measure}{part}" for measure in ("ratio", "auc") for part in ("", "_ci_low", "_ci_high")]
    return pd.DataFrame(rows, columns=["ethnicity", *columns])


def _limits(study: Study, limited: Array) -> pd.DataFrame:
    """The share with an early limit, among the stays for which that is known."""
    rows = []
    for name in (study.options.reference, *study.minorities):
        member = study.member(name)
        known = member & ~np.isnan(limited)
        y = limited[known]
        shown = _shown(y, np.zeros(member.sum() - len(y)), study.options.min_cell)
        rows.append((name, y.mean(), *share_interval(y, study.people[known])) if shown else (name, *[np.nan] * 3))
    return pd.DataFrame(rows, columns=["ethnicity", "share", "ci_low", "ci_high"])


def checks(cohort: Cohort, robustness: bool) -> list[str]:
    """The ways in which to fit the findings again."""
    score = cohort.labels.get(str(cohort.prediction), "APACHE").split()[0]
    wanted = {f"without the {score} prediction": robustness and cohort.prediction, WITHOUT_LIMITS: cohort.limited}
    return [check for check, possible in wanted.items() if possible]


def without(study: Study, check: str, findings: pd.DataFrame) -> pd.DataFrame:
    """Each finding when everything is fitted again. It is blank if too few stays are left."""
    cohort, options, rows = study.cohort, study.options, []
    if check == WITHOUT_LIMITS:
        cohort = replace(cohort, stays=cohort.stays[cohort.stays[cohort.limited].ne(1)].reset_index(drop=True))
    else:
        covariates = [name for name in cohort.covariates if name != cohort.prediction]
        adjusters = [name for name in cohort.adjusters if name != cohort.prediction]
        cohort = replace(cohort, covariates=covariates, adjusters=adjusters)
    other = Study(cohort, options)
    if _can_be_fitted(other):
        baseline = other.fit_baseline()
        for ethnicity in sorted(set(findings["ethnicity"]) & set(other.minorities)):
            comparison = other.compare(ethnicity, baseline)
            cells = comparison.cells
            own, strata = comparison.rows[: cells.sample.n], cells.strata[: cells.sample.n]
            for stratum, effect in other.method.cell_effects(cells, comparison.rows).items():
                diagnosis, kept = other.diagnoses[1][stratum], own[strata == stratum]
                left_out = np.sum(study.member(ethnicity) & study.cohort.stays["diagnosis"].eq(diagnosis)) - len(kept)
                if min(other.fewest(kept), left_out or np.inf) >= options.min_cell:
                    rows.append({"ethnicity": ethnicity, "diagnosis": diagnosis} | effect.columns(other.unit))
    found = pd.DataFrame(rows, columns=CELL + NUMBERS).astype(dict.fromkeys(CELL, str) | dict.fromkeys(NUMBERS, float))
    return findings[CELL].assign(check=check).merge(found, how="left")


def survivors_table(study: Study) -> pd.DataFrame:
    """Every effect on a length of stay, when all is fitted again without the stays that ended in death."""
    stays, rows = study.cohort.stays, []
    other = Study(
        replace(study.cohort, stays=stays[stays[study.cohort.fatal].eq(0)].reset_index(drop=True)), study.options
    )
    if _can_be_fitted(other):
        baseline = other.fit_baseline()
        for ethnicity in other.minorities:
            comparison = other.compare(ethnicity, baseline)
            cells, everyone = comparison.cells, stays["diagnosis"][study.member(ethnicity)].astype(str)
            for stratum in (None, *cells.testable):
                diagnosis, kept = ALL if stratum is None else other.diagnoses[1][stratum], cells.rows(stratum)
                kept = comparison.rows[kept[kept < cells.sample.n]]
                left_out = everyone.isin(other.cohort.stays["diagnosis"].iloc[kept].astype(str)).sum() - len(kept)
                effect = cells.effect(stratum).columns(other.unit)
                del effect["se"]
                fewest = min(other.fewest(kept), left_out or np.inf)
                rows.append({"ethnicity": ethnicity, "diagnosis": diagnosis, "fewest": fewest} | effect)
    return conform("survivors", rows)


def _can_be_fitted(study: Study) -> bool:
    try:
        check_groups(study.cohort, "", study.options.reference, None)
    except InputError:
        return False
    return True
