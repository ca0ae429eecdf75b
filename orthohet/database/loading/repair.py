"""Find the header of a table's file, and rewrite an irregular file as plain CSV."""

import re
from bisect import bisect_left
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from orthohet.database.catalog import Table
from orthohet.database.loading.spelling import Choices, Recode
from orthohet.errors import InputError
from orthohet.files import csvfile, values
from orthohet.files.csvfile import BLANKS, Layout

TIME = pa.timestamp("us")


def find_header(path: Path, table: Table, name: str, earlier: Layout | None = None) -> Layout:
    """Find a table's header, and check that it has the columns needed.

    ``earlier`` is the layout of the table's first shard, which a later one takes if it has no header.
    """
    known = {*table.needed, *table.numbers, *table.choices}
    layout = csvfile.find_header(path, lambda fields: [_column_name(field, known) for field in fields], known)
    if layout is None:
        raise InputError(f"{name} is empty. Download it again, or export it with its header.")
    columns = layout.columns
    if earlier and table.link not in columns:
        return Layout(earlier.delimiter, 0, earlier.columns)
    if len(columns) < 2 or not known.intersection(columns):
        raise InputError(
            f"{name} has no header line with the column {table.link}. Download it again, or export it with its header."
        )
    if missing := [column for column in table.needed if column not in columns]:
        raise InputError(f"{name} has no column {', '.join(missing)}. Export the table with all its columns.")
    if twice := [column for column in columns if column and columns.count(column) > 1]:
        raise InputError(f"{name} has two columns named {twice[0]}. Remove one.")
    if earlier and {*columns, ""} != {*earlier.columns, ""}:
        raise InputError(f"{name} has other columns than the table's first shard. Export the table again.")
    return layout


def _column_name(field: str, known: set[str]) -> str:
    name = field.strip().strip("\"'\ufeff").strip().lower()
    bare = re.sub(r"[\W_]", "", name)
    if re.fullmatch(r"unnamed\d*|index(level\d+)?", bare):
        return ""
    return bare if bare in known else name


def repair(
    path: Path, target: Path, layout: Layout, table: Table, name: str, wanted: list[str], recode: Recode
) -> None:
    """Rewrite the ``wanted`` columns of an irregular file as plain CSV with no header, or name its first bad line."""
    numbers = values.Numbers(layout.delimiter, thousands=False)
    link = layout.columns.index(table.link)
    records = csvfile.records(path, layout, name)
    rows = (  # without the header again, as when shards are joined end to end
        (line, row)
        for line, row in records
        if row[link][:1].isdigit() or _column_name(row[link], {table.link}) != table.link
    )
    with closing(records), target.open("wb") as out:
        for lines, batch in csvfile.batches(rows, [layout.columns.index(column) for column in wanted], 10_000):
            columns, faults = _clean(dict(zip(wanted, batch, strict=True)), table, numbers, recode)
            if faults:
                column = min(faults, key=faults.__getitem__)
                remedy = " Or correct that line." if column in table.decides else ". Correct that line."
                raise InputError(f"{name}, line {lines[faults[column].row]}: {column} {faults[column].problem}{remedy}")
            pyarrow.csv.write_csv(pa.table(columns), out, pyarrow.csv.WriteOptions(include_header=False))


def _are_times(text: pa.Array) -> bool:
    try:
        text.cast(TIME)
    except pa.ArrowInvalid:
        return False
    return True


def _clean(
    batch: dict[str, pa.Array], table: Table, numbers: values.Numbers, recode: Recode
) -> tuple[dict[str, pa.Array], dict[str, values.Fault]]:
    """Strip a batch's text and read its numbers. Returns the columns, and the first fault of each that has one."""
    columns = {column: values.blank(pc.utf8_trim_whitespace(text), BLANKS) for column, text in batch.items()}
    numeric = [name for name in columns if name not in table.choices and table.kind(name) in ("integer", "number")]
    parsed, faults = numbers.read({column: values.as_digits(columns[column]) for column in numeric})
    for column, read in parsed.items():
        columns[column] = pa.array(read, from_pandas=True)
        if table.kind(column) == "integer" and (wrong := (read % 1 > 0) | (np.abs(read) >= 2**53)).any():
            faults[column] = values.Fault(int(wrong.argmax()), "is not a whole number")
    for column in columns.keys() & {*table.times, *table.dates}:
        if not _are_times(text := columns[column]):
            row = bisect_left(range(len(text)), True, key=lambda row: not _are_times(text[: row + 1]))
            faults[column] = values.Fault(row, "is not written like 2150-01-31 or 2150-01-31 14:05:00")
    for column in columns.keys() & table.choices:
        # A choice is only checked here. It is respelt when the copy is read, so that no value is recoded twice.
        choices = Choices(table, column, recode)
        text = columns[column]
        empty = []
        for word in text.drop_null().unique().to_pylist():
            try:
                empty += [] if choices(word) or choices.drops_row(word) else [word]
            except ValueError as error:
                faults.setdefault(column, values.Fault(text.index(word).as_py(), str(error)))
        columns[column] = values.blank(text, empty)
    for column in columns.keys() & table.filled:
        if (row := columns[column].is_null().index(True).as_py()) >= 0:
            faults.setdefault(column, values.Fault(row, "is blank, and every row needs it"))
    return columns, faults
