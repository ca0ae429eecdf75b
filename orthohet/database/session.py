"""Explore a source with SQL, over the tables, concepts and guard that a cohort has."""

import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from orthohet.database.answer import Answer
from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import Connection, identifier, literal
from orthohet.database.dialects.prepare import prepare
from orthohet.database.dialects.program import Program, with_queries
from orthohet.database.opening import Source
from orthohet.database.selection import explained
from orthohet.errors import InputError
from orthohet.files import cache

CLOSED = "This connection is closed. Call orthohet.connect again."


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


class _Opened:
    """A database that is closed once neither its session nor any result refers to it."""

    def __init__(self, source: Source, names: set[str]) -> None:
        with ExitStack() as stack:
            scratch = stack.enter_context(cache.scratch())
            self.names = names
            self.database = stack.enter_context(source.open(sorted(names), scratch))
            self.close = weakref.finalize(self, stack.pop_all().close)

    @contextmanager
    def explaining(self, file: CohortFile, with_lines: bool) -> Iterator[None]:
        if not self.close.alive:
            raise InputError(CLOSED)
        with explained(self.database, file, "".join(file.split) if with_lines else ""):
            yield


class Session:
    """A read-only DuckDB connection that loads each table and concept when a query first names it."""

    def __init__(self, source: Source, dialect: str | None = None, queries: Path | None = None) -> None:
        self._source = source
        self._dialect = dialect
        self._queries = queries
        self._latest: _Opened | None = None
        self._opened = weakref.WeakSet[_Opened]()
        self._closed = False

    def sql(self, query: str, *, params: Any = None) -> Any:
        """A DuckDB relation, with ``.df()``, ``.fetchall()`` and the like. ``params`` fill a DuckDB query's ``?``."""
        opened, file = self._prepare(CohortFile("The query", query), _warn, params is not None)
        with opened.explaining(file, True):
            relation = opened.database.connection.sql("".join(file.split), params=params)
        return Answer(relation, partial(opened.explaining, file))

    def execute(self, query: str, parameters: Any = None) -> Any:
        """Run a query now. Its result has ``.fetchone()``, ``.fetchall()`` and ``.df()``."""
        opened, file = self._prepare(CohortFile("The query", query), _warn, parameters is not None)
        with opened.explaining(file, True):
            cursor = opened.database.connection.execute("".join(file.split), parameters)
        return Answer(cursor, partial(opened.explaining, file))

    def table(self, name: str) -> Any:
        return self.sql(f"SELECT * FROM {name if name.isidentifier() else identifier(name)}")

    @property
    def synthetic(self) -> bool:
        return bool(self._latest and self._latest.database.synthetic)

    def names(self) -> list[str]:
        """The tables and concepts that this data offers."""
        catalog = self._source.catalog
        tables = sorted(table.name for table in catalog.tables.values() if self._source.has(table.name))
        optional = [name for name, concept in catalog.optional.items() if set(concept.tables) <= set(tables)]
        return [*tables, *catalog.standard, *catalog.lookups, *optional]

    @contextmanager
    def running(self, file: CohortFile, warn: Callable[[str], None]) -> Iterator[tuple[Connection, str]]:
        """The connection and the SQL to run there. Errors within are put in the user's terms."""
        opened, file = self._prepare(file, warn, False)
        with opened.explaining(file, True):
            yield opened.database.connection, "".join(file.split)

    def _prepare(self, file: CohortFile, warn: Callable[[str], None], native: bool) -> tuple[_Opened, CohortFile]:
        """A database with all that the query names, and the query in DuckDB's SQL."""
        if self._closed:
            raise InputError(CLOSED)
        file = replace(file, dialect=self._dialect or ("duckdb" if native else None), exploring=True)
        if file.sql.lower().replace(";", " ").split() == ["show", "tables"]:
            listing = f"SELECT unnest([{', '.join(map(literal, self.names()))}]) AS name"
            file = replace(file, sql=listing, dialect="duckdb")
        file = with_queries(self._source.catalog, file, self._queries)
        names = {*Program(self._source.catalog, file).tables, *(self._latest.names if self._latest else ())}
        if self._latest is None or names != self._latest.names:  # a database is locked once it is open
            self._latest = _Opened(self._source, names)
            self._opened.add(self._latest)
        database = self._latest.database
        ready = prepare(database, file)
        while database.cautions:
            warn(" ".join(database.cautions.pop(0)).strip())
        return self._latest, ready

    def close(self) -> None:
        self._closed = True
        for opened in list(self._opened):
            opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
