"""Read CSV, however it was saved: its header, and its rows. Messages give line numbers, never a line's content."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Any

from orthohet.errors import InputError
from orthohet.files.file import File
from orthohet.files.text import as_utf8, wide_encoding

MAX_LINE_BYTES = 1 << 20
DELIMITERS = ",;\t|"
BLANKS = ("", "NA", "NULL", "null", "\\N", "NaN", "nan", "#N/A", "<NA>")
NOT_A_VALUE = {"na", "n/a", "none", "null", "nan"}
"""Further blanks in columns of numbers or fixed choices. In free text they could be real."""
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Layout:
    """``columns`` has a name for each field, empty for those to ignore. The header ends on line ``skip``."""

    delimiter: str
    skip: int
    columns: list[str]


def unpack(file: File, target: Path, check_size: Callable[[int], None] | None = None, only_start: bool = False) -> None:
    """Decompress to UTF-8 with plain line ends. ``check_size`` hears the bytes written so far, and may refuse.

    ``only_start`` stops when there is enough to find the header in.
    """
    if file.path.name.lower().endswith(".parquet"):
        return _parquet_to_csv(file, target)
    with file.open() as stream, target.open("wb") as out:
        block = stream.read(MAX_LINE_BYTES)
        rest = b""
        encoding = wide_encoding(block)
        decoder = codecs.getincrementaldecoder(encoding)(errors="replace") if encoding else None
        block = block.removeprefix(codecs.BOM_UTF8)
        while block and not (only_start and out.tell() > MAX_LINE_BYTES):
            data = rest + (decoder.decode(block).encode() if decoder else block)
            if b"\0" in data:
                raise InputError(f"{file} is damaged, or is not a CSV file. Download it again, or save it as CSV.")
            block = stream.read(MAX_LINE_BYTES)
            if b"\r" in data:  # a final CR may be half of a CRLF, so it waits for the next block
                held = b"\r" if block and data.endswith(b"\r") else b""
                data = data.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n") + held
            end = data.rfind(b"\n") + 1 if block else len(data)
            if max(data.find(b"\n"), len(data) - data.rfind(b"\n")) > MAX_LINE_BYTES:
                raise InputError(f"{file} has a line over the limit of 1 MB. It is damaged, or is not a CSV file.")
            out.write(as_utf8(data[:end]))
            rest = data[end:]
            if check_size:
                check_size(out.tell())


def _parquet_to_csv(file: File, target: Path) -> None:
    """Write Parquet as CSV. Its types vary with whoever wrote it, so it goes through the same checks as text."""
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet

    try:
        with file.open() as stream:
            parquet = pyarrow.parquet.ParquetFile(stream)
            with pyarrow.csv.CSVWriter(str(target), parquet.schema_arrow) as writer:
                for batch in parquet.iter_batches():
                    writer.write_batch(batch)
    except (pyarrow.ArrowException, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(f"{file} is damaged, or is not a Parquet file of plain columns. Export it again.") from None


def find_header(path: Path, spell: Callable[[list[str]], list[str]], known: Collection[str]) -> Layout | None:
    """Find the line, and the delimiter, that give the most of the ``known`` columns. None if the file is empty.

    ``spell`` turns a line's fields into the names of columns. A title above the header does no harm.
    Where no line has a known column, the header is told by the shape of the lines.
    """
    with path.open(encoding="utf-8") as text:
        lines = {number: line for number, line in enumerate(islice(text, 30), 1) if line.strip(' \t\n\x1a,;"')}
    if not lines:
        return None
    best = None
    most = 0
    known = set(known)
    for number, delimiter in product(lines, DELIMITERS) if known else ():
        columns = spell(fields(lines[number], delimiter))
        if (found := len(known.intersection(columns))) > most:
            best = Layout(delimiter, number, columns)
            most = found
        if most == len(known):
            break
    if best:
        return best
    delimiter, number = _header_by_shape(lines)
    return Layout(delimiter, number, spell(fields(lines[number], delimiter)))


def _header_by_shape(lines: dict[int, str]) -> tuple[str, int]:
    """Find the delimiter that divides the lines most evenly, and the first line that is more than half full."""

    def evenness(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(fields(line, delimiter)) for line in lines.values())
        return max(((count, width) for width, count in widths.items() if width > 1), default=(0, 0))

    delimiter = max(DELIMITERS, key=evenness)
    rows = {number: fields(line, delimiter) for number, line in lines.items()}
    full = {number: sum(bool(value.strip()) for value in row) for number, row in rows.items()}
    width = evenness(delimiter)[1]
    wide = [number for number in rows if len(rows[number]) >= width - 1 and 2 * full[number] > max(full.values())]
    return delimiter, min(wide or rows)


def fields(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a wide line, which this delimiter leaves as one long field
        return []


def records(path: Path, layout: Layout, file: File | str) -> Generator[tuple[int, list[str]], None, None]:
    """Yield each row that is not empty, with the line on which it starts."""
    width = len(layout.columns)
    line = layout.skip + 1
    least = max(i for i, name in enumerate(layout.columns) if name) + 1
    with path.open(encoding="utf-8", newline="") as text:
        reader = csv.reader(islice(text, layout.skip, None), delimiter=layout.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                if "".join(row).strip(" \t\x1a"):
                    if len(row) < least or "".join(row[width:]).strip():
                        raise InputError(
                            f"{file}, line {line}: {len(row)} fields where the header has {width}. "
                            "The file is damaged or cut short: download it again, or correct that line."
                        )
                    yield line, row
                line = layout.skip + reader.line_num + 1
        except csv.Error:
            raise InputError(f"{file}, line {line}: a quotation mark is never closed. Correct that line.") from None


def batches(
    rows: Iterator[tuple[int, list[str]]], positions: Iterable[int], size: int
) -> Iterator[tuple[tuple[int, ...], list[Any]]]:
    """Gather ``records`` into columns of text, ``size`` rows at a time, with their lines."""
    import pyarrow as pa

    while batch := list(islice(rows, size)):
        lines, batch_rows = zip(*batch, strict=True)
        columns = list(zip(*batch_rows, strict=False))  # unnamed columns at the end may be missing
        yield lines, [pa.array(columns[i], pa.large_string()) for i in positions]
