"""Recognise names and values that speak of what comes after admission, such as death, discharge and cost."""

import re
from collections.abc import Hashable

import pandas as pd

from orthohet.inference.features import is_number
from orthohet.screening.values import words

DEATH = r"death|\bdied|\bdead|deceased|expire|\bdod\b|mortality|\balive|surviv|[oó]bito|defunci"
FOLLOW_UP = r"\bsurv ?(time|days)|^(d|fu|os) ?time$|\btime to\b|follow ?up|\boutcome"
DISCHARGE = r"discharge|\bdisch|disposition|\bout ?time\b|egreso"
LENGTH_OF_STAY = r"\b(s|icu|hosp|unit)?los\b|hlos\b|length of stay|lengthofstay|\b(time|days) in (the )?(hosp|icu)"
COST = r"\bcharges?\b|\bcosts?\b|\bbill(ed)?\b|\bval tot|\bc[ou]sto"
"""Every file of Brazil's hospital system has ``VAL_TOT`` for the bill."""
CARE_GIVEN = r"\bdnr|\btiss ?\d*\b"
"""An order not to resuscitate, and the Therapeutic Intervention Scoring System."""
LATER_NAME = re.compile("|".join([DEATH, FOLLOW_UP, DISCHARGE, LENGTH_OF_STAY, COST, CARE_GIVEN]))

LATER_VALUE = re.compile(r"death|\bdied|\bdead\b|deceased|expired|\balive|survived|morgue|follow ?up")
FORECAST = re.compile(r"pred|prob|risk|score|expected|estimate|prior|previous|history|family")
"""Words that make the others harmless, as in ``predicted_mortality``."""
TIME_NAME = re.compile(r"time|days?\b|months|years|hours|date|offset|follow|los\b|length|survival$")
CENSORED_NAME = re.compile(r"\bcens|\bcnsr|\balive|surviv")
"""An event's column with such a name may have 1 for those who did not have the event."""
STAY_NAME = re.compile(r"\b(s|h|icu|hosp|unit)?los\b|length ?of ?stay|\b(time|days) in |\b(icu|hosp\w*) ?days")
"""An amount with such a name may be cut short by death."""
MOST_STATES = 50
"""A category with more values than this lists diagnoses or the like, among which 'sudden death' is harmless."""


def named_as_later(name: Hashable) -> bool:
    return bool(LATER_NAME.search(words(name)) and not FORECAST.search(words(name)))


def named_as_time(name: Hashable) -> bool:
    return bool(TIME_NAME.search(words(name)))


def has_later_values(column: pd.Series) -> bool:
    """Whether a category has a value such as 'Expired'."""
    if is_number(column):
        return False
    values = column.array.dropna().unique()
    if len(values) > MOST_STATES:
        return False
    texts = [words(str(value)) for value in values.tolist()]
    return any(LATER_VALUE.search(text) and not FORECAST.search(text) for text in texts)
