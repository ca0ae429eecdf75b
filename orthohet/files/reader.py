"""Read a table with a row for each observation: CSV, Parquet, Excel, Stata, SAS or SPSS."""

import csv
import re
import shutil
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from orthohet.errors import InputError, suggest
from orthohet.files import cache, csvfile, formats, values
from orthohet.files.file import File
from orthohet.files.text import as_utf8

WHOLE = r"^(-?\d+)[.,]0+$"


@dataclass(frozen=True)
class _Wanted:
    named: list[str]
    only_named: bool
    ignore: list[str]

    def spell(self, header: list[str]) -> list[str]:
        """The header in the user's spelling. A row index that pandas saved has no name."""
        header = [re.sub(r"^(Unnamed: \d+|__index_level_\d+__)$", "", name.strip()) for name in header]
        spelling = {_normal(name).casefold(): name for name in (*self.named, *self.ignore) if name not in header}
        return [spelling.get(_normal(name).casefold(), name) for name in header]

    def found(self, header: list[str]) -> int:
        return len({*self.named, *self.ignore}.intersection(header))

    def positions(self, header: list[str], file: File) -> list[int]:
        for name in (*self.named, *self.ignore):
            if name not in header:
                hint = suggest(name, header) if self.found(header) else ""  # else it may be a patient's row
                raise InputError(f"{file} has no column '{name}'.{hint or ' Check its header line.'}")
        used = set(self.named if self.only_named else header) - {"", *self.ignore}
        return [i for i, name in enumerate(header) if name in used]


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
    file, wanted, delimiter = File(path), _Wanted([*named, *text], only_named, list(ignore)), ","
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give a CSV, Parquet, Excel, Stata, SAS or SPSS file.")
    with cache.scratch() as scratch:
        if isinstance(path, zipfile.Path):
            with file.open(decompress=False) as stream, (path := scratch / f"of-{path.name}").open("wb") as out:
                shutil.copyfileobj(stream, out)
            file = File(path)
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Check that it is the right file.")
        formats.check_size(file, size=path.stat().st_size)
        if path.suffix.lower() == ".parquet":
            columns, typed_text = _parquet(file, wanted)
        else:
            labelled = wanted.spell(formats.to_csv(file, scratch / "table.csv", wanted.named))
            layout = _header(scratch / "table.csv", wanted, file)
            columns, delimiter = _csv(scratch / "table.csv", layout, wanted, file), layout.delimiter
            coded = [column for column in columns if column.name in labelled and column.name not in text]
            typed_text = [str(each.name) for each in coded if values.is_categorical(values.tidy(each), str(file))]
    if not columns or not len(columns[0]):
        raise InputError(f"{path} has no rows under its header. Check that it is the right file.")
    found: dict[str, pd.Series] = {}
    for column in map(values.tidy, columns):
        column = column.mask(column.str.replace(WHOLE, r"\1", regex=True).isin([*map(label, missing), "?"]))
        if not found.setdefault(name := str(column.name), column).equals(column):
            raise InputError(f"{file} has two different columns named '{name}'. Rename one, or --ignore them.")
    free = {name: column for name, column in found.items() if name not in (*text, *typed_text)}
    found |= {name: whole_labels(found[name]) for name in text if name in found}
    warnings = []
    for name in list(free) if lenient else ():
        try:
            values.numbers({name: free[name]}, delimiter, str(file))
        except InputError:
            warnings.append(f"'{name}' has values that are not plain numbers, so it is read as text.")
            del free[name]
    return Contents(pd.DataFrame(found | values.numbers(free, delimiter, str(file))), warnings, {}, {}, {})


def lookalikes(frame: pd.DataFrame) -> Iterator[str]:
    """A warning for each categorical whose levels may be slips: alike but for case or spacing, or decimal numbers."""
    for name, column in frame.select_dtypes(exclude="number").items():
        levels = column.dropna().drop_duplicates()
        bare = levels.str.casefold().str.replace(r"\s|\.$", "", regex=True)
        if len(levels) > 20 and levels.str.fullmatch(r"-?\d+\.\d+|-?\d+").all() and levels.str.contains(r"\.").any():
            yield f"'{name}' holds numbers that are typed as text. Each counts as a category."
        elif len(levels) <= 100 and bare.duplicated().any():
            first, second = levels.index[bare == bare[bare.duplicated()].iloc[0]][:2]
            yield f"'{name}' is spelt almost alike on lines {first} and {second}. These count as different values."


