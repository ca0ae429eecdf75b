"""Turn a table's files into typed Parquet, a block at a time. Text is cleaned once for each distinct value."""

import csv
import json
import math
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from orthohet.database.catalog import Table
from orthohet.database.loading.blocks import record_blocks
from orthohet.database.loading.repair import TIME, find_header, repair
from orthohet.database.loading.spelling import Choices, Recode
from orthohet.database.loading.store import Stored
from orthohet.errors import InputError
from orthohet.files.csvfile import BLANKS, Layout
from orthohet.files.file import File

BLOCK_BYTES = 2 << 20
GROUP_ROWS = 60_000
TEXT = pa.dictionary(pa.int32(), pa.string())
TYPES = {"text": TEXT, "number": pa.float64(), "integer": pa.int64(), "time": TIME, "date": pa.date32()}
READ_AS = TYPES | {"integer": pa.float64(), "date": TIME}
"""Pandas writes 1.0 for 1, and a date with its midnight."""


def convert(stored: Stored, table: Table, only: list[str] | None, recode: Recode, target: Path) -> None:
    """Write a table as Parquet. A clean file is read directly; any other is first repaired, or refused by line.

    With ``only`` some columns, it keeps only the table's ``items`` too. A table that has such is too large to
    unpack on disk, so it is read as it decompresses, if it can be.
    The Parquet file's metadata count the rows read, and the unknown values of each column.
    """
    plain = target.with_suffix(".csv")
    repaired = target.with_suffix(".repaired.csv")
    irregular: set[int] = set()
    streamed = {part for part in range(len(stored.files)) if table.items and stored.is_csv(part)}
    while True:  # what is written cannot be taken back, so an irregular part starts the table again, under repair
        name = stored.unpack(0, plain, 0 in streamed)
        first = layout = find_header(plain, table, name)
        wanted = [column for column in first.columns if column and (only is None or column in only)]
        with closing(_Writer(table, wanted, table.items if only else {}, recode, target)) as writer:
            for part in range(len(stored.files)):
                if part:
                    name = stored.unpack(part, plain, part in streamed)
                    layout = find_header(plain, table, name, first)
                try:
                    if part in streamed:
                        writer.stream(stored.files[part], layout)
                    elif part in irregular:
                        repair(plain, repaired, layout, table, name, wanted, recode)
                        writer.add(repaired, Layout(",", 0, wanted))
                    else:
                        writer.add(plain, layout)
                except InputError:
                    raise
                except ValueError:  # Arrow's errors are among these
                    if part in irregular:
                        raise InputError(f"{name} cannot be read as a table. Export it again.") from None
                    if part not in streamed:
                        irregular.update(range(part, len(stored.files)))
                    streamed.difference_update(range(part, len(stored.files)))
                    break
            else:
                writer.finish()
                plain.unlink()
                repaired.unlink(missing_ok=True)
                return


def _typed(values: Any, kind: Any) -> Any:
    if values.type == kind:
        return values
    text = values.cast(pa.string())
    text = pc.if_else(pc.is_in(text, pa.array(BLANKS)), None, text)
    return text.dictionary_encode() if kind == TEXT else text.cast(kind)


