"""Recognise age and sex, which belong in V, and read ages that are given in bands."""

import re

import numpy as np
import pandas as pd

from orthohet.inference.features import is_number
from orthohet.screening.values import MOSTLY, words

AGE_NAME = re.compile(r"\b(age|edad|idade|âge|alter|leeftijd)(\b|at|y|gr|cat|band)")
SEX_NAME = re.compile(r"\b(sex[oe]?|gender|female|male|g[eé]nero|geschlecht)\b")
INFANT_YEARS = 0.5
"""The age of a band that is given in days, weeks or months."""
OPEN_BAND_YEARS = 10
"""The width of a band that has no upper end."""


def years_from_bands(column: pd.Series) -> pd.Series | None:
    """The middle of each band of ages, such as '50 to 69' or '[70-80)'. None if the column holds no such bands."""
    if is_number(column) or not AGE_NAME.search(words(column.name)):
        return None
    middles = {band: _middle(str(band).lower()) for band in column.dropna().unique()}
    years = column.map(middles).astype(float)
    if years.nunique() < 2 or years.count() < MOSTLY * column.count():
        return None
    return years


def _middle(band: str) -> float:
    ends = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", band)][-2:]
    if not ends:
        return np.nan
    if re.search(r"month|week|day", band):
        return INFANT_YEARS
    is_one_age = re.fullmatch(r"[\d.]+( ?y\w*)?", band)
    if len(ends) == 2 or is_one_age:
        return float(np.mean(ends))
    if re.search(r"<|≤|under|less|younger|below|menor|menos", band):
        return ends[0] / 2
    return ends[0] + OPEN_BAND_YEARS / 2
