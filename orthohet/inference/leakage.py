"""Find columns that should not be covariates: ids, dates, and whatever is known only after the outcome.

A reason completes the sentence "The column 'x' …", and never quotes a value. The outcome ``y`` may be 0 or 1, or an
amount. With a ``time`` to its event, a column is held against both.
"""

import re
from collections.abc import Hashable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from orthohet.inference.descriptive import auc
from orthohet.inference.families import BINARY, Array
from orthohet.inference.features import MAX_LEVELS, is_number

ID_NAME = re.compile(
    r"\b(id|ids|identifier|mrn|sno|uuid|guid|key|seqn|(row|record|case|serial|patient|subject) ?(no|nr|num|number))\b"
    r"|(patient|pat|pt|person|subject|subj|stay|case|record|row|encounter|admission|adm|visit|study|unique)p?id\b"
    r"|^(pid|eid|index|row|patient|person|subject)$"
)
PERSONAL_NAME = re.compile(
    r"\b((tele|cell)?phone|mobile|e ?mail|address|ssn|nhs|passport|surname|forename)( ?(no|nr|num|number))?$"
    r"|(^|\b(first|last|family|given|full|patient) ?)name$"
)
LATER_NAME = re.compile(
    r"death|\bdied|\bdead|deceased|expire|\bdod\b|mortality|\balive|surviv|\bsurv ?(time|days)|^(d|fu|os) ?time$"
    r"|\btime to\b|follow ?up|discharge|\bdisch|disposition|\b(s|h|icu|hosp|unit)?los\b|length of stay|lengthofstay"
    r"|\bcharges?\b|\bcosts?\b|cst$|\bdnr|\boutcome|\bout ?time\b|tiss(?!u)"
    r"|\b(time|days) in (the )?(hosp|icu)|hlos\b|\bbill(ed)?\b|[oó]bito|defunci|egreso|\bval tot|\bc[ou]sto"
)
LATER_VALUE = re.compile(r"death|\bdied|\bdead\b|deceased|expired|\balive|survived|morgue|follow ?up")
TIME_NAME = re.compile(r"time|days?\b|months|years|hours|date|offset|follow|los\b|length|survival$")
FORECAST_NAME = re.compile(r"pred|prob|risk|score|expected|estimate|prior|previous|history|family")
NAMED_LATER = "is named like something that is known only after admission"
GIVES_AWAY, ACCRUES = "gives the outcome away", f"goes with the outcome, and {NAMED_LATER}"
TELLS_OUTCOME = (GIVES_AWAY, ACCRUES)
PREDICTS_WELL = "predicts the outcome so well that it may be known only after admission"
GOES_WITH, PREDICTS_AMOUNT, SORTS_ALIKE = 0.3, 0.9, 0.995
"""Rank correlations with an amount. The last leaves room for an earlier measurement of the same thing."""
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){{1,2}}|\d\d?[-/ ]?{MONTH}[-/ ,]*(?:\d\d){{1,2}}"
    rf"|{MONTH} \d\d?,? \d{{4}})(?:[ t:,]+\d\d?:.*)?"
)


def unfit(column: pd.Series, y: Array, people: Array | None = None, time: Array | None = None) -> str | None:
    """Why a column must not silently be a covariate, if so."""
    if is_date(column):
        return "is a date" + ", whose presence gives the outcome away" * gives_away(column.isna(), y, people, time)
    if is_id(column):
        return "looks like an id"
    if gives_away(column, y, people, time):
        return GIVES_AWAY
    if (amount := time if BINARY.accepts(y) else y) is not None and _accrues_with(column, amount, people):
        return ACCRUES
    return None


def suspect(column: pd.Series, y: Array, people: Array | None = None, time: Array | None = None) -> str | None:
    """Why a column may be known only after admission, if so. The signs are too weak to leave it out."""
    if _named_as_later(column.name):
        return NAMED_LATER
    amount = time if BINARY.accepts(y) else y
    if (
        amount is not None
        and _follows(*without_repeats(column, amount, people), is_number(column))[0] > PREDICTS_AMOUNT
    ):
        return PREDICTS_WELL
    if not BINARY.accepts(y):  # nothing in an amount's values would reveal a column of deaths
        fatal = "dead" in words(column.name) or _has_later_values(column)
        return "may tell who died, which is known only after admission" if fatal else None
    values, y = without_repeats(column, y if 2 * y.sum() <= len(y) else 1 - y, people)
    if not _enough(y):
        return None
    ordered, levels, rate = is_number(column), count_levels(values, y), y.mean()
    if (
        (ordered and _separation(values, y) > 0.92)
        or _events_foretold(levels, 0.95) >= max(10, y.sum() / 3)
        or _event_free_rows(levels, ordered, rate) >= max(len(y) / 4, 50 / rate)
    ):
        return PREDICTS_WELL
    return None


