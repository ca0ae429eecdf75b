"""The user's own files as tables for SQL: one file, or those of a folder or a zip."""

import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from orthohet.database.catalog import Catalog, Table
from orthohet.database.connection import connect, identifier, lock
from orthohet.database.opening import Database
from orthohet.errors import Caution, InputError, Notice
from orthohet.files import statfile, values
from orthohet.files.cells import Selection
from orthohet.files.file import Member
from orthohet.files.reader import LONGEST_EXACT, Contents, read_contents
from orthohet.sources.table.reading import describe_input
from orthohet.sources.table.roles import Roles

INPUT = "input"
ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".parquet", ".xlsx", ".xlsm", ".xls", *statfile.FORMATS)
NO_TABLE = re.compile(r"(?i)\.|__MACOSX|~\$|(readme|licen[cs]e|sha256sums)\.txt$")
"""How the names of hidden files, and of notes on the data, begin."""
MAX_DEPTH = 3
MAX_FILES = 1000
ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
IF_LABELLED = " If the column has value labels, they have replaced its codes: write the label instead, in quotes."
ICD9 = r"\d{3}(?:\.\d\d?)?"


class TableFiles:
    """The source for ``--table``. Each file is a table named after it, and a single file is also ``input``.

    A file is read when a query first names it. ``read`` holds those that were, by the names of their tables.
    A data ``frame`` stands in for the file.
    """

    def __init__(self, location: Path, roles: Roles, frame: pd.DataFrame | None = None) -> None:
        self.location = location
        self.roles = roles
        self.frame = frame
        self.files = _named(location, _members(location) if frame is None else [location])
        self.read: dict[str, Contents] = {}
        tables = {name.lower(): Table(name) for name in self.files}
        if len(tables) == 1:
            tables.setdefault(INPUT, Table(INPUT))
        labelled = any(path.name.lower().endswith(tuple(statfile.FORMATS)) for path in self.files.values())
        self.catalog = Catalog(location.name or str(location), tables, hints={"text": IF_LABELLED} if labelled else {})

    def has(self, table: str) -> bool:
        return table.lower() in self.catalog.tables

    def require(self, names: list[str]) -> None:
        """The catalog has only tables that exist."""

    def only_file(self) -> Member:
        """The file to analyse when there is no SQL."""
        if len(self.files) > 1:
            raise InputError(
                f"{self.location} has {len(self.files):,} tables: {self.catalog.listing()}. Give --cohort a .sql "
                "file that selects from them, or point --table at one file."
            )
        return next(iter(self.files.values()))

    def checksums(self) -> dict[str, dict[str, Any]]:
        """The files that were read, as a run's record lists them. One alone is "table", as in a run without SQL."""
        inputs = {
            name: describe_input(self.files[name], None if self.frame is None else self.read[name].frame)
            for name in sorted(self.read)
        }
        return {"table": inputs.popitem()[1]} if len(inputs) == 1 else inputs

    @contextmanager
    def open(self, names: list[str], scratch: Path) -> Iterator[Database]:
        """Load these tables into a locked database. Each has its file's order, which ``rowid`` counts from 0."""
        with connect(scratch / "spill") as connection:
            connection.execute("SET preserve_insertion_order = true")
            cautions = []
            for name in names:
                own = name if name in self.files else next(iter(self.files))
                if own not in self.read:
                    self.read[own] = self._read(self.files[own])
                    for notice in map(Notice.of, self.read[own].warnings):
                        fact = f"{self.files[own].name}: {notice.fact}"
                        cautions.append(Caution(Notice(fact, notice.advice, notice.grave)))
                connection.register("file being loaded", _for_sql(self.read[own]))
                connection.execute(f'CREATE TABLE {identifier(name)} AS FROM "file being loaded"')
                connection.unregister("file being loaded")
            lock(connection, [])
            yield Database(connection, self.catalog, cautions=cautions)

    def _read(self, path: Member) -> Contents:
        """Read a file whole. Missing values are made blank now, so that no rule takes 999 for an age."""
        return read_contents(
            path if self.frame is None else self.frame,
            numeric=self.roles.numeric or [],
            missing=lambda column: self.roles.blanks(self.spelt(column)),
            lenient=True,
        )

    def spelt(self, column: str) -> str:
        """A file's column, in the letter case in which the settings name it."""
        by_column = self.roles.missing if isinstance(self.roles.missing, dict) else {}
        return Selection([*self.roles.columns.values(), *by_column], False, []).spell([column])[0]


