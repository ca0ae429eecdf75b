"""Load tables into the cache as typed Parquet, keyed by the content of their files."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from orthohet.database.catalog import Table
from orthohet.database.connection import Connection, file_literal, scalar, scan
from orthohet.database.loading.spelling import Recode, checked_recode
from orthohet.database.loading.store import Store, Stored
from orthohet.errors import Caution, InputError, Notice
from orthohet.files import cache
from orthohet.parallel import threads

LOADER_VERSION = 3
"""Raise this when the same file would load differently, so that old cache entries are not served."""


@dataclass(frozen=True)
class Loaded:
    """A table in the cache. ``content`` stands for its values, whichever of its columns ``parquet`` holds.

    ``verified`` says that SHA256SUMS.txt vouches for the file, and ``cached`` that it was not parsed this time.
    ``unknown`` counts each column's values that are not among its choices, and ``rows`` the file's, kept or not.
    """

    file: Stored
    sha256: str
    verified: bool
    cached: bool
    parquet: Path
    content: str
    unknown: dict[str, int]
    cautions: list[Caution]
    rows: int


def load(connection: Connection, store: Store, names: list[str], scratch: Path, recode: Recode) -> dict[str, Loaded]:
    """Load the core tables, with the columns and rows that the concepts read, and the whole of those behind ``names``.

    A table with ``items`` is loaded whole only if it is itself named.
    """
    catalog = store.catalog
    named = catalog.tables_behind(names)
    recode = checked_recode(catalog, recode)
    files = {name: store.file(name) for name in dict.fromkeys([*catalog.core, *named])}

    def one(name: str) -> Loaded:
        stored = files[name]
        table = catalog.tables[name.lower()]
        digest, verified = store.checksum(stored)
        recoded = {column: values for column, values in recode.items() if column in table.choices}
        recipe = ascii((LOADER_VERSION, catalog.declaration, digest, recoded))
        content = hashlib.sha256(recipe.encode()).hexdigest()[:32]
        entry = cache.folder("tables") / f"{name}-{content}.parquet"
        only = None
        # The concepts are far quicker on a table's items than on the whole, even where that is at hand.
        if table.standard and (name not in names if table.items else name not in named and not cache.is_whole(entry)):
            entry = entry.with_name(f"{name}-standard-{content}.parquet")
            only = table.standard
        with connection.cursor() as cursor:
            if not (cached := cache.is_whole(entry)):
                from orthohet.database.loading.convert import convert

                parquet = scratch / f"{name}.parquet"
                convert(stored, table, only, recoded, parquet)
                if store.checksum(stored)[0] != digest:
                    raise InputError(f"{stored} changed while it was being read. Run again once it is complete.")
                _check_key(cursor, parquet, table, stored)
                cache.keep(parquet, entry)
            metadata = f"SELECT value FROM parquet_kv_metadata({file_literal(entry)}) WHERE key = "
            unknown, rows = (json.loads(scalar(cursor, metadata + key)) for key in ("'unknown'", "'rows'"))
        cautions = [*stored.cautions, *(_caution(table, *item) for item in unknown.items())]
        return Loaded(stored, digest, verified, cached, entry, content, unknown, cautions, rows)

    small = [name for name in files if not catalog.tables[name.lower()].items]
    with ThreadPoolExecutor(threads()) as pool:  # the table of stays is the slowest, and so goes first
        jobs = {name: pool.submit(one, name) for name in sorted(small, key=lambda name: name != catalog.stays)}
        loaded = {name: jobs[name].result() for name in small}
    # The rest can take minutes. So they wait until the others have proved sound, in the thread that Ctrl-C stops.
    for name in sorted(files.keys() - loaded.keys(), key=lambda name: sum(file.size for file in files[name].files)):
        loaded[name] = one(name)
    return {name: loaded[name] for name in files}


def _caution(table: Table, column: str, rows: int) -> Caution:
    listed = table.described.get(column) or " and ".join(table.choices[column])
    return Caution(
        Notice(
            f"{table.name}.{column} has values other than {listed}. They are kept as they are.",
            "The setting recode can map them.",
        ),
        f"This concerns {rows:,} {'row' if rows == 1 else 'rows'}.",
    )


def _check_key(connection: Connection, parquet: Path, table: Table, stored: Stored) -> None:
    key = ", ".join(table.key)
    if key and (repeats := scalar(connection, f"SELECT count(*) - count(DISTINCT ({key})) FROM {scan(parquet)}")):
        raise InputError(f"{stored} has {repeats:,} rows that repeat another's {key}. Remove the repeats.")
