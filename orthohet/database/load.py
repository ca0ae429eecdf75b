"""Load tables into the cache as typed Parquet, keyed by the content of their files."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import duckdb

from orthohet.database.catalog import CORE, DECLARATION, STAY, TABLES, Table
from orthohet.database.connection import file_literal
from orthohet.database.spelling import Recode, checked, how_to_recode
from orthohet.database.store import Source, Stored
from orthohet.errors import Caution, InputError
from orthohet.files import cache
from orthohet.parallel import threads

LOADER_VERSION = 2
"""Raise this when the same file would load differently, so that old cache entries are not served."""


@dataclass(frozen=True)
class Loaded:
    """``verified`` says that SHA256SUMS.txt vouches for the file, and ``cached`` that it was not parsed this time.

    ``content`` stands for the table's values, whichever of its columns ``parquet`` holds.
    """

    file: Stored
    sha256: str
    verified: bool
    cached: bool
    parquet: Path
    content: str
    recoded: bool
    cautions: tuple[Caution, ...] = ()


def load(
    database: duckdb.DuckDBPyConnection, source: Source, named: list[str], scratch: Path, recode: Recode
) -> dict[str, Loaded]:
    """The tables behind the standard concepts, with the columns that those read, and the whole of those ``named``."""
    recode = checked(recode)
    files = {name: source.file(name) for name in dict.fromkeys([*CORE, *named])}

    def one(name: str) -> Loaded:
        stored, table = files[name], TABLES[name.lower()]
        digest, verified = source.checksum(stored)
        recoded = {column: values for column, values in recode.items() if column in table.choices}
        content = hashlib.sha256(ascii((LOADER_VERSION, DECLARATION, digest, recoded)).encode()).hexdigest()[:32]
        entry, only = cache.folder("tables") / f"{name}-{content}.parquet", None
        if table.standard and name not in named and not cache.is_whole(entry):
            entry, only = entry.with_name(f"{name}-standard-{content}.parquet"), table.standard
        with database.cursor() as cursor:
            if not (cached := cache.is_whole(entry)):
                from orthohet.database.convert import convert

                parquet = scratch / f"{name}.parquet"
                convert(stored, table, only, recoded, parquet)
                if source.checksum(stored)[0] != digest:
                    raise InputError(f"{stored} changed while it was being read. Run again once it is complete.")
                _check(cursor, parquet, table, stored)
                cache.keep(parquet, entry)
            cautions = [_caution(table, *item) for item in _unknown(cursor, entry).items()]
        return Loaded(stored, digest, verified, cached, entry, content, bool(recoded), (*stored.cautions, *cautions))

    with ThreadPoolExecutor(threads()) as pool:
        jobs = {name: pool.submit(one, name) for name in sorted(files, key=lambda name: name != "patient")}  # slowest
        return {name: jobs[name].result() for name in files}


def scan(parquet: Path) -> str:
    return f"read_parquet({file_literal(parquet)}, hive_partitioning = false)"


def _unknown(database: duckdb.DuckDBPyConnection, parquet: Path) -> dict[str, int]:
    query = f"SELECT value FROM parquet_kv_metadata({file_literal(parquet)}) WHERE key = 'unknown'"
    return dict(json.loads(database.execute(query).fetchall()[0][0]))


def _caution(table: Table, column: str, rows: int) -> Caution:
    return Caution(
        f"{table.name}.{column} has values other than {' and '.join(table.choices[column])}. They are kept as they "
        "are; the setting recode can map them.",
        f"This concerns {rows:,} {'row' if rows == 1 else 'rows'}.",
    )


def _check(database: duckdb.DuckDBPyConnection, parquet: Path, table: Table, stored: Stored) -> None:
    def count(query: str) -> int:
        return int(database.execute(query).fetchall()[0][0])

    key = ", ".join(table.key)
    if key and (repeats := count(f"SELECT count(*) - count(DISTINCT ({key})) FROM {scan(parquet)}")):
        raise InputError(f"{stored} has {repeats:,} rows that repeat another's {key}. Remove the repeats.")
    if "apacheversion" in _unknown(database, parquet):  # harmless beside IVa; in its place, a score would be lost
        lacking = "bool_and(apacheversion <> 'IVa') AND bool_or(apacheversion <> 'IV')"
        if stays := count(f"SELECT count(*) FROM (SELECT 1 FROM {scan(parquet)} GROUP BY {STAY} HAVING {lacking})"):
            raise InputError(
                f"{stored}: in {stays:,} stays with no row for IVa, apacheversion has an unknown spelling; "
                f"it must be IV or IVa. {how_to_recode('apacheversion', 'IVa')}"
            )
