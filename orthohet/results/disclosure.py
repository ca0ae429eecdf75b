"""Hide counts below a minimum, and whatever would let a reader work them out.

The schema gives each column's rule. Guarded columns are built with the minimum in mind.
All other output is made from what this module returns.
"""

import numpy as np
import pandas as pd

from orthohet.results.schema import ALL, TABLES, Tables, declared

HIDDEN = TABLES["effects"].marks["status"]


def hidden_cells(mortality: pd.DataFrame, least: int) -> set[tuple[str, str]]:
    """Cells with too few deaths or survivors, and enough others that subtraction from the total reveals nothing."""
    hidden: set[tuple[str, str]] = set()
    for ethnicity, part in mortality.groupby("ethnicity"):
        counts = part.set_index("diagnosis")[["alive", "expired"]]
        names = list(counts.index[counts.min(axis=1) < least])
        for spare in counts.drop([ALL, *names]).sum(axis=1).sort_values(kind="stable").index:
            if not names or (len(names) > 1 and counts.loc[names].sum().min() >= least):
                break
            names.append(spare)
        hidden.update((ethnicity, name) for name in names)
    return hidden


def protect(tables: Tables, least: int, reference: str) -> Tables:
    """The tables as they may be written: the declared columns in order, each under its rule."""
    tables = {name: table[declared(name, table)] for name, table in tables.items()}
    if not least:
        return tables
    mortality = tables["mortality"]
    own = set(_cells(mortality)) - hidden_cells(mortality, least)
    compared = {cell for cell in own if (reference, cell[1]) in own}  # an estimate gives the reference's counts too
    safe = {name: _apply_rules(name, table, {"own": own, "compared": compared}) for name, table in tables.items()}
    safe["attrition"] = protect_attrition(tables["attrition"], mortality, least)
    alone = _among(mortality, own - compared)
    safe["mortality"]["note"] = safe["mortality"]["note"].mask(alone, "the reference's counts are not shown")
    if "effects" in safe:  # pooled estimates draw on all cells
        safe["effects"] = safe["effects"].round({name: 2 for name in safe["effects"] if name.startswith("pooled")})
    return safe


def _apply_rules(name: str, frame: pd.DataFrame, shown: dict[str, set[tuple[str, str]]]) -> pd.DataFrame:
    """``shown`` has the cells that each rule lets through."""
    table, masked = TABLES[name], {}
    for heading, column in table.columns.items():
        if heading in frame and column.rule == "blank":
            masked[heading] = np.nan
        elif heading in frame and column.rule in shown:
            masked[heading] = frame[heading].where(_among(frame, shown[column.rule]), table.marks.get(heading, np.nan))
    frame = frame.assign(**masked)
    return frame[_among(frame, shown["compared"])] if table.drops_rows else frame


def _cells(table: pd.DataFrame) -> list[tuple[str, str]]:
    """Each row's cell. A table with no diagnoses is about whole groups."""
    return list(zip(table["ethnicity"], table.get("diagnosis", [ALL] * len(table)), strict=True))


def _among(table: pd.DataFrame, cells: set[tuple[str, str]]) -> pd.Series:
    return pd.Series([cell in cells for cell in _cells(table)], table.index, dtype=bool)


def protect_attrition(table: pd.DataFrame, counts: pd.DataFrame, least: int) -> pd.DataFrame:
    """Ethnicities are given for the last row alone, and shown totals differ by nothing or by at least the minimum."""
    groups = table.iloc[:, 2:].astype(float)
    sizes = counts.loc[counts["diagnosis"] == ALL, ["alive", "expired"]].sum(axis=1)
    small_group = (sizes < least).any() or groups.iloc[-1].between(1, least - 1).any()
    groups.iloc[:-1] = np.nan
    stays = table["stays"].to_numpy(dtype=float, copy=True)
    below, exact = stays[-1], not small_group  # the total, less the shown groups, would give a small group's size
    for i in reversed(range(len(stays))):
        if stays[i] - below >= least:
            below, exact = stays[i], True
        elif stays[i] != below or not exact:
            stays[i] = np.nan
    return pd.concat([table[["rule"]].assign(stays=stays), groups.mask(groups < least)], axis=1)
