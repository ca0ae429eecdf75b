"""Check the estimator's inputs, and put their rows and columns in an order that depends on their content alone."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from orthohet.errors import InputError, suggest
from orthohet.inference.families import Array, Family
from orthohet.inference.features import is_number, numbers
from orthohet.screening import leakage


@dataclass(frozen=True)
class Inputs:
    """Everything given for each row, sorted. ``offset`` is the log exposure and ``baseline`` is on the link scale.

    ``frame`` keeps its columns where the user put them; ``order`` lists them in an order set by their content.
    """

    frame: pd.DataFrame
    order: list[Hashable]
    y: Array
    group: Array
    clusters: Array
    offset: Array
    baseline: Array | None
    time: Array | None


def check_inputs(
    family: Family,
    X: Any,
    y: Any,
    group: Any,
    reference: Hashable,
    clusters: Any,
    exposure: Any,
    baseline: Any,
    time: Any,
) -> Inputs:
    frame = pd.DataFrame(X)
    if frame.columns.has_duplicates:
        raise InputError(f"X has two columns named '{frame.columns[frame.columns.duplicated()][0]}'. Rename one.")
    given = {"outcome": y, "group": group, "clusters": clusters, "exposure": exposure, "baseline": baseline}
    columns = {
        role: _column(role, values, frame) for role, values in (given | {"time": time}).items() if values is not None
    }
    frame, columns = _complete(frame, columns)
    outcome = _outcome(family, columns["outcome"])
    labels = columns["group"]
    times = None if time is None else _numeric(columns["time"])
    if times is not None and (times.min() < 0 or pd.Series(time).dtype.kind == "M"):
        raise InputError(f"Time '{columns['time'].name}' must be a duration, 0 or more. Subtract each row's start.")
    _check_groups(outcome, labels, reference, time is not None)
    people = None if clusters is None else pd.factorize(columns["clusters"])[0]
    for message in leakage.cautions(frame, outcome, people, times):
        warnings.warn(message, stacklevel=3)
    frame = frame.apply(_as_number_if_possible)

    offset = np.zeros(len(frame))
    if exposure is not None:
        if not family.has_exposure or (_numeric(columns["exposure"]) <= 0).any():
            raise InputError(f"Exposure '{columns['exposure'].name}' needs link='log' and values above zero.")
        offset = np.log(_numeric(columns["exposure"]))
    margin = None
    if baseline is not None:
        mean = _numeric(columns["baseline"])
        if mean.min() < family.low or mean.max() > family.high:
            raise InputError(
                f"Baseline '{columns['baseline'].name}' must hold predicted means (probabilities or expected counts), "
                "not values on the link scale."
            )
        margin = family.link(mean)

    cluster = pd.factorize(columns["clusters"].astype(str), sort=True)[0] if clusters is not None else None
    keys = [outcome, (labels == reference).to_numpy(dtype=bool), offset if times is None else times]
    names = sorted(frame.columns, key=lambda name: _column_key(frame[name], outcome))
    for _, column in frame[names].items():
        keys += [numbers(column)] if is_number(column) else _category_keys(column, outcome)
    keys += [*_category_keys(labels, outcome), *(key for key in (margin, cluster) if key is not None)]
    order = np.lexsort(keys[::-1])
    return Inputs(
        frame.iloc[order].reset_index(drop=True),
        names,
        outcome[order],
        labels.to_numpy(dtype=object)[order],
        np.arange(len(order)) if cluster is None else pd.factorize(cluster[order])[0],
        offset[order],
        None if margin is None else margin[order],
        None if times is None else times[order],
    )


def known_columns(role: str, names: Any, frame: pd.DataFrame) -> list[Hashable]:
    wanted = list(dict.fromkeys([names] if isinstance(names, str | int) else names))
    for name in wanted:
        if name not in frame.columns:
            raise InputError(f"{role} '{name}' is not a column of X.{suggest(name, frame.columns)}")
    return wanted


def _column(role: str, values: Any, frame: pd.DataFrame) -> pd.Series:
    """One input as a series. Rows are matched by position, as in scikit-learn."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if np.ndim(values) != 1 or len(values) != len(frame):
        raise InputError(f"The {role} must have one value for each of the {len(frame):,} rows of X.")
    index = values.index if isinstance(values, pd.Series) else frame.index
    if not index.equals(frame.index) and index.is_unique and frame.index.isin(index).all():
        warnings.warn(f"The {role} has X's index in another order. Rows are matched by position.", stacklevel=5)
    return pd.Series(values).reset_index(drop=True).rename(getattr(values, "name", None) or role)


