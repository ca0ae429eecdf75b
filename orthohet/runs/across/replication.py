"""Look one run's findings up in a run on other data."""

import numpy as np
import pandas as pd

from orthohet.inference.multiplicity import holm
from orthohet.report.replication import Fate
from orthohet.results.readings import FINDINGS, Reading, readings, side
from orthohet.results.record import Record
from orthohet.results.retests import LEVEL
from orthohet.results.schema import ALL, CELL, Tables
from orthohet.runs.across.adjust import LIMITS, largest_p
from orthohet.status import Status


def replication_table(first: Tables, second: Tables, record: Record) -> pd.DataFrame:
    """A row for each finding of the first run, a group's or a cell's. ``record`` is the second run's.

    The finding fixes the direction, so each test is one-sided, and is adjusted by Holm for all that were looked up.
    A finding is "not seen" only if the second interval rules out all of the first: a picked estimate overstates, so to
    rule out that alone would be no failure.
    """
    found = _rows(first)
    if first["effects"]["diagnosis"].nunique() == 1:  # each group's row repeats its only cell's
        found = found[found["diagnosis"] != ALL]
    found = found.loc[found["reading"].isin(FINDINGS), [*CELL, *LIMITS, "reading"]]
    table = found.merge(
        _rows(second).add_prefix("second_"), "left", left_on=CELL, right_on=[f"second_{c}" for c in CELL]
    )
    way = _direction(table, "")
    its_way = _direction(table, "second_")
    sound = ~table["second_status"].isin([Status.UNRELIABLE, Status.ARTEFACT])
    untested = table["second_p_value"].isna()
    half = (largest_p(table["second_p_value"], record) / 2).where(sound & ~untested)
    again, against = (holm(half.where(its_way == each).fillna(1.0).to_numpy()) for each in (way, -way))
    nearer = table["ci_low"].where(way > 0, -table["ci_high"])
    short = sound & (table["second_ci_high"].where(way > 0, -table["second_ci_low"]) < nearer)
    fates = {
        Fate.ABSENT: table["second_ethnicity"].isna(),
        Fate.SMALLER: (again < LEVEL) & short,
        Fate.AGAIN: again < LEVEL,
        Fate.CONTRADICTED: against < LEVEL,
        Fate.HIDDEN: (table["second_reading"] == Reading.HIDDEN) | (untested & table["second_ci_low"].notna()),
        Fate.NOT_SEEN: short & (side(table, "second_") != way),
    }
    table = table.assign(
        p_again=pd.Series(again).where(half.notna()),
        p_contradicted=pd.Series(against).where(half.notna()),
        fate=pd.Series(np.select(list(fates.values()), list(fates), Fate.TOO_LITTLE_DATA), dtype=str),
    )
    second_limits = [f"second_{name}" for name in LIMITS]
    return table[[*CELL, *LIMITS, "reading", *second_limits, "p_again", "p_contradicted", "fate"]]


def _rows(tables: Tables) -> pd.DataFrame:
    """The groups' rows, as the diagnosis "All", and the cells'."""
    parts = [tables["overall"].assign(diagnosis=ALL), tables["effects"]]
    columns = [*CELL, *LIMITS, "p_value", "status", "reading"]
    return pd.concat([part.assign(reading=readings(part))[columns] for part in parts], ignore_index=True)


def _direction(table: pd.DataFrame, prefix: str) -> pd.Series:
    """1 or −1. A cell with no events, or nothing else, has no estimate, but an interval that is open on that side."""
    estimate, low, high = (table[prefix + name].astype(float) for name in LIMITS)
    return np.sign(estimate).fillna(1.0 * np.isposinf(high) - np.isneginf(low))