def _members(location: Path) -> list[Member]:
    """The file itself, or the tables' files in a folder or a zip."""
    if not location.exists():
        raise InputError(f"The table {location} is not a file or a folder. Check the path.")
    if location.is_file() and location.suffix.lower() != ".zip":
        return [location]
    try:
        found = list(islice(_walk(location if location.is_dir() else zipfile.Path(location), MAX_DEPTH), MAX_FILES + 1))
    except (PermissionError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {location}: {error}. Check it, or download it again.") from None
    if not found:
        raise InputError(f"{location} has no table. Give --table files that end in one of: {', '.join(ENDINGS)}.")
    for entry in (path.root.getinfo(path.at) for path in found if isinstance(path, zipfile.Path)):
        if entry.flag_bits & 1 or entry.compress_type not in ZIP_METHODS:
            raise InputError(f"{location} has a password, or an unusual compression. Unpack it, and give the folder.")
    if len(found) > MAX_FILES:
        raise InputError(f"{location} has over the limit of {MAX_FILES:,} tables. Point --table at fewer.")
    return found


def _walk(folder: Any, depth: int) -> Iterator[Member]:
    for path in sorted(folder.iterdir(), key=str):
        if NO_TABLE.match(path.name):
            continue
        if not path.is_dir():
            if path.name.lower().removesuffix(".gz").endswith(ENDINGS):
                yield path
        elif depth and not (path / ".orthohet").exists():  # which marks a run's output
            yield from _walk(path, depth - 1)


def _named(location: Path, members: list[Member]) -> dict[str, Member]:
    """Name each file's table. Files that would share a name take their folders and endings into it."""
    stems = [re.sub(r"\W+", "_", Path(re.sub(r"(?i)\.gz$", "", path.name)).stem) for path in members]
    uses = Counter(map(str.lower, stems))
    named = dict[str, Member]()
    for stem, path in zip(stems, members, strict=True):
        inside = path.at if isinstance(path, zipfile.Path) else str(path.relative_to(location))
        name = stem if uses[stem.lower()] == 1 else re.sub(r"\W+", "_", inside)
        for other in (known for known in named if known.lower() == name.lower()):
            raise InputError(f"{named[other]} and {path} would both be the table {name}. Rename one.")
        named[name] = path
    return named


def _for_sql(contents: Contents) -> pa.Table:
    """A file's columns as a query expects them: whole numbers as integers, and words and codes as they are written."""
    columns = {}
    for name, column in contents.frame.items():
        written = contents.written.get(str(name))
        if column.dtype.kind != "f":
            columns[name] = pa.array(column, pa.string(), from_pandas=True)
        elif written is not None and (values.is_yes_or_no(written) or _would_merge(written, column)):
            columns[name] = written
        else:
            known = column.dropna().to_numpy()
            whole = (known == np.round(known)).all() and (np.abs(known) < LONGEST_EXACT).all()
            columns[name] = pa.array(column, from_pandas=True).cast(pa.int64() if whole else pa.float64())
    return pa.table(columns)


def _would_merge(written: pa.Array, numbers: pd.Series) -> bool:
    """Whether different codes could be one number, as ICD-9's 250.1 and 250.10 would, or ids of seventeen digits."""
    levels = written.drop_null().unique()
    if numbers.max() >= LONGEST_EXACT:
        return bool(values.matches(levels, r"\d+").all())
    return len(levels) > numbers.nunique() and bool(values.matches(levels, ICD9).mean() > 0.75)