def whole_labels(column: pd.Series) -> pd.Series:
    """With 1 for 1.0, unless the labels are codes whose zeros tell them apart, as ICD-9's 250.0 and 250.00."""
    stripped = column.str.replace(WHOLE, r"\1", regex=True)
    coded = stripped.nunique() < column.nunique() and column.str.fullmatch(r"\w+[.,](?:[1-9]|\d\d+)").any()
    return column if coded else stripped


def label(text: str) -> str:
    """A label as ``read_file`` spells it: one that pandas has saved as 1.0 is 1."""
    return re.sub(WHOLE, r"\1", _normal(text).strip())


def _normal(text: str) -> str:
    """In one Unicode form. Under an ASCII locale, a flag's other letters arrive as escaped bytes."""
    return unicodedata.normalize("NFKC", as_utf8(text.encode(errors="surrogateescape")).decode())


def _header(path: Path, wanted: _Wanted, file: File) -> csvfile.Layout:
    """The line, and the delimiter, that give the most of the named columns."""
    with path.open(encoding="utf-8") as text:
        candidates = [
            csvfile.Layout(delimiter, number, wanted.spell(fields))
            for number, line in enumerate(islice(text, 30), 1)
            for delimiter in ",;\t|"
            for fields in csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True)
            if line.strip(' \t\n\x1a,;"')
        ]
    if not candidates:
        raise InputError(f"{file} is empty. Check that it is the right file.")
    return max(candidates, key=lambda layout: wanted.found(layout.columns) if wanted.named else len(layout.columns))


def _csv(path: Path, layout: csvfile.Layout, wanted: _Wanted, file: File) -> list[pd.Series]:
    chunks: dict[int, list[pa.Array]] = {i: [] for i in wanted.positions(layout.columns, file)}
    lines: list[int] = []
    records = csvfile.records(path, layout, file)
    while batch := list(islice(records, 500)):
        numbers, rows = zip(*batch, strict=True)
        lines += numbers
        formats.check_size(file, cells=len(lines) * len(chunks))
        fields = list(zip(*rows, strict=False))  # unnamed columns at the end may be missing
        for i, column in chunks.items():
            column.append(pa.array(fields[i], pa.large_string()))
    index = pd.Index(lines)
    return [
        _series(pa.chunked_array(column, pa.large_string()), index, layout.columns[i]) for i, column in chunks.items()
    ]


def _parquet(file: File, wanted: _Wanted) -> tuple[list[pd.Series], list[str]]:
    """The columns as text, which loses nothing, and the names of those that were text already."""
    with formats.reading(file, "Parquet"), file.open() as stream:
        parquet = pyarrow.parquet.ParquetFile(stream)
        names = parquet.schema_arrow.names
        header = wanted.spell(names)
        used = {names[i]: header[i] for i in wanted.positions(header, file)}
        formats.check_size(file, cells=parquet.metadata.num_rows * len(used))
        table = parquet.read(list(used))
        columns, typed_text, index = [], [], pd.RangeIndex(2, len(table) + 2)
        for field, column in zip(table.schema, table.columns, strict=True):
            name = used[field.name]
            if pa.types.is_nested(field.type):
                raise InputError(f"{file}: '{name}' holds lists or records. Leave the column out with --ignore.")
            if re.search("string|binary|dictionary", str(field.type)):
                typed_text.append(name)
            text = _series(column.cast(pa.large_string()), index, name)
            columns.append(formats.plain_dates(text) if pa.types.is_timestamp(field.type) else text)
    return columns, typed_text


def _series(text: pa.ChunkedArray, index: pd.Index, name: str) -> pd.Series:
    return pd.Series(pd.array(text.combine_chunks(), dtype="str"), index, name=name)
