"""Hide counts below a minimum, and whatever would let a reader work them out.

The schema gives each column's rule. Guarded columns are built with the minimum in mind.
All other output is made from what this module returns.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from orthohet.errors import Caution
from orthohet.results.hiding import hidden_cells
from orthohet.results.record import Population
from orthohet.results.retests import placebo_summary
from orthohet.results.rounding import round_step, rounded, types_for
from orthohet.results.schema import (
    ALL,
    LEAST_PEOPLE,
    SMALLEST_SUMMARY,
    TABLES,
    Column,
    Tables,
    Type,
    crude_of,
    kind_of,
    written,
)


def exposed_groups(tables: Tables, least: int, reference: str) -> set[str]:
    """The groups whose figures a reader could work out again from a guess at the hidden counts, and so test it.

    What prevents that is not knowing the hidden stays' covariates. It is enough if they leave those stays' expected
    deaths uncertain by one. Their variance is what the baseline gains on the diagnosis alone, in its Brier score.
    The sum of a count or a measurement must be uncertain by one SD.
    """
    if "baseline" not in tables:
        return set()
    mortality = crude_of(tables)
    cells = mortality[mortality["diagnosis"] != ALL]
    hidden = hidden_cells(mortality, least, reference)
    base = cells[cells["ethnicity"] == reference]
    baseline = tables["baseline"].iloc[0]
    if "mortality" in tables:
        variance = (base["expired"] * base["alive"] / base["total"]).sum() / base["total"].sum() - baseline["brier"]
    else:
        variance = np.nan_to_num(baseline.get("masking", 0.0) / mortality.iloc[0].get("sd", 1.0) ** 2)
    stays = cells[_among(cells, hidden, reference)].groupby("ethnicity")["total"].sum()
    if stays.sum() * variance < 1:
        exposed = set(stays.index)
    else:  # a group that is wholly hidden has no figures of its own
        partly_shown = set(mortality["ethnicity"][~_among(mortality, hidden, reference)])
        exposed = {name for name, n in stays.items() if n * variance < 1 and name in partly_shown}
    return set(mortality["ethnicity"]) if reference in exposed else exposed


def notes(tables: Tables, least: int, reference: str, names: dict[str, str]) -> list[str]:
    """What a reader must be told of the protection, beyond the hidden cells. ``names`` are the groups' labels."""
    if not least or not (exposed := exposed_groups(tables, least, reference)):
        return []
    groups = ", ".join(sorted(names.get(code, code) for code in exposed))
    return [
        f"For privacy, the overall estimates for {groups} are rounded coarsely, with wider intervals, and adjusted "
        "p-values are upper bounds. Other figures that could reveal a hidden count are left out, and the negative "
        "control is reported only if it fails."
    ]


def protect_cautions(cautions: list[Caution], least: int) -> list[str]:
    """The cautions as they may be shown, each once. Under a minimum count, they lose their counts of stays."""
    return list(dict.fromkeys(caution.text if least else caution.in_full for caution in cautions))


def protect_population(population: Population, attrition: pd.DataFrame, least: int) -> Population:
    """The cohort's size as it may be shown, given the attrition after disclosure control.

    The stays less the people are the repeated stays, which must not be few either.
    """
    safe = population.copy()
    if pd.isna(attrition["stays"].iloc[-1]):
        safe.pop("stays", None)
    if "people" in safe and ("stays" not in safe or 0 < safe["stays"] - safe["people"] < least):
        del safe["people"]
    return safe


def protect(tables: Tables, least: int, reference: str) -> Tables:
    """The tables as they may be written: the declared columns in order, each under its rule."""
    if "crude" in tables:
        tables = _without_own_values(tables, reference)
    if least:
        guard = Guard(tables, least, reference)
        safe = {name: guard.apply(name, table) for name, table in tables.items()}
        safe["attrition"] = protect_attrition(tables["attrition"], crude_of(tables), least)
        crude = crude_of(safe)
        alone = _among(crude, guard.shown["own"] - guard.shown["compared"], reference)
        crude["note"] = crude["note"].mask(alone, "the reference's counts are not shown")
        if "severity_score" in safe:  # its ratio would give a hidden total of deaths
            scores = safe["severity_score"].set_index("ethnicity")
            scores[[(group, ALL) not in guard.shown["own"] for group in scores.index]] = np.nan
            safe["severity_score"] = scores.reset_index()
        if "unknown_group" in safe:
            safe["unknown_group"] = _protect_unknown(safe["unknown_group"], safe["attrition"], least)
        if "placebo" in safe and guard.exposed:
            # The draws could be replayed. So they are left out, unless a failure must be told, and then only as totals.
            totals = safe.pop("placebo").transform(np.sort)
            if placebo_summary(tables["placebo"])["failed"]:
                safe["placebo"] = totals
        tables = safe
    return {name: table[written(name, table)] for name, table in tables.items()}


