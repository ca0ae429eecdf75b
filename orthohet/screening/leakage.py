"""Find columns that should not be covariates: ids, dates, and whatever is known only after the outcome.

A reason completes the sentence "The column 'x' …", and never quotes a value. The outcome ``y`` may be 0 or 1, or an
amount. With a ``time`` to its event, a column is held against both.
"""

from collections.abc import Iterator

import pandas as pd

from orthohet.errors import Notice
from orthohet.inference.families import BINARY, Array
from orthohet.screening.amounts import accrues_with, is_amount, predicts_amount_well
from orthohet.screening.dates import is_date
from orthohet.screening.events import is_event, predicts_event_well
from orthohet.screening.ids import is_id
from orthohet.screening.later import has_later_values, named_as_later
from orthohet.screening.values import words

NAMED_LATER = "is named like something that is known only after admission"
GIVES_AWAY = "gives the outcome away"
ACCRUES = f"goes with the outcome, and {NAMED_LATER}"
TELLS_OUTCOME = (GIVES_AWAY, ACCRUES)
PREDICTS_WELL = "predicts the outcome so well that it may be known only after admission"
TELLS_DEATH = "may tell who died, which is known only after admission"


def unfit(column: pd.Series, y: Array, people: Array | None = None, time: Array | None = None) -> str | None:
    """Why a column must not silently be a covariate, if so."""
    if is_date(column):
        if gives_away(column.isna(), y, people, time):
            return "is a date, whose presence gives the outcome away"
        return "is a date"
    if is_id(column):
        return "looks like an id"
    if gives_away(column, y, people, time):
        return GIVES_AWAY
    amount = time if BINARY.accepts(y) else y
    if amount is not None and accrues_with(column, amount, people):
        return ACCRUES
    return None


def suspect(column: pd.Series, y: Array, people: Array | None = None, time: Array | None = None) -> str | None:
    """Why a column may be known only after admission, if so. The signs are too weak to leave it out."""
    if named_as_later(column.name):
        return NAMED_LATER
    amount = time if BINARY.accepts(y) else y
    if amount is not None and predicts_amount_well(column, amount, people):
        return PREDICTS_WELL
    if BINARY.accepts(y):
        return PREDICTS_WELL if predicts_event_well(column, y, people) else None
    # Nothing in an amount's values would reveal a column of deaths.
    if "dead" in words(column.name) or has_later_values(column):
        return TELLS_DEATH
    return None


def cautions(frame: pd.DataFrame, y: Array, people: Array | None, time: Array | None = None) -> Iterator[str]:
    """Warn of each column that is unfit or suspect, and is being used all the same."""
    for name, column in frame.items():
        if reason := unfit(column, y, people, time):
            yield Notice(
                f"The column '{name}' {reason}.", "Leave it out, unless you mean it to be a covariate.", grave=True
            )
        elif reason := suspect(column, y, people, time):
            yield Notice(f"The column '{name}' {reason}.", "Leave it out if it is.", grave=True)


def gives_away(column: pd.Series, y: Array, people: Array | None = None, time: Array | None = None) -> bool:
    """Whether a column all but is the outcome, or its time. To predict it well, as a score does, is not enough."""
    if time is not None and is_amount(column, time, people):
        return True
    if BINARY.accepts(y):
        return is_event(column, y, people)
    return is_amount(column, y, people)
