"""Choose V, the few covariates whose effect may differ between groups, and turn them into numbers."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from orthohet.errors import InputError
from orthohet.inference.features import is_number
from orthohet.inference.leakage import words
from orthohet.sources.table.patterns import AGE_NAME, SEX_NAME, years_from_bands

MOST_ADJUSTERS, MOST_LEVELS, LEAST_RECORDED = 3, 10, 0.25


class Adjuster(NamedTuple):
    """A numeric column of V. If it is an indicator, ``level`` is the value that it marks."""

    name: str
    values: pd.Series
    level: str | None = None


def choose_adjusters(covariates: pd.DataFrame, stays: pd.DataFrame) -> list[str]:
    """Age and sex, known by name, and then the numbers that best rank the reference's outcomes: its severity."""
    distinct = covariates.nunique()
    usable = covariates.loc[:, (covariates.notna().mean() >= 0.5) & (distinct > 1)]
    chosen = []
    for pattern in (AGE_NAME, SEX_NAME):
        found = [name for name in usable if pattern.search(words(name))]
        few = [name for name in found if distinct[name] <= 3 or years_from_bands(usable[name]) is not None]
        found = [name for name in found if is_number(usable[name]) or name in few]
        chosen += sorted(found, key=lambda name: (not is_number(usable[name]), len(name), name))[:1]
    return list(
        dict.fromkeys([*chosen, *best_predictors(usable.drop(columns=chosen), stays, 1 if chosen else MOST_ADJUSTERS)])
    )


def best_predictors(covariates: pd.DataFrame, stays: pd.DataFrame, count: int) -> list[str]:
    """The numbers that best rank their rows' outcomes. A flag is no severity, and nor is what few stays have."""
    stays = stays.loc[covariates.index]
    outcome = stays["outcome"]
    numbers = covariates.select_dtypes("number")
    numbers = numbers.loc[:, (numbers.nunique() > 2) & (numbers.notna().mean() >= LEAST_RECORDED)]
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
    return event - time.map((at_each["sum"] / at_each["size"][::-1].cumsum()[::-1]).cumsum())


def as_adjusters(column: pd.Series) -> Iterator[Adjuster]:
    """A covariate as numbers. Age in bands is in years. Another category has an indicator for all but one level."""
    name = str(column.name)
    if is_number(column):
        yield Adjuster(name, column)
    elif (years := years_from_bands(column)) is not None:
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