class _Writer:
    def __init__(
        self, table: Table, wanted: list[str], items: dict[str, list[int]], recode: Recode, target: Path
    ) -> None:
        self.table = table
        self.wanted = wanted
        self.rows = 0
        self.types = {column: READ_AS[table.kind(column)] for column in wanted}
        self.items = {column: pa.array(values, pa.float64()) for column, values in items.items()}
        self.choices = {column: Choices(table, column, recode) for column in wanted if column in table.choices}
        self.unknown: Counter[str] = Counter()
        self.schema = pa.schema({column: TYPES[table.kind(column)] for column in wanted})
        self.waiting: list[Any] = []
        self.file = pyarrow.parquet.ParquetWriter(
            str(target),
            self.schema,
            use_dictionary=[column for column in wanted if table.kind(column) == "text"],
            write_statistics=False,
            store_schema=False,
        )

    def add(self, path: Path, layout: Layout) -> None:
        with path.open("rb") as text:
            start = sum(len(text.readline()) for _ in range(layout.skip))
            if not any(line.strip() for line in text):
                return
        stream = pa.OSFile(str(path))
        stream.seek(start)
        for batch in pyarrow.csv.open_csv(stream, *self._options(layout, BLOCK_BYTES, self.types)):
            self._take(self._choose(batch))
        stream.close()  # Arrow's reading thread may still hold it, and Windows removes no open file

    def stream(self, file: File, layout: Layout) -> None:
        """Add a file as it decompresses. Only the rows that are kept have their values read."""
        types = dict.fromkeys(self.wanted, pa.binary()) | dict.fromkeys(self.items, pa.float64())
        with closing(record_blocks(file, layout.skip)) as blocks:
            for block in blocks:
                options = self._options(layout, len(block) + 1, types)
                for batch in pyarrow.csv.read_csv(pa.BufferReader(pa.py_buffer(block)), *options).to_batches():
                    columns = map(_typed, self._choose(batch).columns, self.types.values())
                    self._take(pa.record_batch(list(columns), self.wanted))

    def _choose(self, batch: Any) -> Any:
        self.rows += len(batch)
        for column, values in self.items.items():
            if batch[column].null_count:
                raise ValueError("blank")
            batch = batch.filter(pc.is_in(batch[column], values))
        return batch

    def _take(self, batch: Any) -> None:
        if len(batch):
            self.waiting.append(self._clean(batch))
        if sum(map(len, self.waiting)) >= GROUP_ROWS:
            self._flush()

    def finish(self) -> None:
        self._flush()
        self.file.add_key_value_metadata({"unknown": json.dumps(+self.unknown), "rows": str(self.rows)})

    def close(self) -> None:
        self.file.close()

    def _flush(self) -> None:
        if self.waiting:
            self.file.write_table(pa.Table.from_batches(self.waiting).unify_dictionaries())
        self.waiting = []

    def _options(self, layout: Layout, block_size: int, types: dict[str, Any]) -> tuple[Any, ...]:
        return (
            pyarrow.csv.ReadOptions(use_threads=False, block_size=block_size, column_names=layout.columns),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=types,
                include_columns=self.wanted,
                null_values=BLANKS,
                strings_can_be_null=pa.binary() not in types.values(),
            ),
        )

    def _clean(self, batch: Any) -> Any:
        for column, choices in self.choices.items():
            if choices.dropped:
                gone = [value for value in batch[column].dictionary.to_pylist() if choices.drops_row(value)]
                batch = batch.filter(pc.invert(pc.is_in(batch[column], pa.array(gone, pa.string()))))
        columns = []
        for column, values in zip(self.wanted, batch.columns, strict=True):
            if values.type == TEXT:
                values = self._text(column, values)
            elif values.type != TIME and not math.isfinite(pc.sum(values, min_count=0).as_py()):
                raise ValueError("not a number")
            if values.null_count and column in self.table.filled:
                raise ValueError("blank")
            columns.append(values.cast(self.schema.field(column).type))  # this refuses to round a fraction
        return pa.record_batch(columns, schema=self.schema)

    def _text(self, column: str, values: Any) -> Any:
        words = values.dictionary
        if (pc.max(pc.binary_length(words)).as_py() or 0) > csv.field_size_limit():
            raise ValueError("an open quotation mark has swallowed rows")
        if choices := self.choices.get(column):
            cleaned = pa.array([choices(word) for word in words.to_pylist()], pa.string())
            unknown = pc.invert(pc.is_in(cleaned, pa.array(["", *choices.listed])))
            if pc.any(unknown).as_py():
                self.unknown[column] += pc.sum(unknown.take(values.indices), min_count=0).as_py()
        else:
            cleaned = pc.ascii_trim(words, " ")
        if cleaned.equals(words):
            return values
        if pc.any(pc.and_(pc.starts_with(words, " "), pc.starts_with(cleaned, '"'))).as_py():
            raise ValueError("a space hides a quotation mark")
        blank = pc.is_in(cleaned, pa.array(BLANKS))
        return pc.if_else(blank, None, cleaned).take(values.indices).dictionary_encode()
