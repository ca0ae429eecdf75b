"""Check the estimator's inputs, and put their rows in an order that depends on their content alone."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from orthohet.errors import InputError, suggest
from orthohet.inference.features import is_number, numbers
from orthohet.inference.links import Array, Link


@dataclass(frozen=True)
class Inputs:
    """Everything given for each row, sorted. ``offset`` is the log exposure and ``baseline`` is on the link scale."""

    frame: pd.DataFrame
    y: Array
    group: Array
    clusters: Array
    offset: Array
    baseline: Array | None


def check_inputs(
    link: Link, X: Any, y: Any, group: Any, reference: Hashable, clusters: Any, exposure: Any, baseline: Any
) -> Inputs:
    frame = pd.DataFrame(X)
    if frame.columns.has_duplicates:
        raise InputError(f"X has two columns named '{frame.columns[frame.columns.duplicated()][0]}'. Rename one.")
    given = {"outcome": y, "group": group, "clusters": clusters, "exposure": exposure, "baseline": baseline}
    columns = {role: _column(role, values, frame) for role, values in given.items() if values is not None}
    frame = frame.reset_index(drop=True).apply(_as_number_if_possible)
    outcome, labels = _outcome(link, columns["outcome"]), columns["group"]
    _check_groups(outcome, labels, reference)

    offset = np.zeros(len(frame))
    if exposure is not None:
        if link.name != "log" or (_numeric(columns["exposure"]) <= 0).any():
            raise InputError(f"Exposure '{columns['exposure'].name}' needs link='log' and values above zero.")
        offset = np.log(_numeric(columns["exposure"]))
    margin = None
    if baseline is not None:
        mean = _numeric(columns["baseline"])
        if link.name != "identity" and (mean.min() < 0 or (link.name == "logit" and mean.max() > 1)):
            raise InputError(
                f"Baseline '{columns['baseline'].name}' must hold predicted means (probabilities or expected counts), "
                "not values on the link scale."
            )
        margin = link.inverse(mean)

    cluster = pd.factorize(columns["clusters"].astype(str), sort=True)[0] if clusters is not None else None
    keys = [outcome, (labels == reference).to_numpy(dtype=bool), offset]
    keys += [numbers(column) for _, column in frame.items() if is_number(column)]
    keys += [key for _, column in frame.items() if not is_number(column) for key in _category_keys(column, outcome)]
    keys += [*_category_keys(labels, outcome), *(key for key in (margin, cluster) if key is not None)]
    order = np.lexsort(keys[::-1])
    return Inputs(
        frame.iloc[order].reset_index(drop=True),
        outcome[order],
        labels.to_numpy(dtype=object)[order],
        np.arange(len(order)) if cluster is None else pd.factorize(cluster[order])[0],
        offset[order],
        None if margin is None else margin[order],
    )


def known_columns(role: str, names: Any, frame: pd.DataFrame) -> list[Hashable]:
    wanted = list(dict.fromkeys([names] if isinstance(names, str | int) else names))
    for name in wanted:
        if name not in frame.columns:
            raise InputError(f"{role} '{name}' is not a column of X.{suggest(name, frame.columns)}")
    return wanted


def _column(role: str, values: Any, frame: pd.DataFrame) -> pd.Series:
    """Rows are matched by position, as in scikit-learn."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if np.ndim(values) != 1 or len(values) != len(frame):
        raise InputError(f"The {role} must have one value for each of the {len(frame):,} rows of X.")
    index = values.index if isinstance(values, pd.Series) else frame.index
    if not index.equals(frame.index) and index.is_unique and frame.index.isin(index).all():
        warnings.warn(f"The {role} has X's index in another order. Rows are matched by position.", stacklevel=5)
    column = pd.Series(values).reset_index(drop=True).rename(getattr(values, "name", None) or role)
    if missing := int(column.isna().sum()):
        raise InputError(f"The {role} '{column.name}' is missing in {missing:,} rows. Drop or fill those rows first.")
    return column


def _as_number_if_possible(column: pd.Series) -> pd.Series:
    """Numbers and booleans held as objects, and times, are numbers. Text that looks like a number stays text."""
    kind = pd.api.types.infer_dtype(column) if column.dtype == object else ""
    if kind in ("boolean", "integer", "floating", "mixed-integer-float", "decimal"):
        return column.astype("Float64").astype(float)
    if column.dtype.kind in "Mm":
        return (column - column.min()).dt.total_seconds() / 86_400
    return column


def _numeric(column: pd.Series) -> Array:
    column = _as_number_if_possible(column)
    if not is_number(column):
        raise InputError(f"Column '{column.name}' must hold numbers. Recode it (a binary outcome as 0 and 1).")
    return numbers(column)


def _outcome(link: Link, column: pd.Series) -> Array:
    y = _numeric(column)
    if link.name == "logit" and not np.isin(y, (0, 1)).all():
        raise InputError(f"Outcome '{column.name}' must be 0 or 1 for the logit link. Recode it, or change the link.")
    if link.name == "log" and y.min() < 0:
        raise InputError(f"Outcome '{column.name}' has negative values, which the log link cannot fit.")
    return y


def _check_groups(y: Array, labels: pd.Series, reference: Hashable) -> None:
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
    if rare < 2 or is_reference.sum() < 10:
        raise InputError(
            f"The reference group {reference!r} is too small, or its outcome hardly varies, so no baseline can be "
            "fitted. Choose a larger reference group."
        )


def _category_keys(column: pd.Series, y: Array) -> list[Array]:
    """Sort keys for labels: their names count only between levels of the same size and total outcome."""
    codes = pd.factorize(column.astype(str), sort=True, use_na_sentinel=False)[0]
    return [np.bincount(codes)[codes], np.bincount(codes, np.unique(y, return_inverse=True)[1])[codes], codes]
