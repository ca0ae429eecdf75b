"""Concepts are computed once for each set of tables, and then read from the cache.

Each is stored with a row for each stay in order of id, so that their columns line up without a join.
"""

import hashlib
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from orthohet.database.catalog import CORE, STAY
from orthohet.database.concepts import CONCEPTS, GROUPS, OPTIONAL, concept_sql, definitions, in_order
from orthohet.database.load import Loaded, scan
from orthohet.errors import InputError
from orthohet.files import cache
from orthohet.parallel import together

STORE_VERSION = 2
"""Raise this when the same concept would be stored differently."""
GROUP_ROWS = 60_000


def define_concepts(
    connection: duckdb.DuckDBPyConnection,
    tables: dict[str, Loaded],
    names: list[str],
    pool: ThreadPoolExecutor,
    scratch: Path,
) -> dict[str, Path]:
    """Define the standard concepts and those among ``names``. Returns the file that each reads."""
    recipe = hashlib.sha256(ascii([STORE_VERSION, duckdb.__version__]).encode() + definitions()).hexdigest()

    def define(name: str) -> tuple[str, Path]:
        key = ascii([recipe, *(tables[table].content for table in (*CORE, *OPTIONAL.get(name, ())))])
        entry = cache.folder("tables") / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.parquet"
        with connection.cursor() as cursor:
            if not cache.is_whole(entry):
                _store(_compute(cursor, name), scratch / entry.name)
                cache.keep(scratch / entry.name, entry)
            cursor.execute(f"CREATE VIEW {name} AS FROM {scan(entry)}").fetchall()
        return name, entry

    # The standard ones go side by side, since each is too small for DuckDB to spread over the cores.
    return dict([define(GROUPS), *pool.map(define, reversed(CONCEPTS)), *map(define, in_order(names))])


def _compute(connection: duckdb.DuckDBPyConnection, name: str) -> Any:
    try:
        return connection.sql(concept_sql(name)).to_arrow_table()
    except duckdb.BinderException as error:
        if name not in OPTIONAL or not (missing := re.search(r'column (?:named )?\\?"(\w+)', str(error))):
            raise
        raise InputError(
            f"The concept {name} needs the column '{missing[1]}', which is missing from "
            f"{' or '.join(OPTIONAL[name])}. Export that table with all its columns."
        ) from None


def _store(rows: Any, target: Path) -> None:
    import pyarrow.parquet

    if STAY in rows.column_names:
        order = rows[STAY].to_numpy().argsort()
        rows = pyarrow.table(together(*(partial(column.take, order) for column in rows.columns)), schema=rows.schema)
    text = [field.name for field in rows.schema if field.type == "string" and field.name != "uniquepid"]
    pyarrow.parquet.write_table(
        rows, str(target), GROUP_ROWS, use_dictionary=text, write_statistics=False, compression="none"
    )


def read_columns(concepts: list[Path], names: list[str], mask: Any) -> dict[str, Any]:
    """These columns of these concepts, as Arrow arrays. ``mask`` says of each stay whether it is wanted."""
    import pyarrow.parquet

    wanted, homes = pyarrow.array(mask), dict[str, Path]()
    for entry in concepts:
        for name in set(pyarrow.parquet.read_schema(str(entry)).names).intersection(names):
            homes.setdefault(name, entry)

    def read(name: str) -> Any:
        with pyarrow.parquet.ParquetFile(str(homes[name]), memory_map=True, pre_buffer=False) as file:
            return file.read([name], use_threads=False)[name].filter(wanted)

    return dict(zip(homes, together(*(partial(read, name) for name in homes)), strict=True))
