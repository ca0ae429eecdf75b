"""Gather, from a run's written tables, all that is known of each whole group and each cell.

The checks and the report both read these rows, so they cannot disagree. A run of any release gives them.
"""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from orthohet.results.readings import FINDINGS, Reading, readings, side
from orthohet.results.retests import LEVEL
from orthohet.results.schema import ALL, CELL, Tables, crude_of

DIFFERENCES = (*FINDINGS, Reading.WITHIN_ONLY)
"""The readings of a row that shows a difference."""
OBJECTIONS = {"limits_": "without early limits", "score_": r"without the \w+ prediction"}
"""The prefix that each objection's figures get, and a pattern for its name in the table ``objections``."""


class Row(dict[str, Any]):
    """One group's or cell's figures. A figure that the run does not have is blank."""

    def __missing__(self, name: str) -> float:
        return math.nan

    def has(self, name: str) -> bool:
        return bool(pd.notna(self[name]))

    @property
    def is_whole_group(self) -> bool:
        return bool(self["diagnosis"] == ALL)

    @property
    def differs(self) -> bool:
        return self["reading"] in DIFFERENCES

    def adjusted(self, prefix: str = "") -> float:
        """A test's adjusted p-value: Holm's for a group's overall row, and otherwise the q-value."""
        return float(self[prefix + ("q_value" if "q_value" in self else "p_holm")])

    def side_of(self, prefix: str) -> int:
        """1 or −1 if that interval lies wholly above or below no difference, and otherwise 0."""
        return int(self[prefix + "ci_low"] > 0) - int(self[prefix + "ci_high"] < 0)


def has_diagnoses(record: Mapping[str, Any]) -> bool:
    return record["source"] != "table" or bool(record["settings"].get("diagnosis"))


def has_hospitals(record: Mapping[str, Any]) -> bool:
    if record["source"] == "table":
        return bool(record["settings"].get("hospital"))
    return bool(record["source"] != "mimic")


def cell_rows(tables: Tables) -> list[Row]:
    """Give a row for each cell of a minority."""
    table = _read(tables["effects"])
    table = _join(table, tables.get("robustness"), CELL)
    table = _join(table, tables.get("survivors"), CELL, "survivors_")
    table = _join(table, crude_of(tables), CELL, "observed_")
    if "objections" in tables:
        objections = tables["objections"].assign(tried=True)
        for prefix, name in OBJECTIONS.items():
            table = _join(table, objections[objections["check"].str.fullmatch(name)], CELL, prefix)
    if "refits" in tables:
        refits = tables["refits"].groupby(CELL, as_index=False)
        ranges = {"low": ("estimate", "min"), "high": ("estimate", "max"), "count": ("learner", "size")}
        widest = {"ci_low": ("ci_low", "min"), "ci_high": ("ci_high", "max")}
        table = _join(table, refits.agg(**ranges, **widest), CELL, "refits_")
    return [Row(row) for row in table.to_dict("records")]


def group_rows(tables: Tables, record: Mapping[str, Any]) -> list[Row]:
    """Give a row for each minority as a whole. Without diagnoses, a group is its one cell."""
    overall = tables["overall"].assign(diagnosis=ALL)
    if has_diagnoses(record):
        table = _join(_read(overall), tables.get("survivors"), CELL, "survivors_")
    else:
        table = pd.DataFrame(cell_rows(tables)).assign(diagnosis=ALL)
        table = _join(table, overall.filter([*CELL, "within_share", "service_share"]), CELL)
    table = _join(table, crude_of(tables), CELL, "observed_")
    for name in ("hazards", "overlap"):
        table = _join(table, tables.get(name), ["ethnicity"], f"{name}_")
    table = _join(table, _unrecorded(tables), ["ethnicity"], "unrecorded_")
    table["lone_share"] = table["ethnicity"].map(_lone_shares(tables))
    return [Row(row) for row in _with_variation(table, tables).to_dict("records")]


def changing(tables: Tables) -> pd.DataFrame:
    """Give the slopes that are findings, the strongest first."""
    slopes = tables.get("slopes", pd.DataFrame(columns=["ethnicity", "p_value", "q_value"]))
    return slopes[slopes["q_value"] < LEVEL].sort_values("p_value", kind="stable")


def _read(table: pd.DataFrame) -> pd.DataFrame:
    """Add each row's ``reading`` and the ``side`` on which it differs."""
    reading = readings(table)
    direction = side(table)
    if "within_ci_low" in table:
        direction = direction.mask(reading == Reading.WITHIN_ONLY, side(table, "within_"))
    # A one-sided test can give a finding whose two-sided interval reaches past no difference.
    by_estimate = (table["estimate"] > 0).map({True: 1, False: -1})
    direction = direction.mask(reading.isin(FINDINGS) & (direction == 0), by_estimate)
    return table.assign(reading=reading, side=direction)


def _join(table: pd.DataFrame, other: pd.DataFrame | None, key: list[str], prefix: str = "") -> pd.DataFrame:
    """Add those columns of another table, if there is one, that this lacks."""
    if other is None or other.empty:
        return table
    columns = other.set_index(key).add_prefix(prefix)
    return table.join(columns[columns.columns.difference(table.columns)], on=key)


def _unrecorded(tables: Tables) -> pd.DataFrame | None:
    """Each group's share of stays that lack an adjuster, beside the reference's, with Bonferroni's p."""
    if "unrecorded" not in tables:
        return None
    table = tables["unrecorded"]
    return table.assign(reference=table["share"].iloc[0], p_adjusted=table["p_value"] * (len(table) - 1))


def _lone_shares(tables: Tables) -> pd.Series:
    """Each group's share of stays, as far as they are shown, whose diagnosis the reference does not have."""
    crude = crude_of(tables)
    of_reference = crude["diagnosis"][crude["ethnicity"] == crude["ethnicity"].iloc[0]]
    lone = crude["total"].mask(crude["diagnosis"].isin(of_reference), 0).groupby(crude["ethnicity"]).sum()
    return lone / crude[crude["diagnosis"] == ALL].set_index("ethnicity")["total"]


def _with_variation(groups: pd.DataFrame, tables: Tables) -> pd.DataFrame:
    """Add whether each group's cells ``differ``, and whether that is because the difference ``varies`` by diagnosis.

    It is not if the cells differ only as their patients' adjusters do.
    """
    blank = pd.Series(math.nan, groups.index)
    bonferroni = (len(groups) * groups.get("heterogeneity_p_value", blank)).clip(upper=1)
    p = groups.get("heterogeneity_p_holm", bonferroni)
    has_slope = groups["ethnicity"].isin(changing(tables)["ethnicity"])
    explained = has_slope & (groups.get("diagnosis_p_holm", blank) >= LEVEL)
    differ = p < LEVEL
    return groups.assign(variation_p=p, cells_differ=differ, varies=differ & ~explained, has_slope=has_slope)
