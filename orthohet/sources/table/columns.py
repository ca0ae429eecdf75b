"""Decide how each column of a table is read, and why. `run`, `check` and `init` all ask ``read_columns``."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from orthohet.errors import InputError
from orthohet.inference import leakage
from orthohet.inference.families import Array
from orthohet.inference.features import is_number
from orthohet.sources.table import patterns
from orthohet.sources.table.roles import Roles

Kind = Literal["number", "category", "id", "date", "weight", "left out"]
IF_LATER = "Leave out with --ignore whatever is not known on admission."
IF_UNMEANT = "Leave it out, unless you mean it to be a covariate."
IF_DATE = "Leave it out with --ignore, unless you mean to adjust for calendar time."
IF_CODES = "Settle it with --categorical or --numeric."


class Doubt(NamedTuple):
    """A warning about a covariate. Its ``reason`` completes "The column 'x' …"."""

    reason: str
    remedy: str


MAYBE_CODES = Doubt("holds numbers that may be codes, so it is read both as a number and as categories", IF_CODES)
NEAR_GROUP = Doubt(
    "all but tells the group, so few patients are comparable", "Leave it out if it is another record of the group."
)
FEW_VALUES = 30


@dataclass(frozen=True)
class ColumnUse:
    """How a column is read. The ``reason`` completes "The column 'x' …", and quotes no patient's value."""

    kind: Kind
    reason: str
    doubts: tuple[Doubt, ...] = ()
    stray_codes: tuple[float, ...] = ()
    """Customary codes for 'not recorded' that stand apart from the other values."""

    @property
    def used(self) -> bool:
        return self.kind in ("number", "category")

    @property
    def explanation(self) -> str:
        return "; ".join([self.reason, *(f"WARNING: it {doubt.reason}" for doubt in self.doubts)])


@dataclass(frozen=True)
class _Known:
    """The columns with a role, as codes with -1 for a blank. ``y`` is all 0 while there is no outcome."""

    y: Array
    codes: dict[str, Array]
    time: Array | None

    @property
    def people(self) -> Array | None:
        return self.codes.get("person")

    @cached_property
    def first_stays(self) -> dict[str, Array | slice]:
        """For each role, a person's first row with each value. The others would agree with it whatever the column."""
        if self.people is None:
            return dict.fromkeys(self.codes, slice(None))
        pairs = {role: self.people * (len(codes) + 1) + codes for role, codes in self.codes.items()}
        return {role: np.unique(pair, return_index=True)[1] for role, pair in pairs.items()}


def read_columns(
    candidates: pd.DataFrame, stays: pd.DataFrame, roles: Roles, written_as_codes: Mapping[str, str]
) -> dict[str, ColumnUse]:
    """How each column without a role is read. ``stays`` has the same rows, and whichever roles are known.

    A column that the user named as a covariate is always used: what would have left it out becomes a warning.
    """
    codes = {role: pd.factorize(stays[role])[0] for role in ("group", "hospital") if role in stays}
    if "person" in stays and stays["person"].dropna().duplicated().any():
        codes["person"] = number_people(stays["person"], len(stays))
    y, time = (stays[role].to_numpy(dtype=float) if role in stays else None for role in ("outcome", "time"))
    known = _Known(np.zeros(len(stays)) if y is None else y, codes, time)
    named, readings = set(roles.named), {}
    for name in candidates:
        column = candidates[name]
        if roles.covariates is not None and name not in named:
            readings[name] = ColumnUse("left out", "is not among the covariates")
        elif (unfit := _unfit(column, known)) and name not in named:
            readings[name] = unfit
        else:
            reading = _as_covariate(column, known, roles, written_as_codes.get(name))
            if unfit:
                reading = replace(reading, doubts=(Doubt(unfit.reason, IF_UNMEANT),))
            readings[name] = reading
    return readings


def number_people(labels: pd.Series | None, rows: int) -> Array:
    """A number for each person. A row without a label is a person of its own."""
    codes = np.full(rows, -1) if labels is None else pd.factorize(labels)[0]
    return np.where(codes < 0, rows + np.arange(rows), codes)


def _unfit(column: pd.Series, known: _Known) -> ColumnUse | None:
    """Why a column is no covariate, if it is none."""
    codes = pd.factorize(column.array)[0]
    if (codes == codes[0]).all():
        return ColumnUse("left out", "is blank in every row" if codes[0] < 0 else "has the same value in every row")
    if patterns.is_survey_weight(column):
        return ColumnUse("weight", "looks like a survey weight")
    for role, word in (("group", "group"), ("hospital", "hospital")):
        if role in known.codes:
            mine, theirs = codes[known.first_stays[role]], known.codes[role][known.first_stays[role]]
            if patterns.decides(mine, theirs, rows_each=10):
                return ColumnUse("left out", f"repeats the {word}")
            if patterns.decides(theirs, mine):
                return ColumnUse("left out", f"is decided by the {word}")
    if reason := leakage.unfit(column, known.y, known.people, known.time):
        return ColumnUse("date" if leakage.is_date(column) else "id" if leakage.is_id(column) else "left out", reason)
    # Age and sex are decided by the person too, so only a label that is one person's alone is left out.
    labelled = not is_number(column) or patterns.is_whole(leakage.known_numbers(column))
    if labelled and known.people is not None and patterns.decides(codes, known.people):
        return ColumnUse("id", "repeats the person")
    return None


