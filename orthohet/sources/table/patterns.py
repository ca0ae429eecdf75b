"""Signs, in a column's name and values, that it is not the plain measurement that it seems."""

import re

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from orthohet.inference.families import Array
from orthohet.inference.features import is_number
from orthohet.inference.leakage import MONTH, known_numbers, mostly_matches, words

AGE_NAME = re.compile(r"\b(age|edad|idade|âge|alter|leeftijd)(\b|at|y|gr|cat|band)|^ridageyr$")
SEX_NAME = re.compile(r"\b(sex[oe]?|gender|female|male|g[eé]nero|geschlecht|riagendr)\b")
CODE_NAME = re.compile(r"(\b(id|code?|cd|type|drg|zip|zipcode|postcode)|(?P<icd>\b(icd|dx|diag)))( ?\d+)*$")
MAYBE_CODE_NAME = re.compile(r"diagnos(is|tico|e)|\b(icd|cid|cie|dx|diag)\d*\b|\b(procedure|cause|reason|code)\b")
HOSPITAL_NAME = re.compile(r"(hosp(ital)?|facility|site|cent(er|re)|clinic) ?(id|name|code|no|num|number)?")
PERSON_NAME = re.compile(r"(unique ?)?(patient|pat|pt|p|person|subject|subj|nhs) ?(id|no|nr|nbr|num|number)?|mrn")
UNKNOWN_NAME = re.compile(r"unknown|missing|declined|refused|not (known|recorded|stated|specified)")
QUANTITY_NAME = re.compile(r"\b(age|days?|time|years?|hours?|since|n|num|number|count)\b")
COUNT_NAME = re.compile(r"^(n|num|number|count) ")
WEIGHT_NAME = re.compile(
    r"\b(sampl(e|ing)|survey|design|person|household|final|replicate|probability) ?(weights?|wt|wgt)\b"
    r"|^wt(int|mec|saf|sb|dr|fa)|^(per|disc|pat|trend|llcp|samp|hh)wt|^pweight$|peso amostral|factor de expansi"
)
MAYBE_WEIGHT_NAME = re.compile(r"weight|wgt|\bwt|wt\b|\bpeso\b")
OTHER_WEIGHT_NAME = re.compile(r"birth|\bbwt|body|\b(g|kg|lbs?|grams|drg|gain|loss|ratio)\b")
DATE_NAME = re.compile(r"date\b|\b(dt|dob|dod|fecha|datum|timestamp|datetime)\b")
PERIOD = rf"(19|20)\d\d[-/ ]?(?:[-/]\d\d?|[qwm]\d\d?)|(q[1-4]|\d\d?|{MONTH})[-/ ](19|20)\d\d"
SERIAL_DATES = ((14_000, 26_000), (32_000, 48_000), (6e8, 2.2e9), (6e11, 2.2e12), (1.2e10, 1.45e10))
"""Recent dates as days since 1960 or 1970 (Stata, SAS, R) and since 1900 (Excel), and as seconds or milliseconds."""
HIGH_CODES = (7, 8, 9, 77, 88, 97, 98, 99, 99.9, 99.99, 777, 888, 997, 998, 999, 999.9, 999.99, 7777, 8888, 9998, 9999)
LOW_CODES = (-1, -2, -7, -8, -9, -77, -88, -98, -99, -999, -9999, -99999)
MISSING_CODES = (*HIGH_CODES, *LOW_CODES, 99_999, 999_999, 9_999_999)


def is_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def named_as_quantity(name: str) -> bool:
    """Whether a column is an age or a count by its name, as in ``num_procedures``."""
    return bool(AGE_NAME.search(words(name)) or COUNT_NAME.search(words(name)))


def named_as_code(name: str, values: Array) -> bool:
    """Whether numbers are codes by their column's name, as in ``drg_code``. Only ICD's may have decimals."""
    if HOSPITAL_NAME.fullmatch(words(name)):
        return True
    found = CODE_NAME.search(words(name))
    return bool(found and not QUANTITY_NAME.search(words(name)) and (found["icd"] or is_whole(values)))


