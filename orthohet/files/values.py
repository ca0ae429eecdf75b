"""Clean columns of text, decide which of them hold numbers, and read those exactly."""

import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orthohet.files.cells import TEXT
from orthohet.files.csvfile import BLANKS, NOT_A_VALUE

YES_NO = {"yes": "1", "no": "0"}
NUMBERLIKE = r"[-+$€£]?[\d.,\s'’]*\d[\d.,\s'’]*(?:e[-+]?\d+)?\s?[%€]?"
DOTTED_DATE = r"\d\d?\.\d\d?\.(?:\d\d){1,2}|\d{4}\.\d\d?\.\d\d?"
WHOLE = r"[1-9]\d{0,2}(?:[ '’]\d{3})+|[1-9]\d{0,2}(?:G\d{3})+|[1-9]\d?(?:G\d\d)+G\d{3}|\d+"
NUMBER = {
    mark: rf"[-+]?(?:(?:{WHOLE.replace('G', f'[{other}]')})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?"
    for mark, other in (".,", ",.")
}
"""A number with each decimal mark. The other mark, a space or an apostrophe may divide its thousands."""
BOUND = r"(?:[<>]=?|[≤≥]) ?-?[\d.,]*\d|[\d.,]*\d ?\+"
NOT_PLAIN = "is not a plain number"
MIXED_MARKS = "has a comma where other numbers have a point, or the reverse"


class Fault(NamedTuple):
    """The first row of a column that cannot be read, and why."""

    row: int
    problem: str


Parsed = tuple[dict[str, np.ndarray], dict[str, Fault]]
"""The columns that were read as floats, and the fault of each that could not be."""


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which values match the whole of a pattern. A blank does not."""
    return pc.match_substring_regex(text, f"(?s)^(?:{pattern})$").fill_null(False).to_numpy(zero_copy_only=False)


def among(text: pa.Array, words: Iterable[str]) -> pa.Array:
    return pc.is_in(text, pa.array(words, TEXT))


def is_yes_or_no(text: pa.Array) -> bool:
    """Whether a column has values, and all are yes or no in some letter case."""
    return bool(pc.all(among(pc.utf8_lower(text.drop_null().unique()), YES_NO)).as_py())


def blank(text: pa.Array, words: Iterable[str]) -> pa.Array:
    """Make the given words missing."""
    return pc.if_else(among(text, words), pa.scalar(None, TEXT), text)


def respell(text: pa.Array, spell: Callable[[str], str | None]) -> pa.Array:
    """Apply a function to a column, once for each distinct value."""
    words = text.dictionary_encode()
    return pa.array(map(spell, words.dictionary.to_pylist()), TEXT).take(words.indices)


def tidy(text: pa.Array, blanks: Iterable[str] = BLANKS) -> pa.Array:
    """Put text in one Unicode form, strip its outer spaces, and make its blanks missing."""
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = respell(text, lambda word: unicodedata.normalize("NFKC", word))
    return blank(pc.utf8_trim_whitespace(text), blanks)


def floats(text: pa.Array) -> np.ndarray | None:
    """Read a column of plain, finite numbers. Arrow rounds correctly, so a number's shortest text gives it again."""
    with suppress(pa.ArrowInvalid):
        numbers = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        if not np.isinf(numbers).any():
            return numbers
    return None


def as_digits(text: pa.Array) -> pa.Array:
    """Prepare a column for ``Numbers``: in lower case, with truth as 1 and 0, and with words such as n/a missing."""
    text = pc.replace_substring(blank(pc.utf8_lower(text), NOT_A_VALUE), "−", "-")
    for word, digit in (("true", "1"), ("false", "0")):
        text = pc.if_else(pc.equal(text, word), pa.scalar(digit, TEXT), text)
    return text


def at_bounds(text: pa.Array) -> pa.Array | None:
    """Write 90 for 90+ and 5 for <5. None unless such bounds are few beside the plain values: 1+ to 4+ are grades."""
    if not pc.any(pc.match_substring_regex(text, r"^[<>≤≥]|\+$")).as_py():
        return None
    levels = text.drop_null().unique()
    if not 0 < 2 * matches(levels, BOUND).sum() < matches(levels, NUMBERLIKE).sum():
        return None
    return pc.if_else(matches(text, BOUND), pc.utf8_trim(text, "<>=≤≥+ "), text)


