"""What the names in a query stand for."""

from collections.abc import Callable
from dataclasses import dataclass, field

from orthohet.database.dialects.refusal import Refusal
from orthohet.database.dialects.translate.parse import Node
from orthohet.database.dialects.translate.values import Value
from orthohet.errors import suggest

Columns = list[tuple[str, Value]]
"""Names as the source database has them, which may repeat, and their values."""
Order = list[tuple[str, bool, bool]]
"""Each key's SQL, whether it descends, and whether NULL comes first."""


@dataclass(frozen=True)
class Relation:
    """Rows and their columns. ``sql`` can follow FROM, or is a query. Each column's value is its bare name.

    ``key`` tells rows apart, and ``order`` is that in which they come, as far as the columns show it.
    """

    sql: str
    columns: Columns
    key: str = ""
    order: Order = field(default_factory=list)


@dataclass
class Context:
    """What one translation shares.

    Where a query leaves an order open, rows are put in a fixed but arbitrary one, or with ``backwards`` in its reverse.
    ``doubts`` gathers the reasons why the source database itself might give other rows.
    """

    dialect: str
    table: Callable[[str, str], Relation]
    query: Callable[[Node, "Scope"], Relation]
    expression: Callable[[Node, "Scope"], Value]
    label: Callable[[str], str]
    backwards: bool
    doubts: set[str]
    aliases: int = 0

    def alias(self) -> str:
        self.aliases += 1
        return f"_t{self.aliases}"

    def tie_break(self, keys: list[str], order: Order) -> list[str]:
        """Keys that break ties: a subquery's order, which PostgreSQL mostly keeps, then a hash blind to outcomes."""
        self.doubts.add("ties")
        order = [*order, (f"hash({', '.join(keys)})", False, False)] if keys else []
        return [sql + sorted_by(down != self.backwards, first != self.backwards) for sql, down, first in order]


def sorted_by(descending: bool, nulls_first: bool) -> str:
    direction = " DESC" if descending else ""
    return f"{direction} NULLS {'FIRST' if nulls_first else 'LAST'}"


@dataclass
class Scope:
    """The names that one SELECT can use.

    ``keys`` tell apart the rows that a window sees, which come in ``order``. An aggregate's come in ``arrival``.
    ``outputs`` are aliases that a clause of BigQuery's may use.
    """

    context: Context
    outer: "Scope | None" = None
    steps: dict[str, Relation] = field(default_factory=dict)
    tables: dict[str, Columns] = field(default_factory=dict)
    columns: Columns = field(default_factory=list)
    keys: list[str] = field(default_factory=list)
    order: Order = field(default_factory=list)
    arrival: Order = field(default_factory=list)
    outputs: Columns = field(default_factory=list)
    windows: dict[str, Node] = field(default_factory=dict)

    @property
    def dialect(self) -> str:
        return self.context.dialect

    def value(self, node: Node) -> Value:
        return self.context.expression(node, self)

    def tie_break(self) -> list[str]:
        return self.context.tie_break(self.keys, self.order)

    def inner(self) -> "Scope":
        return Scope(self.context, self, dict(self.steps))

    def find(self, table: str, name: str) -> Value:
        scope: Scope | None = self
        seen: Columns = []
        while scope:
            for columns in [scope.tables.get(table, [])] if table else [scope.outputs, scope.columns]:
                if found := pick(columns, name):
                    return found
                seen += columns
            scope = None if table in scope.tables else scope.outer
        if table and not seen:
            raise Refusal(f"there is no table '{table}' here.{suggest(table, self.tables) or ' Add it to FROM.'}")
        hint = suggest(name, [known for known, _ in seen]) or " Correct the SQL there."
        raise Refusal(f"there is no column '{name}'.{hint}")


def pick(columns: Columns, name: str) -> Value | None:
    found = {value.sql: value for known, value in columns if known == name}
    if len(found) > 1:
        raise Refusal(f"the column '{name}' is ambiguous. Put its table's name before it.")
    return next(iter(found.values()), None)
