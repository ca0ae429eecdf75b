"""Orders and windows."""

from dataclasses import dataclass

from orthohet.database.dialects.refusal import Refusal, untranslatable
from orthohet.database.dialects.translate.parse import Node, only, spelling
from orthohet.database.dialects.translate.scope import Scope, sorted_by
from orthohet.database.dialects.translate.values import TEXT


@dataclass(frozen=True)
class Window:
    scope: Scope
    partition: list[str]
    keys: list[str]
    frame: str

    def sql(self, ties: bool) -> str:
        """The OVER clause. ``ties`` says that the function depends on the order of rows that tie."""
        ties |= self.frame.startswith("ROWS") and self.frame.count("UNBOUNDED") < 2
        keys = [*self.keys, *(self.scope.tie_break() if ties else [])]
        clauses = [f"{word} BY {', '.join(s)}" for word, s in (("PARTITION", self.partition), ("ORDER", keys)) if s]
        return f" OVER ({' '.join([*clauses, self.frame])})"


def direction(item: Node) -> tuple[bool, bool]:
    """Whether a key descends, and whether NULL comes first. sqlglot has filled in the source database's default."""
    only(item, "this", "desc", "nulls_first")
    return bool(item.args.get("desc")), bool(item.args.get("nulls_first"))


def ordering(order: Node, scope: Scope) -> list[str]:
    values = [scope.value(item.this) for item in order.expressions]
    if any(value.type == TEXT for value in values):
        scope.context.doubts.add("collation")
    pairs = zip(values, order.expressions, strict=True)
    return [value.sql + sorted_by(*direction(item)) for value, item in pairs if value.constant is None]


def read_window(node: Node, scope: Scope) -> Window:
    only(node, "this", "partition_by", "order", "spec", "alias", "over")
    parts = dict(node.args)
    seen = set()
    while base := node.args.get("alias"):
        name = spelling(base, scope.dialect)
        if name not in scope.windows or name in seen:
            raise Refusal(f"there is no window '{name}'. Define it with WINDOW.")
        node = scope.windows[name]
        seen.add(name)
        parts = node.args | {part: value for part, value in parts.items() if value}
    partition = [scope.value(part).sql for part in parts.get("partition_by") or []]
    keys = ordering(parts["order"], scope) if parts.get("order") else []
    return Window(scope, partition, keys, _frame(parts["spec"], scope) if parts.get("spec") else "")


def _frame(spec: Node, scope: Scope) -> str:
    only(spec, "kind", "start", "start_side", "end", "end_side")
    ends = []
    for part in ("start", "end"):
        bound = spec.args.get(part) or "CURRENT ROW"
        if not isinstance(bound, str):
            if (value := scope.value(bound)).type.open:
                raise untranslatable("A quoted bound of a window", "Write it as a number")
            bound = value.sql
        elif (bound := bound.upper()) not in ("UNBOUNDED", "CURRENT ROW"):
            raise untranslatable(f"The bound {bound}")
        ends.append(f"{bound} {(spec.args.get(f'{part}_side') or '').upper()}")
    return f"{spec.args['kind'].upper()} BETWEEN {ends[0]} AND {ends[1]}"
