"""Decide how each column of a table is read, and why. `run`, `check` and `init` all ask ``read_columns``."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from orthohet.errors import InputError, Notice
from orthohet.inference.families import BINARY, Array
from orthohet.inference.features import is_number
from orthohet.screening import codes, leakage
from orthohet.screening.ages import years_from_bands
from orthohet.screening.dates import is_date, may_be_date
from orthohet.screening.ids import is_id
from orthohet.screening.repeats import decides, nearly_decides
from orthohet.screening.unknown import missing_codes
from orthohet.screening.values import as_codes, is_whole, known_numbers, without_repeats
from orthohet.screening.weights import is_survey_weight

Kind = Literal["number", "category", "id", "date", "weight", "left out"]
IF_LATER = "Leave out with --ignore whatever is not known on admission."
IF_UNMEANT = "Leave it out, unless you mean it to be a covariate."
IF_DATE = "Leave it out with --ignore, unless you mean to adjust for calendar time."
IF_CODES = "Settle it with --categorical or --numeric."


class Doubt(NamedTuple):
    """A warning about a covariate. Its ``reason`` completes "The column 'x' …"."""

    reason: str
    remedy: str
    grave: bool = False


MAYBE_CODES = Doubt("holds numbers that may be codes, so it is read both as a number and as categories", IF_CODES)
NEAR_GROUP = Doubt(
    "all but tells the group, so few patients are comparable",
    "Leave it out if it is another record of the group.",
    grave=True,
)
FEW_VALUES = 30
"""A number with no more values than this is also judged as a category would be."""
ROWS_OF_A_LABEL = 10
"""A column repeats the group or the hospital only if it has this many rows for each value. An id tells them too."""
DOTTED = 0.1
"""Scattered numbers look like ICD-9's if more than this share of them have decimals."""


@dataclass(frozen=True)
class Wishes:
    """What the user has said of the columns. The ``named`` ones are covariates, and with ``only_named`` no others."""

    named: Collection[str] = ()
    only_named: bool = False
    numeric: Collection[str] = ()
    categorical: Collection[str] = ()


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
        first = {}
        for role, values in self.codes.items():
            first[role] = ~pd.DataFrame({"person": self.people, "value": values}).duplicated().to_numpy()
        return first

    def beside(self, column: Array, role: str) -> tuple[Array, Array]:
        """A column's codes and a role's, at those first rows."""
        rows = self.first_stays[role]
        return column[rows], self.codes[role][rows]


def read_columns(
    candidates: pd.DataFrame, stays: pd.DataFrame, wishes: Wishes, written_as_codes: Mapping[str, str]
) -> dict[str, ColumnUse]:
    """How each column without a role is read. ``stays`` has the same rows, and whichever roles are known.

    A column that the user named as a covariate is always used: what would have left it out becomes a warning.
    """
    known = _known_roles(stays)
    readings = {}
    for name in candidates:
        column = candidates[name]
        is_named = name in wishes.named
        if wishes.only_named and not is_named:
            readings[name] = ColumnUse("left out", "is not among the covariates")
            continue
        unfit = _unfit(column, known)
        if unfit and not is_named:
            readings[name] = unfit
            continue
        readings[name] = _as_covariate(column, known, wishes, written_as_codes.get(name))
        if unfit:
            readings[name] = replace(readings[name], doubts=(Doubt(unfit.reason, IF_UNMEANT, grave=True),))
    return readings


def _known_roles(stays: pd.DataFrame) -> _Known:
    roles = {role: as_codes(stays[role]) for role in ("group", "hospital") if role in stays}
    if "person" in stays and stays["person"].dropna().duplicated().any():
        roles["person"] = number_people(stays["person"], len(stays))
    y = stays["outcome"].to_numpy(dtype=float) if "outcome" in stays else np.zeros(len(stays))
    time = stays["time"].to_numpy(dtype=float) if "time" in stays else None
    return _Known(y, roles, time)


def number_people(labels: pd.Series | None, rows: int) -> Array:
    """A number for each person. A row without a label is a person of its own."""
    people = np.full(rows, -1) if labels is None else as_codes(labels)
    return np.where(people < 0, rows + np.arange(rows), people)


