"""Find the statements that a file's result rests on, and the tables that they read. No data is needed for this."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from orthohet.database.catalog import Catalog
from orthohet.database.cohortfile import DIALECTS, FOREIGN, CohortFile
from orthohet.database.dialects.detect import OWN_SCHEMAS, declared, evident
from orthohet.database.dialects.folder import Folder
from orthohet.database.dialects.refusal import Refusal
from orthohet.database.dialects.script import Statement, read_script
from orthohet.database.dialects.wanted import Wanted, wanted
from orthohet.errors import InputError, Notice, suggest

SYSTEM_SCHEMAS = ("information_schema", "pg_catalog")


@dataclass(eq=False)
class Step:
    """A statement of ``file``. ``reads`` has, for each schema and name in it, an earlier step or a table's name."""

    file: CohortFile
    dialect: str
    sign: str
    statement: Statement
    reads: dict[tuple[str, str], "Step | str"] = field(default_factory=dict)

    @property
    def native(self) -> CohortFile:
        """As a query for DuckDB, on the lines that it has in its file."""
        sql = "\n" * (self.statement.line - 1) + self.statement.sql
        return self.file if sql == self.file.sql else CohortFile(self.file.name, sql, exploring=self.file.exploring)

    @contextmanager
    def refusing(self, catalog: Catalog) -> Iterator[None]:
        """Turn a refusal into an error that names the file and the line."""
        try:
            yield
        except RecursionError:
            raise self.file.fault("the query is nested too deeply. Split it into named steps.") from None
        except Refusal as refusal:
            line = f", line {self.statement.line + refusal.line - 1}" if refusal.line else ""
            note = f" {reading('It', self.dialect, self.sign)}" if self.sign else ""
            raise InputError(
                f"{self.file.name}{line}: {refusal}{catalog.hints.get(refusal.hint, '')}{note}"
            ) from refusal


def reading(subject: str, dialect: str, sign: str) -> str:
    return Notice(f"{subject} was read as {DIALECTS[dialect]}'s SQL, since {sign}.", "To choose, pass --dialect.")


