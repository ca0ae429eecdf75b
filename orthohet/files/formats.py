"""Read the cells of a file in any format: CSV and Parquet here, the others through their own modules."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from orthohet.errors import InputError
from orthohet.files import cache, csvfile, statfile, values, workbook
from orthohet.files.cells import RawTable, Selection, as_text, check_size, reading
from orthohet.files.file import File

TOTAL = re.compile(r"(?i)(grand |sub)?total(s|es|e)?:?|(sum|summe|gesamt|mean|average|median):?")
SAMPLE_ROWS = 200
"""How many of a file's first rows are searched for quoted numbers, and of its last rows for totals."""


def read_cells(file: File, selection: Selection) -> RawTable:
    if not file.path.is_file():
        raise InputError(f"{file} is not a file. Give a CSV, Parquet, Excel, Stata, SAS or SPSS file.")
    if not file.size:
        raise InputError(f"{file} is empty. Check that it is the right file.")
    check_size(file, size=file.size)
    suffix = file.path.suffix.lower()
    if suffix == ".parquet":
        cells = _read_parquet(file, selection)
    elif suffix in statfile.FORMATS:
        cells = statfile.read(file, selection)
    else:
        cells = _read_csv(file, selection)
    if not cells.columns or not cells.lines:
        raise InputError(f"{file} has no rows under its header. Check that it is the right file.")
    return cells


def _read_csv(file: File, selection: Selection) -> RawTable:
    """Read a CSV file, or a workbook by way of one."""
    with cache.scratch() as scratch:
        plain = scratch / "table.csv"
        sheet = workbook.to_csv(file, plain, selection) if workbook.is_workbook(file) else None
        if not sheet:
            csvfile.unpack(file, plain, only_start=True)
        layout = _header(plain, selection, sheet, file)
        chosen = selection.choose(layout.columns, file)
        if not sheet:
            csvfile.unpack(file, plain, lambda size: check_size(file, size))
        last: deque[tuple[int, list[str]]] = deque(maxlen=SAMPLE_ROWS)
        lines: list[int] = []
        parts = []
        with closing(csvfile.records(plain, layout, file)) as records:
            for numbers, columns in csvfile.batches(_keeping(records, last), chosen, 500):
                lines += numbers
                check_size(file, cells=len(lines) * len(chosen))
                parts.append(columns)
        whole = map(pa.concat_arrays, zip(*parts, strict=True))
        cells = RawTable(list(zip(chosen.values(), whole, strict=False)), lines, layout.delimiter)
        cells.quoted = {chosen[i] for i in _quoted(plain, layout) if i in chosen}
    if line := _totals_line(list(last), cells):
        raise InputError(f"{file}, line {line}: this row holds totals of the rows above. Delete it.")
    if sheet:
        cells.warnings += sheet.warnings(chosen, lines)
    unnamed = [i for i, name in enumerate(layout.columns) if i and not name and not selection.only_named]
    if filled := [str(i + 1) for i in unnamed if any("".join(row[i : i + 1]).strip() for _, row in last)]:
        cells.warnings.append(
            f"Columns with no name on line {layout.skip} are left out: number {', '.join(filled)} from the left."
        )
    return cells


def _header(plain: Path, selection: Selection, sheet: workbook.Worksheet | None, file: File) -> csvfile.Layout:
    """Find the header. In a workbook it may be several rows tall, and each column then takes its lowest name."""
    layout = csvfile.find_header(plain, selection.spell, selection.expected)
    if layout is None:
        raise InputError(f"{file} is empty. Check that it is the right file.")
    below = [_line(plain, layout.skip + step, layout.delimiter) for step in (1, 2, 3)]
    if sheet:
        end = max((bottom for _, top, bottom in sheet.merged if top <= layout.skip and bottom - top < 4), default=0)
        while below and layout.skip < end and not _count_numbers(below[0]):
            names = [lower or upper for lower, upper in zip_longest(selection.spell(below.pop(0)), layout.columns)]
            layout = csvfile.Layout(layout.delimiter, layout.skip + 1, [name or "" for name in names])
    # With no name to look for, a patient's row could pass for the header, and would then be shown as one.
    numbers = _count_numbers(layout.columns)
    if numbers and not selection.expected and below and 2 * numbers >= _count_numbers(below[0]):
        raise InputError(f"{file}, line {layout.skip}: a header has names, and this has numbers. Add a header.")
    return layout