def cautions(frame: pd.DataFrame, y: Array, people: Array | None, time: Array | None = None) -> Iterator[str]:
    """A warning for each column that is unfit or suspect, and is being used all the same."""
    for name, column in frame.items():
        if reason := unfit(column, y, people, time):
            yield f"The column '{name}' {reason}. Leave it out, unless you mean it to be a covariate."
        elif reason := suspect(column, y, people, time):
            yield f"The column '{name}' {reason}. Leave it out if it is."


def gives_away(column: pd.Series, y: Array, people: Array | None = None, time: Array | None = None) -> bool:
    """Whether a column all but is the outcome, or its time. To predict it well, as a score does, is not enough."""
    if time is not None and _is_amount(column, time, people):
        return True
    return _is_event(column, y, people) if BINARY.accepts(y) else _is_amount(column, y, people)


def _is_amount(column: pd.Series, y: Array, people: Array | None) -> bool:
    """Whether a column, or its being blank, sorts the rows as an amount does, as a logarithm or a band of it would."""
    values, y = without_repeats(column, y, people)
    readings = (_follows(values, y, is_number(column)), _follows(np.isnan(values).astype(float), y, True))
    return any(correlation > GOES_WITH and of_most > SORTS_ALIKE for correlation, of_most in readings)


def _accrues_with(column: pd.Series, y: Array, people: Array | None) -> bool:
    """Whether a column is named as something later, and goes with an amount, as charges do with days in hospital.

    It is also enough to equal the amount in a tenth of the rows beyond chance, as those days do the days to death.
    """
    if not _named_as_later(column.name):
        return False
    values, y = without_repeats(column, y, people)
    by_chance = pd.Series(values).map(pd.Series(y).value_counts(normalize=True)).sum()
    equal = np.sum(values == y) - by_chance if is_number(column) else 0
    return bool(_follows(values, y, is_number(column))[0] > GOES_WITH or equal >= max(30, len(y) / 10))


def _follows(values: Array, y: Array, ordered: bool) -> tuple[float, float]:
    """The size of a column's rank correlation with an amount, and that as a share of the most which their ties allow.

    A category's common levels are put in the order of their amounts. What chance could give counts as 0.
    """
    rows = pd.DataFrame({"x": values, "y": y}).dropna()
    levels = 2
    if not ordered:
        rows = rows[rows.groupby("x")["y"].transform("size") >= 10]
        levels, rows = rows["x"].nunique(), rows.assign(x=rows["y"].rank().groupby(rows["x"]).transform("mean"))
    if len(rows) < 30 or rows.nunique().min() < 2:
        return 0.0, 0.0
    x, y = (rows.rank() - (len(rows) + 1) / 2).to_numpy().T
    x = x if x @ y >= 0 else -x
    correlation = x @ y / np.sqrt((x @ x) * (y @ y))
    if correlation**2 * len(rows) < 20 + 2 * levels:
        return 0.0, 0.0
    return float(correlation), float(x @ y / (np.sort(x) @ np.sort(y)))


def _is_event(column: pd.Series, y: Array, people: Array | None) -> bool:
    """Whether a column all but is a 0/1 outcome.

    Any of these is enough:

    - Its AUC is over 0.99.
    - Values at which 99% of rows are events hold nine tenths of the events. Being blank is a value.
    - Values at which every row is an event hold a third of the events, and 200.
    - It has two values. One has a quarter of the rows and no event, where 200 are expected.

    Less is asked if its name or its values speak of a later event, such as death or discharge:

    - Values at which 95% of rows are events hold a third of the events.
    - It is a state or a time, and a tenth of the rows have under 1 event for every 100 expected, where 10 are.
    """
    values, y = without_repeats(column, y, people)
    if not _enough(y):
        return False
    ordered, later_values = is_number(column), _has_later_values(column)
    if ordered and _separation(values, y) > 0.99:
        return True
    later = later_values or _named_as_later(column.name)
    state_or_time = later_values or bool(TIME_NAME.search(words(column.name)))
    for events in (y, 1 - y):
        rate, total = events.mean(), events.sum()
        if rate > 0.6:  # what most rows have, many honest values all but promise
            continue
        for levels in (count_levels(values, events), count_levels(np.isnan(values).astype(float), events)):
            two = len(levels.rows) == 2
            if (
                _events_foretold(levels, 0.99) >= max(10, 0.9 * total)
                or _events_foretold(levels, 1) >= max(200, total / 3)
                or (two and levels.rows[levels.events == 0].sum() >= max(len(y) / 4, 200 / rate))
                or (later and _events_foretold(levels, 0.95) >= max(10, total / 3))
            ):
                return True
            free = _event_free_rows(levels, ordered and not two, rate) if later and (two or state_or_time) else 0
            if free >= max(len(y) / 10, 10 / rate):
                return True
    return False