def _complete(frame: pd.DataFrame, columns: dict[str, pd.Series]) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The rows that have a group. These need every other role too."""
    group = columns["group"]
    kept = (group.notna() & (group.astype(str).str.strip() != "")).to_numpy(dtype=bool)
    if not kept.any():
        raise InputError(f"No row has a value of the group '{group.name}'. Check that it is the right column.")
    if blank := np.count_nonzero(~kept):
        warnings.warn(f"Left out {blank:,} of {len(kept):,} rows, whose group '{group.name}' is blank.", stacklevel=4)
    columns = {role: column[kept].reset_index(drop=True) for role, column in columns.items()}
    for role, column in columns.items():
        if missing := int(column.isna().sum()):
            raise InputError(
                f"The {role} '{column.name}' is missing in {missing:,} rows. Drop or fill those rows first."
            )
    return frame[kept].reset_index(drop=True), columns


def _as_number_if_possible(column: pd.Series) -> pd.Series:
    """Numbers and booleans held as objects, and times, are numbers. Text that looks like a number stays text."""
    kind = pd.api.types.infer_dtype(column) if column.dtype == object else ""
    if kind in ("boolean", "integer", "floating", "mixed-integer-float", "decimal"):
        return column.astype("Float64").astype(float)
    if column.dtype.kind in "Mm":
        return (column - column.min()).dt.total_seconds() / 86_400
    return column


def _numeric(column: pd.Series) -> Array:
    column = column.dt.total_seconds() / 86_400 if column.dtype.kind == "m" else _as_number_if_possible(column)
    if not is_number(column):
        raise InputError(f"Column '{column.name}' must hold numbers. Recode it (a binary outcome as 0 and 1).")
    return numbers(column)


def _outcome(family: Family, column: pd.Series) -> Array:
    y = _numeric(column)
    if not family.accepts(y):
        raise InputError(f"Outcome '{column.name}' {family.requirement}")
    return y


def _check_groups(y: Array, labels: pd.Series, reference: Hashable, timed: bool) -> None:
    is_reference = (labels == reference).to_numpy(dtype=bool)
    if not is_reference.any():
        raise InputError(
            f"No row of '{labels.name}' is in the reference group {reference!r}.{suggest(reference, labels)}"
        )
    if is_reference.all():
        raise InputError(f"Every row of '{labels.name}' is in the reference group, so there is nothing to compare.")
    if labels.nunique() > 100:
        raise InputError(f"'{labels.name}' has over 100 groups. Name a column of group labels.")
    rare = min(np.count_nonzero(y[is_reference] != value) for value in (y[is_reference].min(), y[is_reference].max()))
    if (y[is_reference].sum() if timed else rare) < 2 or is_reference.sum() < 10:
        raise InputError(
            f"The reference group {reference!r} is too small, or its outcome hardly varies, so no baseline can be "
            "fitted. Choose a larger reference group."
        )


def _column_key(column: pd.Series, y: Array) -> tuple[bool, int, float, str]:
    """The key by which columns are put in order.

    Numbers come first, the most varied before the rest, so that they settle the order of the rows.

    An edit to another column then leaves the folds as they were. A name counts only between columns that tie.
    """
    ranks = column.rank().fillna(0).to_numpy(dtype=float) if is_number(column) else _category_keys(column, y)[0]
    return not is_number(column), -column.nunique(), float(ranks @ pd.Series(y).rank()), str(column.name)


def _category_keys(column: pd.Series, y: Array) -> list[Array]:
    """Sort keys for labels: their names count only between levels of the same size and total outcome."""
    codes = pd.factorize(column.astype(str), sort=True, use_na_sentinel=False)[0]
    return [np.bincount(codes)[codes], np.bincount(codes, np.unique(y, return_inverse=True)[1])[codes], codes]
