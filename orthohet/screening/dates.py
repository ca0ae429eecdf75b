"""Recognise dates. One is seldom meant as a covariate, and a date of discharge or death tells the outcome."""

import re

import numpy as np
import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.features import is_number
from orthohet.screening.values import known_numbers, mostly_matches, words

MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){{1,2}}|\d\d?[-/ ]?{MONTH}[-/ ,]*(?:\d\d){{1,2}}"
    rf"|{MONTH} \d\d?,? \d{{4}})(?:[ t:,]+\d\d?:.*)?"
)
"""2014-03-12, 12/03/14, 12mar2014 or March 12, 2014, with or without a time of day."""
PERIOD = rf"(19|20)\d\d[-/ ]?(?:[-/]\d\d?|[qwm]\d\d?)|(q[1-4]|\d\d?|{MONTH})[-/ ](19|20)\d\d"
"""2020-03, 2020Q1 or March 2020."""
DATE_NAME = re.compile(r"date\b|\b(dt|dob|dod|fecha|datum|timestamp|datetime)\b")
SERIAL_DATES = (
    (14_000, 26_000),  # days since 1960 (Stata, SAS) or 1970 (R)
    (32_000, 48_000),  # days since 1900 (Excel)
    (6e8, 2.2e9),  # seconds since 1960 or 1970
    (6e11, 2.2e12),  # milliseconds since then
    (1.2e10, 1.45e10),  # seconds since 1582 (SPSS)
)
"""The ranges in which recent dates lie when they are saved as numbers."""
LARGEST_PART = 1000
"""A column that is named like a date, and has no larger number, is only a part of one, such as its month."""
FEW_VALUES = 10


def is_date(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if is_number(column):
        return _are_days(known_numbers(column))
    return mostly_matches(column, DATE)


def may_be_date(column: pd.Series) -> bool:
    """Whether a column looks like dates saved as serial numbers, or like periods such as 2020-03 and 2020Q1."""
    if not is_number(column):
        return mostly_matches(column, PERIOD)
    values = known_numbers(column)
    distinct = len(np.unique(values))
    if distinct < 2:
        return False
    if _are_months_or_weeks(values):
        return True
    if DATE_NAME.search(words(column.name)):
        return bool(values.max() > LARGEST_PART)
    is_serial = any(start <= values.min() and values.max() <= end for start, end in SERIAL_DATES)
    return is_serial and distinct > FEW_VALUES


def _are_days(values: Array) -> bool:
    """Whether numbers are written as 20140312."""
    if not len(values) or values.min() < 1900_00_00 or values.max() >= 2200_00_00:
        return False
    months = values // 100 % 100
    days = values % 100
    return bool(np.isin(months, range(1, 13)).all() and np.isin(days, range(1, 32)).all())


def _are_months_or_weeks(values: Array) -> bool:
    """Whether numbers are written as 202003."""
    return bool(values.min() > 1900_00 and values.max() < 2100_00 and np.isin(values % 100, range(1, 54)).all())