class Levels(NamedTuple):
    """A column's values in order, with blank last, and the rows and events at each."""

    values: Array
    rows: Array
    events: Array


def count_levels(values: Array, y: Array) -> Levels:
    distinct, codes = np.unique(values, return_inverse=True)
    return Levels(distinct, np.bincount(codes), np.bincount(codes, y))


def without_repeats(column: pd.Series, y: Array, people: Array | None) -> tuple[Array, Array]:
    """The column as numbers, and the outcome, keeping one of a person's stays that have the same value and outcome."""
    if is_number(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes = pd.factorize(column.array)[0]
        values = np.where(codes < 0, np.nan, codes)
    if people is None:
        return values, y
    stays = pd.factorize(people)[0].astype(np.uint64)
    for part in (values, y):
        stays = stays * len(y) + pd.factorize(part, use_na_sentinel=False)[0].astype(np.uint64)
    first = ~pd.Index(stays).duplicated()
    return values[first], y[first]


def _separation(values: Array, y: Array) -> float:
    """The AUC of a number, or of its negative if that is higher, among the rows with a value."""
    known = ~np.isnan(values)
    return 0.5 + abs(auc(y[known], values[known]) - 0.5) if _enough(y[known]) else 0.5


def _events_foretold(levels: Levels, share: float) -> float:
    """The events at values that have five rows or more, of which at least this share are events."""
    return float(levels.events[(levels.rows >= 5) & (levels.events >= share * levels.rows)].sum())


def _event_free_rows(levels: Levels, ordered: bool, rate: float) -> int:
    """The most rows with next to no events: at one end of a number's range, or at a category's common values."""
    if ordered:
        known = np.flatnonzero(~np.isnan(levels.values))
        runs = [known, known[::-1]]
    else:
        common = np.flatnonzero(levels.rows * rate >= 10)
        runs = [common[np.argsort(levels.events[common] / levels.rows[common])]]
    rows, events = (np.concatenate([counts[run].cumsum() for run in runs]) for counts in (levels.rows, levels.events))
    return int(rows[events < 0.01 * rate * rows].max(initial=0))


def _enough(y: Array) -> bool:
    return BINARY.events(y) >= 10


@lru_cache(maxsize=256)
def words(name: Hashable) -> str:
    """A column's name in lower case, with spaces between its words."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", str(name)).lower().strip()


def _named_as_later(name: Hashable) -> bool:
    return bool(LATER_NAME.search(words(name)) and not FORECAST_NAME.search(words(name)))


def _has_later_values(column: pd.Series) -> bool:
    """Whether a category has a value such as 'Expired'."""
    if is_number(column) or len(values := column.array.dropna().unique()) > 50:
        return False
    return any(
        LATER_VALUE.search(text) and not FORECAST_NAME.search(text) for text in map(words, map(str, values.tolist()))
    )


def is_date(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if is_number(column):  # as 20140312
        values = known_numbers(column)
        if not len(values) or values.min() < 19e6 or values.max() >= 22e6:
            return False
        return bool((np.isin(values // 100 % 100, range(1, 13)) & np.isin(values % 100, range(1, 32))).all())
    return mostly_matches(column, DATE)


def mostly_matches(column: pd.Series, pattern: str) -> bool:
    """Whether four in five of a column's values match a pattern, judged by its first 200 distinct ones."""
    codes, values = pd.factorize(column.array)
    matched = np.array([bool(re.fullmatch(pattern, str(value).lower().strip())) for value in values[:200].tolist()])
    return bool(matched.any() and matched[codes[(codes >= 0) & (codes < 200)]].mean() >= 0.8)


def known_numbers(column: pd.Series) -> Array:
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return values[~np.isnan(values)]


def is_id(column: pd.Series) -> bool:
    """Whether a column has a value for each row or person. One with a few values has not, whatever its name."""
    codes, uniques = pd.factorize(column.array)
    rows, distinct = np.count_nonzero(codes >= 0), len(uniques)
    if distinct <= 20 or column.dtype.kind == "m":
        return False
    if PERSONAL_NAME.search(words(column.name)):
        return True
    named = bool(ID_NAME.search(words(column.name)))
    if not is_number(column):
        if pd.api.types.infer_dtype(uniques) in ("floating", "mixed-integer-float", "decimal"):
            return False
        return bool(distinct > rows / (10 if named else 4 if distinct > MAX_LEVELS else 2))
    values = known_numbers(column)
    if (values != np.round(values)).any():
        return False
    if named:
        return bool(distinct > min(rows / 10, MAX_LEVELS))
    # Measured whole numbers would repeat by chance, about this often.
    return bool(distinct == rows and rows**2 / (4 * np.ptp(np.quantile(values, (0.25, 0.75))) + 1) > 10)
