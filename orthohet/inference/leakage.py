"""Find columns that should not be covariates: ids, dates, and whatever is known only after the outcome.

A reason completes the sentence "The column 'x' …", and never quotes a value.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from orthohet.inference.descriptive import auc
from orthohet.inference.families import Array
from orthohet.inference.features import MAX_LEVELS, is_number


ID_NAME = re.compile(
    r"\b(id|ids|identifier|mrn|sno|uuid|guid|key|seqn|(row|record|case|serial|patient|subject) ?(no|nr|num|number))\b"
    r"|(patient|pat|pt|person|subject|subj|stay|case|record|row|encounter|admission|adm|visit|study|unique)p?id\b"
    r"|^(pid|eid|index|row|patient|person|subject)$"
)
LATER_NAME = re.compile(
    r"death|\bdied|\bdead|deceased|expire|\bdod\b|mortality|\balive|surviv|\bsurv ?(time|days)|^(d|fu|os) ?time$"
    r"|\btime to\b|follow ?up|discharge|\bdisch|disposition|\b(s|h|icu|hosp|unit)?los\b|length of stay|lengthofstay"
    r"|\bcharges?\b|\bcosts?\b|cst$|\bdnr|\boutcome|\bout ?time\b|tiss(?!u)"
)
FORECAST_NAME = re.compile(r"pred|prob|risk|score|expected|estimate|prior|previous|history|family")
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){{1,2}}|\d\d?[-/ ]?{MONTH}[-/ ,]*(?:\d\d){{1,2}}"
    rf"|{MONTH} \d\d?,? \d{{4}})(?:[ t:,]+\d\d?:.*)?"
)


def _without_repeats(column: pd.Series, y: Array, people: Array | None) -> tuple[pd.Series, Array]:
    """Keep one of a person's stays with the same value and outcome, which are one piece of evidence."""
    if people is None:
        return column, y
    first = ~pd.DataFrame({"person": people, "value": pd.factorize(column)[0], "y": y}).duplicated().to_numpy()
    return column[first], y[first]


def unfit(column: pd.Series, y: Array, people: Array | None = None) -> str | None:
    """Why a column must not silently be a covariate, if so."""
    if _is_date(column):
        return (
            "is a date, whose presence gives the outcome away" if gives_away(column.isna(), y, people) else "is a date"
        )
    if _is_id(column):
        return "looks like an id"
    return "gives the outcome away" if gives_away(column, y, people) else None


def suspect(column: pd.Series, y: Array, people: Array | None = None) -> str | None:
    """Why a column may be known only after admission, if so. The signs are too weak to refuse it."""
    if not _is_binary(y):
        return None
    if _named_as_later(column):
        return "is named like something that is known only after admission"
    column, y = _without_repeats(column, y, people)
    if not _enough(y):
        return None
    events = y if y.mean() <= 0.5 else 1 - y
    levels, rate = _levels(column, events), events.mean()
    ranks_well = _separation(column, y) > 0.95
    if ranks_well or _event_free_rows(levels, is_number(column), rate) >= max(len(y) / 4, 50 / rate):
        return "predicts the outcome so well that it may be known only after admission"
    return None


def cautions(frame: pd.DataFrame, y: Array, people: Array | None) -> Iterator[str]:
    """A warning for each column that is unfit or suspect, and is being used all the same."""
    for name, column in frame.items():
        if reason := unfit(column, y, people):
            yield f"The column '{name}' {reason}. Leave it out, unless you mean it to be a covariate."
        elif reason := suspect(column, y, people):
            yield f"The column '{name}' {reason}. Leave it out if it is."


