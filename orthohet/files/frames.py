"""Turn a data frame, such as a query's result, into the cells that a file of it would have."""

from collections.abc import Collection

import pandas as pd
import pyarrow as pa

from orthohet.errors import InputError, suggest
from orthohet.files.cells import TEXT, RawTable, Selection, as_text

DATA_FRAME = "The data frame"
"""What a message calls it, in place of a file's name."""
NUMERIC = ("boolean", "integer", "floating", "mixed-integer-float", "decimal")
"""What pandas calls a column of numbers, whether or not it holds them as objects."""


def frame_cells(frame: pd.DataFrame, selection: Selection, text: Collection[str]) -> RawTable:
    """Give the chosen columns as cells. A row's line is its number, from 0. The ``text`` columns are labels."""
    names = selection.spell([str(name) for name in frame])
    for name in selection.expected:
        if name not in names:
            raise InputError(f"{DATA_FRAME} has no column '{name}'.{suggest(name, names)}")

    cells = RawTable([], range(len(frame)))
    for name, (_, column) in zip(names, frame.items(), strict=True):
        if not selection.wants(name):
            continue
        numbers = None if name in text else _numbers(column)
        if numbers is None:
            cells.typed_text.add(name)
            cells.columns.append((name, pa.array(column.astype(str).astype(object), TEXT, from_pandas=True)))
        else:
            cells.columns.append((name, as_text(pa.array(numbers.to_numpy(), from_pandas=True))))
    return cells


def _numbers(column: pd.Series) -> pd.Series | None:
    """A column of numbers or truth values as floats, or durations as days. None for any other."""
    if column.dtype.kind == "m":
        return column / pd.Timedelta(days=1)
    if pd.api.types.infer_dtype(column) in NUMERIC:
        return column.astype("Float64").astype(float)
    return None
