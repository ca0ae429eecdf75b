"""Blank the values that the user calls missing, and say what that did."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from orthohet.errors import Notice
from orthohet.files.cells import listed
from orthohet.files.reader import Contents, as_numbers, label
from orthohet.inference.features import is_number
from orthohet.screening.values import known_numbers
from orthohet.sources.table.roles import Roles


def blank_frame(frame: pd.DataFrame, roles: Roles) -> dict[str, list[str]]:
    """Blank a data frame's missing values in place, as the reader does a file's. Returns those found, by column."""
    blanked: dict[str, list[str]] = {}
    for name in frame:
        for value in roles.blanks(name):
            if (found := _matches(frame[name], value)).any():
                frame[name] = frame[name].mask(found)
                blanked.setdefault(name, []).append(value)
        if name in blanked and name not in roles.text and not is_number(frame[name]):
            frame[name] = as_numbers(frame[name])
    return blanked


def note_blanks(contents: Contents) -> list[str]:
    """Say, for the first screen, which values were made blank in which columns."""
    columns: dict[str, list[str]] = {}
    for name, values in contents.blanked.items():
        columns.setdefault(", ".join(values), []).append(name)
    said = "; ".join(f"{values} in {listed(names)}" for values, names in columns.items())
    return [f"Read as not recorded: {said}."] if said else []


def warn_of_blanks(contents: Contents, roles: Roles) -> Iterator[str]:
    """Warn of a value that is nowhere, and of one for all columns that may be real in some."""
    frame = contents.frame
    blanked = contents.blanked
    if isinstance(roles.missing, dict):
        for name, values in roles.missing.items():
            if absent := [value for value in values if value not in blanked.get(name, [])]:
                where = "has none" if name in frame else "is not among the columns that are read"
                yield Notice(advice=f"'missing' names {', '.join(absent)} for '{name}', which {where}.")
        return
    for value in roles.missing or []:
        found = [name for name in blanked if value in blanked[name]]
        ids = [
            name for name in (roles.hospital, roles.person, roles.stay) if name and _matches(frame[name], value).any()
        ]
        remedy = f'A config file can name the values by column, as missing.COLUMN = ["{value}"].'
        if real := [name for name in found if name in frame and _lies_among(frame[name], value)]:
            yield Notice(
                f"{value} was made blank in {listed(real)}, where it lies among real values and may be one.", remedy
            )
        if ids:
            yield Notice(f"{value} was kept in {listed(ids)}, where it may be a real id.", remedy)
        elif not found:
            yield Notice(advice=f"{value} is given as missing, but is in no column.")


def _matches(column: pd.Series, value: str) -> pd.Series:
    if is_number(column):
        return column == pd.to_numeric(value, errors="coerce")
    return column.str.casefold() == label(value).casefold()


def _lies_among(column: pd.Series, value: str) -> bool:
    """Whether a number is within, or next to, the range of a measurement's remaining values."""
    with suppress(ValueError):
        if is_number(column) and len(values := np.unique(known_numbers(column))) > 10:
            margin = np.ptp(values) / 20
            return bool(values[0] - margin * (values[0] != 0) <= float(value) <= values[-1] + margin)
    return False
