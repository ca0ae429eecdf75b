"""Recognise numbers that are codes, such as a diagnosis's. Read as a quantity, a code adjusts for almost nothing."""

import re

import numpy as np
from scipy.special import chdtrc

from orthohet.inference.families import Array
from orthohet.screening.ages import AGE_NAME
from orthohet.screening.ids import HOSPITAL_NAME
from orthohet.screening.values import is_whole, words

CODE_NAME = re.compile(r"(\b(id|code?|cd|type|drg|zip|zipcode|postcode)|(?P<icd>\b(icd|dx|diag)))( ?\d+)*$")
MAYBE_CODE_NAME = re.compile(r"diagnos(is|tico|e)|\b(icd|cid|cie|dx|diag)\d*\b|\b(procedure|cause|reason|code)\b")
QUANTITY_NAME = re.compile(r"\b(age|days?|time|years?|hours?|since|n|num|number|count)\b")
COUNT_NAME = re.compile(r"^(n|num|number|count) ")

RECURRING = 5
"""A value recurs if this many rows have it."""
FAR_APART = 2
"""What is measured to a decimal has its common values closer together than this."""
ROWS_FOR_SHARE = 10
"""The test for jumps uses the values that have this many rows."""
JUMP_LEVEL = 0.001
"""The level of that test. It is strict because every column of every table takes it."""
HIGHEST_DEGREE = 8


def named_as_quantity(name: str) -> bool:
    """Whether a column is an age or a count by its name, as in ``num_procedures``."""
    return bool(AGE_NAME.search(words(name)) or COUNT_NAME.search(words(name)))


def named_as_code(name: str, values: Array) -> bool:
    """Whether numbers are codes by their column's name, as in ``drg_code``. Only ICD's may have decimals."""
    if HOSPITAL_NAME.fullmatch(words(name)):
        return True
    found = CODE_NAME.search(words(name))
    if not found or QUANTITY_NAME.search(words(name)):
        return False
    return bool(found["icd"]) or is_whole(values)


def hints_at_codes(name: str) -> bool:
    """Whether a name may be that of codes, as ``principal_diagnosis`` is, or of a quantity, as ``psa_diagnosis``."""
    return bool(MAYBE_CODE_NAME.search(words(name)) and not QUANTITY_NAME.search(words(name)))


def are_scattered(values: Array) -> bool:
    """Whether most rows have values that recur and lie far and unevenly apart, as ICD-9's 250.0, 410.1 and 428.0."""
    distinct, rows = np.unique(values, return_counts=True)
    recurs = rows >= RECURRING
    gaps = np.diff(distinct[recurs])
    if len(gaps) < 2 or rows[recurs].sum() <= len(values) / 2:
        return False
    return bool(gaps.mean() > FAR_APART and np.ptp(gaps) > FAR_APART)


def jumps(values: Array, classes: Array) -> bool:
    """Whether the share of any class, such as an outcome or a group, jumps from value to value, as among codes.

    This is a test of lack of fit: of a straight line for up to seven values, and of a polynomial for more. A column
    that jumps in neither the outcome nor the group can confound little beyond its trend.
    """
    distinct, counts = _class_counts(values, classes)
    if len(distinct) < 3:
        return False
    degree = min(max(len(distinct) // 4, 1), HIGHEST_DEGREE)
    place = distinct if degree == 1 else np.arange(len(distinct))
    curves = np.polynomial.legendre.legvander(2 * (place - place[0]) / np.ptp(place) - 1, degree)

    # Anscombe's transform gives each share a known variance, so the misfit has a chi-squared distribution.
    rows = counts.sum(axis=1, keepdims=True)
    precision = 2 * np.sqrt(rows + 0.5)
    shares = np.arcsin(np.sqrt((counts + 3 / 8) / (rows + 3 / 4)))
    misfit = np.linalg.lstsq(precision * curves, precision * shares)[1]
    if not len(misfit):
        return False
    tests = max(counts.shape[1] - 1, 1)
    return bool(chdtrc(len(distinct) - degree - 1, misfit.max()) < JUMP_LEVEL / tests)


def _class_counts(values: Array, classes: Array) -> tuple[Array, Array]:
    """The common values, and the rows of each class at each."""
    known = ~np.isnan(values) & (classes >= 0)
    distinct, codes = np.unique(values[known], return_inverse=True)
    counts = np.zeros((len(distinct), int(classes.max()) + 1))
    np.add.at(counts, (codes, classes[known]), 1)
    common = counts.sum(axis=1) >= ROWS_FOR_SHARE
    return distinct[common], counts[common]
