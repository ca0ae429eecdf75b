"""Find a catalog's tables in a folder, a zip or a database file, and verify them."""

import hashlib
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from orthohet.database.catalog import Catalog
from orthohet.errors import Caution, InputError
from orthohet.files import csvfile, dbfile, stamps
from orthohet.files.file import File

SUFFIX = r"\.(?:csv|csv\.gz|parquet)"
SHARD = r"[-_. ]?(?:(?:part|shard)[-_]?)?(\d+)(?:[-_]of[-_](\d+))?"
MAX_DEPTH = 5
"""How many folders deep the tables are looked for."""


@dataclass(frozen=True)
class Stored:
    """Where a table is: in a file, in several shards, or in a database file as its ``member``."""

    files: tuple[File, ...]
    member: tuple[dbfile.DatabaseFile, dbfile.Name] | None = None
    cautions: tuple[Caution, ...] = ()

    @property
    def name(self) -> str:
        return self.files[0].path.name + self._rest

    def __str__(self) -> str:
        return f"{self.files[0]}{self._rest}"

    @property
    def _rest(self) -> str:
        if self.member:
            return f" (table {self.member[1][1]})"
        return f" to {self.files[-1].path.name}" if len(self.files) > 1 else ""

    def is_csv(self, part: int) -> bool:
        return not self.member and not self.files[part].path.name.lower().endswith(".parquet")

    def unpack(self, part: int, target: Path, only_start: bool = False) -> str:
        """Write one of the files as plain CSV. Returns what messages should call it."""
        if not self.member:
            csvfile.unpack(self.files[part], target, only_start=only_start)
            return str(self.files[part])
        database, name = self.member
        exported = target.with_suffix(".exported.csv")
        database.export(name, exported)
        try:
            csvfile.unpack(File(exported), target)
        except InputError as error:
            raise InputError(str(error).replace(str(exported), str(self))) from None
        exported.unlink()
        return str(self)


class Store:
    """Where the tables are: the database file given, or the nearest folder that holds the table of stays.

    A table may lie in that folder itself, or in the subfolder that its catalog gives it. ``catalog`` offers only
    the covariates for which the tables are there.
    """

    def __init__(self, catalog: Catalog, location: Path) -> None:
        self.catalog = catalog
        self.database: dbfile.DatabaseFile | None = None
        found = locate([catalog], location)
        self.folder = found if found.is_dir() else found.parent
        if not found.is_dir():
            self.database = dbfile.DatabaseFile(File(found))
        absent = [table.name for table in catalog.tables.values() if table.without and not self.has(table.name)]
        self.catalog = _without(catalog, absent)

    def has(self, table: str) -> bool:
        if self.database:
            return bool(self._members(table))
        return any(_whole(home, table) + _shards(home, table) for home in _homes(self.catalog, self.folder, table))

    def require(self, names: list[str]) -> None:
        for table in (*self.catalog.core, *self.catalog.tables_behind(names)):
            self.file(table)

    def file(self, table: str) -> Stored:
        if self.database:
            found = self._members(table)
            if len(found) != 1:
                fault = f"{table} in each of the schemas {', '.join(s for s, _ in found)}. Keep only one."
                fault = (
                    fault if found else f"no table {table}. Add it from {self.catalog.name}, as a table, not a view."
                )
                raise InputError(f"{self.database.file} has {fault}")
            return Stored((self.database.file,), (self.database, found[0]))
        homes = _homes(self.catalog, self.folder, table)
        whole, shards = ([path for home in homes for path in find(home, table)] for find in (_whole, _shards))
        if whole:
            unread = [Caution(f"{whole[-1].name} was read, and not {shards[0].name} beside it.")] if shards else []
            return Stored((self._one(whole),), cautions=tuple(unread))
        if not shards:
            file = PurePosixPath(_subfolder(self.catalog, table), table)
            remedy = f"Add {file}.csv.gz (or .csv, or .parquet) from {self.catalog.name}."
            raise InputError(f"{self.folder} has no table {table}. {remedy}")
        return Stored(self._in_order(table, shards))

    def _members(self, table: str) -> list[dbfile.Name]:
        return [name for name in self.database.names if name[1].lower() == table.lower()] if self.database else []

    def _one(self, paths: list[Any]) -> File:
        found = [File(path) for path in paths]
        if len(found) > 1 and len({stamps.checksum(file, decompress=True) for file in found}) > 1:
            names = " and ".join(file.path.name for file in found)
            raise InputError(f"{self.folder} has {names}, and they differ. Keep only the one that you mean.")
        return found[-1]

    def _in_order(self, table: str, paths: list[Any]) -> tuple[File, ...]:
        """Put shards in order. They count from 0 or 1, so a gap is a lost file."""
        numbered: dict[int, list[Any]] = {}
        total = 0
        for path in paths:
            number, count = re.findall(SHARD, path.name.lower())[0]
            numbered.setdefault(int(number), []).append(path)
            total = max(total, int(count or 0))
        first = min(*numbered, 1)
        for number in range(first, first + max(total, len(numbered))):
            if number not in numbered:
                raise InputError(
                    f"{self.folder} has {table} in shards, but not number {number}. "
                    "Add that file or, if none is lost, number the shards from 0 or 1 without a gap."
                )
        return tuple(self._one(numbered[number]) for number in sorted(numbered))

    @cached_property
    def _listed(self) -> dict[str, str]:
        lists = [path for path in self.folder.iterdir() if path.name.lower() == "sha256sums.txt"]
        text = lists[0].read_bytes().decode(errors="replace").lower() if lists else ""
        subfolders = "".join({f"|{table.folder}/" for table in self.catalog.tables.values() if table.folder})
        line = rf"([0-9a-f]{{64}})\s+\*?(?:\./{subfolders})*(\S+)"
        return {name: digest for digest, name in re.findall(line, text)}

    def checksum(self, stored: Stored) -> tuple[str, bool]:
        """The table's checksum, and whether ``SHA256SUMS.txt`` vouches for it. It is an error if that lists another.

        Shards have the checksum of their checksums, and nothing can vouch that the last of them is there.
        """
        digests = [stamps.checksum(file) for file in stored.files]
        for file, digest in zip(stored.files, digests, strict=True):
            if self._listed.get(file.path.name.lower(), digest) != digest:
                raise InputError(
                    f"{file} does not match its checksum in SHA256SUMS.txt: it is damaged, cut short or edited. "
                    "Download it again or, if you changed it on purpose, remove its line from SHA256SUMS.txt."
                )
        name = stored.files[0].path.name.lower()
        verified = len(digests) == 1 and name in self._listed and not re.search(SHARD + SUFFIX, name)
        return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest(), verified


