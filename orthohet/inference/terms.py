"""The columns of the linear shift, β'U + δ'V, for any data frame."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from orthohet.errors import InputError
from orthohet.inference.features import encode, is_number, numbers, standardise
from orthohet.inference.links import Array


@dataclass(frozen=True)
class ShiftTerms:
    """``x`` holds the targets, divided by ``units``; then V; then the intercept, if there is one.

    The first ``free`` columns are the targets, and any indicators that stand in for the intercept with them.
    """

    x: Array
    names: list[Hashable]
    units: Array
    free: int
    intercept: bool


def shift_terms(frame: pd.DataFrame, targets: list[Hashable], adjust: list[Hashable]) -> ShiftTerms:
    """A categorical target gets an indicator for each level, and these replace the intercept.

    So do 0/1 columns that add up to one and include a target. A missing target counts as its mean.
    """
    columns: dict[Hashable, Array] = {}
    categoricals = 0
    for name in targets:
        column = frame[name]
        if column.nunique() < 2:
            raise InputError(f"Target '{name}' is constant, so it has no effect to estimate. Remove it.")
        if is_number(column):
            values = numbers(column)
            columns[name] = np.where(np.isnan(values), np.nanmean(values), values)
            continue
        labels = column.astype(str).fillna("missing")
        if labels.nunique() > 200:
            raise InputError(f"Target '{name}' is text with over 200 levels. Group them, or make it a number.")
        levels = sorted(labels.unique())[categoricals > 0 :]  # a second categorical is set against its first level
        categoricals += 1
        columns |= {f"{name}={level}": (labels == level).to_numpy(dtype=float) for level in levels}
    others = {name: numbers(frame[name]) for name in adjust if is_number(frame[name])}
    partners = _complete_set(columns, others)
    units = np.array([1.0 if _is_binary(values) else values.std() for values in columns.values()])
    u = np.column_stack(list(columns.values())) / units
    # A number measured from another origin must give the same answer, so all but indicators are centred.
    plain = np.array([not _is_binary(values) for values in columns.values()])
    u[:, plain] -= u[:, plain].mean(axis=0)
    rest = encode(frame[[name for name in adjust if name not in (partners or [])]]).matrix()
    standing = [others[name] for name in partners] if partners is not None else []
    intercept = [np.ones(len(frame))] if partners is None else []
    x = np.column_stack([u, *standing, rest - rest.mean(axis=0), *intercept])
    terms = ShiftTerms(x, list(columns), units, len(columns) + len(standing), partners is None)
    for j, name in enumerate(terms.names):
        if not identified(x, j):
            twins = _collinear_with(x[:, j], {k: v for k, v in (columns | others).items() if k != name})
            raise InputError(f"Target '{name}' is collinear with {twins}. Remove one of them.")
    return terms


def identified(x: Array, j: int) -> bool:
    """Whether column ``j`` varies apart from the others. Where columns outnumber rows, apart from each of them."""
    target, others = x[:, j], np.delete(x, j, axis=1)
    size = target @ target
    if size == 0 or not others.shape[1]:
        return bool(size > 0)
    if 2 * x.shape[1] > len(x):
        return bool(((target @ others) ** 2 < (1 - 1e-9) * size * (np.sum(others**2, axis=0) + 1e-300)).all())
    residual = target - others @ np.linalg.lstsq(others.T @ others, target @ others, rcond=1e-12)[0]
    return bool(residual @ residual > 1e-9 * size)


def _is_binary(values: Array) -> bool:
    return bool(np.isin(values, (0, 1)).all())


def _complete_set(targets: dict[Hashable, Array], others: dict[Hashable, Array]) -> list[Hashable] | None:
    """The other columns in a complete set of indicators that includes a target, or None if there is no such set."""
    for candidates in (targets, targets | others):
        binary = {name: values for name, values in candidates.items() if _is_binary(values)}
        if not any(name in binary for name in targets):
            return None
        x = np.column_stack(list(binary.values()))
        coef = np.linalg.lstsq(x.T @ x, x.sum(axis=0), rcond=1e-12)[0]
        members = [name for name, c in zip(binary, coef, strict=True) if abs(c) > 1e-6]
        if np.allclose(x @ coef, 1) and any(name in targets for name in members):
            return [name for name in members if name not in targets]
    return None


def _collinear_with(target: Array, candidates: dict[Hashable, Array]) -> str:
    x = np.column_stack([*map(standardise, candidates.values()), np.ones(len(target))])
    coef = np.linalg.lstsq(x, target)[0]
    if np.allclose(x @ coef, target, atol=1e-4):
        return ", ".join(f"'{name}'" for name, c in zip(candidates, coef[:-1], strict=True) if abs(c) > 1e-4)
    return "the levels of a categorical column, or a pattern of missing values"
