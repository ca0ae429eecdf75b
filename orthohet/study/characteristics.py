"""Table 1: each covariate in each group. A minimum count is applied here, where the stays are at hand."""

import math
from typing import Any

import numpy as np
import pandas as pd

from orthohet.inference.checks import overlap
from orthohet.inference.families import Array
from orthohet.inference.features import is_number
from orthohet.results.schema import SMALLEST_FOR_QUARTILES, SMALLEST_SUMMARY, conform
from orthohet.study.model import Study
from orthohet.study.showable import Shown, is_share, levels_of

FINEST_IN_SDS = 1 / 50
"""Under a minimum count, a mean is rounded at least to this share of its SD."""
Row = dict[str, Any]


def characteristics_table(study: Study, counts: Shown) -> pd.DataFrame:
    """Summarise each covariate in each group. A category gets only its missing values and its largest difference."""
    members = _members(study)
    rows = []
    for name, column in study.cohort.covariates.items():
        about = {"covariate": name, "label": study.cohort.labels.get(name, name)}
        showable = {group: counts[name, group] for group in members}
        rows += [about | row for row in _covariate_rows(column, members, showable, study.options.min_cell)]
    return conform("characteristics", rows)


def _members(study: Study) -> dict[str, Array]:
    """Each group's rows. The reference comes first."""
    return {group: np.flatnonzero(study.member(group)) for group in study.groups}


def _covariate_rows(column: pd.Series, members: dict[str, Array], showable: dict[str, Array], least: int) -> list[Row]:
    """One covariate's row for each group."""
    values = overlap.comparable(column)
    kind = _kind(column, values)
    blur = least * _resolution(values) if least else 0.0
    reference = next(iter(members))
    rows: dict[str, Row] = {}
    summarised: dict[str, Array] = {}
    for group, member in members.items():
        known = values[member][~np.isnan(values[member])]
        missing_is_secret = not showable[group][-1]
        row = rows[group] = {"kind": kind, "ethnicity": group}
        if len(known) >= least and len(member) >= SMALLEST_SUMMARY and not missing_is_secret:
            row["missing"] = (len(member) - len(known)) / len(member)
        if not _may_be_summarised(known, kind, showable[group], least):
            continue
        summarised[group] = known
        if kind == "share":
            row["mean"] = known.mean()
        elif kind == "number":
            row |= _mean_and_sd(known, blur) | _quartiles(known, missing_is_secret)

    if reference not in summarised or (least and kind == "category"):  # a rare level could be counted from it
        return list(rows.values())
    for group in list(summarised)[1:]:
        if least and kind == "number":
            difference = _difference_of_rounded(rows[group], rows[reference])
        else:
            difference = overlap.standardised_difference(summarised[group], summarised[reference], kind != "category")
        rows[group]["standardised_difference"] = difference
    return list(rows.values())


def _kind(column: pd.Series, values: Array) -> str:
    if not is_number(column):
        return "category"
    return "share" if is_share(values) else "number"


def _resolution(values: Array) -> float:
    """The smallest step between two recorded values."""
    return float(np.diff(np.unique(values[~np.isnan(values)])).min(initial=math.inf))


def _may_be_summarised(known: Array, kind: str, showable: Array, least: int) -> bool:
    if len(known) < max(least, SMALLEST_SUMMARY):
        return False
    if kind == "category" or not least:
        return True
    _, counts = np.unique(known, return_counts=True)
    if len(known) - counts.max() < least:  # a mean and an SD count the few who differ from all the rest
        return False
    return kind == "number" or bool(showable.all())  # a share's digits give its numerator and its denominator


def _mean_and_sd(known: Array, blur: float) -> dict[str, float]:
    """The digits of a mean tell its denominator, so it is rounded until a sum that is off by ``blur`` looks alike."""
    mean = known.mean()
    sd = known.std(ddof=1)
    if not blur:
        return {"mean": mean, "sd": sd}
    needed = max(blur / len(known), sd * FINEST_IN_SDS)
    power = 10.0 ** math.floor(math.log10(needed))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= needed)
    return {"mean": round(mean / step) * step, "sd": round(sd / step) * step or np.nan}


def _quartiles(known: Array, count_is_secret: bool) -> dict[str, float]:
    """A quartile that lies between two values tells their number, so if that is secret it is the nearer value."""
    if len(known) < SMALLEST_FOR_QUARTILES:
        return {}
    quartiles = np.quantile(known, [0.5, 0.25, 0.75], method="nearest" if count_is_secret else "linear")
    return {name: float(f"{value:.4g}") for name, value in zip(("median", "q1", "q3"), quartiles, strict=True)}


def _difference_of_rounded(group: Row, reference: Row) -> float:
    """The standardised difference of the figures that are shown, which therefore adds nothing to them."""
    return float((group["mean"] - reference["mean"]) / math.sqrt((group["sd"] ** 2 + reference["sd"] ** 2) / 2))


def everyone_table(study: Study) -> pd.DataFrame:
    """Give each measurement's quartiles in all groups together. Unlike a count, they do not follow from the groups'."""
    least = study.options.min_cell
    rows = []
    for name, column in study.cohort.covariates.items():
        values = overlap.comparable(column)
        known = values[~np.isnan(values)]
        if _kind(column, values) == "number" and _may_be_summarised(known, "number", np.array([]), least):
            rows.append({"covariate": name} | _quartiles(known, count_is_secret=bool(least)))
    return conform("everyone", rows)


def levels_table(study: Study, shown: Shown) -> pd.DataFrame:
    """Count the levels of each category but the diagnosis, with their share of all the group's stays."""
    members = _members(study)
    rows = []
    for name, column in study.cohort.covariates.items():
        if is_number(column):
            continue
        codes, levels = levels_of(column, study.options.min_cell)
        about = {"covariate": name, "label": study.cohort.labels.get(name, name)}
        for group, member in members.items():
            counts = np.bincount(codes[member], minlength=len(levels))
            for code, level in enumerate(levels):
                showable = shown[name, group][code] and len(member) >= SMALLEST_SUMMARY
                stays = float(counts[code]) if showable else np.nan
                rows.append(about | {"level": level, "ethnicity": group, "stays": stays, "share": stays / len(member)})
    return conform("levels", rows)
