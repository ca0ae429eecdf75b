"""Read a table with a row for each observation: CSV, Parquet, Excel, Stata, SAS, SPSS or a data frame.

Each is first turned into cells of text, so one set of rules decides what is a number in all of them.
"""

import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from orthohet.errors import InputError, Notice
from orthohet.files import codes, redcap, values
from orthohet.files.cells import TEXT, RawTable, Selection, listed, normal
from orthohet.files.csvfile import BLANKS
from orthohet.files.file import File
from orthohet.files.formats import read_cells
from orthohet.files.frames import DATA_FRAME, frame_cells

WHOLE = r"^(-?\d+)[.,]0+$"
DECIMAL = re.compile(r"-?\d+(\.\d+)?")
ALWAYS_BLANK = ("", "?")
"""Blank even where the file has typed it as text. There NA may be North America, or Native American."""
LONGEST_EXACT = 2**53
"""A float cannot hold every whole number beyond this."""
FEW_LEVELS = 20
"""A categorical with more levels, all of them decimal numbers, was probably meant as a number."""
MOST_COMPARED = 100
"""Spellings are compared only in a categorical with no more levels than this."""


@dataclass(frozen=True)
class Contents:
    """What a file holds. The keys of each mapping are columns of ``frame``."""

    frame: pd.DataFrame
    """Floats where every value is a number, else text. Dates are text. The index is the line in the file."""
    warnings: list[str]
    """What the user should know about how the file was read."""
    column_labels: dict[str, str]
    """The file's own description of a column (Stata, SPSS, SAS)."""
    value_labels: dict[str, dict[str, str]]
    """For columns of text, the file's own label for each code. In ``frame`` the labels have replaced the codes."""
    codes: dict[str, str]
    """Columns of numbers that are written like codes, with the sign of it: "quoted" or "leading zeros"."""
    blanked: dict[str, list[str]] = field(default_factory=dict)
    """The ``missing`` values that were found in a column."""
    unreadable: list[str] = field(default_factory=list)
    """The columns that only a ``lenient`` reading accepts."""
    written: dict[str, pa.Array] = field(default_factory=dict)
    """For a ``lenient`` reading, the text of each column that became numbers."""
    bounded: list[str] = field(default_factory=list)
    """The columns in which values such as 90+ were read as the number at their bound."""


def read_contents(
    source: Path | zipfile.Path | pd.DataFrame,
    named: Sequence[str] = (),
    *,
    only_named: bool = False,
    ignore: Sequence[str] = (),
    text: Sequence[str] = (),
    numeric: Sequence[str] = (),
    missing: Sequence[str] | Callable[[str], Sequence[str]] = (),
    lenient: bool = False,
) -> Contents:
    """Read a table from a data frame or a file, which may lie in a zip.

    ``named`` columns must exist. They are found in any letter case, and get the spelling that the user gave.
    ``only_named`` reads no others, and ``ignore`` leaves some out.
    ``text`` columns must exist too, and stay text whatever they hold.
    ``numeric`` columns keep their numbers, though the file has labels for them.
    ``missing`` values are made blank in every column, before its type is decided, with a warning that says where.
    A function gives them for each column instead, and leaves the telling to its caller.
    ``lenient`` keeps as text, with a warning, a column of numbers that would be refused for a stray word. It also
    keeps numbers with leading zeros as text. It is for callers that go on to reshape the table.
    """
    selection = Selection([*named, *text], only_named, ignore)
    if isinstance(source, pd.DataFrame):
        file = DATA_FRAME
        cells = frame_cells(source, selection, text)
    else:
        file = str(File(source))
        cells = read_cells(File(source), selection)

    columns, blanked = _clean(cells, missing if callable(missing) else lambda _: missing, numeric, file)
    if missing and not callable(missing):
        where = f"were made blank in {listed(list(blanked))}" if blanked else "are in no column"
        cells.warnings.append(f"The values given as missing ({', '.join(missing)}) {where}.")
    if apart := redcap.filled_on_other_rows(columns):
        cells.warnings.append(
            Notice(
                "This REDCap export has several rows for each record. Blank in every record's first row, and filled "
                f"only in its repeats or later events: {listed(apart)}.",
                "Bring them to one row with GROUP BY in a file for --cohort.",
            )
        )
    columns = {name: column for name, column in columns.items() if selection.wants(name)}

    declared = {name for name in cells.typed_text & set(columns) if _is_meant_as_text(columns[name], blanked.get(name))}
    free = {name: column for name, column in columns.items() if name not in text and name not in declared}
    bounded = _with_bounds_as_numbers(free)
    numbers, unreadable = _numbers(free | bounded, cells, lenient, file)
    bounded = {name: column for name, column in bounded.items() if name in numbers}
    if bounded:
        cells.warnings.append(
            f"Values such as 90+ or <5 are read as the number at their bound in {listed([*bounded])}."
        )
        columns |= bounded

    numbers = {name: read for name, read in numbers.items() if not _stays_text(columns[name], read, lenient)}
    coded = {name: "quoted" for name in numbers if name in cells.quoted}
    coded |= {name: "leading zeros" for name in numbers if codes.has_leading_zeros(columns[name])}
    typed = {name: numbers[name] if name in numbers else pd.array(column, "str") for name, column in columns.items()}
    frame = pd.DataFrame(typed, pd.Index(cells.lines))
    for name in frame.columns.intersection(text):
        frame[name] = whole_labels(frame[name])
    return Contents(
        frame,
        cells.warnings,
        column_labels={name: words for name, words in cells.column_labels.items() if name in columns},
        value_labels={name: found for name, found in cells.value_labels.items() if name in columns.keys() - numbers},
        codes=coded,
        blanked={name: found for name, found in blanked.items() if name in columns},
        unreadable=unreadable,
        written={name: columns[name] for name in numbers} if lenient else {},
        bounded=list(bounded),
    )


