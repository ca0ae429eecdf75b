"""Aggregates and window functions."""

from dataclasses import dataclass, field, replace

from orthohet.database.dialects.refusal import Refusal, untranslatable
from orthohet.database.dialects.translate.arithmetic import exactly, number_type
from orthohet.database.dialects.translate.conditions import truth
from orthohet.database.dialects.translate.functions import ELSEWHERE
from orthohet.database.dialects.translate.parse import Node, only
from orthohet.database.dialects.translate.scope import Scope
from orthohet.database.dialects.translate.values import (
    BIGINT,
    BOOLEAN,
    FLOAT,
    INTEGER,
    NUMERIC,
    TEXT,
    Type,
    Value,
    array_of,
    convert,
    expect,
    unify,
)
from orthohet.database.dialects.translate.windows import Window, ordering, read_window

SPREADS = "stddev stddev_samp stddev_pop variance var_samp var_pop".split()
TRUTHS = {"bool_or": "bool_or", "bool_and": "bool_and", "every": "bool_and", "logical_or": "bool_or"}
TRUTHS |= {"logical_and": "bool_and"}
ORDERED = ("string_agg", "array_agg", "any_value")
PERCENTILES = ("percentile_cont", "percentile_disc", "mode")
AGGREGATES = ("count", "countif", "sum", "avg", "min", "max", "corr", *SPREADS, *TRUTHS, *ORDERED, *PERCENTILES)
RANKS = {"row_number": BIGINT, "rank": BIGINT, "dense_rank": BIGINT, "ntile": INTEGER}
RANKS |= {"percent_rank": FLOAT, "cume_dist": FLOAT}
NEIGHBOURS = ("lag", "lead", "first_value", "last_value", "nth_value")
ONLY = {"postgres": "bool_or bool_and every mode", "bigquery": "countif logical_or logical_and any_value"}


@dataclass
class Call:
    """A call, with all that can stand in and after its brackets."""

    name: str = ""
    arguments: list[Node] = field(default_factory=list)
    distinct: bool = False
    skip_nulls: bool | None = None
    order: Node = None
    limit: Node = None
    filter: str = ""
    window: Window | None = None

    def sql(self, name: str, *arguments: str, order: str = "", ties: bool = False) -> str:
        inner = ", ".join(arguments)
        if self.distinct:
            inner = f"DISTINCT {inner}"
        if order:
            inner += f" ORDER BY {order}"
        if self.skip_nulls and name in NEIGHBOURS:
            inner += " IGNORE NULLS"
        return f"{name}({inner}){self.filter}{self.window.sql(ties) if self.window else ''}"


def is_aggregate(node: Node) -> bool:
    return node.key == "anonymous" and node.name.lower() in AGGREGATES


def aggregate(node: Node, scope: Scope) -> Value:
    call = Call()
    if node.key == "window":
        call.window = read_window(node, scope)
        node = node.this
    else:
        scope = replace(scope, outputs=[])
    while node.key in ("filter", "withingroup", "ignorenulls", "respectnulls"):
        if node.key == "filter":
            call.filter = f" FILTER (WHERE {truth(node.expression.this, scope)})"
        elif node.key == "withingroup":
            call.order = node.expression
        else:
            call.skip_nulls = node.key == "ignorenulls"
        node = node.this
    call.name = node.name.lower()
    call.arguments = [a for part in node.expressions for a in _unwrap(part, call)]
    known = (*AGGREGATES, *RANKS, *NEIGHBOURS) if call.window else AGGREGATES
    foreign = any(call.name in names.split() for dialect, names in ONLY.items() if dialect != scope.dialect)
    if node.key != "anonymous" or call.name not in known or foreign:
        what = f"The aggregate or window function {call.name or node.key}()"
        raise untranslatable(what, valid=call.name in ELSEWHERE)
    if call.limit and call.name != "array_agg":
        raise untranslatable(f"LIMIT in {call.name}()")
    if call.name == "count":
        return _count(call, scope)
    values = [scope.value(argument) for argument in call.arguments]
    values = [
        convert(v, TEXT, scope.dialect) if v.type.kind == "quoted" and i == 0 else v for i, v in enumerate(values)
    ]
    if call.name in RANKS:
        return Value(
            call.sql(call.name, *(v.sql for v in values), ties=call.name in ("row_number", "ntile")), RANKS[call.name]
        )
    if not values and call.name != "mode":
        raise Refusal(f"{call.name}() needs an argument.")
    if call.name in PERCENTILES:
        return _percentile(call, values, scope)
    if call.name in NEIGHBOURS:
        return _neighbour(call, values, scope)
    if call.name in ORDERED:
        return _ordered(call, values, scope)
    return _summary(call, values, scope)


def _unwrap(node: Node, call: Call) -> list[Node]:
    """Take the arguments out of DISTINCT, ORDER BY and the like, which sqlglot hangs around them."""
    if node.key == "distinct":
        only(node, "expressions")
        call.distinct = True
        return [inner for part in node.expressions for inner in _unwrap(part, call)]
    if node.key == "order":
        call.order = node
    elif node.key == "limit":
        call.limit = node.expression
    elif node.key in ("ignorenulls", "respectnulls"):
        call.skip_nulls = node.key == "ignorenulls"
    else:
        return [node]
    return _unwrap(node.this, call)