def _line(plain: Path, number: int, delimiter: str) -> list[str]:
    with plain.open(encoding="utf-8") as text:
        return csvfile.fields(next(islice(text, number - 1, None), ""), delimiter)


def _count_numbers(row: list[str]) -> int:
    return sum(bool(csvfile.NUMBER.fullmatch(value.strip())) for value in row)


def _keeping(rows: Iterator[tuple[int, list[str]]], last: deque) -> Iterator[tuple[int, list[str]]]:
    """Pass rows on, and keep the latest in ``last``."""
    for row in rows:
        last.append(row)
        yield row


def _quoted(plain: Path, layout: csvfile.Layout) -> list[int]:
    """Find the columns whose first rows are whole numbers in quotation marks, in a file that has bare numbers too."""
    with plain.open(encoding="utf-8") as text:
        lines = list(islice(text, layout.skip, layout.skip + SAMPLE_ROWS))
    marked = [re.sub(r'(?<!")"\d+"(?!")', "\x01", line) for line in lines]
    if marked == lines:
        return []
    columns = [set(each) for each in zip(*filter(None, csv.reader(marked, delimiter=layout.delimiter)), strict=False)]
    bare = [any(map(csvfile.NUMBER.fullmatch, column)) for column in columns]
    return [i for i, column in enumerate(columns) if "\x01" in column and not bare[i]] if any(bare) else []


def _totals_line(last: list[tuple[int, list[str]]], cells: RawTable) -> int | None:
    """Find a row of totals at the end: one with a column's sum, or with a word such as Total and unlike the rest."""
    rows = [[value.strip() for value in row] for _, row in last[:-3]]
    above = {value for row in rows for value in row}
    for line, row in last[-3:] if rows else ():
        row = [value.strip() for value in row]
        if any(map(TOTAL.fullmatch, {*row} - above)):  # which could still be a patient's, as in a total hip
            emptier = sum(map(bool, row)) < min(sum(map(bool, other)) for other in rows)
            larger = (
                _size(value) > 2 * max(map(_size, column)) > 0 for value, *column in zip(row, *rows, strict=False)
            )
            if emptier or any(larger):
                return line
    for _, column in cells.columns if above else ():
        end = column[-1].as_py().strip()
        if csvfile.NUMBER.fullmatch(end) and _size(end) > 0:
            numbers = values.floats(values.tidy(column))
            if numbers is None or (numbers[:-1] < 0).any() or (numbers[:-1] > 0).sum() < 10:
                continue
            if np.isclose(np.nansum(numbers[:-1]), numbers[-1], rtol=1e-9):
                return last[-1][0]
    return None


def _size(value: str) -> float:
    return abs(float(value.replace(",", "."))) if csvfile.NUMBER.fullmatch(value) else 0


def _read_parquet(file: File, selection: Selection) -> RawTable:
    with reading(file, "Parquet"), file.open() as stream:
        parquet = pyarrow.parquet.ParquetFile(stream)
        names = parquet.schema_arrow.names
        chosen = {names[i]: name for i, name in selection.choose(names, file).items()}
        check_size(file, cells=parquet.metadata.num_rows * len(chosen))
        table = parquet.read(list(chosen))
        cells = RawTable([], range(2, len(table) + 2))
        for field, column in zip(table.schema, table.columns, strict=True):
            name = chosen[field.name]
            if pa.types.is_nested(field.type):
                raise InputError(f"{file}: '{name}' holds lists or records. Leave the column out with --ignore.")
            if re.search("string|binary|dictionary", str(field.type)):
                cells.typed_text.add(name)
            cells.columns.append((name, as_text(column.combine_chunks())))
    return cells