def hints_at_codes(name: str) -> bool:
    """Whether a name may be that of codes, as ``principal_diagnosis`` is, or of a quantity, as ``psa_diagnosis``."""
    return bool(MAYBE_CODE_NAME.search(words(name)) and not QUANTITY_NAME.search(words(name)))


def are_scattered(values: Array) -> bool:
    """Whether most rows have values that recur and lie far and unevenly apart, as ICD-9's 250.0, 410.1 and 428.0.

    What is measured to a decimal has its common values close together.
    """
    distinct, rows = np.unique(values, return_counts=True)
    gaps = np.diff(distinct[rows >= 5])
    return bool(len(gaps) > 1 and rows[rows >= 5].sum() > len(values) / 2 and min(gaps.mean(), np.ptp(gaps)) > 2)


def jumps(values: Array, classes: Array) -> bool:
    """Whether the share of any class, such as an outcome or a group, jumps from value to value, as among codes.

    This is a test of lack of fit at the 0.1% level: of a straight line for up to seven values, and of a polynomial for
    more. Anscombe's transform gives each share a known variance. A column that jumps in neither the outcome nor the
    group can confound little beyond its trend.
    """
    known = ~np.isnan(values) & (classes >= 0)
    distinct, codes = np.unique(values[known], return_inverse=True)
    width = int(classes.max()) + 1
    counts = np.bincount(codes * width + classes[known], minlength=len(distinct) * width).reshape(-1, max(width, 1))
    common = counts.sum(axis=1) >= 10
    distinct, counts = distinct[common], counts[common]
    if len(distinct) < 3:
        return False
    rows, degree = counts.sum(axis=1, keepdims=True), min(max(len(distinct) // 4, 1), 8)
    place = distinct if degree == 1 else np.arange(len(distinct))
    curves = np.polynomial.legendre.legvander(2 * (place - place[0]) / np.ptp(place) - 1, degree)
    precision = 2 * np.sqrt(rows + 0.5)
    shares = precision * np.arcsin(np.sqrt((counts + 3 / 8) / (rows + 3 / 4)))
    misfit = np.linalg.lstsq(precision * curves, shares)[1]
    return bool(len(misfit) and chdtrc(len(distinct) - degree - 1, misfit.max()) < 0.001 / max(width - 1, 1))


def decides(first: Array, second: Array, rows_each: int = 2) -> bool:
    """Whether knowing one column's code removes 98% of the errors in guessing another's (Goodman and Kruskal's λ).

    The first column needs ``rows_each`` rows for each value, on average. A value's first row is no evidence, since it
    is always guessed right. Blanks, coded -1, are passed over.
    """
    known = (first >= 0) & (second >= 0)
    first, second, rows = first[known], second[known], int(known.sum())
    values = np.count_nonzero(np.bincount(first))
    if values < 2 or values > rows / rows_each or not (errors := rows - np.bincount(second).max()):
        return False
    width = int(second.max()) + 1
    pairs, counts = np.unique(first * width + second, return_counts=True)
    right = np.maximum.reduceat(counts, np.flatnonzero(np.diff(pairs // width, prepend=-1))).sum()
    return bool(errors >= 10 and (rows - right) / (rows - values) <= 0.02 * errors / rows)


def nearly_decides(first: Array, second: Array) -> bool:
    """Whether one column's common codes remove most errors in guessing who has some code of another. -1 is blank."""
    known = (first >= 0) & (second >= 0)
    first, second, width = first[known], second[known], int(second.max()) + 1
    if not known.any():
        return False
    counts = np.bincount(first * width + second, minlength=(first.max() + 1) * width).reshape(-1, width)
    counts = counts[counts.sum(axis=1) >= 20]
    others = counts.sum(axis=1, keepdims=True) - counts
    before, after = np.minimum(counts.sum(axis=0), others.sum(axis=0)), np.minimum(counts, others).sum(axis=0)
    return bool(((before >= 20) & (after <= 0.4 * before)).any())


def is_survey_weight(column: pd.Series) -> bool:
    """By its name. One that might be a body's weight must also be too large for that, or have a mean of 1."""
    name = words(column.name)
    if not is_number(column) or not (WEIGHT_NAME.search(name) or MAYBE_WEIGHT_NAME.search(name)):
        return False
    values = known_numbers(column)
    if WEIGHT_NAME.search(name):
        return True
    if OTHER_WEIGHT_NAME.search(name) or len(np.unique(values)) < 3 or values.min() < 0:
        return False
    median = np.median(values)
    return bool(median > 7000 or (median > 400 and values.max() > 3 * median) or abs(values.mean() - 1) < 0.05)


def may_be_date(column: pd.Series) -> bool:
    """Whether a column looks like dates saved as serial numbers, or like periods such as 2020-03 and 2020Q1."""
    if not is_number(column):
        return mostly_matches(column, PERIOD)
    values = known_numbers(column)
    if not len(values) or (low := values.min()) == (high := values.max()):
        return False
    if low > 190_000 and high < 210_000 and np.isin(values % 100, range(1, 54)).all():  # as 202003
        return True
    if DATE_NAME.search(words(column.name)):
        return bool(high > 1000)
    return any(start <= low and high <= end for start, end in SERIAL_DATES) and len(np.unique(values)) > 10


def missing_codes(values: Array) -> list[float]:
    """Customary codes for 'not recorded', such as 99 and -9, that stand apart from a column's other values."""
    distinct, rows = np.unique(values, return_counts=True)
    customary = np.isin(distinct, MISSING_CODES)
    if len(distinct) < 3 or not customary.any():
        return []
    high = _beyond(distinct, rows, customary & (distinct > 0))
    rest = len(distinct) - len(high)
    low = _beyond(-distinct[:rest][::-1], rows[:rest][::-1], (customary & (distinct < 0))[:rest][::-1])
    heaps = [
        distinct[i]
        for i in np.flatnonzero(np.isin(distinct[:rest], (99, 999)))
        if i >= 10 and rows[i] >= 10 * np.delete(rows[i - 3 : i + 4], 3).max()
    ]
    return sorted(int(code) if code % 1 == 0 else float(code) for code in (*-low, *heaps, *high))


def _beyond(distinct: Array, rows: Array, customary: Array) -> Array:
    """The highest values, if they are all customary and either far above the rest or heaped after a gap."""
    first = len(distinct) - int(np.cumprod(customary[::-1]).sum())
    for i in range(max(first, 2), len(distinct)):
        gap, span, count = distinct[i] - distinct[i - 1], distinct[i - 1] - distinct[0], rows[i:].sum()
        last = slice(max(i - 4, 0), i)
        heaped = gap > 2 * np.diff(distinct[last]).max() and count >= max(5, 2 * rows[last].max())
        if heaped or gap > span * (0.5 if count >= 5 else 3):
            return distinct[i:]
    return distinct[:0]


def years_from_bands(column: pd.Series) -> pd.Series | None:
    """The middle of each band of ages, such as '50 to 69' or '[70-80)'. None if the column holds no such bands."""
    if is_number(column) or not AGE_NAME.search(words(column.name)):
        return None
    years = column.map({band: _middle(str(band).lower()) for band in column.dropna().unique()}).astype(float)
    return years if years.nunique() > 1 and years.count() >= 0.8 * column.count() else None


def _middle(band: str) -> float:
    """The middle of an age band. One with no upper end is taken to be ten years wide."""
    ends = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", band)][-2:]
    if not ends:
        return np.nan
    if re.search(r"month|week|day", band):
        return 0.5
    if len(ends) == 2 or re.fullmatch(r"[\d.]+( ?y\w*)?", band):
        return float(np.mean(ends))
    return ends[0] / 2 if re.search(r"<|≤|under|less|younger|below|menor|menos", band) else ends[0] + 5
