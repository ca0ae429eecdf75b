"""Recognise survey weights. One describes the sampling, and not the patient, and often encodes the group."""

import re

import numpy as np
import pandas as pd

from orthohet.inference.features import is_number
from orthohet.screening.values import known_numbers, words

WEIGHT_NAME = re.compile(
    r"\b(sampl(e|ing)|survey|design|person|household|final|replicate|probability) ?(weights?|wt|wgt)\b"
    r"|^wt(int|mec|saf|sb|dr|fa)|^(per|disc|pat|trend|llcp|samp|hh)wt|^pweight$|peso amostral|factor de expansi"
)
"""Plain words, and the prefixes that the US national health surveys keep across all their files and years."""
MAYBE_WEIGHT_NAME = re.compile(r"weight|wgt|\bwt|wt\b|\bpeso\b")
OTHER_WEIGHT_NAME = re.compile(r"birth|\bbwt|body|\b(g|kg|lbs?|grams|drg|gain|loss|ratio)\b")

HEAVIEST_NEWBORN = 7000
"""In grams. A larger median is no body's weight in any usual unit."""
HEAVIEST_ADULTS = 400
"""In pounds. A larger median is that of newborns in grams, whose largest is under three times it."""
NEAR_ONE = 0.05
"""Normalised weights have a mean of 1, to within this."""


def is_survey_weight(column: pd.Series) -> bool:
    """Judge by the name. One that might be a body's weight must also be too large for that, or have a mean of 1."""
    name = words(column.name)
    if not is_number(column):
        return False
    if WEIGHT_NAME.search(name):
        return True
    if not MAYBE_WEIGHT_NAME.search(name) or OTHER_WEIGHT_NAME.search(name):
        return False
    values = known_numbers(column)
    if len(np.unique(values)) < 3 or values.min() < 0:
        return False
    median = np.median(values)
    too_spread = median > HEAVIEST_ADULTS and values.max() > 3 * median
    return bool(median > HEAVIEST_NEWBORN or too_spread or abs(values.mean() - 1) < NEAR_ONE)