def _is_meant_as_text(column: pa.Array, blanked: list[str] | None) -> bool:
    """Whether to trust a source that declares a column to be text.

    It had no choice if the column is all yes and no, or held a word for 'not recorded'.
    """
    had_word = any(not DECIMAL.fullmatch(value) for value in blanked or [])
    return not had_word and not values.is_yes_or_no(column)


def _with_bounds_as_numbers(columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
    """The columns that have values such as 90+, with 90 written for them."""
    rewritten = {name: values.at_bounds(column) for name, column in columns.items()}
    return {name: column for name, column in rewritten.items() if column is not None}


def _stays_text(written: pa.Array, numbers: np.ndarray, lenient: bool) -> bool:
    """Whether reading a column as numbers would lose something: zeros that a query may need, or distinct codes."""
    has_zeros = codes.has_leading_zeros(written)
    if has_zeros and lenient:
        return True
    may_merge = has_zeros or bool((numbers >= LONGEST_EXACT).any())
    return may_merge and codes.merge_as_numbers(written)


def _clean(
    cells: RawTable, missing: Callable[[str], Sequence[str]], numeric: Sequence[str], file: str
) -> tuple[dict[str, pa.Array], dict[str, list[str]]]:
    """Tidy each column, apply its value labels, and blank the ``missing`` values, be they codes or labels."""
    columns: dict[str, pa.Array] = {}
    blanked: dict[str, list[str]] = {}
    kept = []
    merged = []

    def without_missing(name: str, column: pa.Array) -> pa.Array:
        for value in missing(name):
            if (found := values.matches(column, f"(?i){_spellings(value)}")).any():
                blanked.setdefault(name, []).append(value)
                column = pc.if_else(found, pa.scalar(None, TEXT), column)
        return column

    for name, column in cells.columns:
        typed = name in cells.typed_text
        labels = cells.value_labels.get(name)
        column = without_missing(name, values.tidy(column, ALWAYS_BLANK if typed else (*BLANKS, *ALWAYS_BLANK)))
        if labels:
            labelled = without_missing(name, values.tidy(_apply_labels(column, labels), ALWAYS_BLANK))
            bare = pc.if_else(labelled.is_valid(), column, labelled)
            column = bare if name in numeric else labelled
            if len(column.unique()) < len(bare.unique()):
                merged.append(name)
        if (typed or labels) and pc.any(values.among(column, BLANKS)).as_py():
            kept.append(name)
        if not columns.setdefault(name, column).equals(column):
            raise InputError(f"{file} has two different columns named '{name}'. Rename one, or --ignore them.")
    cells.value_labels = {name: labels for name, labels in cells.value_labels.items() if name not in numeric}
    if merged:
        cells.warnings.append(f"Different codes have the same label in {listed(merged)}, and so count as one value.")
    if kept:
        cells.warnings.append(
            Notice(
                f"The file stores a word such as NA as text in {listed(kept)}, so it counts as a value.",
                "If it means not recorded, give it to --missing.",
            )
        )
    return columns, blanked


def _spellings(value: str) -> str:
    """Make a pattern for a value. A number matches with either decimal mark, and with zeros after it."""
    value = label(value)
    if number := re.fullmatch(r"(-?\d+)(?:[.,](\d*?)0*)?", value):
        return rf"{number[1]}[.,]{number[2]}0*" if number[2] else rf"{number[1]}(?:[.,]0*)?"
    return "".join(f"\\x{{{ord(letter):x}}}" for letter in value)


def _numbers(
    columns: dict[str, pa.Array], cells: RawTable, lenient: bool, file: str
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Read the columns of numbers. Those with a stray word are refused together, unless ``lenient``."""
    labelled = {name: column for name, column in columns.items() if name in cells.value_labels}
    categories = {name for name, column in labelled.items() if not _labels_are_numbers(column)}
    partly = [name for name in labelled if name in categories and _is_partly_labelled(columns[name])]
    if partly and not lenient:
        raise InputError(
            f"{file}: {listed(partly)} {'has' if len(partly) == 1 else 'each have'} value labels on only some of its "
            "numbers. If those mean not recorded, give them to --missing. If they are the ends of a scale, name the "
            "column with --numeric. Or else use --categorical or --ignore."
        )
    rest = {name: column for name, column in columns.items() if name not in categories}
    numbers, faults = values.find_numbers(rest, cells.delimiter)
    stray = [name for name, fault in faults.items() if fault.problem == values.NOT_PLAIN]
    if mixed := [name for name in stray if codes.are_mixed(columns[name], name)]:
        cells.warnings.append(f"Codes with and without letters are read as categories in {listed(mixed)}.")
    faults = {name: fault for name, fault in faults.items() if name not in mixed}
    if faults and not lenient:
        found = "; ".join(f"line {cells.lines[row]}: '{name}' {problem}" for name, (row, problem) in faults.items())
        raise InputError(
            f"{file}, {found}. Correct the value or give it to --missing, or name the column with --categorical "
            "or --ignore."
        )
    if faults or partly:
        cells.warnings.append(f"Read as text, since not every value is a plain number: {listed([*partly, *faults])}.")
    return numbers, [*partly, *faults]


def as_numbers(column: pd.Series) -> pd.Series:
    """Read a column of text as floats, as a CSV file's would be. If it is not all numbers, return it as it is."""
    numbers, _ = values.find_numbers({"": pa.array(column.astype(object), TEXT, from_pandas=True)}, ",")
    return pd.Series(numbers[""], column.index, name=column.name) if numbers else column


def lookalikes(frame: pd.DataFrame) -> Iterator[str]:
    """Warn of each categorical whose levels may be slips: alike but for case or spacing, or decimal numbers."""
    for name, column in frame.select_dtypes(exclude="number").items():
        levels = column.array.dropna().unique().tolist()
        if len(levels) > FEW_LEVELS and all(map(DECIMAL.fullmatch, levels)) and any("." in level for level in levels):
            yield f"'{name}' holds numbers that are typed as text. Each counts as a category."
        elif len(levels) <= MOST_COMPARED:
            seen: dict[str, str] = {}
            for level in levels:
                bare = "".join(level.casefold().split()).removesuffix(".")
                alike = seen.setdefault(bare, level)
                if alike != level:
                    lines = " and ".join(str((column == each).idxmax()) for each in (alike, level))
                    yield f"'{name}' is spelt almost alike on lines {lines}. These count as different values."
                    break


def whole_labels(column: pd.Series) -> pd.Series:
    """Write 1 for 1.0, unless the labels are codes whose zeros matter, as ICD-9's 250.0, 250.00 and V45.0."""
    stripped = column.str.replace(WHOLE, r"\1", regex=True)
    coded = stripped.nunique() < column.nunique() or column.str.fullmatch(codes.LETTER_CODE).any()
    coded = coded and column.str.fullmatch(r"\w+[.,](?:[1-9]|\d\d+)").any()
    return column if coded else stripped


def label(text: str) -> str:
    """Spell a label as ``read_contents`` does: one that pandas has saved as 1.0 is 1."""
    return re.sub(WHOLE, r"\1", normal(text).strip())


def _apply_labels(codes: pa.Array, labels: dict[str, str]) -> pa.Array:
    """Replace codes by their labels. Two codes may share a label, and a code may lack one."""
    return values.respell(codes, lambda code: labels.get(code) or code)


def _labels_are_numbers(labelled: pa.Array) -> bool:
    """Whether a column is numbers, or yes and no, even with its labels. A scale labelled at its ends is not."""
    levels = pc.utf8_lower(labelled.drop_null().unique())
    return values.floats(levels) is not None or values.is_yes_or_no(levels)


def _is_partly_labelled(labelled: pa.Array) -> bool:
    """Whether a column is a measurement with labels on a few values."""
    bare = values.matches(labelled.drop_null().unique(), values.NUMBERLIKE)
    return bool(bare.sum() > max(3, len(bare) / 2))
