"""Explore eICU with SQL, over the tables, concepts and guard that a cohort has."""

import atexit
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import duckdb

from orthohet.database.catalog import TABLES
from orthohet.database.cohortfile import CohortFile
from orthohet.database.concepts import OPTIONAL
from orthohet.database.connection import identifier, literal
from orthohet.database.dialects.prepare import prepare
from orthohet.database.dialects.program import STANDARD
from orthohet.database.opening import SYNTHETIC_MARK, Database
from orthohet.database.selection import explained
from orthohet.errors import InputError
from orthohet.files import cache

Opener = Callable[[list[str], Path], AbstractContextManager[Database]]


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)


class Session:
    """A read-only DuckDB connection that loads each table and concept when a query first names it."""

    def __init__(
        self, opener: Opener, has: Callable[[str], bool], dialect: str | None = None, queries: Path | None = None
    ) -> None:
        self._opener, self._has, self._dialect, self._queries = opener, has, dialect, queries
        self._names: set[str] = set()
        self._database: Database | None = None
        self._stack, self._closed = ExitStack(), False
        atexit.register(self._stack.close)  # a relation can outlive its session

    def sql(self, query: str, *, params: Any = None) -> Any:
        """A DuckDB relation, with ``.df()``, ``.fetchall()`` and the like. ``params`` fill a DuckDB query's ``?``."""
        with self.running(CohortFile("The query", query), _warn, params is not None) as (connection, sql):
            return connection.sql(sql, params=params)

    def execute(self, query: str, parameters: Any = None) -> Any:
        """Run a query now. Its result has ``.fetchone()``, ``.fetchall()`` and ``.df()``."""
        with self.running(CohortFile("The query", query), _warn, parameters is not None) as (connection, sql):
            return connection.execute(sql, parameters)

    def table(self, name: str) -> Any:
        return self.sql(f"SELECT * FROM {name if name.isidentifier() else identifier(name)}")

    @property
    def synthetic(self) -> bool:
        query = f"SELECT bool_or(starts_with(uniquepid, '{SYNTHETIC_MARK}')) FROM patient"
        return bool(self._database and self._database.connection.execute(query).fetchall()[0][0])

    def names(self) -> list[str]:
        """The tables and concepts that this data offers."""
        tables = sorted(table.name for table in TABLES.values() if self._has(table.name))
        return [*tables, *STANDARD, *(name for name, needs in OPTIONAL.items() if set(needs) <= set(tables))]

    @contextmanager
    def running(
        self, file: CohortFile, warn: Callable[[str], None], native: bool = False
    ) -> Iterator[tuple[duckdb.DuckDBPyConnection, str]]:
        """The connection and the SQL to run there. Errors within are put in the user's terms."""
        if self._closed:
            raise InputError("This connection is closed. Call orthohet.connect again.")
        file = replace(file, dialect=self._dialect or ("duckdb" if native else None), exploring=True)
        if file.sql.lower().replace(";", " ").split() == ["show", "tables"]:
            listing = f"SELECT unnest([{', '.join(map(literal, self.names()))}]) AS name"
            file = replace(file, sql=listing, dialect="duckdb")
        file = file.using(self._queries)
        if self._database is None or not self._names.issuperset(file.tables()):
            # A database is locked once it is open. The one before stays, for the relations that were made in it.
            names = sorted(self._names.union(file.tables()))
            self._database = self._stack.enter_context(self._opener(names, self._stack.enter_context(cache.scratch())))
            self._names = set(names)
        database = self._database
        ready = prepare(database, file)
        while database.cautions:
            warn(" ".join(database.cautions.pop(0)).strip())
        sql = "".join(ready.split)
        with explained(database.connection, ready, sql):
            yield database.connection, sql

    def close(self) -> None:
        self._closed = True
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
