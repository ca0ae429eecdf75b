"""Turn a table's files into typed Parquet, a block at a time. Text is cleaned once for each distinct value."""

import csv
import json
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from orthohet.database.catalog import Table
from orthohet.database.loading.repair import find_header, repair
from orthohet.database.loading.spelling import Choices, Recode
from orthohet.database.loading.store import Stored
from orthohet.errors import InputError
from orthohet.files.csvfile import BLANKS, Layout

BLOCK_BYTES, GROUP_ROWS = 2 << 20, 60_000
TEXT = pa.dictionary(pa.int32(), pa.string())
TYPES = {"text": TEXT, "number": pa.float64(), "integer": pa.int64()}


def convert(stored: Stored, table: Table, only: list[str] | None, recode: Recode, target: Path) -> None:
    """Write a table as Parquet. A clean file is read directly; any other is first repaired, or refused by line.

    The Parquet file's metadata count the unknown values of each column.
    """
    plain, repaired = target.with_suffix(".csv"), target.with_suffix(".repaired.csv")
    irregular: set[int] = set()
    while True:  # what is written cannot be taken back, so an irregular part starts the table again, under repair
        name = stored.unpack(0, plain)
        first = layout = find_header(plain, table, name)
        wanted = [column for column in first.columns if column and (only is None or column in only)]
        with closing(_Writer(table, wanted, recode, target)) as writer:
            for part in range(len(stored.files)):
                if part:
                    name = stored.unpack(part, plain)
                    layout = find_header(plain, table, name, first)
                try:
                    if part in irregular:
                        repair(plain, repaired, layout, table, name, wanted, recode)
                        writer.add(repaired, Layout(",", 0, wanted))
                    else:
                        writer.add(plain, layout)
                except InputError:
                    raise
                except ValueError:  # Arrow's errors are among these
                    if part in irregular:
                        raise InputError(f"{name} cannot be read as a table. Export it again.") from None
                    irregular.update(range(part, len(stored.files)))
                    break
            else:
                writer.finish()
                plain.unlink()
                repaired.unlink(missing_ok=True)
                return


class _Writer:
    def __init__(self, table: Table, wanted: list[str], recode: Recode, target: Path) -> None:
        self.table, self.wanted = table, wanted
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
        for batch in self._batches(path, layout):
            self.waiting.append(self._clean(batch))
            if sum(map(len, self.waiting)) >= GROUP_ROWS:
                self._flush()

    def finish(self) -> None:
        self._flush()
        self.file.add_key_value_metadata({"unknown": json.dumps(+self.unknown)})

    def close(self) -> None:
        self.file.close()

    def _flush(self) -> None:
        if self.waiting:
            self.file.write_table(pa.Table.from_batches(self.waiting).unify_dictionaries())
        self.waiting = []

    def _batches(self, path: Path, layout: Layout) -> Iterator[Any]:
        with path.open("rb") as text:
            start = sum(len(text.readline()) for _ in range(layout.skip))
            if not any(line.strip() for line in text):
                return
        # Whole numbers are read as doubles, since pandas writes 1.0 for 1.
        types = {column: TEXT if self.table.kind(column) == "text" else pa.float64() for column in self.wanted}
        stream = pa.OSFile(str(path))
        stream.seek(start)
        yield from pyarrow.csv.open_csv(
            stream,
            pyarrow.csv.ReadOptions(use_threads=False, block_size=BLOCK_BYTES, column_names=layout.columns),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=types,
                include_columns=self.wanted,
                null_values=BLANKS,
                strings_can_be_null=True,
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
            elif not math.isfinite(pc.sum(values, min_count=0).as_py()):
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
