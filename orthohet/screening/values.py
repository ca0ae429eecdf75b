"""Look at a column's name and values. The rules are built from these."""

import re
from collections.abc import Hashable
from functools import lru_cache

import numpy as np
import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.features import is_number

SAMPLED_VALUES = 200
MOSTLY = 0.8
"""A column has a form if this share of it has, so that a few words such as 'unknown' do not hide it."""


@lru_cache(maxsize=256)
def words(name: Hashable) -> str:
    """A column's name in lower case, with spaces between its words."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", str(name)).lower().strip()


def known_numbers(column: pd.Series) -> Array:
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return values[~np.isnan(values)]


def is_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def as_codes(column: pd.Series) -> Array:
    """A code for each distinct value, and −1 for a blank."""
    return pd.factorize(column.array)[0]


def mostly_matches(column: pd.Series, pattern: str) -> bool:
    """Whether most of a column's values match a pattern, judged by its first few distinct ones."""
    codes, values = pd.factorize(column.array)
    sample = [str(value).lower().strip() for value in values[:SAMPLED_VALUES].tolist()]
    matched = np.array([bool(re.fullmatch(pattern, text)) for text in sample])
    sampled_rows = codes[(codes >= 0) & (codes < SAMPLED_VALUES)]
    return bool(matched.any() and matched[sampled_rows].mean() >= MOSTLY)


def without_repeats(column: pd.Series, y: Array, people: Array | None) -> tuple[Array, Array]:
    """The column as numbers, and the outcome, keeping one of a person's stays that have the same value and outcome."""
    if is_number(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes = as_codes(column)
        values = np.where(codes < 0, np.nan, codes)
    if people is None:
        return values, y
    first = ~pd.DataFrame({"person": people, "value": values, "y": y}).duplicated().to_numpy()
    return values[first], y[first]