def _without(catalog: Catalog, absent: list[str]) -> Catalog:
    """The catalog less these tables, which a run can do without, and less the covariates that they feed."""
    lost = {name for table in absent for name in catalog.tables[table.lower()].feeds}
    extras = {name: extra for name, extra in catalog.questions.extras.items() if name not in lost}
    return replace(
        catalog,
        core=[table for table in catalog.core if table not in absent],
        covariates={name: label for name, label in catalog.covariates.items() if name not in lost},
        adjusters=[name for name in catalog.adjusters if name not in lost],
        questions=replace(catalog.questions, extras=extras),
    )


def _matching(folder: Any, pattern: str) -> list[Any]:
    return sorted((path for path in folder.iterdir() if re.fullmatch(pattern, path.name.lower())), key=str)


def _subfolder(catalog: Catalog, table: str) -> str:
    return catalog.tables[table.lower()].folder if table.lower() in catalog.tables else ""


def _homes(catalog: Catalog, folder: Any, table: str) -> list[Any]:
    name = _subfolder(catalog, table)
    return [folder, *(path for path in (_matching(folder, name) if name else []) if path.is_dir())]


def _whole(folder: Any, table: str) -> list[Any]:
    return _matching(folder, table.lower() + SUFFIX)


def _shards(folder: Any, table: str) -> list[Any]:
    return _matching(folder, table.lower() + SHARD + SUFFIX)


def _databases(folder: Any) -> list[Any]:
    named = (path for path in folder.iterdir() if path.name.lower().endswith(dbfile.SUFFIXES) and path.is_file())
    return [path for path in named if dbfile.kind(File(path))]


def holds_stays(catalog: Catalog, folder: Any, find: Callable[[Any, str], list[Any]] | None = None) -> bool:
    """Whether a folder has the table of stays, whole or in shards."""
    homes = _homes(catalog, folder, catalog.stays)
    finds = [find] if find else [_whole, _shards]
    return any(each(home, catalog.stays) for home in homes for each in finds)


def locate(catalogs: list[Catalog], location: Path) -> Any:
    """The database file given, or the nearest place in this folder or zip that may hold one of these sources."""
    names = " or ".join(catalog.name for catalog in catalogs)
    remedy = f"Point --data at the folder or zip of {names}, or at a SQLite or DuckDB file."
    if not location.exists():
        raise InputError(f"The data folder {location} does not exist. {remedy}")
    try:
        if location.is_file() and dbfile.kind(File(location)):
            return location
        if not location.is_dir() and not (location.is_file() and zipfile.is_zipfile(location)):
            raise InputError(f"{location} is not a folder, a whole zip file or a database. {remedy}")
        found = _nearest(catalogs, location if location.is_dir() else zipfile.Path(location))
    except (PermissionError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {location}: {error}. Check it, or download it again.") from None
    if len(found) > 1:
        raise InputError(f"Both {found[0]} and {found[1]} may hold {names}. Point --data at one of them.")
    if not found:
        tables = " or ".join(catalog.stays for catalog in catalogs)
        raise InputError(f"{location} has no table {tables} (.csv.gz, .csv or .parquet). {remedy}")
    return found[0]


def _nearest(catalogs: list[Catalog], top: Any) -> list[Any]:
    """Find the nearest folders of whole files, or else those of shards, or else database files."""
    searches: tuple[Callable[[Any], list[Any]], ...] = (
        lambda folder: [folder] if any(holds_stays(catalog, folder, _whole) for catalog in catalogs) else [],
        lambda folder: [folder] if any(holds_stays(catalog, folder, _shards) for catalog in catalogs) else [],
        _databases,
    )
    for search in searches:
        level = [top]
        for _ in range(MAX_DEPTH + 1):
            if found := sorted((place for folder in level for place in search(folder)), key=str):
                return found
            inner = (path for folder in level for path in folder.iterdir() if not path.name.startswith((".", "__")))
            level = [path for path in inner if path.is_dir()][:1000]
    return []
