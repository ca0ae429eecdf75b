"""Find the statements that a file's result rests on, and the tables that they read. No data is needed for this."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from orthohet.database.catalog import TABLES
from orthohet.database.cohortfile import CohortFile
from orthohet.database.concepts import CONCEPTS, OPTIONAL
from orthohet.database.dialects.detect import OWN_SCHEMAS, declared, evident
from orthohet.database.dialects.refusal import FOREIGN, NAMES, Refusal
from orthohet.database.dialects.script import Statement, read_script
from orthohet.errors import InputError, suggest

STANDARD = (*CONCEPTS, "diagnosis_groups")
CATALOGUES = ("information_schema", "pg_catalog")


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
    def refusing(self) -> Iterator[None]:
        try:
            yield
        except RecursionError:
            raise self.file.fault("the query is nested too deeply. Split it into named steps.") from None
        except Refusal as refusal:
            line = f", line {self.statement.line + refusal.line - 1}" if refusal.line else ""
            note = f" {reading('It', self.dialect, self.sign)}" if self.sign else ""
            raise InputError(f"{self.file.name}{line}: {refusal}{note}") from refusal


def reading(subject: str, dialect: str, sign: str) -> str:
    return f"{subject} was read as {NAMES[dialect]}'s SQL, since {sign}. To choose, pass --dialect."


class Program:
    """``steps`` are in an order in which they can run, and end in the result. ``find`` gives a query's text by name.

    ``undeclared`` says that the result is read as DuckDB's only because nothing says otherwise.
    """

    def __init__(self, file: CohortFile, find: Callable[[str], str | None]) -> None:
        self.steps: list[Step] = []
        self.queries: dict[str, str] = {}
        self._find, self._open = find, list[Step]()
        self._scripts: dict[str, list[Step]] = {}
        script = _script(file, None)
        self._visit(script[-1], script)
        self.undeclared = script[-1].dialect == "duckdb" and not declared(file)

    @property
    def names(self) -> set[str]:
        """Every table and concept that is read."""
        return {source for step in self.steps for source in step.reads.values() if isinstance(source, str)}

    @property
    def tables(self) -> list[str]:
        return sorted(self.names - set(STANDARD))

    def _visit(self, step: Step, script: list[Step]) -> Step:
        if step in self._open:
            raise step.file.fault("it uses a query that uses it in turn. Break the circle.")
        if step not in self.steps:
            self._open.append(step)
            with step.refusing():
                for schema, name, line in _sources(step):
                    step.reads[schema, name.lower()] = self._source(step, script, schema, name, line)
            self.steps.append(self._open.pop())
        return step

    def _source(self, step: Step, script: list[Step], schema: str, written: str, line: int | None) -> Step | str:
        name = written.lower()
        original = name in TABLES and schema.startswith("eicu") and "derived" not in schema
        earlier = [s for s in script[: script.index(step)] if s.statement.may_be(schema, name)]
        if step.dialect == "duckdb" and schema not in OWN_SCHEMAS:
            raise Refusal(f"DuckDB has no schema '{schema}'. Remove it, or pass --dialect postgres.", line)
        if earlier and not original and name not in step.statement.dropped:
            if name in TABLES and earlier[-1].statement.schema != schema:
                raise Refusal(
                    f"'{written}' may be eICU's table or the one that this script creates: the search path decides. "
                    "Give the new table another name, or write the same schema in both places.",
                    line,
                )
            return self._visit(earlier[-1], script)
        if name in TABLES and schema not in CATALOGUES:
            return TABLES[name].name
        if (text := self._find(name)) is not None:
            self.queries[name] = text
            if text not in self._scripts:
                self._scripts[text] = _script(CohortFile(f"{name} (in --queries)", text), step.dialect)
            other = self._scripts[text]
            return self._visit([other[-1], *(s for s in other if s.statement.name == name)][-1], other)
        if name in (*STANDARD, *OPTIONAL):
            if schema in (*OWN_SCHEMAS, "public", "eicu", "eicu_crd"):
                return name
            raise Refusal(
                f"'{schema}.{written}' is another study's table. Give the folder of its query with --queries, "
                "or remove the schema to read orthohet's concept of that name.",
                line,
            )
        hint = suggest(written, [*STANDARD, *OPTIONAL, *(table.name for table in TABLES.values())])
        raise Refusal(
            f"'{written}' is not an eICU table or a concept, and nothing else may be read.{hint} "
            "If another query makes it, give the folder of that query with --queries.",
            line,
        )


def _script(file: CohortFile, inherited: str | None) -> list[Step]:
    """A file with no sign of its own is in the dialect of the query that uses it, and so is a mere script."""
    dialect, sign = declared(file), ""
    if not dialect:
        dialect, sign = evident(file) or (inherited or "duckdb", "")
        if inherited in FOREIGN and (dialect == inherited or dialect == "postgres"):
            dialect, sign = inherited, ""
    whole = Step(file, dialect, sign, Statement(file.sql, 1))
    if dialect == "duckdb":
        try:
            _ = file.tree
            return [whole]
        except InputError:
            if not declared(file):
                raise
    with whole.refusing():
        return [Step(file, dialect, sign, statement) for statement in read_script(file.sql, dialect).statements]


def _sources(step: Step) -> list[tuple[str, str, int | None]]:
    if step.dialect in FOREIGN:
        from orthohet.database.dialects.translate.parse import parse, sources

        return list(sources(parse(step.statement.sql, step.dialect), step.dialect))
    native = step.native
    data, above = native.sql.encode(), step.statement.line - 1
    return [(schema, name, data[: at or 0].count(b"\n") + 1 - above) for schema, name, at in native.sources()]
