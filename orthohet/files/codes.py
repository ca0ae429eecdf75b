"""Tell codes, such as ICD-9's or postal ones, from measurements by the way that they are written."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from orthohet.files.values import matches

LETTER_CODE = r"[A-Za-z]{1,3}\d[\w.]*|\d{4}[FTU]"
"""As V45, E849.0 or CPT's 0001F. A number followed by a unit, as 12kg, is none."""
DIGITS = r"\d+(?:\.\d+)?"
CODE_NAME = re.compile(r"(?<![a-z])(zip|postal|icd|drg|cpt)(?![a-z])|(?<![a-z])(zip|post)?code\d*$", re.IGNORECASE)
FEW_CODES = 10


def are_mixed(text: pa.Array, name: str) -> bool:
    """Whether the words in a column that is mostly numbers are codes like the rest, and not slips.

    A sodium of 135, 140 or QNS looks just like a postal code of 135, 140 or OOS. So words count as codes only if
    they have the form of one, or the numbers have leading zeros or few values, or the column's name says so.
    """
    known = text.drop_null()
    levels = known.unique()
    words = known.filter(~matches(known, DIGITS))
    if not matches(levels, r"\w[\w.]*").all():
        return False
    if CODE_NAME.search(name) or (len(words) > 1 and matches(words, LETTER_CODE).all()):
        return True
    widths = pc.utf8_length(levels).unique().to_pylist()
    few = len(levels) <= min(FEW_CODES, len(known) / 10) and bool(matches(levels, r"\w+").all())
    return len(widths) == 1 and widths[0] >= 3 and len(words) > 1 and (few or has_leading_zeros(levels))


def has_leading_zeros(text: pa.Array) -> bool:
    return bool(pc.any(pc.starts_with(text, "0")).as_py() and matches(text, r"0\d+(?:\.\d+)?").any())


def merge_as_numbers(text: pa.Array) -> bool:
    """Whether different whole numbers would become one float, as 0389 and 389 do, or two ids of twenty digits."""
    levels = text.drop_null().unique()
    return bool(matches(levels, r"\d+").all()) and len(levels.cast(pa.float64()).unique()) < len(levels)
