"""Read the tables of a SQLite or DuckDB file, without changing it and with no extension."""

import csv
import json
import re
import shutil
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import duckdb

from orthohet.errors import InputError
from orthohet.files import cache, stamps
from orthohet.files.file import File

SUFFIXES = tuple(kind + gz for kind in (".sqlite", ".sqlite3", ".db", ".duckdb", ".ddb") for gz in ("", ".gz"))
OFFLINE: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
Name = tuple[str, str]
"""A schema and a table."""


def kind(file: File) -> str | None:
    """Tell SQLite from DuckDB and from neither by the first bytes, whatever the file's name."""
    with file.open() as stream:
        head = stream.read(16)
    if head == b"SQLite format 3\0":
        return "SQLite"
    return "DuckDB" if head[8:12] == b"DUCK" else None


class DatabaseFile:
    """The stored tables of a database file. Views are not read: a view is a program, and could read other files."""

    def __init__(self, file: File) -> None:
        self.file = file
        self.kind = kind(file)
        self._lock = threading.Lock()
        for ending in ("-wal", "-journal", ".wal") if isinstance(file.path, Path) else ():
            log = File(Path(f"{Path(str(file)).resolve()}{ending}"))
            if log.path.is_file():
                with log.open(decompress=False) as stream:
                    if any(stream.read(8)):
                        raise InputError(
                            f"{file} has changes waiting in {log.path.name}. Close the program that has it open "
                            "or, if none has, open it once and close it."
                        )
        self.names: list[Name] = [(s, t) for s, t in json.loads(stamps.remembered(file, "tables", self._list))]

    def _list(self) -> str:
        query = "SELECT 'main', name FROM sqlite_master WHERE type = 'table'"
        if self.kind == "DuckDB":
            query = "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = 'source'"
        with cache.scratch() as scratch, self._open(scratch) as connection:
            return json.dumps(sorted(connection.execute(query).fetchall()))

    def export(self, name: Name, target: Path) -> None:
        """Write a table as CSV. A database's types vary with whoever made it, and so need the same checks as text."""
        table = ".".join('"' + part.replace('"', '""') + '"' for part in name)
        with self._open(target.parent) as connection:
            if self.kind == "DuckDB":
                connection.sql(f"FROM source.{table}").write_csv(str(target), header=True)
                return
            rows = connection.execute(f"SELECT * FROM {table}")
            with target.open("w", encoding="utf-8", newline="") as text:
                writer = csv.writer(text)
                writer.writerow(column[0] for column in rows.description)
                writer.writerows(rows)

    @contextmanager
    def _open(self, scratch: Path) -> Iterator[Any]:
        path = self._on_disk(scratch)
        try:
            if self.kind == "SQLite":  # "immutable" keeps it from writing lock files beside the data
                uri = re.sub("^file://(?!/)", "file:////", path.absolute().as_uri())  # SQLite's way to name a share
                with closing(sqlite3.connect(f"{uri}?mode=ro&immutable=1", uri=True)) as opened:
                    yield opened
            else:
                limits: dict[str, Any] = {
                    "temp_directory": str(scratch / "export"),
                    "memory_limit": "500MB",
                    "threads": 1,
                }
                with duckdb.connect(config=OFFLINE | limits) as connection:
                    quoted = str(path.absolute()).replace("'", "''")
                    connection.execute(f"ATTACH '{quoted}' AS source (TYPE duckdb, READ_ONLY)")
                    yield connection
        except (sqlite3.Error, duckdb.Error) as error:
            if re.search("No space left on device|not enough space on the disk", str(error)):
                raise OSError(0, "No space left on device", str(cache.root())) from None
            if re.search("Could not set lock|file handle conflict|already open in|used by another process", str(error)):
                raise InputError(f"{self.file} is open for writing in another program. Close it there.") from None
            raise InputError(
                f"{self.file} is damaged or cut short, or needs another version of {self.kind}. "
                "Download it again, or export its tables as CSV."
            ) from None

    def _on_disk(self, scratch: Path) -> Path:
        """A path that the database can open. A file that is compressed, or in a zip, is first unpacked."""
        with self.file.open(decompress=False) as stream:
            if isinstance(self.file.path, Path) and stream.read(2) != b"\x1f\x8b":
                return self.file.path
        copy = scratch / "database"
        with self._lock:
            if not copy.exists():
                with self.file.open() as stream, (scratch / "database.part").open("wb") as out:
                    shutil.copyfileobj(stream, out, 1 << 20)
                (scratch / "database.part").replace(copy)
        return copy
