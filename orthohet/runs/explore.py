"""Open eICU for exploring, with a study's settings."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from orthohet.database.catalog import CORE
from orthohet.database.concepts import tables_behind
from orthohet.database.opening import Database, open_database
from orthohet.database.session import Session
from orthohet.database.store import Source
from orthohet.errors import InputError
from orthohet.runs.settings import Settings, resolve

Place = str | os.PathLike[str] | None


def connect(
    data: Place = None,
    *,
    dialect: Literal["duckdb", "postgres", "bigquery"] | None = None,
    queries: Place = None,
    config: Place = None,
    allow_subset: bool | None = None,
) -> Session:
    """A read-only connection to eICU's tables and the concepts: ``connect("eicu").sql("SELECT …").df()``.

    The keywords are the flags of ``orthohet sql``. Without ``data``, the patients are synthetic.
    """
    paths = {key: Path(path) for key, path in (("data", data), ("queries", queries), ("config", config)) if path}
    return session(resolve(**paths, dialect=dialect, allow_subset=allow_subset))


def session(settings: Settings) -> Session:
    if settings.table is not None:
        raise InputError("The settings name a table of your own, and SQL is for eICU. Give --data instead.")
    has = CORE.__contains__ if settings.data is None else Source(Path(settings.data)).has

    @contextmanager
    def opener(names: list[str], scratch: Path) -> Iterator[Database]:
        if settings.data is not None:
            opening = open_database(Path(settings.data), names, scratch, settings.allow_subset, settings.recode)
        elif missing := [table for table in tables_behind(names) if not has(table)]:
            raise InputError(f"The query reads {missing[0]}, which the synthetic data lacks. Pass --data.")
        else:
            from orthohet.runs.inputs import database

            opening = database(settings, names, scratch)
        with opening as opened:
            yield opened

    return Session(opener, has, settings.dialect, Path(settings.queries) if settings.queries else None)
