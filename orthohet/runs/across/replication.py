"""Look one run's findings up in a run on other data."""

import numpy as np
import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.multiplicity import holm
from orthohet.report.replication import Fate
from orthohet.results.readings import FINDINGS, Reading, readings, side
from orthohet.results.record import Record
from orthohet.results.retests import AMONG_RECORDED, BOTH_AT_ONCE, LEVEL, RETESTS, WITHIN_HOSPITALS
from orthohet.results.schema import ALL, CELL, Tables
from orthohet.runs.across.adjust import LIMITS, largest_p
from orthohet.status import Status


def replication_table(first: Tables, second: Tables, record: Record) -> pd.DataFrame:
    """A row for each finding of the first run, a group's or a cell's. ``record`` is the second run's.

    The finding fixes the direction, so each test is one-sided, and is adjusted by Holm for all that were looked up.
    It must also pass the second run's retests, so its p-value is the largest of theirs and its own.
    A finding is "not seen" only if the second interval rules out all of the first: a picked estimate overstates, so to
    rule out that alone would be no failure.
    """
    found = _rows(first)
    retests = _retests(second, record)
    if first["effects"]["diagnosis"].nunique() == 1:  # each group's row repeats its only cell's
        found = found[found["diagnosis"] != ALL]
    found = found.loc[found["reading"].isin(FINDINGS), [*CELL, *LIMITS, "reading"]]
    table = found.merge(
        _rows(second).add_prefix("second_"), "left", left_on=CELL, right_on=[f"second_{c}" for c in CELL]
    )
    way = _direction(table, "")
    sound = ~table["second_status"].isin([Status.UNRELIABLE, Status.ARTEFACT])
    untested = table["second_p_value"].isna()
    tested = sound & ~untested

    def adjusted(direction: pd.Series, prefixes: list[str]) -> Array:
        p_values = [_one_sided(table, prefix, direction, record).where(tested, 1.0) for prefix in prefixes]
        return holm(np.max(p_values, axis=0))

    again = adjusted(way, ["", *retests])
    against = adjusted(-way, ["", *retests])
    by_some_test = [adjusted(way, [prefix]) < LEVEL for prefix in ("", *retests)]
    unsettled = np.any(by_some_test, axis=0) | (adjusted(-way, [""]) < LEVEL)
    nearer = table["ci_low"].where(way > 0, -table["ci_high"])
    short = sound & (table["second_ci_high"].where(way > 0, -table["second_ci_low"]) < nearer)
    fates = {
        Fate.ABSENT: table["second_ethnicity"].isna(),
        Fate.SMALLER: (again < LEVEL) & short,
        Fate.AGAIN: again < LEVEL,
        Fate.CONTRADICTED: against < LEVEL,
        Fate.UNSETTLED: unsettled,
        Fate.HIDDEN: (table["second_reading"] == Reading.HIDDEN) | (untested & table["second_ci_low"].notna()),
        Fate.NOT_SEEN: short & (side(table, "second_") != way),
    }
    table = table.assign(
        p_again=pd.Series(again).where(tested),
        p_contradicted=pd.Series(against).where(tested),
        fate=pd.Series(np.select(list(fates.values()), list(fates), Fate.TOO_LITTLE_DATA), dtype=str),
    )
    second_limits = [f"second_{name}" for name in LIMITS]
    return table[[*CELL, *LIMITS, "reading", *second_limits, "p_again", "p_contradicted", "fate"]]


def _retests(tables: Tables, record: Record) -> list[str]:
    """The prefixes of the retests that this run made. An earlier release made fewer."""
    overall = tables["overall"]
    hospitals = bool(overall.filter(["within_share", "within_p_value"]).notna().to_numpy().any())
    made = [retest.prefix for retest in RETESTS if retest.applies(hospitals, bool(record.get("incomplete")))]
    return [prefix for prefix in made if f"{prefix}p_value" in overall]


def _one_sided(table: pd.DataFrame, prefix: str, way: pd.Series, record: Record) -> pd.Series:
    """The p-value of one of the second run's tests in this direction. It is 1 if the test is hidden or was not made."""
    # The tables give no estimate for both retests at once, so each of the two must point this way.
    estimates = [WITHIN_HOSPITALS.prefix, AMONG_RECORDED.prefix] if prefix == BOTH_AT_ONCE.prefix else [prefix]
    agrees = np.all([_direction(table, f"second_{each}") == way for each in estimates], axis=0)
    half = largest_p(table[f"second_{prefix}p_value"], record) / 2
    return half.where(agrees).fillna(1.0)


def _rows(tables: Tables) -> pd.DataFrame:
    """The groups' rows, as the diagnosis "All", and the cells'."""
    parts = [tables["overall"].assign(diagnosis=ALL), tables["effects"]]
    return pd.concat([part.assign(reading=readings(part)) for part in parts], ignore_index=True)


def _direction(table: pd.DataFrame, prefix: str) -> pd.Series:
    """1 or −1. A cell with no events, or nothing else, has no estimate, but an interval that is open on that side."""
    estimate, low, high = (table[prefix + name].astype(float) for name in LIMITS)
    return np.sign(estimate).fillna(1.0 * np.isposinf(high) - np.isneginf(low))
