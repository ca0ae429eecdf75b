"""Recognise a column that repeats another. Adjusting for a second record of the group would erase the comparison.

Both columns are given as codes, with −1 for a blank.
"""

import numpy as np
import pandas as pd

from orthohet.inference.families import Array

ERRORS_LEFT = 0.02
"""One column decides another if it leaves this share of the errors in guessing it. A few rows may be mistyped."""
LEAST_ERRORS = 10
"""With fewer errors to remove, that could happen by chance."""
NEAR_ERRORS_LEFT = 0.4
NEAR_ROWS = 20
"""The weaker sign counts only values with this many rows, and needs this many errors to remove."""


def decides(first: Array, second: Array, rows_each: int = 2) -> bool:
    """Whether knowing one column removes nearly all errors in guessing another (Goodman and Kruskal's λ).

    The first column needs ``rows_each`` rows for each value, on average. A value's first row is no evidence, since it
    is always guessed right.
    """
    pairs = _known_pairs(first, second)
    rows = len(pairs)
    values = pairs["first"].nunique()
    if values < 2 or values > rows / rows_each:
        return False
    errors_before = rows - pairs["second"].value_counts().max()
    errors_after = rows - pairs.value_counts().groupby("first").max().sum()
    return bool(errors_before >= LEAST_ERRORS and errors_after / (rows - values) <= ERRORS_LEFT * errors_before / rows)


def nearly_decides(first: Array, second: Array) -> bool:
    """Whether one column's common values remove most errors in guessing who has some one value of another."""
    pairs = _known_pairs(first, second)
    if pairs.empty:
        return False
    having = pairs.value_counts().unstack(fill_value=0).to_numpy()
    having = having[having.sum(axis=1) >= NEAR_ROWS]
    lacking = having.sum(axis=1, keepdims=True) - having
    errors_before = np.minimum(having.sum(axis=0), lacking.sum(axis=0))
    errors_after = np.minimum(having, lacking).sum(axis=0)
    return bool(((errors_before >= NEAR_ROWS) & (errors_after <= NEAR_ERRORS_LEFT * errors_before)).any())


def _known_pairs(first: Array, second: Array) -> pd.DataFrame:
    known = (first >= 0) & (second >= 0)
    return pd.DataFrame({"first": first[known], "second": second[known]})
