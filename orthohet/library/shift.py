"""The columns of the linear shift, β'U + δ'V, for any data frame."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from orthohet.errors import InputError
from orthohet.inference.families import BINARY, TINY, Array
from orthohet.inference.features import encode, is_number, numbers, standardise

MOST_TARGET_LEVELS = 200
ROUNDING = 1e-9
"""What is left of a column below this size, or this share, is rounding error."""


@dataclass(frozen=True)
class ShiftTerms:
    """``u`` holds the targets, divided by ``units``, then any indicators that stand in for the intercept with them.

    ``strata`` is each row's column of ``u``, where some of those columns divide the rows between them; else None.
    """

    u: Array
    v: Array
    names: list[Hashable]
    units: Array
    intercept: bool
    strata: Array | None

    @property
    def only_strata(self) -> bool:
        """Whether every target is a stratum, as in the study."""
        return self.strata is not None and len(np.unique(self.strata)) == self.u.shape[1]

    def design(self, rows: Array, n: int, within: bool = True) -> Array:
        """U, V and any intercept at ``rows``, of which the first ``n`` are the minority.

        V is centred on the minority, ``within`` each stratum. A column that is then zero throughout the minority has
        no effect there that could be told from the strata's, and is left out.
        """
        strata = self.strata[rows] if within and self.strata is not None else np.zeros(len(rows), dtype=int)
        v = self.v[rows]
        for stratum in np.unique(strata):
            member = strata == stratum
            if member[:n].any():
                v[member] -= v[:n][member[:n]].mean(axis=0)
            else:
                v[member] = 0
        varies = np.abs(v[:n]).max(axis=0) > ROUNDING
        return np.column_stack([self.u[rows], v[:, varies], np.ones((len(rows), int(self.intercept)))])


def shift_terms(frame: pd.DataFrame, targets: list[Hashable], adjust: list[Hashable]) -> ShiftTerms:
    """Build U and V from a frame's columns.

    A categorical target gets an indicator for each level, and these replace the intercept.

    So do 0/1 columns that add up to one and include a target. A missing target counts as its mean.
    """
    columns: dict[Hashable, Array] = {}
    levels: list[Hashable] = []
    for name in targets:
        column = frame[name]
        if column.nunique() < 2:
            raise InputError(f"Target '{name}' is constant, so it has no effect to estimate. Remove it.")
        if is_number(column):
            values = numbers(column)
            columns[name] = np.where(np.isnan(values), np.nanmean(values), values)
            continue
        labels = column.astype(str).fillna("missing")
        if labels.nunique() > MOST_TARGET_LEVELS:
            raise InputError(
                f"Target '{name}' is text with over {MOST_TARGET_LEVELS} levels. Group them, or make it a number."
            )
        indicators: dict[Hashable, Array] = {
            f"{name}={level}": (labels == level).to_numpy(dtype=float) for level in sorted(labels.unique())
        }
        if levels:  # a second categorical is set against its first level
            del indicators[next(iter(indicators))]
        columns |= indicators
        levels = levels or list(indicators)
        adjust = [other for other in adjust if frame[other].groupby(labels).nunique(dropna=False).max() > 1]
    others = {name: numbers(frame[name]) for name in adjust if is_number(frame[name])}
    complete = levels or _complete_set(columns, others)
    units = np.array([1.0 if BINARY.accepts(values) else values.std() for values in columns.values()])
    # A number measured from another origin must give the same answer, so all but indicators are centred.
    free = {name: values if BINARY.accepts(values) else standardise(values) for name, values in columns.items()}
    free |= {name: others[name] for name in complete if name not in columns}
    u = np.column_stack(list(free.values()))
    members = np.where([name in complete for name in free], u, 0)
    strata = members.argmax(axis=1) if (members.sum(axis=1) == 1).all() else None
    v = encode(frame[[name for name in adjust if name not in complete]]).matrix()
    terms = ShiftTerms(u, v, list(columns), units, not complete, strata)
    if not terms.only_strata:
        _refuse_collinear(terms, columns | others)
    return terms


def _refuse_collinear(terms: ShiftTerms, columns: dict[Hashable, Array]) -> None:
    rows = len(terms.u)
    x = terms.design(np.arange(rows), rows)
    for j, name in enumerate(terms.names):
        if not identified(x, j):
            candidates = {other: values for other, values in columns.items() if other != name}
            twins = _collinear_with(x[:, j], candidates)
            raise InputError(f"Target '{name}' is collinear with {twins}. Remove one of them.")


def identified(x: Array, j: int) -> bool:
    """Whether column ``j`` varies apart from the others. Where columns outnumber rows, apart from each of them."""
    target = x[:, j]
    others = np.delete(x, j, axis=1)
    size = target @ target
    if size == 0 or not others.shape[1]:
        return bool(size > 0)
    if 2 * x.shape[1] > len(x):
        return bool(((target @ others) ** 2 < (1 - ROUNDING) * size * (np.sum(others**2, axis=0) + TINY)).all())
    residual = target - others @ np.linalg.lstsq(others.T @ others, target @ others, rcond=1e-12)[0]
    return bool(residual @ residual > ROUNDING * size)


def _complete_set(targets: dict[Hashable, Array], others: dict[Hashable, Array]) -> list[Hashable]:
    """A set of indicators that makes an intercept and includes a target. Empty if there is none."""
    for candidates in (targets, targets | others):
        binary = {name: values for name, values in candidates.items() if BINARY.accepts(values)}
        if not any(name in binary for name in targets):
            return []
        x = np.column_stack(list(binary.values()))
        coef = np.linalg.lstsq(x.T @ x, x.sum(axis=0), rcond=1e-12)[0]
        members = [name for name, c in zip(binary, coef, strict=True) if abs(c) > 1e-6]
        if np.allclose(x @ coef, 1) and any(name in targets for name in members):
            return members
    return []


def _collinear_with(target: Array, candidates: dict[Hashable, Array]) -> str:
    x = np.column_stack([*map(standardise, candidates.values()), np.ones(len(target))])
    coef = np.linalg.lstsq(x, target)[0]
    if np.allclose(x @ coef, target, atol=1e-4):
        return ", ".join(sorted(f"'{name}'" for name, c in zip(candidates, coef[:-1], strict=True) if abs(c) > 1e-4))
    return "the levels of a categorical column, or a pattern of missing values"