def _without_own_values(tables: Tables, reference: str) -> Tables:
    """Blank the sums that would give the measurements or times of one or two people, as the crude table does."""
    crude = tables["crude"]
    timed = kind_of(tables) == "time"
    tables = dict(tables)
    withheld = crude[crude["note"] != "ok"]
    cells = set(_cells(withheld, ""))
    sums = ["expected"] if timed else ["deaths", "expected"]
    tiny = set(_cells(crude[crude["total"] < LEAST_PEOPLE], ""))

    def blank(name: str, columns: list[str], rows: set[tuple[str, str]]) -> None:
        if name in tables:
            table = tables[name]
            hide = _among(table, rows, "")
            tables[name] = table.assign(**{column: table[column].mask(hide) for column in columns if column in table})

    blank("effects", sums, cells)
    blank("overall", sums, {(group, ALL) for group, _ in cells})  # it leaves out the cells with no comparator
    unadjusted = ["crude_estimate", "crude_ci_low", "crude_ci_high"]  # each is one cell's figure over another's
    of_reference = {diagnosis for group, diagnosis in cells if group == reference}
    compared = {cell for cell in _cells(crude, "") if cell in cells or cell[1] in of_reference}
    blank("effects", unadjusted, compared)
    blank("overall", unadjusted, compared)
    too_few_for_sd = set(_cells(crude[crude["total"] < SMALLEST_SUMMARY], ""))
    blank("effects", unadjusted[1:], too_few_for_sd)
    blank("overall", unadjusted[1:], too_few_for_sd)
    if not timed:
        limits = ["estimate", "ci_low", "ci_high"]
        blank("effects", ["linear_adjustment", "excess", "excess_ci_low", "excess_ci_high"], tiny)
        blank("gap", limits, cells)
        if "gap" in tables:
            gap = tables["gap"]
            tables["gap"] = gap.assign(**{name: gap[name].mask(gap["fewest"] < LEAST_PEOPLE) for name in limits})
    return tables


class Guard:
    """Applies each column's rule and digits. ``shown`` has the cells that each rule lets through."""

    def __init__(self, tables: Tables, least: int, reference: str) -> None:
        self.least = least
        self.reference = reference
        self.exposed = exposed_groups(tables, least, reference)
        cells = set(_cells(crude_of(tables), reference))
        hidden = hidden_cells(crude_of(tables), least, reference)
        self.types = types_for(tables)
        self.uncompared = {group for group, diagnosis in hidden if (reference, diagnosis) not in cells}
        own = cells - hidden
        compared = {cell for cell in own if (reference, cell[1]) in own}  # an estimate gives the reference's counts too
        self.shown = dict.fromkeys(("compared", "part", "coarse", "adjusted"), compared) | {
            "own": own,
            "drawn": {cell for cell in compared if cell[0] not in self.exposed},
            "shared": set() if self.exposed else compared,
            "blank": set(),
        }
        self.sizes = tables["overall"].set_index("ethnicity")["n"] if "overall" in tables else {}

    def apply(self, name: str, frame: pd.DataFrame) -> pd.DataFrame:
        safe = frame[written(name, frame)].copy()
        table = TABLES[name]
        any_shown = pd.Series(not table.drops_rows, frame.index)
        for heading, column in table.columns.items():
            if heading not in safe:
                continue
            if column.rule in self.shown:
                rows = self._rows(name, heading, column, frame)
                safe[heading] = frame[heading].where(rows, table.marks.get(heading, np.nan))
                any_shown |= rows
            if column.rule == "adjusted" and self.exposed:
                safe[heading] = _upper_bound(heading, safe, frame).where(safe[heading].notna())
            if self.types[column.type] != Type():
                safe[heading] = self._round(safe[heading].astype(float), column, self._steps(heading, column, frame))
        return safe[any_shown]

    def _rows(self, name: str, heading: str, column: Column, frame: pd.DataFrame) -> pd.Series:
        """The rows in which a column is shown."""
        rows = _among(frame, self.shown[column.rule], self.reference)
        if column.rule == "part":
            return rows & ~np.minimum(frame[heading], frame["n"] - frame[heading]).between(1, self.least - 1)
        if column.type == "portion":
            return rows
        if name == "gap":  # the crude part follows from two totals, but that with no comparator can be a hidden cell's
            rows &= ~(frame["part"].isin(["no_comparator", "case_mix"]) & frame["ethnicity"].isin(self.uncompared))
            rows |= _among(frame, self.shown["compared"], self.reference) & (frame["part"] == "crude")
        for counted in TABLES[name].columns:
            if counted.endswith("fewest") and heading.startswith(counted.removesuffix("fewest")):
                rows &= frame[counted] >= self.least
        return rows

    def _round(self, values: pd.Series, column: Column, steps: pd.Series) -> pd.Series:
        """Round a column to its digits.

        A coarse interval is only ever widened. A portion is 0 or 1 only if that is exact.
        """
        way: Callable[[float], int] = round
        if values.name.endswith("ci_low"):
            way = math.floor
        elif values.name.endswith("ci_high"):
            way = math.ceil
        if column.type == "portion":
            values = values.where(values.isin([0, 1]) | ((values - 0.5).abs() < 0.5 - steps / 2))
        figures = [
            rounded(value, self.types[column.type], step, way) for value, step in zip(values, steps, strict=True)
        ]
        return pd.Series(figures, values.index, dtype=float)

    def _steps(self, heading: str, column: Column, frame: pd.DataFrame) -> pd.Series:
        """The least step to round each row to."""
        if column.type == "portion":
            return (self.least / frame["ethnicity"].map(self.sizes).clip(lower=1)).clip(lower=0.01).map(round_step)
        if column.rule != "coarse":
            return pd.Series(0.0, frame.index)
        prefix = heading.removesuffix("estimate").removesuffix("ci_low").removesuffix("ci_high")
        most = 10.0 ** (2 - (self.types["effect"].places or 0))
        half_error = ((frame[f"{prefix}ci_high"] - frame[f"{prefix}ci_low"]) / 8).fillna(most).clip(upper=most)
        return half_error.where(frame["ethnicity"].isin(self.exposed), 0.0)