def _unfit(column: pd.Series, known: _Known) -> ColumnUse | None:
    """Why a column is no covariate, if it is none."""
    own = as_codes(column)
    if (own == own[0]).all():
        return ColumnUse("left out", "is blank in every row" if own[0] < 0 else "has the same value in every row")
    if is_survey_weight(column):
        return ColumnUse("weight", "looks like a survey weight")
    for role in ("group", "hospital"):
        if role not in known.codes:
            continue
        mine, theirs = known.beside(own, role)
        if decides(mine, theirs, ROWS_OF_A_LABEL):
            return ColumnUse("left out", f"repeats the {role}")
        if decides(theirs, mine):
            return ColumnUse("left out", f"is decided by the {role}")

    reason = leakage.unfit(column, known.y, known.people, known.time)
    if reason and is_date(column):
        return ColumnUse("date", reason)
    if reason:
        return ColumnUse("id" if is_id(column) else "left out", reason)

    # Age and sex are decided by the person too, so only a label that is one person's alone is left out.
    is_label = not is_number(column) or is_whole(known_numbers(column))
    if is_label and known.people is not None and decides(own, known.people):
        return ColumnUse("id", "repeats the person")
    return None


def _as_covariate(column: pd.Series, known: _Known, wishes: Wishes, written: str | None) -> ColumnUse:
    """Read a column as a number or a category. ``written`` is the sign, if any, that its numbers are codes."""
    doubts = tuple(_doubts(column, known))
    reading = _as_numbers(column, known, wishes, written) if is_number(column) else _as_category(column, wishes)
    return replace(reading, doubts=doubts + reading.doubts)


def _doubts(column: pd.Series, known: _Known) -> Iterator[Doubt]:
    if reason := leakage.suspect(column, known.y, known.people, known.time):
        yield Doubt(reason, IF_LATER, grave=True)
    if may_be_date(column):
        yield Doubt("may be a date, saved as a serial number or a period", IF_DATE)
    has_levels = not is_number(column) or column.nunique() <= FEW_VALUES
    if has_levels and "group" in known.codes and nearly_decides(*known.beside(as_codes(column), "group")):
        yield NEAR_GROUP


def _as_category(column: pd.Series, wishes: Wishes) -> ColumnUse:
    if column.name in wishes.numeric:
        raise InputError(f"'{column.name}' holds text, so it cannot be --numeric. Blank its words with --missing.")
    if years_from_bands(column) is not None:
        return ColumnUse("category", "holds ages in bands")
    if column.name in wishes.categorical:
        return ColumnUse("category", "is listed as categorical")
    return ColumnUse("category", "holds text")


def _as_numbers(column: pd.Series, known: _Known, wishes: Wishes, written: str | None) -> ColumnUse:
    name = str(column.name)
    values = known_numbers(column)
    is_flag = len(np.unique(values)) <= 2
    could_be_codes = not (is_flag or name in wishes.numeric or codes.named_as_quantity(name))
    if could_be_codes and codes.named_as_code(name, values):
        return ColumnUse("category", "holds numbers, but is named like a code")
    if could_be_codes and written == "leading zeros":
        return ColumnUse("category", "holds numbers with leading zeros, as codes have")

    doubts = []
    stray = missing_codes(values)
    if stray:
        listed = [str(code) for code in stray]
        reason = f"has {' and '.join(listed)} apart from its other values, which may mean 'not recorded'"
        doubts.append(Doubt(reason, f"If so, pass --missing {' '.join(listed)}."))
    if could_be_codes and _may_be_codes(column.mask(column.isin(stray)), known, written):
        doubts.append(MAYBE_CODES)
    return ColumnUse("number", "holds two values" if is_flag else "holds numbers", tuple(doubts), tuple(stray))


def _may_be_codes(column: pd.Series, known: _Known, written: str | None) -> bool:
    """Whether numbers may be codes: by their name, by the way that they are written, or by their jumps."""
    values = known_numbers(column)
    distinct = len(np.unique(values))
    if distinct <= 2:
        return False
    whole = is_whole(values)
    scattered = codes.are_scattered(values)
    like_icd = scattered and np.mean(values % 1 != 0) > DOTTED
    if like_icd or (whole and written) or codes.hints_at_codes(str(column.name)):
        return True
    return (whole or scattered or distinct <= FEW_VALUES) and _jumps(column, known)


def _jumps(column: pd.Series, known: _Known) -> bool:
    """Whether the risk (of a high amount, if it is one), or the mix of groups, jumps between a number's values."""
    events = known.y if BINARY.accepts(known.y) else known.y > np.median(known.y)
    for classes in (events.astype(int), known.codes.get("group")):
        if classes is not None and codes.jumps(*without_repeats(column, classes, known.people)):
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
            if (np.abs(known_numbers(column)) > np.finfo(np.float32).max).any():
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
        fact = f"{subject} {doubt.reason}."
        if doubt.grave:
            fact += " Adjusting for it can create or hide a difference."
        yield Notice(fact, doubt.remedy, doubt.grave)
