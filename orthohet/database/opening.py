"""Open a source as a locked DuckDB database: its tables and concepts, and no other file."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from orthohet.database.catalog import Catalog
from orthohet.database.concepts import define_concepts
from orthohet.database.connection import Connection, connect, lock, scalar, scan
from orthohet.database.loading.load import Loaded, load
from orthohet.database.loading.spelling import Recode
from orthohet.database.loading.store import Store
from orthohet.errors import Caution, InputError, Notice
from orthohet.parallel import threads
from orthohet.results.record import DataFacts, InputFile

SQL_TYPES = {"text": "VARCHAR", "number": "DOUBLE", "integer": "BIGINT", "time": "TIMESTAMP", "date": "DATE"}
SYNTHETIC_MARK = "synthetic-"
"""Every synthetic person's id begins with this, so the label survives copying and re-saving."""


@dataclass(frozen=True)
class Database:
    """An open source. ``concepts`` has the file of each, and ``cautions`` gathers the warnings of all that use it."""

    connection: Connection
    catalog: Catalog
    tables: dict[str, Loaded] = field(default_factory=dict)
    concepts: dict[str, Path] = field(default_factory=dict)
    cautions: list[Caution] = field(default_factory=list)

    @property
    def synthetic(self) -> bool:
        query = f"SELECT bool_or({self.catalog.person}::VARCHAR ^@ '{SYNTHETIC_MARK}') FROM {self.catalog.stays}"
        return bool(self.catalog.stays and scalar(self.connection, query))

    def describe(self) -> DataFacts:
        """What data this is ("synthetic", the name of a release, or "other"), and its files' checksums."""
        catalog = self.catalog
        everyone = next((name for name in self.tables if catalog.tables[name.lower()].key == [catalog.person]), "stays")
        people = scalar(self.connection, f"SELECT count(DISTINCT {catalog.person}) FROM {everyone}")
        size = [scalar(self.connection, "SELECT count(*) FROM stays"), people]
        release = next((name for name, known in catalog.releases.items() if known == size), catalog.unknown_release)
        inputs = {
            name: InputFile(file=t.file.name, sha256=t.sha256, verified=t.verified, cached=t.cached)
            for name, t in sorted(self.tables.items())
        }
        facts = DataFacts(source=catalog.source, data_kind="synthetic" if self.synthetic else release, inputs=inputs)
        if catalog.credit:
            facts["source_credit"] = catalog.credit
        return facts


class Source(Protocol):
    """Data that SQL can be run on. ``names`` are tables and optional concepts, beside the standard concepts."""

    catalog: Catalog

    def has(self, table: str) -> bool: ...

    def require(self, names: list[str]) -> None:
        """Refuse a missing table, without loading any."""

    def open(self, names: list[str], scratch: Path) -> AbstractContextManager[Database]: ...


@contextmanager
def open_database(
    store: Store,
    names: list[str],
    scratch: Path,
    recode: Recode,
    check: Callable[[Connection, dict[str, Loaded]], None],
) -> Iterator[Database]:
    """Load the tables behind ``names``, and define the concepts. The source's own ``check`` runs meanwhile."""
    catalog = store.catalog
    with connect(scratch / "spill") as connection, ThreadPoolExecutor(threads() + 1) as pool:
        tables = load(connection, store, names, scratch, recode)
        for name, table in tables.items():
            connection.execute(f"CREATE VIEW {name} AS FROM {scan(table.parquet)}")
        absent = [table for table in catalog.tables.values() if table.without and table.name not in tables]
        for missing in absent:
            columns = (f"NULL::{SQL_TYPES[missing.kind(name)]} AS {name}" for name in missing.standard or [])
            connection.execute(f"CREATE VIEW {missing.name} AS SELECT {', '.join(columns)} WHERE false")
        if not scalar(connection, f"SELECT count(*) FROM {catalog.stays}"):
            raise InputError(f"{tables[catalog.stays].file} has no rows. Download it again.")
        with connection.cursor() as cursor:
            checking = pool.submit(check, cursor, tables)
            try:
                concepts = define_concepts(connection, catalog, tables, names, pool, scratch)
            finally:
                checking.result()
        lock(connection, [*concepts.values(), *(table.parquet for table in tables.values())])
        cautions = [caution for table in tables.values() for caution in table.cautions]
        cautions += [Caution(c.caution) for name, c in catalog.optional.items() if name in names and c.caution]
        cautions += [
            Caution(Notice(table.without, f"Add {table.folder}/{table.name}.csv.gz.", grave=True)) for table in absent
        ]
        yield Database(connection, catalog, tables, concepts, cautions)
