"""Choose the cells that a minimum count hides.

The choice rests on the crude table alone. If it followed a fit's findings, two runs on one cohort could hide different
cells, and together give a small count away.
"""

import numpy as np
import pandas as pd

from orthohet.results.schema import ALL, CELL

Cell = tuple[str, str]
STANDING_OUT = (1.0, 2.0)
"""Steps of a cell's crude z. A cell below the first is hidden rather than one below the second, and so on."""


def small_cells(crude: pd.DataFrame, least: int) -> pd.Series:
    """Mark the rows with too few deaths or survivors. Another kind of outcome has two private counts instead."""
    return _counts(crude).min(axis=1) < least


def hidden_cells(crude: pd.DataFrame, least: int, reference: str) -> set[Cell]:
    """Give the small cells, and for each group one more row if subtraction from its total would reveal them."""
    rows = crude[CELL].assign(
        stays=_stays(crude), small=small_cells(crude, least), z=_standing_out(crude, least, reference)
    )
    hidden = set(rows.loc[rows["small"], CELL].itertuples(index=False, name=None))
    for group, part in rows.groupby("ethnicity"):
        small = part[part["small"]]
        masked = len(small) > 1 and _counts(crude).loc[small.index].sum().min() >= least
        if len(small) and not masked and not part.loc[part["diagnosis"] != ALL, "small"].all():
            total_may_go = group != reference and small["stays"].sum() >= least  # the group's size stays known
            hidden.add((group, _companion(part[~part["small"]].set_index("diagnosis"), total_may_go)))
    return hidden


def _companion(rows: pd.DataFrame, total_may_go: bool) -> str:
    """Choose the row to hide beside a group's small cells: the smallest of those least likely to be a finding.

    If every cell stands out, and more than the group as a whole does, that is the group's total.
    """
    cells = rows.drop(ALL)
    cells = cells.assign(step=np.searchsorted(STANDING_OUT, cells["z"]))
    cell = cells.sort_values(["step", "stays"], kind="stable").iloc[0]
    if total_may_go and cell["z"] > max(STANDING_OUT[-1], rows.loc[ALL, "z"]):
        return ALL
    return str(cell.name)


def _standing_out(crude: pd.DataFrame, least: int, reference: str) -> pd.Series:
    """The size of each row's crude z against the reference. It is 0 where no comparison could be shown.

    To hide a cell of the reference hides every comparison with it, so that has the largest z of its diagnosis.
    """
    is_reference = crude["ethnicity"] == reference
    figures = _level_and_spread(crude).mask(small_cells(crude, least))
    base = figures[is_reference].set_index(crude["diagnosis"][is_reference]).reindex(crude["diagnosis"])
    base = base.set_index(crude.index)
    variance = base["spread"] * (1 / figures["size"] + 1 / base["size"])
    z = ((figures["level"] - base["level"]).abs() / np.sqrt(variance)).fillna(0.0)
    return z.mask(is_reference, z.groupby(crude["diagnosis"]).transform("max"))


def _level_and_spread(crude: pd.DataFrame) -> pd.DataFrame:
    """Each row's ``level`` of the outcome, whose variance is its ``spread`` over its ``size``."""
    if "alive" in crude:
        share = crude["expired"] / _stays(crude)
        return pd.DataFrame({"level": share, "spread": share * (1 - share), "size": _stays(crude)})
    if "rate" in crude:
        log_rate = np.log(crude["rate"].where(crude["rate"] > 0))
        return pd.DataFrame({"level": log_rate, "spread": 1.0, "size": crude["events"]})
    return pd.DataFrame({"level": crude["mean"], "spread": crude["sd"] ** 2, "size": crude["total"]})


def _counts(crude: pd.DataFrame) -> pd.DataFrame:
    return crude[["alive", "expired"] if "alive" in crude else ["others", "fewest"]]


def _stays(crude: pd.DataFrame) -> pd.Series:
    return crude["total"] if "total" in crude else crude["alive"] + crude["expired"]
