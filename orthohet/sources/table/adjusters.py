"""Choose a table's covariates (X), and the few whose effect may differ between groups (V)."""

import re

import numpy as np
import pandas as pd

from orthohet.errors import InputError
from orthohet.inference.families import Array
from orthohet.inference.features import is_number
from orthohet.inference.leakage import suspect, unfit

DEMOGRAPHICS = (r"(^|[\W_])age($|[\W_]|at|y)", r"(^|[\W_])(sex|gender|female|male)($|[\W_])")
MOST_ADJUSTERS, MOST_LEVELS = 3, 10


def screen(
    candidates: pd.DataFrame, died: pd.Series, people: Array | None, named: list[str]
) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """The covariates, why others are left out, and warnings.

    An id, a date or a give-away is left out, unless the user has ``named`` it.

    Numbers are kept in single precision, so that a re-saved last digit changes nothing.
    """
    y, kept, warnings = died.to_numpy(dtype=float), {}, []
    left_out = {}
    doubtful: dict[str, list[str]] = {}
    for name, column in candidates.items():
        if (reason := unfit(column, y, people)) and name not in named:
            left_out[str(name)] = reason
            continue
        if reason := reason or suspect(column, y, people):
            doubtful.setdefault(reason, []).append(f"'{name}'")
        if is_number(column) and (column.abs() > np.finfo(np.float32).max).any():
            raise InputError(f"'{name}' has infinite values. Make them blank, or leave the column out with --ignore.")
        kept[name] = column.astype(np.float32 if is_number(column) else str)
    for reason, names in doubtful.items():
        subject = f"The covariate {names[0]}" if len(names) == 1 else f"Each of the covariates {', '.join(names)}"
        warnings.append(f"{subject} {reason}. Leave out with --ignore whatever is not known on admission.")
    return pd.DataFrame(kept, candidates.index), left_out, warnings


def choose_adjusters(covariates: pd.DataFrame, died: pd.Series) -> list[str]:
    """Age and sex, known by name, and then the numbers that best rank the reference's outcomes: its severity."""
    usable = covariates.loc[:, (covariates.notna().mean() >= 0.5) & (covariates.nunique() > 1)]
    chosen = []
    for pattern in DEMOGRAPHICS:
        found = [name for name in usable if re.search(pattern, name.lower())]
        found = [name for name in found if is_number(usable[name]) or usable[name].nunique() <= 3]
        chosen += sorted(found, key=lambda name: (len(name), name))[:1]
    numbers = usable.drop(columns=chosen).select_dtypes("number")
    ranks = numbers[sorted(numbers)].rank(pct=True)
    strength = (ranks[died == 1].mean() - ranks[died == 0].mean()).abs().dropna()
    return list(dict.fromkeys([*chosen, *strength.nlargest(1 if chosen else MOST_ADJUSTERS).index]))


def adjuster_columns(chosen: pd.DataFrame) -> pd.DataFrame:
    """V as numbers. A categorical gets an indicator for each level but its commonest, blank where it is."""
    columns = {}
    for name, column in chosen.items():
        if is_number(column):
            columns[name] = column
            continue
        counts = column.value_counts().sort_index()
        if len(counts) > MOST_LEVELS:
            raise InputError(
                f"'{name}' has over {MOST_LEVELS} levels, too many for --adjust. Group them, or leave it out."
            )
        levels = counts.index.drop(counts.nlargest(1).index)
        for number, level in enumerate(levels, 1):  # by number, since a rare level's name could identify someone
            columns[f"{name} (level {number})"] = (column == level).astype(float).where(column.notna())
    return pd.DataFrame(columns, chosen.index)
