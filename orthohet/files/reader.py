"""Read a table with a row for each observation: CSV, Parquet, Excel, Stata, SAS or SPSS."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from orthohet.errors import InputError
from orthohet.files import cache, csvfile, statfile, values, workbook
from orthohet.files.cells import TEXT, Cells, Selection, as_text, check_size, normal, reading
from orthohet.files.file import File

MAX_CODES = 20
WHOLE = r"^(-?\d+)[.,]0+$"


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
    """The file's own label for each code. In ``frame`` the labels have already replaced the codes."""
    codes: dict[str, str]
    """Columns of whole numbers that are written like codes, with the sign of it: "quoted" or "leading zeros"."""


def read_file(
    path: Path | zipfile.Path,
    named: Sequence[str] = (),
    *,
    only_named: bool = False,
    ignore: Sequence[str] = (),
    text: Sequence[str] = (),
    missing: Sequence[str] = (),
    lenient: bool = False,
) -> Contents:
    """Read a table from a file, which may lie in a zip.

    ``named`` columns must exist. They are found in any letter case, and get the spelling that the user gave.
    ``only_named`` reads no others, and ``ignore`` leaves some out.
    ``text`` columns must exist too, and stay text whatever they hold.
    ``missing`` values are made blank in every column, before its type is decided.
    ``lenient`` keeps as text, with a warning, a column of numbers that would be refused for a stray word.
    """
    file = File(path)
    cells = _read_cells(file, Selection([*named, *text], only_named, ignore))
    blanks = [*csvfile.BLANKS, "?", *(label(value) + zeros for value in missing for zeros in ("", ".0"))]
    columns: dict[str, pa.Array] = {}
    for name, column in cells.columns:
        column = values.tidy(column, blanks)
        if labels := cells.value_labels.get(name):
            column = values.tidy(_apply_labels(column, labels), blanks)
            if name not in text and _is_categorical(column, name, file):
                cells.typed_text.add(name)
        if not columns.setdefault(name, column).equals(column):
            raise InputError(f"{file} has two different columns named '{name}'. Rename one, or --ignore them.")
    free = {name: column for name, column in columns.items() if name not in text and name not in cells.typed_text}
    numbers, faults = values.find_numbers(free, cells.delimiter)
    for name, (row, problem) in () if lenient else faults.items():
        remedy = "Correct it, or leave the column out with --ignore."
        raise InputError(f"{file}, line {cells.lines[row]}: '{name}' {problem}. {remedy}")
    warnings = [f"'{name}' has values that are not plain numbers, so it is read as text." for name in faults]
    typed = {name: numbers[name] if name in numbers else pd.array(column, "str") for name, column in columns.items()}
    frame = pd.DataFrame(typed, pd.Index(cells.lines))
    for name in frame.columns.intersection(text):
        frame[name] = whole_labels(frame[name])
    return Contents(frame, warnings, {}, cells.value_labels, {})


def as_numbers(column: pd.Series) -> pd.Series:
    """Read a column of text as floats, as a CSV file's would be. If it is not all numbers, return it as it is."""
    numbers, _ = values.find_numbers({"": pa.array(column.astype(object), TEXT, from_pandas=True)}, ",")
    return pd.Series(numbers[""], column.index, name=column.name) if numbers else column


def lookalikes(frame: pd.DataFrame) -> Iterator[str]:
    """Warn of each categorical whose levels may be slips: alike but for case or spacing, or decimal numbers."""
    for name, column in frame.select_dtypes(exclude="number").items():
        levels = column.dropna().drop_duplicates()
        bare = levels.str.casefold().str.replace(r"\s|\.$", "", regex=True)
        if len(levels) > 20 and levels.str.fullmatch(r"-?\d+\.\d+|-?\d+").all() and levels.str.contains(r"\.").any():
            yield f"'{name}' holds numbers that are typed as text. Each counts as a category."
        elif len(levels) <= 100 and bare.duplicated().any():
            first, second = levels.index[bare == bare[bare.duplicated()].iloc[0]][:2]
            yield f"'{name}' is spelt almost alike on lines {first} and {second}. These count as different values."


