"""Recognise values that stand for 'not recorded'. An age of 999 would otherwise be the oldest patient's."""

import re

import numpy as np

from orthohet.inference.families import Array

UNKNOWN_NAME = re.compile(r"unknown|missing|declined|refused|not (known|recorded|stated|specified)")
HIGH_CODES = (7, 8, 9, 77, 88, 97, 98, 99, 99.9, 99.99, 777, 888, 997, 998, 999, 999.9, 999.99, 7777, 8888, 9998, 9999)
LOW_CODES = (-1, -2, -7, -8, -9, -77, -88, -98, -99, -999, -9999, -99999)
MISSING_CODES = (*HIGH_CODES, *LOW_CODES, 99_999, 999_999, 9_999_999)
INNER_CODES = (99, 999)
"""These are also looked for among the real values, where they make a heap."""
HEAP = 10
"""Such a heap has this many times the rows of any of its neighbours, and at least this many values below it."""
NEIGHBOURS = 3
SEVERAL_ROWS = 5
"""A code in fewer rows could be a true outlier, and so must lie further out."""


def missing_codes(values: Array) -> list[float]:
    """Find the customary codes, such as 99 and -9, that stand apart from a column's other values."""
    distinct, rows = np.unique(values, return_counts=True)
    customary = np.isin(distinct, MISSING_CODES)
    if len(distinct) < 3 or not customary.any():
        return []
    high = _above_the_rest(distinct, rows, customary & (distinct > 0))

    # The low codes are the high ones of what is left, mirrored.
    rest = len(distinct) - len(high)
    negative = customary & (distinct < 0)
    low = -_above_the_rest(-distinct[:rest][::-1], rows[:rest][::-1], negative[:rest][::-1])

    heaps = [distinct[i] for i in np.flatnonzero(np.isin(distinct[:rest], INNER_CODES)) if _is_heap(rows, int(i))]
    return sorted(int(code) if code % 1 == 0 else float(code) for code in (*low, *heaps, *high))


def _is_heap(rows: Array, i: int) -> bool:
    if i < HEAP:
        return False
    neighbours = np.delete(rows[i - NEIGHBOURS : i + NEIGHBOURS + 1], NEIGHBOURS)
    return bool(rows[i] >= HEAP * neighbours.max())


def _above_the_rest(distinct: Array, rows: Array, customary: Array) -> Array:
    """The highest values, if they are all customary and either far above the rest or heaped after a gap."""
    customary_at_top = int(np.cumprod(customary[::-1]).sum())
    for i in range(max(len(distinct) - customary_at_top, 2), len(distinct)):
        gap = distinct[i] - distinct[i - 1]
        count = rows[i:].sum()
        just_below = slice(max(i - NEIGHBOURS - 1, 0), i)
        after_gap = gap > 2 * np.diff(distinct[just_below]).max()
        heaped = count >= max(SEVERAL_ROWS, 2 * rows[just_below].max())
        span = distinct[i - 1] - distinct[0]
        far = gap > (span / 2 if count >= SEVERAL_ROWS else 3 * span)
        if far or (after_gap and heaped):
            return distinct[i:]
    return distinct[:0]
