"""Recognise ids. As a covariate, an id is noise, or it smuggles in the order in which the rows were entered."""

import re

import numpy as np
import pandas as pd

from orthohet.inference.features import MAX_LEVELS, is_number
from orthohet.screening.values import is_whole, known_numbers, words

ID_NAME = re.compile(
    r"\b(id|ids|identifier|mrn|sno|uuid|guid|key|seqn|(row|record|case|serial|patient|subject) ?(no|nr|num|number))\b"
    r"|(patient|pat|pt|person|subject|subj|stay|case|record|row|encounter|admission|adm|visit|study|unique)p?id\b"
    r"|^(pid|eid|index|row|patient|person|subject)$"
)
PERSONAL_NAME = re.compile(
    r"\b((tele|cell)?phone|mobile|e ?mail|address|ssn|nhs|passport|surname|forename)( ?(no|nr|num|number))?$"
    r"|(^|\b(first|last|family|given|full|patient) ?)name$"
)
HOSPITAL_NAME = re.compile(r"(hosp(ital)?|facility|site|cent(er|re)|clinic) ?(id|name|code|no|num|number)?")
PERSON_NAME = re.compile(r"(unique ?)?(patient|pat|pt|p|person|subject|subj|nhs) ?(id|no|nr|nbr|num|number)?|mrn")

FEW_VALUES = 20
"""A column with no more values than this is no id, whatever its name."""
ROWS_IF_NAMED = 10
"""A column that is named like an id is one if it has fewer rows than this for each value."""
ROWS_IF_MANY = 4
"""The same for text with another name, and more values than a categorical may have."""
ROWS_IF_TEXT = 2
"""The same for any other text."""
REPEATS_BY_CHANCE = 10
"""Whole numbers that never repeat are ids if measurements would have repeated more often than this."""


def is_id(column: pd.Series) -> bool:
    """Whether a column has a value for each row or person."""
    codes, values = pd.factorize(column.array)
    rows = np.count_nonzero(codes >= 0)
    distinct = len(values)
    if distinct <= FEW_VALUES or column.dtype.kind == "m":
        return False
    if PERSONAL_NAME.search(words(column.name)):
        return True
    named = bool(ID_NAME.search(words(column.name)))

    if not is_number(column):
        if pd.api.types.infer_dtype(values) in ("floating", "mixed-integer-float", "decimal"):
            return False
        if named:
            return bool(distinct > rows / ROWS_IF_NAMED)
        return bool(distinct > rows / (ROWS_IF_MANY if distinct > MAX_LEVELS else ROWS_IF_TEXT))

    numbers = known_numbers(column)
    if not is_whole(numbers):
        return False
    if named:
        return bool(distinct > min(rows / ROWS_IF_NAMED, MAX_LEVELS))
    quartiles = np.quantile(numbers, (0.25, 0.75))
    expected_repeats = rows**2 / (4 * np.ptp(quartiles) + 1)
    return bool(distinct == rows and expected_repeats > REPEATS_BY_CHANCE)


def looks_like_hospital(column: pd.Series) -> bool:
    return bool(HOSPITAL_NAME.fullmatch(words(column.name))) and column.nunique() > 1


def looks_like_returning_person(column: pd.Series) -> bool:
    return bool(PERSON_NAME.fullmatch(words(column.name))) and FEW_VALUES < column.nunique() < column.count()
