"""Check a table's outcome, and its time to event, against their kind."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from orthohet.errors import InputError, Notice, suggest
from orthohet.files.reader import Contents
from orthohet.inference.features import is_number
from orthohet.screening.dates import is_date, may_be_date
from orthohet.screening.later import CENSORED_NAME, STAY_NAME
from orthohet.screening.unknown import LOW_CODES, missing_codes
from orthohet.screening.values import is_whole, known_numbers, words
from orthohet.sources.table.labels import Labels
from orthohet.sources.table.roles import Roles

FEW_VALUES = 5
"""Whole numbers with no more values than this may as well be codes as counts."""
AS_EVENT = "name the values that are events with --event"
AS_COUNT = "pass --kind count, to compare groups by the ratio of their means"
AS_MEASUREMENT = "pass --kind continuous, to compare groups by the difference of their means"
FROM_DATES = "Compute the days between two dates in a file for --cohort, as date_diff('day', a::DATE, b::DATE)."


def read_outcome(column: pd.Series, roles: Roles) -> pd.Series:
    """The outcome as numbers: an amount as it is, or 1 for an event and 0 for none."""
    name = roles.outcome
    if roles.is_amount:
        return _amounts(column, f"the outcome '{name}'", roles.kind == "continuous")
    if roles.event is None:
        if not is_zero_or_one(column):
            raise InputError(f"the outcome '{name}' is not 0 or 1. {suggest_kind(column, roles)}")
        return column
    values = column.str.casefold()
    for event in roles.event:
        if not (values == event.casefold()).any():
            hint = suggest(event, roles.shared_values(column)) or " Correct --event."
            raise InputError(f"the outcome '{name}' is never '{event}'.{hint}")
    return values.isin([event.casefold() for event in roles.event]).astype(float).where(values.notna())


def read_time(column: pd.Series, roles: Roles) -> pd.Series:
    """The time to the event or to censoring."""
    what = f"the time '{roles.time}'"
    if is_zero_or_one(column) and column.nunique() == 2:
        raise InputError(f"{what} is only ever 0 or 1. If it marks the event, swap it with --outcome.")
    return _amounts(column, what, signed=False)


def is_zero_or_one(column: pd.Series) -> bool:
    return is_number(column) and bool(column.dropna().isin((0, 1)).all())


def likely_kind(column: pd.Series) -> str:
    """The kind that an outcome's values suggest. "binary" is for text and for a few codes, which need an event."""
    if not is_number(column):
        return "binary"
    values = known_numbers(column)
    values = values[~np.isin(values, missing_codes(values))]
    distinct = len(np.unique(values))
    whole = is_whole(values)
    if distinct <= (FEW_VALUES if whole else 2):
        return "binary"
    piled_near_zero = values.min() >= 0 and values.std() > values.mean() / 2
    return "count" if piled_near_zero else "continuous"


def suggest_kind(column: pd.Series, roles: Roles) -> str:
    """What to do about an outcome that is not 0 or 1. It quotes no value."""
    if not is_number(column) or column.nunique() <= 2 or roles.kind == "binary" or roles.time is not None:
        return f"N{AS_EVENT[1:]}."
    if (kind := likely_kind(column)) == "binary":
        return f"If its few values are codes, {AS_EVENT}. If they are a count, {AS_COUNT}."
    if kind == "count":
        return (
            f"It looks like a count or a length of stay. If so, {AS_COUNT}. For a difference, pass --kind continuous. "
            "If it is a time to an event, give it to --time, and the event's column to --outcome."
        )
    return f"It looks like a measurement. If so, {AS_MEASUREMENT}. If it holds codes, {AS_EVENT}."


