"""Turn a data frame into the numbers that learners take."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from orthohet.errors import InputError
from orthohet.inference.families import Array

if TYPE_CHECKING:
    from scipy import sparse

MAX_LEVELS = 500
"""A categorical keeps its commonest levels, up to this many. It bounds the memory that a fit needs."""


@dataclass(frozen=True)
class Features:
    """Covariates (X), encoded without reference to any outcome.

    ``dense`` holds the standardised numbers, 0 where missing, and then a centred flag for each pattern of
    missingness. ``codes`` has a column for each categorical, with ``levels`` values; missing is a level.
    """

    frame: pd.DataFrame
    rows: Array
    dense: Array
    codes: Array
    levels: tuple[int, ...]

    def take(self, rows: Array) -> "Features":
        return Features(self.frame, self.rows[rows], self.dense[rows], self.codes[rows], self.levels)

    @cached_property
    def indicators(self) -> "sparse.csr_array":
        """The categoricals, one-hot."""
        from scipy import sparse  # here, so that `orthohet check` need not wait for SciPy

        n, width = self.codes.shape
        first_columns = np.cumsum((0, *self.levels), dtype=np.int32)[:-1]
        columns = (self.codes + first_columns).ravel()
        return sparse.csr_array((np.ones(n * width), columns, np.arange(n + 1) * width), shape=(n, sum(self.levels)))

    def matrix(self) -> Array:
        return np.hstack([self.dense, self.indicators.toarray()])


def is_number(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column))


def numbers(column: pd.Series) -> Array:
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(values).any():
        raise InputError(f"Column '{column.name}' has infinite values. Replace them, or make them missing.")
    return values


def standardise(values: Array) -> Array:
    """Mean 0 and SD 1, with missing values at the mean. A constant becomes all zero."""
    known = values[~np.isnan(values)]
    if not len(known) or known.min() == known.max():
        return np.zeros(len(values))
    return np.nan_to_num((values - known.mean()) / known.std())


def level_codes(column: pd.Series) -> Array:
    """Number levels by first appearance, so that their names do not matter. Rare levels share one code."""
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    counts = np.bincount(codes)
    too_few = np.sort(counts)[-MAX_LEVELS - 1] if len(counts) > MAX_LEVELS else 1
    return pd.factorize(np.where(counts[codes] > too_few, codes, -1))[0]


def encode(frame: pd.DataFrame) -> Features:
    """Encode a frame's columns. Columns that are missing in the same rows share one flag."""
    dense = []
    flags = {}
    codes = []
    for _, column in frame.items():
        if not is_number(column):
            codes.append(level_codes(column))
            continue
        values = numbers(column)
        missing = np.isnan(values)
        scaled = standardise(values)
        if scaled.any():
            dense.append(scaled)
        if 0 < missing.sum() < len(frame):
            flags[missing.tobytes()] = 2 * (missing - missing.mean())
    return Features(
        frame,
        np.arange(len(frame)),
        dense=_side_by_side([*dense, *flags.values()], len(frame), float),
        codes=_side_by_side(codes, len(frame), np.int32),
        levels=tuple(int(column.max()) + 1 for column in codes),
    )


def _side_by_side(columns: list[Array], rows: int, dtype: type) -> Array:
    """Join columns into a matrix. There may be none."""
    return np.ascontiguousarray(np.array(columns, dtype=dtype).reshape(-1, rows).T)