def _count(call: Call, scope: Scope) -> Value:
    if len(call.arguments) != 1:
        raise Refusal("count() takes one argument.")
    (argument,) = call.arguments
    if argument.key == "column" and argument.this.key == "star":
        raise untranslatable("count(table.*)", "Count one of its columns")
    if argument.key == "tuple":
        return Value(call.sql("count", f"row({', '.join(scope.value(e).sql for e in argument.expressions)})"), BIGINT)
    return Value(call.sql("count", "*" if argument.key == "star" else scope.value(argument).sql), BIGINT)


def _summary(call: Call, values: list[Value], scope: Scope) -> Value:
    name = call.name
    value = values[0]
    dialect = scope.dialect
    if len(values) != (2 if name == "corr" else 1):
        raise Refusal(f"{name}() has the wrong number of arguments.")
    if name in ("min", "max"):
        scope.context.doubts.update(["collation"] if value.type == TEXT else [])
        return Value(call.sql(name, value.sql), value.type)
    if name in TRUTHS:
        return Value(call.sql(TRUTHS[name], expect(value, BOOLEAN, dialect).sql), BOOLEAN)
    if name == "countif":
        return Value(call.sql("count", f"nullif({expect(value, BOOLEAN, dialect).sql}, false)"), BIGINT)
    kind = number_type(values, dialect)
    exact = kind.kind == "numeric" or (kind.whole and dialect == "postgres")
    if name == "sum":
        if kind.whole:
            kind = Type("numeric", 0) if (kind, dialect) == (BIGINT, "postgres") else BIGINT
        return Value(f"CAST({call.sql('sum', value.sql)} AS {kind.storage})", kind)
    if name == "avg" and exact:
        return exactly("/", Value(call.sql("sum", value.sql), kind), Value(call.sql("count", value.sql), kind), dialect)
    result = call.sql(name, *(convert(v, FLOAT, dialect).sql for v in values))
    if name == "corr":
        return Value(f"nullif({result}, 'nan')", FLOAT)
    return convert(Value(result, FLOAT), NUMERIC if exact and dialect == "postgres" else FLOAT, dialect)


def _ordered(call: Call, values: list[Value], scope: Scope) -> Value:
    value = values[0]
    keys = ordering(call.order, scope) if call.order else []
    if call.distinct:  # PostgreSQL sorts to find the distinct values, and leaves them so
        keys = keys or [value.sql]
        scope.context.doubts.update(["collation"] if value.type == TEXT else [])
    else:
        keys += scope.context.tie_break([value.sql], scope.order if call.window else scope.arrival)
    if call.window and (call.window.keys or call.window.frame):
        raise untranslatable(f"{call.name}() over an ordered window")
    if call.name == "any_value":
        return Value(call.sql("any_value", value.sql, order=", ".join(keys)), value.type)
    if call.name == "string_agg":
        if len(values) > 1 and values[1].constant is None:
            raise untranslatable("string_agg() with a varying separator")
        parts = [expect(part, TEXT, scope.dialect).sql for part in values]
        return Value(call.sql("string_agg", *parts, order=", ".join(keys)), TEXT)
    if call.skip_nulls:
        call.filter = f" FILTER (WHERE {value.sql} IS NOT NULL)"
    sql = call.sql("array_agg", value.sql, order=", ".join(keys))
    return Value(f"list_slice({sql}, 1, {scope.value(call.limit).sql})" if call.limit else sql, array_of(value.type))


def _percentile(call: Call, values: list[Value], scope: Scope) -> Value:
    """Pick a percentile from the sorted values, since DuckDB's own rounds and breaks ties in other ways."""
    if scope.dialect == "postgres" and call.order and len(call.order.expressions) == 1:
        value = scope.value(call.order.expressions[0].this)
        direction = call.order.expressions[0].args.get("desc")
    elif scope.dialect == "bigquery" and call.window and len(values) == 2 and call.skip_nulls is not False:
        value = values[0]
        direction = False
        values = values[1:]
    else:
        raise untranslatable(f"This form of {call.name}()")
    if value.type == TEXT:
        scope.context.doubts.add("collation")
    if call.name == "percentile_cont":
        value = expect(value, FLOAT, scope.dialect)
    items = f"list_filter({call.sql('list', value.sql)}, lambda item: item IS NOT NULL)"
    share = expect(values[0], FLOAT, scope.dialect).sql if values else ""
    if call.name == "mode":
        pick = "list_aggregate(s, 'mode')"
    elif call.name == "percentile_disc":
        pick = f"s[CAST(greatest(ceil({share} * len(s)), 1) AS BIGINT)]"
    else:
        at = f"({share} * (len(s) - 1))"
        low, high = (f"s[CAST({side}({at}) AS BIGINT) + 1]" for side in ("floor", "ceil"))
        pick = f"{low} + ({high} - {low}) * ({at} - floor({at}))"
    ordered = f"list_sort({items}, '{'DESC' if direction else 'ASC'}')"
    return Value(f"list_transform([{ordered}], lambda s: {pick})[1]", value.type)


def _neighbour(call: Call, values: list[Value], scope: Scope) -> Value:
    assert call.window
    if len(values) == 3:
        values[0], values[2] = unify([values[0], values[2]], scope.dialect)
    parts = [value.sql for value in values]
    if call.name in ("lag", "lead") or call.window.frame.startswith("ROWS"):
        return Value(call.sql(call.name, *parts, ties=True), values[0].type)
    # Rows that tie enter this frame together, so their order is settled within it.
    order = ", ".join([*call.window.keys, *scope.tie_break()])
    return Value(call.sql(call.name, *parts, order=order), values[0].type)
