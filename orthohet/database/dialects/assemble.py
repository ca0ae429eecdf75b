"""Turn a program into one query for DuckDB, over a view for each earlier statement."""

import itertools
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from orthohet.database import icd
from orthohet.database.cohortfile import FOREIGN, CohortFile
from orthohet.database.connection import identifier
from orthohet.database.dialects.detect import OWN_SCHEMAS
from orthohet.database.dialects.program import Program, Step
from orthohet.database.dialects.refusal import Refusal
from orthohet.database.dialects.script import tokens
from orthohet.database.opening import Database
from orthohet.database.selection import explained
from orthohet.errors import Caution, InputError

if TYPE_CHECKING:
    from orthohet.database.dialects.translate.scope import Relation

VIEWS = itertools.count()
SCHEMAS = re.compile(rb'(?:(?:\w+|"[^"]*") *\. *)+')


@dataclass(frozen=True)
class Assembled(CohortFile):
    """A query that is ready to run: ``sql`` is DuckDB's, whatever ``dialect`` it came from.

    It ``reads`` these tables and optional concepts, and ``earlier`` are the syntax trees of its views.
    """

    reads: tuple[str, ...] = ()
    earlier: tuple[dict[str, Any], ...] = ()

    def fault(self, message: str, position: object = None) -> InputError:
        return super().fault(message, None if self.dialect in FOREIGN else position)

    @cached_property
    def tree(self) -> dict[str, Any]:
        return CohortFile(self.name, self.sql).tree | {"earlier": list(self.earlier)}


@dataclass
class Assembly:
    """Assembles a program in a database. ``backwards`` and ``doubts`` are those of the translation's Context."""

    database: Database
    program: Program
    backwards: bool = False
    doubts: set[str] = field(default_factory=set)
    cautions: list[Caution] = field(default_factory=list)
    _views: dict[Step, str] = field(default_factory=dict)
    _translated: dict[Step, "Relation"] = field(default_factory=dict)
    _tables: dict[tuple[str, str], "Relation"] = field(default_factory=dict)

    @cached_property
    def result(self) -> Assembled:
        connection = self.database.connection
        trees = list[dict[str, Any]]()
        for step in self.program.steps:
            last = step is self.program.steps[-1]
            with step.refusing(self.database.catalog):
                sql = self._translate(step, last) if step.dialect in FOREIGN else self._native(step, last)
            if icd.FUNCTION in sql.lower():
                icd.register(connection)
            reads = tuple(self.program.tables)
            made = Assembled(step.file.name, sql, step.dialect, {}, step.file.exploring, None, reads, tuple(trees))
            for schema, name, _ in made.sources():  # the guard again, on what will run
                if schema not in (*FOREIGN, "earlier") and name.lower() not in map(str.lower, self.program.names):
                    raise made.fault(f"'{name}' is not a table or a concept, and nothing else may be read.")
            if not last:
                trees.append(made.tree | {"earlier": []})
                self._views[step] = f"earlier.view{next(VIEWS)}"
                create = f"CREATE VIEW {self._views[step]} AS {''.join(made.split)}"
                connection.execute("CREATE SCHEMA IF NOT EXISTS earlier").fetchall()
                with explained(self.database, made, create):
                    connection.execute(create).fetchall()
        return made

    def _rules(self, step: Step, last: bool) -> dict[str, str]:
        """Make a script's earlier statements steps of its last, so that they show in the attrition."""
        own = [s for s in self.program.steps[:-1] if s.file is step.file and last]
        return {s.statement.name: f"SELECT * FROM {self._views[s]}" for s in own}

    def _native(self, step: Step, last: bool) -> str:
        sql = _without_schemas(step)
        own = {name.lower() for name in step.native.steps}
        used = {name: f"SELECT * FROM {self._views[s]}" for (_, name), s in step.reads.items() if isinstance(s, Step)}
        if clash := own & set(used):
            raise Refusal(f"'{min(clash)}' names both a step and the query that it reads. Rename the step.")
        if step.statement.columns:
            raise Refusal("columns cannot be renamed in CREATE. Name them with AS.")
        steps = {name: text for name, text in self._rules(step, last).items() if name not in own} | used
        if not steps:
            return sql
        clause = ", ".join(f"{identifier(name)} AS ({text})" for name, text in steps.items())
        first, second = itertools.islice(tokens(sql, "duckdb"), 2)
        if first[0].lower() != "with":
            return f"WITH {clause} {sql}"
        at = (second if second[0].lower() == "recursive" else first).end()
        return f"{sql[:at]} {clause},{sql[at:]}"

    def _translate(self, step: Step, last: bool) -> str:
        from orthohet.database.dialects.translate import decimals, expressions, queries
        from orthohet.database.dialects.translate.parse import parse
        from orthohet.database.dialects.translate.scope import Context, Scope

        rules = self._rules(step, last)
        taken = {name.lower() for name in rules}

        def label(name: str) -> str:
            while name.lower() in taken:
                name += " "
            taken.add(name.lower())
            return name

        def table(schema: str, name: str) -> "Relation":
            return self._relation(step.reads[schema, name], step.dialect)

        context = Context(step.dialect, table, queries.query, expressions.translate, label, self.backwards, self.doubts)
        steps, relation = queries.query_in_parts(parse(step.statement.sql, step.dialect), Scope(context))
        self._translated[step] = relation = queries.with_names(relation, list(step.statement.columns))
        steps = [*((identifier(name), text) for name, text in rules.items()), *steps]
        clause = ", ".join(f"{name} AS ({text})" for name, text in steps)
        sql = f"WITH {clause} {relation.sql}" if clause else relation.sql
        if decimals.FUNCTION in sql:
            decimals.register(self.database.connection)
        return sql

    def _relation(self, source: Step | str, dialect: str) -> "Relation":
        from orthohet.database.dialects.builds import define_table, native_columns
        from orthohet.database.dialects.translate.scope import Relation
        from orthohet.database.dialects.translate.values import Value

        if isinstance(source, Step) and source.dialect == dialect:
            return replace(self._translated[source], sql=self._views[source])
        sql = self._views[source] if isinstance(source, Step) else f"main.{source}"
        if (key := (sql, dialect)) not in self._tables:
            catalog = self.database.catalog
            row_id = ""
            if isinstance(source, str) and source in self.database.tables:
                sql = f"{dialect}.{source}"
                columns = define_table(self.database, source, dialect, self.cautions)
                ids = (c for c in columns if c.endswith("id") and c not in catalog.identifiers)
                row_id = catalog.tables[source.lower()].row_id or next(ids, "")
            else:
                columns = native_columns(self.database.connection, sql, dialect)
            values = [(column, Value(identifier(column), kind)) for column, kind in columns.items()]
            self._tables[key] = Relation(sql, values, row_id and identifier(row_id))
        return self._tables[key]


def _without_schemas(step: Step) -> str:
    """A statement in DuckDB's SQL, with the schemas of its author's database taken off the tables that it reads."""
    data = step.native.sql.encode()
    for at, schema, name in sorted(
        ((at or 0, schema, name) for schema, name, at in step.native.sources()), reverse=True
    ):
        if schema not in OWN_SCHEMAS and (path := SCHEMAS.match(data, at)):
            home = b"" if isinstance(step.reads[schema, name.lower()], Step) else b"main."
            data = data[:at] + home + data[path.end() :]
    return data.decode()
