"""Give out a query's rows."""

import csv
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, TextIO

from orthohet.database.connection import Connection
from orthohet.files.csvfile import NUMBER

BATCH = 10_000
"""How many rows are fetched at a time."""
FORMULA = ("=", "+", "-", "@", "\t", "\r")


def fetch(connection: Connection, sql: str) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """The names of the columns, and the rows as they come."""
    result = connection.execute(sql)
    rows = (row for batch in iter(lambda: result.fetchmany(BATCH), []) for row in batch)
    return [column[0] for column in result.description], rows


def shown(value: object) -> str:
    """A value as text. A numeric is stored with more decimals than it has."""
    if isinstance(value, Decimal) and -int(value.as_tuple().exponent) > 12:
        return f"{value:f}".rstrip("0").rstrip(".")
    return f"{value:f}" if isinstance(value, Decimal) else str(value)


def write_csv(connection: Connection, sql: str, stream: TextIO) -> int:
    """Write the rows, and return their number. Text that a spreadsheet would run gets a quotation mark before it."""
    header, rows = fetch(connection, sql)
    writer = csv.writer(stream, lineterminator="\n")
    count = 0
    writer.writerow(map(_cell, header))
    for row in rows:
        writer.writerow(map(_cell, row))
        count += 1
    return count


def _cell(value: object) -> str:
    if isinstance(value, str) and value.startswith(FORMULA) and not NUMBER.fullmatch(value.lower()):
        return f"'{value}"
    return "" if value is None else shown(value)


def write_file(connection: Connection, sql: str, path: Path) -> int:
    """Write the rows as CSV or Parquet, and return their number. The locked connection itself can write nothing."""
    if path.suffix.lower() == ".csv":
        with path.open("w", encoding="utf-8", newline="") as stream:
            return write_csv(connection, sql, stream)
    from pyarrow.parquet import ParquetWriter

    reader = connection.sql(f"SELECT * FROM ({sql}\n)").to_arrow_reader(10 * BATCH)
    count = 0
    with ParquetWriter(path, reader.schema) as writer:
        for batch in reader:
            writer.write_batch(batch)
            count += len(batch)
    return count
