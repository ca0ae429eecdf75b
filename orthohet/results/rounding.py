"""Round a figure to the digits that a reader needs, since further digits can single out the counts behind it."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from orthohet.results.readings import INFORMATIVE_SD
from orthohet.results.schema import TYPES, Tables, Type, kind_of


def types_for(tables: Tables) -> dict[str, Type]:
    """The types, with digits that suit the units of this run's outcome."""
    kind = kind_of(tables)
    if kind not in ("count", "continuous"):
        return TYPES
    sd = tables["crude"]["sd"].iloc[0]
    sd = sd if sd > 0 else 1.0
    first = math.floor(math.log10(float(f"{sd:.2g}")))  # alike before and after the SD itself is rounded
    return TYPES | {
        name: Type(
            old.sd_places - first, lines=[np.sign(line) * INFORMATIVE_SD * sd for line in old.lines], nudge=3 - first
        )
        for name, old in TYPES.items()
        if kind in old.scaled
    }


def round_step(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is at least this."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(k * power for k in (1, 2, 5, 10) if k * power >= least)


def rounded(value: float, kind: Type, least_step: float = 0.0, way: Callable[[float], int] = round) -> float:
    """The value to its type's digits, or in this ``way`` to a coarser step. It keeps its side of the type's lines."""
    if not math.isfinite(value) or value in kind.lines:
        return value
    if kind.significant:
        result = float(f"{value:.{kind.significant}g}")
    elif kind.places is None:
        return value
    elif least_step > 10.0**-kind.places:
        step = round_step(least_step)
        result = round(way(value / step) * step, kind.places)
    else:
        result = round(value, kind.places)
    for line in kind.lines:
        if (result - line) * math.copysign(1, value - line) <= 0:
            result = round(line + math.copysign(10.0**-kind.nudge, value - line), kind.nudge)
    return result


def last_digit(values: pd.Series, kind: Type) -> pd.Series | float:
    """What one in the last digit of each rounded value is worth. It is 0 for a type that is not rounded."""
    if kind.significant:
        sizes = values.abs().where(np.isfinite(values) & (values != 0))
        return (10 ** (np.floor(np.log10(sizes)) + 1 - kind.significant)).fillna(0)
    return 0.0 if kind.places is None else 10.0**-kind.places