def _as_covariate(column: pd.Series, known: _Known, roles: Roles, written: str | None) -> ColumnUse:
    name, doubts = str(column.name), []
    if reason := leakage.suspect(column, known.y, known.people, known.time):
        doubts.append(Doubt(reason, IF_LATER))
    if patterns.may_be_date(column):
        doubts.append(Doubt("may be a date, saved as a serial number or a period", IF_DATE))
    if "group" in known.codes and (not is_number(column) or column.nunique() <= FEW_VALUES):
        rows = known.first_stays["group"]
        if patterns.nearly_decides(pd.factorize(column.array)[0][rows], known.codes["group"][rows]):
            doubts.append(NEAR_GROUP)
    if not is_number(column):
        if name in (roles.numeric or []):
            raise InputError(f"'{name}' holds text, so it cannot be --numeric. Blank its words with --missing.")
        if patterns.years_from_bands(column) is not None:
            return ColumnUse("category", "holds ages in bands", tuple(doubts))
        given = name in (roles.categorical or [])
        return ColumnUse("category", "is listed as categorical" if given else "holds text", tuple(doubts))
    values = leakage.known_numbers(column)
    distinct = len(np.unique(values))
    settled = name in (roles.numeric or []) or patterns.named_as_quantity(name)
    open_question = distinct > 2 and not settled
    if open_question and patterns.named_as_code(name, values):
        return ColumnUse("category", "holds numbers, but is named like a code", tuple(doubts))
    if open_question and written == "leading zeros":
        return ColumnUse("category", "holds numbers with leading zeros, as codes have", tuple(doubts))
    if codes := patterns.missing_codes(values):
        listed = [str(code) for code in codes]
        reason = f"has {' and '.join(listed)} apart from its other values, which may mean 'not recorded'"
        doubts.append(Doubt(reason, f"If so, pass --missing {' '.join(listed)}."))
    if open_question and _may_be_codes(column.mask(column.isin(codes)), known, written):
        doubts.append(MAYBE_CODES)
    return ColumnUse("number", "holds numbers" if distinct > 2 else "holds two values", tuple(doubts), tuple(codes))


def _may_be_codes(column: pd.Series, known: _Known, written: str | None) -> bool:
    """Whether numbers may be codes: by their name, by the way that they are written, or by their jumps."""
    values = leakage.known_numbers(column)
    if (distinct := len(np.unique(values))) <= 2:
        return False
    whole, scattered = patterns.is_whole(values), patterns.are_scattered(values)
    dotted = scattered and np.mean(values % 1 != 0) > 0.1
    if dotted or (whole and written) or patterns.hints_at_codes(str(column.name)):
        return True
    return (whole or scattered or distinct <= FEW_VALUES) and _jumps(column, known)


def _jumps(column: pd.Series, known: _Known) -> bool:
    """Whether the risk (of a high amount, if it is one), or the mix of groups, jumps between a number's values."""
    events = (known.y if np.isin(known.y, (0, 1)).all() else known.y > np.median(known.y)).astype(int)
    for classes in (events, known.codes.get("group")):
        if classes is not None and patterns.jumps(*leakage.without_repeats(column, classes, known.people)):
            return True
    return False


def covariate_columns(
    candidates: pd.DataFrame, readings: Mapping[str, ColumnUse], precision: type = np.float32
) -> pd.DataFrame:
    """The columns that are used. In single precision, a number's re-saved last digit changes nothing."""
    columns = {}
    for name, reading in readings.items():
        column = candidates[name]
        if reading.kind == "category":
            columns[name] = _as_text(column)
        elif reading.kind == "number":
            if (np.abs(leakage.known_numbers(column)) > np.finfo(np.float32).max).any():
                raise InputError(f"'{name}' has infinite values. Make them blank, or leave it out with --ignore.")
            columns[name] = column.astype(precision)
        if MAYBE_CODES in reading.doubts:
            columns[as_categories(name)] = _as_text(column)
    return pd.DataFrame(columns, candidates.index)


def as_categories(name: str) -> str:
    """The name of the second reading of numbers that may be codes."""
    return f"{name} (as categories)"


def _as_text(column: pd.Series) -> pd.Series:
    if is_number(column):
        column = column.map({value: f"{value:.15g}" for value in column.dropna().unique()})
    return column.astype(str)


def warn_of(readings: Mapping[str, ColumnUse]) -> Iterator[str]:
    """One warning for each kind of doubt, naming all the covariates that drew it."""
    doubted: dict[Doubt, list[str]] = {}
    for name, reading in readings.items():
        for doubt in reading.doubts:
            doubted.setdefault(doubt, []).append(f"'{name}'")
    for doubt, names in doubted.items():
        subject = f"The covariate {names[0]}" if len(names) == 1 else f"Each of the covariates {', '.join(names)}"
        yield f"{subject} {doubt.reason}. {doubt.remedy}"