class Program:
    """The statements that a file's result rests on. Anything that they read beyond the catalog is refused.

    ``steps`` are in an order in which they can run, and end in the result. ``queries`` are the others that it uses.
    ``undeclared`` says that the result is read as DuckDB's only because nothing says otherwise. ``notices`` tell
    which of a script's results was taken, and what was not done.
    """

    def __init__(self, catalog: Catalog, file: CohortFile, folder: Folder | None = None) -> None:
        self.catalog = catalog
        self.steps: list[Step] = []
        self.queries: dict[str, str] = {}
        self._find = (folder or file.queries).get
        self._open = list[Step]()
        self._scripts: dict[str, list[Step]] = {}
        script = _script(catalog, file, None)
        statements = [step.statement for step in script]
        last = script[-1]
        with last.refusing(catalog):
            found = Wanted(len(script) - 1, last.statement)
            found = found if file.exploring else wanted(catalog, statements, last.dialect, file.table)
        script[found.place :] = [replace(last, statement=found.statement)]
        self.notices = [found.notice] if found.notice else []
        if any(statement.exported for statement in statements):
            self.notices.append("The script asks to copy its rows out. Nothing was written.")
        self._visit(script[-1], script)
        self.undeclared = last.dialect == "duckdb" and not last.sign and not declared(file)

    @property
    def names(self) -> set[str]:
        """Every table and concept that is read."""
        return {source for step in self.steps for source in step.reads.values() if isinstance(source, str)}

    @property
    def tables(self) -> list[str]:
        """The tables and optional concepts that are read."""
        return sorted(self.names.difference(self.catalog.standard, self.catalog.lookups))

    def _visit(self, step: Step, script: list[Step]) -> Step:
        if step in self._open:
            raise step.file.fault("it uses a query that uses it in turn. Break the circle.")
        if step not in self.steps:
            self._open.append(step)
            with step.refusing(self.catalog):
                for schema, name, line in _sources(step):
                    step.reads[schema, name.lower()] = self._source(step, script, schema, name, line)
            self.steps.append(self._open.pop())
        return step

    def _source(self, step: Step, script: list[Step], schema: str, written: str, line: int | None) -> Step | str:
        name = written.lower()
        catalog = self.catalog
        concepts = [*catalog.standard, *catalog.lookups, *catalog.optional]
        original = name in catalog.tables and schema.startswith(tuple(catalog.schemas)) and "derived" not in schema
        earlier = [s for s in script[: script.index(step)] if s.statement.may_be(schema, name)]
        if schema not in OWN_SCHEMAS and not catalog.schemas:
            remedy = "Name a file without its ending"
            if catalog.stays:
                remedy = f"Queries for {catalog.name} are in DuckDB's SQL, and name tables without a schema"
            raise Refusal(f"DuckDB has no schema '{schema}'. {remedy}.", line)
        if earlier and not original and name not in step.statement.dropped:
            if name in catalog.tables and earlier[-1].statement.schema != schema:
                raise Refusal(
                    f"'{written}' may be {catalog.name}'s table or the one that this script creates: the search path "
                    "decides. Give the new table another name, or write the same schema in both places.",
                    line,
                )
            return self._visit(earlier[-1], script)
        if name in catalog.tables and schema not in SYSTEM_SCHEMAS:
            return catalog.tables[name].name
        if (text := self._find(name)) is not None:
            self.queries[name] = text
            if text not in self._scripts:
                self._scripts[text] = _script(self.catalog, CohortFile(f"{name} (in --queries)", text), step.dialect)
            other = self._scripts[text]
            return self._visit([other[-1], *(s for s in other if s.statement.name == name)][-1], other)
        if name in concepts:
            if schema in (*OWN_SCHEMAS, "public", *catalog.schemas):
                return name
            raise Refusal(
                f"'{schema}.{written}' is another study's table. Give the folder of its query with --queries, "
                "or remove the schema to read orthohet's concept of that name.",
                line,
            )
        hint = suggest(written, [*concepts, *(table.name for table in catalog.tables.values())])
        if not catalog.schemas:
            raise Refusal(f"{catalog.name} has no table '{written}'.{hint} Its tables: {catalog.listing()}.", line)
        raise Refusal(
            f"'{written}' is not a table or a concept of {catalog.name}, and nothing else may be read.{hint} "
            "If another query makes it, give the folder of that query with --queries.",
            line,
        )


def with_queries(catalog: Catalog, file: CohortFile, folder: Path | None) -> CohortFile:
    """The file with the texts of the queries that it needs from a folder."""
    return replace(file, queries=Program(catalog, file, Folder(folder, file.sql)).queries) if folder else file


def _script(catalog: Catalog, file: CohortFile, inherited: str | None) -> list[Step]:
    """Split a file into steps. With no sign of its own, or as a mere script, it has the ``inherited`` dialect."""
    dialect = declared(file)
    sign = ""
    if not catalog.schemas:
        if dialect in FOREIGN:
            choice = "--dialect" if file.dialect else "the first line"
            raise file.fault(f"only DuckDB's SQL runs on {catalog.name}. Remove {choice}, and check the rest.")
        if not catalog.stays:
            return [Step(file, "duckdb", "", Statement(file.sql, 1))]
    elif not dialect:
        dialect, sign = evident(file) or (inherited or "duckdb", "")
        if inherited in FOREIGN and (dialect == inherited or dialect == "postgres"):
            dialect = inherited
            sign = ""
    dialect = dialect or "duckdb"
    whole = Step(file, dialect, sign, Statement(file.sql, 1))
    if dialect == "duckdb":
        try:
            _ = file.tree
            return [whole]
        except InputError:
            if catalog.schemas and not declared(file) and not sign:
                raise
    with whole.refusing(catalog):
        return [Step(file, dialect, sign, statement) for statement in read_script(file.sql, dialect).statements]


def _sources(step: Step) -> list[tuple[str, str, int | None]]:
    if step.dialect in FOREIGN:
        from orthohet.database.dialects.translate.parse import parse, sources

        return list(sources(parse(step.statement.sql, step.dialect), step.dialect))
    native = step.native
    data = native.sql.encode()
    above = step.statement.line - 1
    return [(schema, name, data[: at or 0].count(b"\n") + 1 - above) for schema, name, at in native.sources()]
