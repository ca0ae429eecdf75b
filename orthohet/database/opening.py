"""eICU in a locked DuckDB database: the raw tables and the concepts, and no other file."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from orthohet.database.computed import define_concepts
from orthohet.database.concepts import tables_behind, untried
from orthohet.database.connection import connect, file_literal, limit, literal
from orthohet.database.load import Loaded, load, scan
from orthohet.database.spelling import Recode
from orthohet.database.store import Source
from orthohet.errors import Caution, InputError
from orthohet.parallel import threads
from orthohet.sources.eicu.consistency import check_agreement

SYNTHETIC_MARK = "synthetic-"
"""Every synthetic person's ``uniquepid`` begins with this, so the label survives copying and re-saving."""
RELEASES = {(2_520, 1_841): "demo", (200_859, 139_367): "full"}


@dataclass(frozen=True)
class Database:
    connection: duckdb.DuckDBPyConnection
    tables: dict[str, Loaded]
    concepts: dict[str, Path]
    cautions: list[Caution]

    def describe(self) -> dict[str, Any]:
        """What data this is ("synthetic", "demo", "full" or "other"), and its files' checksums."""
        query = f"SELECT count(*), count(DISTINCT uniquepid), bool_or(uniquepid ^@ '{SYNTHETIC_MARK}') FROM patient"
        stays, people, synthetic = self.connection.execute(query).fetchall()[0]
        inputs = {
            name: {
                "file": table.file.name,
                "sha256": table.sha256,
                "verified": table.verified,
                "cached": table.cached,
            }
            for name, table in sorted(self.tables.items())
        }
        return {"data_kind": "synthetic" if synthetic else RELEASES.get((stays, people), "other"), "inputs": inputs}


@contextmanager
def open_database(
    data: Path, names: list[str], scratch: Path, allow_subset: bool, recode: Recode | None = None
) -> Iterator[Database]:
    """``names`` are the tables and optional concepts that will be read, beside the standard concepts."""
    source = Source(data)
    with connect(scratch / "spill") as connection, ThreadPoolExecutor(threads() + 1) as pool:
        tables = load(connection, source, tables_behind(names), scratch, recode or {})
        for name, table in tables.items():
            connection.execute(f"CREATE VIEW {name} AS FROM {scan(table.parquet)}")
        if not connection.execute("FROM patient LIMIT 1").fetchall():
            raise InputError(f"{tables['patient'].file} has no rows. Download it again.")
        with connection.cursor() as cursor:
            agreement = None if allow_subset else pool.submit(check_agreement, cursor, tables)
            try:
                concepts = define_concepts(connection, tables, names, pool, scratch)
            finally:
                if agreement:
                    agreement.result()
        read = [*concepts.values(), *(table.parquet for table in tables.values())]
        allowed = [form for path in read for form in (literal(path), file_literal(path))]
        connection.execute(f"""
            SET allowed_paths = [{", ".join(allowed)}];
            SET enable_external_access = false;
            SET python_enable_replacements = false;
            SET errors_as_json = true;
            SET max_execution_time = {1000 * limit("ORTHOHET_QUERY_SECONDS")};
            SET lock_configuration = true;
        """)
        said = [caution for table in tables.values() for caution in table.cautions]
        yield Database(connection, tables, concepts, said + untried(names))
