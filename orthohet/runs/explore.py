"""Open eICU for exploring, with a study's settings."""

import os
from pathlib import Path
from typing import Literal

from orthohet.database.session import Session
from orthohet.errors import InputError
from orthohet.runs.inputs import source_of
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
    return Session(source_of(settings), settings.dialect, Path(settings.queries) if settings.queries else None)
