"""Write the right sheet of an Excel workbook as CSV."""

import io
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa

from orthohet.errors import InputError
from orthohet.files.cells import as_text, reading
from orthohet.files.file import File

MAX_WORKBOOK_BYTES = 400_000_000


def is_workbook(file: File) -> bool:
    """Some programs give these names to plain text, so the first bytes must agree."""
    with file.open(decompress=False) as stream:
        start = stream.read(4)
    return file.path.suffix.lower() in (".xlsx", ".xlsm", ".xls") and start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def to_csv(file: File, target: Path, named: list[str]) -> None:
    """Write the sheet that has the most of the ``named`` columns."""
    wanted, options = {name.casefold() for name in named}, {"header": None, "dtype": object, "na_filter": False}
    with reading(file, "Excel"):
        data = io.BytesIO(file.path.read_bytes())
        zipped = zipfile.is_zipfile(data)
        if zipped and sum(member.file_size for member in zipfile.ZipFile(data).infolist()) > MAX_WORKBOOK_BYTES:
            limit = f"{MAX_WORKBOOK_BYTES / 1e6:g} MB, uncompressed"
            raise InputError(f"{file} is over the limit for a workbook of {limit}. Save it as CSV.")
        book = pd.ExcelFile(data, engine_kwargs={} if zipped else {"logfile": io.StringIO()})  # xlrd prints its doubts

        def found(sheet: str | int) -> int:
            top = pd.read_excel(book, sheet, nrows=30, **options).to_numpy()
            return max((len(wanted & {str(cell).strip().casefold() for cell in row}) for row in top), default=0)

        counts = {sheet: found(sheet) for sheet in book.sheet_names}
        best = [sheet for sheet, count in counts.items() if count == max(counts.values())]
        if len(best) > 1 and counts[best[0]] == len(wanted):
            raise InputError(f"{file}: sheets '{best[0]}' and '{best[1]}' both have these columns. Keep only one.")
        cells = pd.read_excel(book, best[0], **options)
        for _, column in cells.items():
            if (dated := column.map(lambda cell: hasattr(cell, "toordinal"))).any():
                cells.loc[dated, column.name] = as_text(pa.array(list(column[dated]))).to_pylist()
    cells.to_csv(target, header=False, index=False, lineterminator="\n")