def find_numbers(columns: dict[str, pa.Array], delimiter: str) -> Parsed:
    """Read the columns that hold numbers.

    One that is mostly numbers must be all numbers: read as categories, it would give a wrong answer.
    """
    plain = {}
    digits = {}
    for name, text in columns.items():
        if (read := floats(text)) is not None:
            plain[name] = read
        elif (found := _if_numbers(text)) is not None:
            digits[name] = found
    if any(matches(text.unique(), r".*,.*|.*\d\.\d+\.\d.*").any() for text in digits.values()):
        digits |= {name: as_digits(columns[name]) for name in plain}  # their points may divide thousands
        plain = {}
    numbers, faults = Numbers(delimiter).read(digits)
    return plain | numbers, faults


def _if_numbers(text: pa.Array) -> pa.Array | None:
    """The column as digits, if most of its values look like numbers or all are yes and no."""
    text = pc.utf8_lower(text)
    if is_yes_or_no(text):
        return respell(text, YES_NO.get)
    text = blank(as_digits(text), ["."])  # a lone stop is how Stata and SAS write a missing number
    known = text.drop_null()
    if not len(known) or matches(known, NUMBERLIKE).mean() < 0.5 or matches(known, DOTTED_DATE).mean() > 0.5:
        return None
    return text


class Numbers:
    """Reads the numbers of one file, which all have one decimal mark. ``thousands`` lets the other divide them."""

    def __init__(self, delimiter: str, thousands: bool = True) -> None:
        self.delimiter = delimiter
        self.thousands = thousands
        self.mark = ""

    def read(self, columns: dict[str, pa.Array]) -> Parsed:
        """Read columns of one length, as ``as_digits`` gives them. A long file may come in several batches."""
        if not columns:
            return {}, {}
        names = list(columns)
        text = pa.concat_arrays(list(columns.values()))
        faults: dict[str, Fault] = {}

        def where(pattern: str) -> np.ndarray:
            return matches(text, pattern).reshape(len(names), -1)

        def refuse(cells: np.ndarray, problem: str) -> None:
            for i in np.flatnonzero(cells.any(axis=1)):
                faults.setdefault(names[i], Fault(int(cells[i].argmax()), problem))

        point = where(NUMBER["."])
        comma = where(NUMBER[","])
        refuse(where(".*") & ~point & ~comma, NOT_PLAIN)
        sound = np.array([[name not in faults] for name in names])
        only = {",": comma & ~point & sound, ".": point & ~comma & sound}  # the numbers with a single reading
        has = {mark: where(f".*[{mark}].*") & sound for mark in only}
        if not self.mark and (only[","].any() or only["."].any()):
            self.mark = max(only, key=lambda mark: only[mark].sum())
        mark = self.mark or ("," if self.delimiter == ";" and not has["."].any() else ".")
        other = "," if mark == "." else "."
        if not self.mark:
            refuse(has[other], "has a comma that could mark decimals or thousands")
        refuse(only[other] if self.thousands else has[other], MIXED_MARKS)
        if has[other].any():  # among 0.875 and 1.125, a 1,250 is more likely a slip than a thousand times larger
            doubtful = where(rf".*[{mark}]\d{{3}}.*").any(axis=1) & ~(has[other] & only[mark]).any(axis=1)
            refuse(has[other] & doubtful[:, None], MIXED_MARKS)
        text = pc.if_else((only[mark] | point & comma).ravel(), text, pa.scalar(None, TEXT))
        text = pc.replace_substring(pc.replace_substring_regex(text, f"[ '’{other}]", ""), ",", ".")
        numbers = text.cast(pa.float64()).to_numpy(zero_copy_only=False).reshape(len(names), -1)
        refuse(np.isinf(numbers), NOT_PLAIN)
        return {name: row for name, row in zip(names, numbers, strict=True) if name not in faults}, faults
