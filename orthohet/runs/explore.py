"""Open eICU, MIMIC-IV or the user's own files for exploring, with a study's settings."""

import os
from pathlib import Path
from typing import Literal

from orthohet.database.opening import Source
from orthohet.database.session import Session
from orthohet.runs.inputs import source_of
from orthohet.runs.settings import Settings, resolve

Place = str | os.PathLike[str] | None


def connect(
    data: Place = None,
    *,
    table: Place = None,
    dialect: Literal["duckdb", "postgres", "bigquery"] | None = None,
    queries: Place = None,
    config: Place = None,
    allow_subset: bool | None = None,
) -> Session:
    """A read-only connection to eICU or MIMIC-IV, and the concepts: ``connect("eicu").sql("SELECT …").df()``.

    The keywords are the flags of ``orthohet sql``. ``table`` opens your own file, folder or zip instead.
    With neither that nor ``data``, the patients are synthetic.
    """
    places = {"data": data, "table": table, "queries": queries, "config": config}
    paths = {key: Path(path) for key, path in places.items() if path}
    settings = resolve(**paths, draft=True, dialect=dialect, allow_subset=allow_subset)
    return session(settings, source_of(settings))


def session(settings: Settings, source: Source) -> Session:
    return Session(source, settings.dialect, Path(settings.queries) if settings.queries else None)
