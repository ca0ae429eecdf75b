"""Write the right sheet of an Excel workbook as CSV, a line for each row, and note what its values do not show."""

import io
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd
import pyarrow as pa

from orthohet.errors import InputError, Notice
from orthohet.files.cells import Selection, as_text, check_size, check_width, listed, reading
from orthohet.files.file import File

MAX_WORKBOOK_BYTES = 400_000_000
AS_SAVED: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False}


@dataclass
class Worksheet:
    """What a sheet has besides values. Rows and columns count from 1, as in Excel."""

    name: str
    others: list[str]
    """The other sheets with values, if no named column told them apart."""
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The first column, first row and last row of each merged range."""
    hidden: set[int] = field(default_factory=set)
    formulas: dict[int, dict[int, str | None]] = field(default_factory=lambda: defaultdict(dict))
    """By column and row, the saved value of each formula: None if there is none, and "#" for an error."""

    def warnings(self, chosen: dict[int, str], lines: Sequence[int]) -> Iterator[str]:
        """Warn of what affects the columns and the lines that were read."""
        if self.others:
            yield f"The sheet '{self.name}' was read, and not {listed(self.others)}."
        if hidden := len(self.hidden.intersection(lines)):
            yield (
                f"The sheet has {hidden:,} hidden or filtered {'row' if hidden == 1 else 'rows'}. Hidden rows are "
                "read like the rest: to leave them out, copy the visible rows to a new workbook."
            )
        rows = set(lines)
        saved = {
            name: {value for row, value in self.formulas[i + 1].items() if row in rows} for i, name in chosen.items()
        }
        remedy = "Open the workbook in Excel, let it calculate, and save it."
        if names := [name for name, found in saved.items() if None in found]:
            yield Notice(f"Formulas in {listed(names)} have no saved value, and are read as blank.", remedy)
        if names := [name for name, found in saved.items() if found == {"0"}]:
            yield Notice(f"Every formula in {listed(names)} is saved as 0, as if it had never been calculated.", remedy)
        if names := [name for name, found in saved.items() if "#" in found]:
            yield f"Formulas in {listed(names)} end in errors, such as #DIV/0!, and are read as blank."


def is_workbook(file: File) -> bool:
    """Whether a file is Excel's. Some programs give its endings to plain text, so the first bytes must agree."""
    with file.open(decompress=False) as stream:
        start = stream.read(4)
    return file.path.suffix.lower() in (".xlsx", ".xlsm", ".xls") and start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def to_csv(file: File, target: Path, selection: Selection) -> Worksheet:
    """Write the sheet that has the most of the named columns. A value merged down several rows is in each of them."""
    with reading(file, "Excel"):
        data = file.path.read_bytes()
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive and sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            limit = f"{MAX_WORKBOOK_BYTES / 1e6:g} MB, uncompressed"
            raise InputError(f"{file} is over the limit for a workbook of {limit}. Save it as CSV.")
        options = {} if archive else {"logfile": io.StringIO(), "formatting_info": True}  # xlrd prints its doubts
        with pd.ExcelFile(io.BytesIO(data), engine_kwargs=options) as book:
            sheet = _choose_sheet(book, selection, file)
            if archive:
                _scan_xlsx(archive, sheet, file)
            else:
                _scan_xls(book.book.sheet_by_name(sheet.name), sheet)
            cells = pd.read_excel(book, sheet.name, **AS_SAVED).to_numpy(object, copy=True)
        for column in cells.T:
            if dated := [row for row, cell in enumerate(column) if hasattr(cell, "toordinal")]:
                column[dated] = as_text(pa.array(list(column[dated]))).to_pylist()
            column[:] = [" ".join(cell.splitlines()) if isinstance(cell, str) else cell for cell in column]
        for left, top, bottom in sheet.merged:
            if top <= cells.shape[0] and left <= cells.shape[1]:
                cells[top:bottom, left - 1] = cells[top - 1, left - 1]
    pd.DataFrame(cells, dtype=object).to_csv(target, header=False, index=False, lineterminator="\n")
    return sheet


def _choose_sheet(book: pd.ExcelFile, selection: Selection, file: File) -> Worksheet:
    """Find the sheet with the most named columns or, if none is named, the one whose first rows are fullest."""
    wanted = {name.casefold() for name in selection.named}
    tops = {str(name): pd.read_excel(book, name, nrows=30, **AS_SAVED).to_numpy() for name in book.sheet_names}
    counts = {
        name: max((len(wanted & {str(cell).strip().casefold() for cell in row}) for row in top), default=0)
        if wanted
        else (top != "").sum()
        for name, top in tops.items()
    }
    best = [name for name, count in counts.items() if count == max(counts.values())]
    if wanted and len(best) > 1 and counts[best[0]] == len(wanted):
        raise InputError(f"{file}: sheets '{best[0]}' and '{best[1]}' both have these columns. Keep only one.")
    if not selection.only_named:
        check_width(file, tops[best[0]].shape[1] - len(selection.ignore))
    return Worksheet(best[0], [name for name, count in counts.items() if count and name != best[0] and not wanted])


def _scan_xls(source: Any, sheet: Worksheet) -> None:
    sheet.merged = [(left + 1, top + 1, bottom) for top, bottom, left, _ in source.merged_cells]
    sheet.hidden = {row + 1 for row, about in source.rowinfo_map.items() if about.hidden}


def _scan_xlsx(archive: zipfile.ZipFile, sheet: Worksheet, file: File) -> None:
    """Fill in ``sheet`` from its XML. openpyxl gives these facts only with the whole workbook in memory."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    row = width = 0
    with archive.open(_sheet_member(archive, sheet.name)) as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag.endswith("}mergeCell"):
                left, top, _, bottom = range_boundaries(element.get("ref"))
                sheet.merged.append((left, top, bottom))
            elif element.tag.endswith("}row"):
                row = int(element.get("r", row + 1))
                column = 0
                space = element.tag.removesuffix("row")
                if element.get("hidden") in ("1", "true"):
                    sheet.hidden.add(row)
                for cell in element:
                    column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                    if cell.find(f"{space}f") is not None:
                        value = cell.findtext(f"{space}v") or ("" if cell.get("t") == "str" else None)
                        sheet.formulas[column][row] = "#" if cell.get("t") == "e" else value
                    if len(cell):
                        width = max(width, column)
                        check_size(file, cells=row * width)
                element.clear()


def _sheet_member(archive: zipfile.ZipFile, name: str) -> str:
    """Find a sheet's file within the workbook."""
    entries = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    entry = next(entry for entry in entries if entry.get("name") == name)
    key = next(value for attribute, value in entry.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    member = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return member[1:] if member.startswith("/") else f"xl/{member}"