def gives_away(column: pd.Series, y: Array, people: Array | None = None) -> bool:
    """Whether a column's values, or its being missing, all but decide a 0/1 outcome for many rows.

    Any of these is enough. The last needs less evidence from a column that is named like a later event.

    - Values at which 95% of rows are events hold a third of all events.
    - The area under the ROC curve is over 0.985, or under 0.015.
    - A quarter of the rows are spared: they have under 1 event for every 100 expected, and 200 are expected.
    """
    column, y = _without_repeats(column, y, people)
    if not _is_binary(y) or not _enough(y):
        return False
    named = _named_as_later(column)
    for events in (y, 1 - y):
        if events.mean() > 0.6:  # what most rows have, many honest values all but promise
            continue
        levels = _levels(column, events)
        if _separation(column, y) > 0.985:
            return True
        for table in (levels, _levels(column.isna(), events)):
            deadly = table[(table["size"] >= 5) & (table["sum"] >= 0.95 * table["size"])]
            if deadly["sum"].sum() >= max(10, events.sum() / 3):
                return True
            spared = _event_free_rows(table, table is levels and is_number(column), events.mean())
            if spared >= (max(len(y) / 10, 10 / events.mean()) if named else max(len(y) / 4, 200 / events.mean())):
                return True
    return False


def _levels(column: pd.Series, y: Array) -> pd.DataFrame:
    """The events ("sum") and rows ("size") at each value. Numbers are in order, and missing is a value."""
    values = column.to_numpy(dtype=float, na_value=np.nan) if is_number(column) else pd.factorize(column)[0]
    codes, index = pd.factorize(values, sort=True, use_na_sentinel=False)
    return pd.DataFrame({"sum": np.bincount(codes, y), "size": np.bincount(codes)}, index)


def _separation(column: pd.Series, y: Array) -> float:
    """The AUC of a number, or of its negative if that is higher, among the rows with a value."""
    known = column.notna().to_numpy()
    if not is_number(column) or not _enough(y[known]):
        return 0.5
    return 0.5 + abs(auc(y[known], column[known].to_numpy(dtype=float)) - 0.5)


def _event_free_rows(levels: pd.DataFrame, ordered: bool, rate: float) -> int:
    """The most rows with next to no events: at one end of a number's range, or at a categorical's common values."""
    if ordered:
        known = levels[levels.index.notna()]
        runs = [known, known[::-1]]
    else:
        common = levels[levels["size"] * rate >= 10]
        runs = [common.iloc[np.argsort(common["sum"] / common["size"])]]
    totals = np.concatenate([run.to_numpy().cumsum(axis=0) for run in runs])
    return int(totals[totals[:, 0] < 0.01 * rate * totals[:, 1], 1].max(initial=0))


def _is_binary(y: Array) -> bool:
    return bool(np.isin(y, (0, 1)).all())


def _enough(y: Array) -> bool:
    return bool(min(y.sum(), len(y) - y.sum()) >= 10)


def _words(column: pd.Series) -> str:
    """A column's name in lower case, with spaces between its words."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", str(column.name)).lower().strip()


def _named_as_later(column: pd.Series) -> bool:
    return bool(LATER_NAME.search(_words(column)) and not FORECAST_NAME.search(_words(column)))


def _is_date(column: pd.Series) -> bool:
    values = column.dropna().iloc[:2000]
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if not len(values):
        return False
    if is_number(column):  # as 20140312
        text = values.astype(float).astype(str)
        return bool(text.str.fullmatch(r"(19|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])\.0").all())
    return bool(values.astype(str).str.lower().str.strip().str.fullmatch(DATE).mean() >= 0.8)


def _is_id(column: pd.Series) -> bool:
    known = column.dropna()
    rows, distinct, named = len(known), known.nunique(), ID_NAME.search(_words(column))
    if distinct <= 20 or column.dtype.kind == "m":
        return False
    if not is_number(column):
        if pd.api.types.infer_dtype(known) in ("floating", "mixed-integer-float", "decimal"):
            return False
        return bool(distinct > rows / (10 if named else 4 if distinct > MAX_LEVELS else 2))
    values = known.to_numpy(dtype=float)
    if (values != np.round(values)).any():
        return False
    # Measured whole numbers would repeat by chance, about this often.
    repeats = rows**2 / (4 * np.ptp(np.quantile(values, (0.25, 0.75))) + 1)
    return bool(named or (distinct == rows and repeats > 10))
