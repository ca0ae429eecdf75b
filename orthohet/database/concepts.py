"""Compute the concepts once for each set of tables, and then read them from the cache.

Each is stored with a row for each stay in order of id, so that their columns line up without a join.
"""

import csv
import hashlib
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb

from orthohet.database.catalog import Catalog
from orthohet.database.connection import Connection, scan
from orthohet.database.loading.load import Loaded
from orthohet.errors import InputError
from orthohet.files import cache
from orthohet.parallel import together

STORE_VERSION = 2
"""Raise this when the same concept would be stored differently."""
GROUP_ROWS = 60_000
"""The rows in a Parquet group. DuckDB reads the groups side by side."""


def define_concepts(
    connection: Connection,
    catalog: Catalog,
    tables: dict[str, Loaded],
    names: list[str],
    pool: ThreadPoolExecutor,
    scratch: Path,
) -> dict[str, Path]:
    """Define the standard concepts and those among ``names``. Returns the file that each reads."""
    texts = sorted((file.name, file.read_text("utf-8")) for file in files(catalog.sql).iterdir() if file.is_file())
    recipe = hashlib.sha256(ascii([STORE_VERSION, duckdb.__version__, texts]).encode()).hexdigest()

    def define(name: str) -> tuple[str, Path]:
        needs = catalog.optional[name].tables if name in catalog.optional else []
        key = ascii([recipe, *(tables[table].content for table in (*catalog.core, *needs))])
        entry = cache.folder("tables") / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.parquet"
        with connection.cursor() as cursor:
            if not cache.is_whole(entry):
                _store(catalog, _compute(cursor, name, dict(texts), needs), scratch / entry.name)
                cache.keep(scratch / entry.name, entry)
            cursor.execute(f"CREATE VIEW {name} AS FROM {scan(entry)}").fetchall()
        return name, entry

    # The standard ones go side by side, since each is too small for DuckDB to spread over the cores.
    defined = [*map(define, catalog.lookups)]
    defined += map(define, catalog.standard) if catalog.in_turn else pool.map(define, reversed(catalog.standard))
    return dict([*defined, *map(define, catalog.in_order(names))])


def _compute(connection: Connection, name: str, texts: dict[str, str], needs: list[str]) -> Any:
    """Run a concept's SQL, or read a lookup's CSV, into an Arrow table."""
    if f"{name}.csv" in texts:
        import pyarrow

        return pyarrow.Table.from_pylist(list(csv.DictReader(texts[f"{name}.csv"].splitlines())))
    try:
        return connection.sql(texts[f"{name}.sql"]).to_arrow_table()
    except duckdb.BinderException as error:
        if not needs or not (missing := re.search(r'column (?:named )?\\?"(\w+)', str(error))):
            raise
        raise InputError(
            f"The concept {name} needs the column '{missing[1]}', which is missing from "
            f"{' or '.join(needs)}. Export that table with all its columns."
        ) from None


def _store(catalog: Catalog, rows: Any, target: Path) -> None:
    import pyarrow.parquet

    if catalog.stay in rows.column_names:
        order = rows[catalog.stay].to_numpy().argsort()
        rows = pyarrow.table(together(*(partial(column.take, order) for column in rows.columns)), schema=rows.schema)
    text = [field.name for field in rows.schema if field.type == "string" and field.name != catalog.person]
    pyarrow.parquet.write_table(
        rows, str(target), GROUP_ROWS, use_dictionary=text, write_statistics=False, compression="none"
    )


def read_columns(concepts: list[Path], names: list[str], mask: Any) -> dict[str, Any]:
    """Read these columns of these concepts, as Arrow arrays. ``mask`` says of each stay whether it is wanted."""
    import pyarrow.parquet

    wanted = pyarrow.array(mask)
    homes = dict[str, Path]()
    for entry in concepts:
        for name in set(pyarrow.parquet.read_schema(str(entry)).names).intersection(names):
            homes.setdefault(name, entry)

    def read(name: str) -> Any:
        with pyarrow.parquet.ParquetFile(str(homes[name]), memory_map=True, pre_buffer=False) as file:
            return file.read([name], use_threads=False)[name].filter(wanted)

    return dict(zip(homes, together(*(partial(read, name) for name in homes)), strict=True))
