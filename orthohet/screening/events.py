"""Judge how far a column tells a 0/1 outcome. A good severity score must pass, and a record of the outcome must not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from orthohet.inference.descriptive import auc
from orthohet.inference.families import BINARY, Array
from orthohet.inference.features import is_number
from orthohet.screening.later import has_later_values, named_as_later, named_as_time
from orthohet.screening.values import without_repeats

FEW_EVENTS = 10
"""Nothing is concluded from fewer events than this, seen or expected."""
MANY_EVENTS = 200
"""A sign that rests on values alone, with no telling name, needs this many."""
SUSPECT_EVENTS = 50
"""A warning needs this many."""
PERFECT_AUC = 0.99
SUSPECT_AUC = 0.92
"""The best severity scores reach an AUC of about 0.9."""
COMMON = 0.6
"""Many honest values all but promise an outcome that more than this share of rows have."""
ROWS_AT_VALUE = 5
"""A value foretells events only if it has this many rows."""
NEXT_TO_NONE = 0.01
"""Rows are free of events if they have under this share of those expected."""


class Levels(NamedTuple):
    """A column's values in order, with blank last, and the rows and events at each."""

    values: Array
    rows: Array
    events: Array

    @classmethod
    def of(cls, values: Array, y: Array) -> "Levels":
        distinct, codes = np.unique(values, return_inverse=True)
        return cls(distinct, np.bincount(codes), np.bincount(codes, y))

    @property
    def rate(self) -> float:
        return float(self.events.sum() / self.rows.sum())

    def foretells(self, certainty: float, share: float, least: int) -> bool:
        """Whether the values with this ``certainty`` of an event hold this ``share`` of all events, and ``least``."""
        certain = (self.rows >= ROWS_AT_VALUE) & (self.events >= certainty * self.rows)
        return bool(self.events[certain].sum() >= max(least, share * self.events.sum()))

    def spares(self, rows: int, share: float, expected: int) -> bool:
        """Whether so many ``rows`` are this ``share`` of all, and should have had the ``expected`` events."""
        return bool(rows >= max(share * self.rows.sum(), expected / self.rate))

    def event_free_rows(self, ordered: bool) -> int:
        """The most rows with next to no events: at one end of a number's range, or at a category's common values."""
        if ordered:
            known = np.flatnonzero(~np.isnan(self.values))
            runs = [known, known[::-1]]
        else:
            common = np.flatnonzero(self.rows * self.rate >= FEW_EVENTS)
            runs = [common[np.argsort(self.events[common] / self.rows[common])]]
        rows = np.concatenate([self.rows[run].cumsum() for run in runs])
        events = np.concatenate([self.events[run].cumsum() for run in runs])
        return int(rows[events < NEXT_TO_NONE * self.rate * rows].max(initial=0))


def is_event(column: pd.Series, y: Array, people: Array | None) -> bool:
    """Whether a column all but is the outcome, or its opposite. Its values may tell, or its being blank."""
    values, y = without_repeats(column, y, people)
    if BINARY.events(y) < FEW_EVENTS:
        return False
    if is_number(column) and _separation(values, y) > PERFECT_AUC:
        return True

    later_values = has_later_values(column)
    speaks_of_later = later_values or named_as_later(column.name)
    is_state_or_time = later_values or named_as_time(column.name)
    for events in (y, 1 - y):
        if events.mean() > COMMON:
            continue
        for levels in (Levels.of(values, events), Levels.of(np.isnan(values).astype(float), events)):
            if _strong_signs(levels):
                return True
            if speaks_of_later and _weaker_signs(levels, is_number(column), is_state_or_time):
                return True
    return False


def _strong_signs(levels: Levels) -> bool:
    """The signs that are enough in any column."""
    if levels.foretells(certainty=0.99, share=0.9, least=FEW_EVENTS):
        return True
    if levels.foretells(certainty=1, share=1 / 3, least=MANY_EVENTS):
        return True
    without_events = int(levels.rows[levels.events == 0].sum())
    return len(levels.rows) == 2 and levels.spares(without_events, share=1 / 4, expected=MANY_EVENTS)


def _weaker_signs(levels: Levels, is_numeric: bool, is_state_or_time: bool) -> bool:
    """The signs that are enough if a column's name or values speak of a later event, such as death or discharge."""
    if levels.foretells(certainty=0.95, share=1 / 3, least=FEW_EVENTS):
        return True
    is_flag = len(levels.rows) == 2
    if not (is_flag or is_state_or_time):
        return False
    free = levels.event_free_rows(ordered=is_numeric and not is_flag)
    return levels.spares(free, share=1 / 10, expected=FEW_EVENTS)


def predicts_event_well(column: pd.Series, y: Array, people: Array | None) -> bool:
    """Whether a column predicts the rarer outcome better than what is known on admission usually does."""
    rarer = y if 2 * y.sum() <= len(y) else 1 - y
    values, y = without_repeats(column, rarer, people)
    if BINARY.events(y) < FEW_EVENTS:
        return False
    if is_number(column) and _separation(values, y) > SUSPECT_AUC:
        return True
    levels = Levels.of(values, y)
    if levels.foretells(certainty=0.95, share=1 / 3, least=FEW_EVENTS):
        return True
    return levels.spares(levels.event_free_rows(is_number(column)), share=1 / 4, expected=SUSPECT_EVENTS)


def _separation(values: Array, y: Array) -> float:
    """The AUC of a number, or of its negative if that is higher, among the rows with a value."""
    known = ~np.isnan(values)
    if BINARY.events(y[known]) < FEW_EVENTS:
        return 0.5
    return 0.5 + abs(auc(y[known], values[known]) - 0.5)