def _upper_bound(heading: str, safe: pd.DataFrame, frame: pd.DataFrame) -> pd.Series:
    """An adjusted p-value that takes every hidden p-value for 1, but stays below 0.05 if the true one is."""
    source = heading.replace("q_value", "p_value").replace("p_holm", "p_value")
    tested = frame[heading].notna()
    p = frame[source].where(safe[source].notna(), 1.0)[tested].astype(float)
    if heading.endswith("holm"):
        bound = (p * len(p)).clip(upper=1)
    else:
        from scipy.stats import false_discovery_control  # here, so that `orthohet check` need not wait for SciPy

        bound = pd.Series(false_discovery_control(p), p.index).where(safe[source].notna())
    bound = bound.reindex(frame.index)
    return bound.mask(frame[heading] < 0.05, bound.clip(upper=0.049))


def _cells(table: pd.DataFrame, reference: str) -> list[tuple[str, str]]:
    """Each row's cell. A table with no diagnoses is about whole groups, and one with no groups about the reference."""
    groups = table.get("ethnicity", [reference] * len(table))
    diagnoses = table.get("diagnosis", [ALL] * len(table))
    return list(zip(groups, diagnoses, strict=True))


def _among(table: pd.DataFrame, cells: set[tuple[str, str]], reference: str) -> pd.Series:
    return pd.Series([cell in cells for cell in _cells(table, reference)], table.index, dtype=bool)


def _protect_unknown(table: pd.DataFrame, attrition: pd.DataFrame, least: int) -> pd.DataFrame:
    """Hidden if its deaths or survivors are few, or if it nearly makes up a difference of the attrition's totals."""
    totals = np.append(attrition["stays"].dropna(), attrition.iloc[-1, 2:].sum())
    stays = table["stays"].iloc[0]
    deaths = table["deaths"].iloc[0]
    left = np.abs(np.subtract.outer(totals, totals) - stays)
    few = min(deaths, stays - deaths) < least or ((left > 0) & (left < least)).any()
    return table.assign(stays=np.nan, deaths=np.nan, mortality=np.nan) if stays and few else table


def protect_attrition(table: pd.DataFrame, counts: pd.DataFrame, least: int) -> pd.DataFrame:
    """Hide the attrition's small counts.

    Ethnicities are given for the last row alone, and shown totals differ by nothing or by at least the minimum.
    """
    groups = table.iloc[:, 2:].astype(float)
    sizes = (counts["total"] if "total" in counts else counts["alive"] + counts["expired"])[counts["diagnosis"] == ALL]
    small_group = (sizes < least).any() or groups.iloc[-1].between(1, least - 1).any()
    groups.iloc[:-1] = np.nan
    stays = table["stays"].to_numpy(dtype=float, copy=True)
    below = stays[-1]
    exact = not small_group  # the total, less the shown groups, would give a small group's size
    for i in reversed(range(len(stays))):
        if stays[i] - below >= least:
            below = stays[i]
            exact = True
        elif stays[i] != below or not exact:
            stays[i] = np.nan
    return pd.concat([table[["rule"]].assign(stays=stays), groups.mask(groups < least)], axis=1)
