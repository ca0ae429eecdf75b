"""Bring Excel, Stata, SAS and SPSS files to CSV, so that every format is read by the same rules."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from orthohet.errors import InputError
from orthohet.files import csvfile, statfile
from orthohet.files.file import File

MAX_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000
MAX_WORKBOOK_BYTES = 400_000_000
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PACKAGES = {
    ".dta": ("Stata", statfile.stata),
    ".sas7bdat": ("SAS", statfile.sas),
    ".xpt": ("SAS", statfile.sas),
    ".sav": ("SPSS", statfile.spss),
    ".zsav": ("SPSS", statfile.spss),
}


def check_size(file: File, size: int = 0, cells: int = 0) -> None:
    if size > MAX_BYTES or cells > MAX_CELLS:
        limit = f"{MAX_BYTES / 1e9:g} GB, uncompressed" if size else f"{MAX_CELLS:,} values"
        raise InputError(f"{file} is over the limit of {limit}. Keep only the rows and columns that you need.")


@contextmanager
def reading(file: File, kind: str) -> Iterator[None]:
    """Readers fail in many ways on a damaged file, and their messages and warnings could quote it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception:
        raise InputError(
            f"{file} is damaged, or cannot be read as {kind}. Export it again, or save it as CSV."
        ) from None


def to_csv(file: File, target: Path, named: list[str]) -> list[str]:
    """Of a workbook, the sheet that has the most of the ``named`` columns. Returns the columns with value labels."""
    path = Path(str(file))
    with file.open(decompress=False) as stream:
        start = stream.read(4)
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls") and start in WORKBOOKS:  # else it is text, so named
        with reading(file, "Excel"):
            _sheet(file, path, named).to_csv(target, header=False, index=False, lineterminator="\n")
    elif path.suffix.lower() in PACKAGES:
        kind, read = PACKAGES[path.suffix.lower()]
        with reading(file, kind):
            frame, labels = read(path, lambda cells: check_size(file, cells=cells))
            labelled = statfile.apply_labels(frame, labels)
        frame.to_csv(target, index=False, lineterminator="\n")
        return labelled
    else:
        csvfile.unpack(file, target, lambda size: check_size(file, size))
    return []


def plain_dates(text: pd.Series) -> pd.Series:
    """Times without fractions of a second that are zero, and without the time of day if it is always midnight."""
    text = text.str.replace(r"(:\d\d)\.0+$", r"\1", regex=True)
    return text.str.removesuffix(" 00:00:00") if text.dropna().str.endswith(" 00:00:00").all() else text


def _sheet(file: File, path: Path, named: list[str]) -> pd.DataFrame:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
                limit = f"{MAX_WORKBOOK_BYTES / 1e6:g} MB, uncompressed"
                raise InputError(f"{file} is over the limit for a workbook of {limit}. Save it as CSV.")
    wanted, options = {name.casefold() for name in named}, {"header": None, "dtype": object, "na_filter": False}
    quiet = {} if zipfile.is_zipfile(path) else {"logfile": io.StringIO()}  # xlrd prints its doubts
    with pd.ExcelFile(path, engine_kwargs=quiet) as book:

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
            cells.loc[dated, column.name] = plain_dates(column[dated].astype(str))
    return cells
