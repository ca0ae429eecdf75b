"""Explore a source with SQL, over the tables, concepts and guard that a cohort has."""

import atexit
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import Connection, identifier, literal
from orthohet.database.dialects.prepare import prepare
from orthohet.database.dialects.program import Program, with_queries
from orthohet.database.opening import Database, Source
from orthohet.database.selection import explained
from orthohet.errors import InputError
from orthohet.files import cache


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)


class Session:
    """A read-only DuckDB connection that loads each table and concept when a query first names it."""

    def __init__(self, source: Source, dialect: str | None = None, queries: Path | None = None) -> None:
        self._source, self._dialect, self._queries = source, dialect, queries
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
        return bool(self._database and self._database.synthetic)

    def names(self) -> list[str]:
        """The tables and concepts that this data offers."""
        catalog = self._source.catalog
        tables = sorted(table.name for table in catalog.tables.values() if self._source.has(table.name))
        optional = [name for name, concept in catalog.optional.items() if set(concept.tables) <= set(tables)]
        return [*tables, *catalog.standard, *catalog.lookups, *optional]

    @contextmanager
    def running(
        self, file: CohortFile, warn: Callable[[str], None], native: bool = False
    ) -> Iterator[tuple[Connection, str]]:
        """The connection and the SQL to run there. Errors within are put in the user's terms."""
        if self._closed:
            raise InputError("This connection is closed. Call orthohet.connect again.")
        file = replace(file, dialect=self._dialect or ("duckdb" if native else None), exploring=True)
        if file.sql.lower().replace(";", " ").split() == ["show", "tables"]:
            listing = f"SELECT unnest([{', '.join(map(literal, self.names()))}]) AS name"
            file = replace(file, sql=listing, dialect="duckdb")
        file = with_queries(self._source.catalog, file, self._queries)
        names = self._names.union(Program(self._source.catalog, file).tables)
        if self._database is None or names != self._names:
            # A database is locked once it is open. The one before stays, for the relations that were made in it.
            scratch = self._stack.enter_context(cache.scratch())
            self._database, self._names = self._stack.enter_context(self._source.open(sorted(names), scratch)), names
        database = self._database
        ready = prepare(database, file)
        while database.cautions:
            warn(" ".join(database.cautions.pop(0)).strip())
        sql = "".join(ready.split)
        with explained(database, ready, sql):
            yield database.connection, sql

    def close(self) -> None:
        self._closed = True
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