def _amounts(column: pd.Series, what: str, signed: bool) -> pd.Series:
    if column.notna().any() and is_date(column):
        raise InputError(f"{what} holds dates, and must be an amount. {FROM_DATES}")
    if not is_number(column):
        raise InputError(
            f"{what} holds text, and must be numbers. Give words that mean 'not recorded' to --missing, and write "
            "any others, such as '120 +', as numbers. If the file has labels for its numbers, name it with --numeric."
        )
    values = known_numbers(column)
    if (np.abs(values) > np.finfo(np.float32).max).any():
        raise InputError(f"{what} has infinite values. Make them blank.")
    if not signed and (values < 0).any():
        codes = " ".join(str(code) for code in LOW_CODES if code in values) or "VALUE"
        other = " For a measurement that can be negative, pass --kind continuous." if "the outcome" in what else ""
        raise InputError(
            f"{what} is negative in some rows. Correct them, or if that means 'not recorded', pass --missing {codes}."
            + other
        )
    if len(values) and np.ptp(values) == 0:
        raise InputError(f"{what} has the same value in every row. Check that it is the right column.")
    return column.astype(float)


def warn_of_outcome(stays: pd.DataFrame, roles: Roles) -> Iterator[str]:
    """Warn of an amount or a time that seems to hold dates or codes for 'not recorded', and of a reversed event."""
    if roles.time and roles.outcome and roles.event is None and CENSORED_NAME.search(words(roles.outcome)):
        yield Notice(
            f"1 in '{roles.outcome}' is read as the event, and 0 as censored.",
            "If it is the reverse, pass --event 0.",
            grave=True,
        )
    for role in ("outcome", "time"):
        if role not in stays or (role == "outcome" and not roles.is_amount):
            continue
        column = stays[role].rename(roles.columns[role])
        if codes := [str(code) for code in missing_codes(known_numbers(column))]:
            fact = (
                f"The {role} '{column.name}' has {' and '.join(codes)} apart from its other values, which may mean "
                "'not recorded'."
            )
            yield Notice(fact, f"If so, pass --missing {' '.join(codes)}.", grave=True)
        if may_be_date(column):
            fact = f"The {role} '{column.name}' may be a date, saved as a serial number, and no amount."
            yield Notice(fact, FROM_DATES, grave=True)
    if {"time", "outcome"} <= set(stays) and _heavily_tied(stays["time"], stays["outcome"] == 1):
        fact = (
            f"Over a quarter of the stays at risk have the event at one value of '{roles.time}'. Such ties draw a "
            "hazard ratio towards 1."
        )
        yield Notice(fact, "Give finer times if you have them.", grave=True)


def _heavily_tied(time: pd.Series, event: pd.Series) -> bool:
    """Whether one time holds a fifth of the events, and a quarter of the stays still at risk."""
    counts = event.groupby(time).agg(["sum", "size"]).iloc[::-1]
    return bool(((counts["sum"] > max(event.sum() / 5, 10)) & (counts["sum"] > counts["size"].cumsum() / 4)).any())


def describe_question(contents: Contents, roles: Roles, labels: Labels) -> dict[str, Any]:
    """What the page must say of a time or an amount. It is empty for an outcome of 0 or 1."""
    amount = roles.time or (roles.outcome if roles.is_amount else None)
    limits = []
    if amount is None:
        return {}
    name = labels.column(amount)
    if amount in contents.bounded:
        loss = "An event past the bound counts as if at it" if roles.time else "A difference past the bound is not seen"
        limits.append(f"In {name}, values such as 120+ are read as the number at their bound. {loss}.")
    if roles.is_amount and STAY_NAME.search(words(amount)):
        limits.append(f"If {name} is a length of stay, a short one can mean an early death. Such stays count too.")
    if roles.time and roles.event and contents.frame[roles.outcome].str.casefold().nunique() > len(roles.event) + 1:
        limits.append(
            "Every other ending counts as censoring. If one of them rules the event out, the hazard ratio is for "
            "those still at risk, and the curves overstate how many ever have the event."
        )
    return ({"time": name} if roles.time else {}) | ({"limits": limits} if limits else {})
