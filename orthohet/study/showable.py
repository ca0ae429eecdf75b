"""Find which of Table 1's counts a minimum count lets through. That needs the stays, so it cannot wait for results/."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.features import is_number, numbers
from orthohet.results.hiding import hidden_cells
from orthohet.results.schema import ALL, SMALLEST_SUMMARY
from orthohet.results.sums import Sets
from orthohet.study.crude import crude_counts
from orthohet.study.model import Study

MOST_LEVELS = 20
"""A category with more is described only by its missing values."""
RARE = "(rare levels)"
MOST_PATTERNED = 8
"""The patterns of missing values are followed in this many adjusters, since their number doubles with each."""
UNRECORDED = None
"""Stands in place of a covariate's name for the stays with all of V recorded, and the rest."""
Shown = dict[tuple[str | None, str], Array]
"""For a covariate and a group, whether the count of each level may be shown, and last that of the missing."""


class Variable(NamedTuple):
    """A division of the stays, which gives each a code below ``size``."""

    codes: Array
    size: int


def shown_counts(study: Study) -> Shown:
    """The counts that can be shown together, and with those of the crude table."""
    least = study.options.min_cell
    wanted: dict[str | None, Variable] = {UNRECORDED: Variable(1 - study.recorded, 2)}
    for name, column in study.cohort.covariates.items():
        codes, names = levels_of(column, least)
        wanted[name] = Variable(codes, max(len(names), 1) + 1)
    if not least:
        return {
            (name, group): np.ones(size, dtype=bool) for name, (_, size) in wanted.items() for group in study.groups
        }

    crude = _crude_variables(study)
    variables = [*crude, _missing_patterns(study), *wanted.values()]
    sets = Sets([variable.codes for variable in variables], [variable.size for variable in variables], least)
    in_crude_table = sets.owner < len(crude)
    is_wanted = sets.owner > len(crude)  # the patterns are never shown, but must not follow from what is
    hidden_in_crude = hidden_cells(crude_counts(study.cohort, study.options.reference), least, study.options.reference)

    shown: Shown = {}
    for group in study.groups:
        member = np.flatnonzero(study.member(group))
        hidden = np.zeros(len(sets.owner), dtype=bool)
        hidden[in_crude_table] = _hidden_crude_counts(study, group, hidden_in_crude)
        known = in_crude_table & ~hidden
        for end, (codes, size) in zip(sets.starts[-len(wanted) :], wanted.values(), strict=True):
            known[end - 1] = not np.any(codes[member] == size - 1)  # that nothing is missing is no secret
        showable = sets.showable(member, known, hidden, is_wanted) & (len(member) >= least)
        by_variable = np.split(showable, sets.starts[1:-1])
        shown |= {(name, group): part for name, part in zip(wanted, by_variable[-len(wanted) :], strict=True)}
    return shown


def _crude_variables(study: Study) -> list[Variable]:
    """What the crude table counts: all stays, and those of each outcome, each diagnosis and outcome, each diagnosis."""
    values = np.unique(study.outcome)
    everyone = np.zeros(len(study.outcome), dtype=int)
    # The mean of an outcome with more than two values counts no stays.
    event = (study.outcome == values[-1]).astype(int) if len(values) <= 2 else everyone
    diagnoses = len(study.diagnoses)
    return [
        Variable(everyone, 1),
        Variable(event, 2),
        Variable(2 * study.strata + event, 2 * diagnoses),
        Variable(study.strata, diagnoses),
    ]


def _hidden_crude_counts(study: Study, group: str, hidden: set[tuple[str, str]]) -> list[bool]:
    """Whether each of those counts is hidden for this group, in the same order. Its size never is."""
    whole = (group, ALL) in hidden
    cells = [(group, diagnosis) in hidden for diagnosis in study.diagnoses]
    return [False, whole, whole, *np.repeat(cells, 2), *cells]


def _missing_patterns(study: Study) -> Variable:
    """Which adjusters each stay lacks."""
    missing = study.cohort.adjusters.iloc[:, :MOST_PATTERNED].isna().to_numpy(dtype=bool)
    codes, patterns = pd.factorize(missing @ 2 ** np.arange(missing.shape[1]))
    return Variable(codes, len(patterns))


def levels_of(column: pd.Series, least: int) -> tuple[Array, list[str]]:
    """Each stay's level, or one more than the last if it is missing, and the levels' names.

    A column whose levels are not counted has no names, and one code for any recorded value.
    """
    if is_number(column):
        values = numbers(column)
        if is_share(values):
            return np.nan_to_num(values, nan=2).astype(int), ["0", "1"]
        return np.isnan(values).astype(int), []
    codes, names = pd.factorize(column, sort=True)
    if column.name == "diagnosis" or not 0 < len(names) <= MOST_LEVELS:
        return (codes < 0).astype(int), []
    common = np.bincount(codes[codes >= 0], minlength=len(names)) >= max(least, SMALLEST_SUMMARY)
    levels = list(names[common])
    if not common.all():  # a rare level's name could identify someone
        levels.append(RARE)
    new_codes = np.where(common, np.cumsum(common) - 1, common.sum())
    return np.where(codes < 0, len(levels), new_codes[codes]), levels


def is_share(values: Array) -> bool:
    """Whether every recorded value is 0 or 1."""
    return not np.nansum(np.abs(values * (1 - values)))