def whole_labels(column: pd.Series) -> pd.Series:
    """Write 1 for 1.0, unless the labels are codes whose zeros tell them apart, as ICD-9's 250.0 and 250.00."""
    stripped = column.str.replace(WHOLE, r"\1", regex=True)
    coded = stripped.nunique() < column.nunique() and column.str.fullmatch(r"\w+[.,](?:[1-9]|\d\d+)").any()
    return column if coded else stripped


def label(text: str) -> str:
    """Spell a label as ``read_file`` does: one that pandas has saved as 1.0 is 1."""
    return re.sub(WHOLE, r"\1", normal(text).strip())


def _read_cells(file: File, selection: Selection) -> Cells:
    if not file.path.is_file():
        raise InputError(f"{file} is not a file. Give a CSV, Parquet, Excel, Stata, SAS or SPSS file.")
    if not file.size:
        raise InputError(f"{file} is empty. Check that it is the right file.")
    check_size(file, size=file.size)
    suffix = file.path.suffix.lower()
    read = _read_parquet if suffix == ".parquet" else statfile.read if suffix in statfile.FORMATS else _read_csv
    cells = read(file, selection)
    if not cells.columns or not cells.lines:
        raise InputError(f"{file} has no rows under its header. Check that it is the right file.")
    return cells


def _read_csv(file: File, selection: Selection) -> Cells:
    """Read a CSV file, or a workbook by way of one."""
    with cache.scratch() as scratch:
        plain = scratch / "table.csv"
        if workbook.is_workbook(file):
            workbook.to_csv(file, plain, list(selection.named))
        else:
            csvfile.unpack(file, plain, lambda size: check_size(file, size))
        if not (layout := csvfile.find_header(plain, selection.spell, selection.expected)):
            raise InputError(f"{file} is empty. Check that it is the right file.")
        chosen = selection.choose(layout.columns, file)
        lines: list[int] = []
        parts = []
        for numbers, columns in csvfile.batches(csvfile.records(plain, layout, file), chosen, 500):
            lines += numbers
            check_size(file, cells=len(lines) * len(chosen))
            parts.append(columns)
    whole = map(pa.concat_arrays, zip(*parts, strict=True))
    return Cells(list(zip(chosen.values(), whole, strict=False)), lines, layout.delimiter)


def _read_parquet(file: File, selection: Selection) -> Cells:
    with reading(file, "Parquet"), file.open() as stream:
        parquet = pyarrow.parquet.ParquetFile(stream)
        names = parquet.schema_arrow.names
        chosen = {names[i]: name for i, name in selection.choose(names, file).items()}
        check_size(file, cells=parquet.metadata.num_rows * len(chosen))
        table = parquet.read(list(chosen))
        cells = Cells([], range(2, len(table) + 2))
        for field, column in zip(table.schema, table.columns, strict=True):
            name = chosen[field.name]
            if pa.types.is_nested(field.type):
                raise InputError(f"{file}: '{name}' holds lists or records. Leave the column out with --ignore.")
            if re.search("string|binary|dictionary", str(field.type)):
                cells.typed_text.add(name)
            cells.columns.append((name, as_text(column).combine_chunks()))
    return cells


def _apply_labels(codes: pa.Array, labels: dict[str, str]) -> pa.Array:
    """Replace codes by their labels. Two codes may share a label, and a code may lack one."""
    return values.respell(codes, lambda code: labels.get(code, code))


def _is_categorical(labelled: pa.Array, name: str, file: File) -> bool:
    """Whether a column with value labels holds categories, as a scale does that is labelled only at its ends."""
    levels = pc.utf8_lower(labelled.drop_null().unique())
    if values.floats(levels) is not None or pc.all(values.among(levels, values.YES_NO)).as_py():
        return False
    if len(levels) > MAX_CODES and values.matches(levels, values.NUMBERLIKE).mean() > 0.5:
        raise InputError(
            f"{file}: '{name}' has value labels on only some of its numbers, which may be codes such as 999. "
            "Make those values missing or remove the labels, or leave the column out with --ignore."
        )
    return True
