"""Choose V, the few covariates whose effect may differ between groups, and turn them into numbers."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from orthohet.errors import InputError
from orthohet.inference.features import is_number
from orthohet.screening.ages import AGE_NAME, SEX_NAME, years_from_bands
from orthohet.screening.values import words

MOST_ADJUSTERS = 3
"""A small group has too few events to fit more."""
MOST_LEVELS = 10
"""The most levels of a category that the user names for V."""
FEW_LEVELS = 3
"""The most levels of a category that is chosen for V unasked."""
RECORDED_FOR_V = 0.5
"""A column is chosen for V only if this share of stays have it."""
RECORDED_FOR_SEVERITY = 0.25


class Adjuster(NamedTuple):
    """A numeric column of V. If it is an indicator, ``level`` is the value that it marks."""

    name: str
    values: pd.Series
    level: str | None = None


def choose_adjusters(covariates: pd.DataFrame, stays: pd.DataFrame) -> list[str]:
    """Age and sex, known by name, and then the numbers that best rank the reference's outcomes: its severity."""
    usable = covariates.loc[:, (covariates.notna().mean() >= RECORDED_FOR_V) & (covariates.nunique() > 1)]
    chosen = []
    for pattern in (AGE_NAME, SEX_NAME):
        found = [name for name in usable if pattern.search(words(name)) and _can_adjust(usable[name])]
        if found:  # a number is preferred, and then the shortest name
            chosen.append(min(found, key=lambda name: (not is_number(usable[name]), len(name), name)))
    severity = best_predictors(usable.drop(columns=chosen), stays, 1 if chosen else MOST_ADJUSTERS)
    return list(dict.fromkeys([*chosen, *severity]))


def _can_adjust(column: pd.Series) -> bool:
    return is_number(column) or column.nunique() <= FEW_LEVELS or years_from_bands(column) is not None


def best_predictors(covariates: pd.DataFrame, stays: pd.DataFrame, count: int) -> list[str]:
    """The numbers that best rank their rows' outcomes. A flag is no severity, and nor is what few stays have."""
    stays = stays.loc[covariates.index]
    outcome = stays["outcome"]
    numbers = covariates.select_dtypes("number")
    numbers = numbers.loc[:, (numbers.nunique() > 2) & (numbers.notna().mean() >= RECORDED_FOR_SEVERITY)]
    ranks = numbers[sorted(numbers)].rank(pct=True)
    if "time" in stays or not outcome.isin((0, 1)).all():
        scores = _log_rank_scores(outcome, stays["time"]) if "time" in stays else outcome.rank()
        strength = ranks.fillna(ranks.mean()).corrwith(scores) if scores.nunique() > 1 else pd.Series(dtype=float)
    else:
        strength = ranks[outcome == 1].mean() - ranks[outcome == 0].mean()
    return list(strength.abs().dropna().nlargest(count).index)


def _log_rank_scores(event: pd.Series, time: pd.Series) -> pd.Series:
    """Each stay's event, less the hazard that everyone had accrued by its time: high for an early event."""
    at_each = event.groupby(time).agg(["sum", "size"])
    at_risk = at_each["size"][::-1].cumsum()[::-1]
    cumulative_hazard = (at_each["sum"] / at_risk).cumsum()
    return event - time.map(cumulative_hazard)


def as_adjusters(column: pd.Series) -> Iterator[Adjuster]:
    """A covariate as numbers. Age in bands is in years. Another category has an indicator for all but one level."""
    name = str(column.name)
    years = years_from_bands(column)
    if is_number(column):
        yield Adjuster(name, column)
    elif years is not None:
        yield Adjuster(f"{name} (years)", years)
    else:
        counts = column.value_counts().sort_index()
        if len(counts) > MOST_LEVELS:
            raise InputError(
                f"'{name}' has over {MOST_LEVELS} levels, too many for --adjust. Group them, or leave it out."
            )
        levels = counts.index.drop(counts.nlargest(1).index)
        for number, level in enumerate(levels, 1):  # by number, since a rare level's name could identify someone
            yield Adjuster(f"{name} (level {number})", (column == level).astype(float).where(column.notna()), level)
