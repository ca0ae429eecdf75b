"""Table 1: each covariate in each group. A minimum count is applied here, where the stays are at hand."""

import math

import numpy as np
import pandas as pd

from orthohet.inference.checks import overlap
from orthohet.inference.families import Array
from orthohet.inference.features import is_number
from orthohet.study.model import Study

SMALLEST_SUMMARY = 5
"""A summary of fewer stays than this is close to a patient's own values, and is never given."""
SMALLEST_FOR_QUARTILES, MOST_LEVELS, RARE = 11, 20, "(rare levels)"
COLUMNS = "covariate label kind ethnicity mean sd missing standardised_difference median q1 q3"


def characteristics_table(study: Study) -> pd.DataFrame:
    """A categorical gets only its missingness and its largest difference."""
    least, members, rows = study.options.min_cell, _members(study), []
    for name, column in study.covariates.items():
        values, numeric = overlap.comparable(column), is_number(column)
        kind = "category" if not numeric else "number" if np.nansum(np.abs(values * (1 - values))) else "share"
        restated = bool(least) and kind == "share" and _counts_cells(study, values)
        missing_restated = bool(least) and np.isnan(values).any() and _counts_cells(study, np.isnan(values))
        grain = float(np.diff(np.unique(values[~np.isnan(values)])).min(initial=math.inf)) if least else 0.0
        label, reference = study.cohort.labels.get(name, name), None
        for ethnicity, member in members.items():
            known = values[member]
            known = known[~np.isnan(known)]
            missing = len(member) - len(known)
            secret = bool(0 < missing < least or missing_restated)
            shown = len(known) >= max(least, SMALLEST_SUMMARY)
            if least and shown and numeric:  # a mean and an SD count the few who differ from all the rest
                shown = len(known) - np.unique(known, return_counts=True)[1].max() >= least
            if kind == "share":  # its denominator would give the number missing away
                shown = shown and not secret and not restated
            row = {"covariate": name, "label": label, "kind": kind, "ethnicity": ethnicity}
            if shown and numeric:
                row |= {"mean": known.mean()} if kind == "share" else _spread(known, least * grain, secret)
            if len(known) >= least and len(member) >= SMALLEST_SUMMARY and not secret:
                row["missing"] = missing / len(member)
            if shown and ethnicity == study.options.reference:
                reference = known, row
            elif shown and reference is not None and (numeric or not least):  # a rare level could be counted from it
                difference = overlap.standardised_difference(known, reference[0], numeric)
                if least and kind == "number":  # from the rounded figures, so that it adds nothing to them
                    difference = _difference(row, reference[1])
                row["standardised_difference"] = difference
            rows.append(row)
    return pd.DataFrame(rows, columns=COLUMNS.split())


def _members(study: Study) -> dict[str, Array]:
    return {name: np.flatnonzero(study.member(name)) for name in (study.options.reference, *study.minorities)}


def _spread(known: Array, blur: float, secret: bool) -> dict[str, float]:
    """The digits of a mean tell its denominator, so it is rounded until a sum that is off by ``blur`` looks the same.

    A quartile that lies between two values tells the denominator too, so it does not if that is ``secret``.
    """
    mean, sd = known.mean(), known.std(ddof=1)
    summary = {"mean": mean, "sd": sd}
    if blur:
        needed = max(blur / len(known), sd / 50)
        power = 10.0 ** math.floor(math.log10(needed))
        step = next(k * power for k in (1, 2, 5, 10) if k * power >= needed)
        summary = {"mean": round(mean / step) * step, "sd": round(sd / step) * step or np.nan}
    if len(known) >= SMALLEST_FOR_QUARTILES:
        quartiles = np.quantile(known, [0.5, 0.25, 0.75], method="nearest" if secret else "linear")
        summary |= {name: float(f"{value:.4g}") for name, value in zip(("median", "q1", "q3"), quartiles, strict=True)}
    return summary


def _difference(group: dict[str, float], reference: dict[str, float]) -> float:
    return (group["mean"] - reference["mean"]) / math.sqrt((group["sd"] ** 2 + reference["sd"] ** 2) / 2)


def _counts_cells(study: Study, values: Array) -> bool:
    """Whether some values' stays, together, are whole diagnoses. They would then count cells that may be hidden."""
    strata, names = study.diagnoses
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    present = np.zeros((codes.max() + 1, len(names)), dtype=bool)
    present[codes, strata] = True
    return not np.linalg.matrix_power(present @ present.T, len(present)).all()  # values linked by shared diagnoses


def levels_table(study: Study) -> pd.DataFrame:
    """The levels of each categorical but the diagnosis, as a share of all the group's stays."""
    least, members, rows = study.options.min_cell, _members(study), []
    for name, column in study.covariates.items():
        if name == "diagnosis" or is_number(column):
            continue
        codes, names = pd.factorize(column, sort=True)
        if len(names) > MOST_LEVELS or (least and _counts_cells(study, codes)):
            continue
        common = np.bincount(codes[codes >= 0], minlength=len(names)) >= max(least, SMALLEST_SUMMARY)
        levels = [*names[common], *[RARE] * (not common.all())]  # a rare level's name could identify someone
        places = np.append(np.where(common, np.cumsum(common) - 1, common.sum()), len(levels))[codes]
        for ethnicity, member in members.items():
            counts = np.bincount(places[member], minlength=len(levels) + 1).astype(float)
            counts[_hidden(counts, least) | (len(member) < SMALLEST_SUMMARY)] = np.nan
            about = name, study.cohort.labels.get(name, name)
            rows += [(*about, level, ethnicity, counts[k], counts[k] / len(member)) for k, level in enumerate(levels)]
    return pd.DataFrame(rows, columns=["covariate", "label", "level", "ethnicity", "stays", "share"])


def _hidden(counts: Array, least: int) -> Array:
    """Small counts, and enough others that subtraction reveals none. The last count is of the missing."""
    hidden = counts < least
    hidden[-1] &= counts[-1] > 0
    for spare in np.argsort(counts[:-1], kind="stable"):
        if hidden.any() and (hidden.sum() < 2 or counts[hidden].sum() < least):
            hidden[spare] = True
    return hidden
