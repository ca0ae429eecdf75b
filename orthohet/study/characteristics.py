"""Table 1: each covariate in each group. A minimum count is applied here, where the stays are at hand."""

import math

import numpy as np
import pandas as pd

from orthohet.inference.checks import overlap
from orthohet.inference.families import Array
from orthohet.inference.features import is_number, numbers
from orthohet.results.disclosure import hidden_cells
from orthohet.results.schema import ALL, conform
from orthohet.results.sums import Sets
from orthohet.study.model import Study
from orthohet.study.mortality import SMALLEST_FOR_QUARTILES, SMALLEST_SUMMARY, crude_counts

MOST_LEVELS, RARE = 20, "(rare levels)"
MOST_PATTERNED, UNRECORDED = 8, None
Shown = dict[tuple[str | None, str], Array]
"""For a covariate and a group, whether the count of each level may be shown, and last that of the missing.

``UNRECORDED`` stands for the stays with all of V recorded, and the rest.
"""


def shown_counts(study: Study) -> Shown:
    """The counts that can be shown together, and with those of the crude table."""
    least, members = study.options.min_cell, _members(study)
    levels: dict[str | None, tuple[Array, int]] = {UNRECORDED: (1 - study.recorded, 2)}
    for name, column in study.covariates.items():
        codes, names = _levels(column, least)
        levels[name] = codes, max(len(names), 1) + 1
    if not least:
        return {(name, group): np.ones(size, dtype=bool) for name, (_, size) in levels.items() for group in members}

    (strata, diagnoses), outcomes = study.diagnoses, np.unique(study.died)
    died = (study.died == outcomes[-1]).astype(int) * (len(outcomes) <= 2)  # a mean of more values counts no stays
    absent = study.cohort.stays[study.cohort.adjusters[:MOST_PATTERNED]].isna().to_numpy(dtype=bool)
    patterns = pd.factorize(absent @ 2 ** np.arange(absent.shape[1]))[0]  # which of V are missing
    given = [(0 * died, 1), (died, 2), (2 * strata + died, 2 * len(diagnoses)), (strata, len(diagnoses))]
    variables = [*given, (patterns, patterns.max() + 1), *levels.values()]
    sets = Sets([codes for codes, _ in variables], [size for _, size in variables], least)
    hidden_now = hidden_cells(crude_counts(study.cohort, study.options.reference), least)
    wanted = sets.owner > len(given)
    shown: Shown = {}
    for group, member in members.items():
        cells = np.array([(group, name) in hidden_now for name in diagnoses])
        hidden = np.zeros(len(wanted), dtype=bool)
        hidden[1 : sets.starts[len(given)]] = [*[(group, ALL) in hidden_now] * 2, *cells.repeat(2), *cells]
        known = (sets.owner < len(given)) & ~hidden
        for end, (codes, size) in zip(sets.starts[-len(levels) :], levels.values(), strict=True):
            known[end - 1] = not np.any(codes[member] == size - 1)  # that nothing is missing is no secret
        parts = np.split(sets.showable(member, known, hidden, wanted) & (len(member) >= least), sets.starts[1:-1])
        shown |= {(name, group): part for name, part in zip(levels, parts[-len(levels) :], strict=True)}
    return shown


def _levels(column: pd.Series, least: int) -> tuple[Array, list[str]]:
    """Each stay's level, or one more than the last if it is missing. A column that is not counted has no names."""
    if is_number(column):
        values = numbers(column)
        if _is_share(values):
            return np.nan_to_num(values, nan=2).astype(int), ["0", "1"]
        return np.isnan(values).astype(int), []
    codes, names = pd.factorize(column, sort=True)
    if column.name == "diagnosis" or not 0 < len(names) <= MOST_LEVELS:
        return (codes < 0).astype(int), []
    common = np.bincount(codes[codes >= 0], minlength=len(names)) >= max(least, SMALLEST_SUMMARY)
    levels = [*names[common], *[RARE] * (not common.all())]  # a rare level's name could identify someone
    return np.append(np.where(common, np.cumsum(common) - 1, common.sum()), len(levels))[codes], levels


def _is_share(values: Array) -> bool:
    return not np.nansum(np.abs(values * (1 - values)))


def characteristics_table(study: Study, counts: Shown) -> pd.DataFrame:
    """Summarise each covariate in each group. A categorical gets only its missingness and its largest difference."""
    least, members, rows = study.options.min_cell, _members(study), []
    for name, column in study.covariates.items():
        values, numeric = overlap.comparable(column), is_number(column)
        kind = "category" if not numeric else "share" if _is_share(values) else "number"
        grain = float(np.diff(np.unique(values[~np.isnan(values)])).min(initial=math.inf)) if least else 0.0
        label, reference = study.cohort.labels.get(name, name), None
        for ethnicity, member in members.items():
            known = values[member]
            known = known[~np.isnan(known)]
            missing, secret = len(member) - len(known), not counts[name, ethnicity][-1]
            shown = len(known) >= max(least, SMALLEST_SUMMARY)
            if least and shown and numeric:  # a mean and an SD count the few who differ from all the rest
                shown = len(known) - np.unique(known, return_counts=True)[1].max() >= least
            if kind == "share":  # its digits give its numerator and its denominator
                shown = shown and all(counts[name, ethnicity])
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
    return conform("characteristics", rows)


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


def levels_table(study: Study, shown: Shown) -> pd.DataFrame:
    """Count the levels of each categorical but the diagnosis, with their share of all the group's stays."""
    members, rows = _members(study), []
    for name, column in study.covariates.items():
        if is_number(column):
            continue
        codes, levels = _levels(column, study.options.min_cell)
        about = {"covariate": name, "label": study.cohort.labels.get(name, name)}
        for ethnicity, member in members.items():
            counts = np.bincount(codes[member], minlength=len(levels))
            for k, level in enumerate(levels):
                stays = float(counts[k]) if shown[name, ethnicity][k] and len(member) >= SMALLEST_SUMMARY else np.nan
                rows.append(
                    about | {"level": level, "ethnicity": ethnicity, "stays": stays, "share": stays / len(member)}
                )
    return conform("levels", rows)
