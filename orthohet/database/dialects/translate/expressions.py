"""Translate an expression, by the rule for its kind of node."""

from collections.abc import Callable

from orthohet.database.cohortfile import DIALECTS
from orthohet.database.connection import literal
from orthohet.database.dialects.refusal import Refusal, untranslatable
from orthohet.database.dialects.translate import aggregates, conditions, functions
from orthohet.database.dialects.translate.arithmetic import number_type, operate, transcendental
from orthohet.database.dialects.translate.parse import Node, line_of, only, spelling
from orthohet.database.dialects.translate.scope import Scope
from orthohet.database.dialects.translate.values import (
    BIGINT,
    BOOLEAN,
    FLOAT,
    INTEGER,
    MAX_FIXED_SCALE,
    NULL,
    NUMERIC,
    QUOTED,
    REAL,
    TEXT,
    TIME,
    Type,
    Value,
    array_of,
    convert,
    expect,
    number,
    unify,
)

MAX_LENGTH = 2_000_000
OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "mod": "%"}
TYPES = {"SMALLINT": INTEGER, "INT": INTEGER, "BIGINT": BIGINT, "FLOAT": REAL, "DOUBLE": FLOAT, "DECIMAL": NUMERIC}
TYPES |= {"TEXT": TEXT, "VARCHAR": TEXT, "BOOLEAN": BOOLEAN, "TIME": TIME}
DATES = ("DATE", "DATETIME", "TIMESTAMP", "TIMESTAMPTZ", "INTERVAL")


def translate(node: Node, scope: Scope) -> Value:
    try:
        if node.key in conditions.RULES:
            return conditions.condition(node, scope)
        if aggregates.is_aggregate(node) or node.key in ("window", "filter", "withingroup", "ignorenulls"):
            return aggregates.aggregate(node, scope)
        if node.key not in RULES:
            raise untranslatable(f"'{node.sql(scope.dialect, comments=False)[:60]}'")
        rule, *parts = RULES[node.key]
        only(node, "this", *parts)
        value: Value = rule(node, scope)
        if len(value.sql) > MAX_LENGTH:
            raise untranslatable("An expression nested so deeply", "Split it into named steps")
        return value
    except Refusal as refusal:
        refusal.line = refusal.line or line_of(node)
        raise


def _literal(node: Node, scope: Scope) -> Value:
    if node.key == "literal" and not node.is_string:
        return number(node.name, scope.dialect)
    if node.key == "bytestring" and scope.dialect == "bigquery":
        raise untranslatable("BYTES")
    return Value(literal(node.name), QUOTED if scope.dialect == "postgres" else TEXT, node.name)


def _column(node: Node, scope: Scope) -> Value:
    table = spelling(node.args["table"], scope.dialect) if node.table else ""
    return scope.find(table, spelling(node.this, scope.dialect))


def _negative(node: Node, scope: Scope) -> Value:
    if node.this.key == "literal" and not node.this.is_string:
        return number(f"-{node.this.name}", scope.dialect)
    value = translate(node.this, scope)
    return Value(f"(- {value.sql})", number_type([value], scope.dialect))


def _operator(node: Node, scope: Scope) -> Value:
    left = translate(node.this, scope)
    right = translate(node.expression, scope)
    if node.key == "pow":
        return transcendental("power", [left, right], scope.dialect)
    if node.key != "dpipe":
        return operate(OPERATORS[node.key], left, right, scope.dialect)
    a = convert(left, TEXT, scope.dialect)
    b = convert(right, TEXT, scope.dialect)
    constant = None if a.constant is None or b.constant is None else a.constant + b.constant  # a pattern in parts
    return Value(f"({a.sql} || {b.sql})", TEXT, constant)


def _type(node: Node, dialect: str) -> tuple[Type, list[int]]:
    name = getattr(node.this, "name", "")
    if name == "ARRAY" and node.expressions and not (item := _type(node.expressions[0], dialect))[1]:
        return array_of(item[0]), []
    if name not in TYPES or (node.expressions and name not in ("DECIMAL", "VARCHAR")):
        raise untranslatable(f"The type {node.sql(dialect)[:40]}")
    sizes = [int(size.name) for size in node.expressions]
    if name == "DECIMAL" and (sizes or dialect == "bigquery"):
        scale = [*sizes, 0][1] if sizes else 9
        if not 0 <= scale <= 2 * MAX_FIXED_SCALE:
            raise untranslatable(f"The type {node.sql(dialect)}")
        return Type("numeric", scale), sizes
    return FLOAT if (name, dialect) == ("FLOAT", "bigquery") else TYPES[name], sizes


def _cast(node: Node, scope: Scope) -> Value:
    if node.this.key == "null" and getattr(node.args["to"].this, "name", "") in DATES:  # a column kept for its place
        return Value("CAST(NULL AS VARCHAR)", Type("date"))
    value = translate(node.this, scope)
    kind, sizes = _type(node.args["to"], scope.dialect)
    if kind == NUMERIC and value.type == QUOTED:
        value = number(str(value.constant).strip(), scope.dialect)
    if kind == NUMERIC and (value.type.whole or value.type.kind == "numeric"):
        kind = Type("numeric", 0) if value.type.whole else value.type
    value = convert(value, kind, scope.dialect, safe=node.key == "trycast")
    return Value(f"left({value.sql}, {sizes[0]})", TEXT) if kind == TEXT and sizes else value


def _case(node: Node, scope: Scope) -> Value:
    if node.key == "if" and scope.dialect == "postgres":
        raise Refusal("PostgreSQL has no IF(). Use CASE.")
    branches, otherwise = (node.args["ifs"], "default") if node.key == "case" else ([node], "false")
    tests = [translate(branch.this, scope) for branch in branches]
    if node.key == "case" and node.this:
        subject = translate(node.this, scope)
        tests = [conditions.compare("=", subject, test, scope) for test in tests]
    results = [translate(branch.args["true"], scope) for branch in branches]
    results.append(translate(node.args[otherwise], scope) if node.args.get(otherwise) else Value("NULL", NULL))
    *results, last = unify(results, scope.dialect)
    pairs = zip(tests, results, strict=True)
    whens = " ".join(f"WHEN {expect(test, BOOLEAN, scope.dialect).sql} THEN {result.sql}" for test, result in pairs)
    return Value(f"(CASE {whens} ELSE {last.sql} END)", last.type)


def _function(node: Node, scope: Scope) -> Value:
    name = node.name.lower()
    parts = node.expressions
    if (name, len(parts), scope.dialect) == ("date_part", 2, "postgres"):
        return convert(_time_part(parts[0], parts[1], scope), FLOAT, scope.dialect)
    if node.key == "trim":
        name = {"LEADING": "ltrim", "TRAILING": "rtrim"}.get(node.args.get("position"), "btrim")
        parts = [node.this, node.expression]
    elif node.key != "anonymous":
        name = "strpos" if node.key == "strposition" else "substr"
        parts = [node.args.get(part) for part in ("this", "substr", "start", "length")]
    if any(part and part.key in ("alias", "propertyeq", "kwarg") for part in parts):
        raise untranslatable(f"{name}() with named arguments", valid=False)
    values = [translate(part, scope) for part in parts if part]
    if node.key == "substring" and len(values) > 1 and values[1].type in (QUOTED, TEXT):
        name = "substring_from"
    result = functions.call(name, values, scope.dialect)
    if name in ("greatest", "least") and result.type == TEXT:
        scope.context.doubts.add("collation")
    return result


def _extract(node: Node, scope: Scope) -> Value:
    return convert(_time_part(node.this, node.expression, scope), Type("numeric", 0), scope.dialect)


def _time_part(unit: Node, time: Node, scope: Scope) -> Value:
    """Translate the hour, minute or second of a time of day. Dates have no rule."""
    part = unit.name.lower().removesuffix("s")
    time = time.unnest()
    parsed = time.key == "anonymous" and time.name.lower() == "to_timestamp" and len(time.expressions) == 2
    if parsed and time.expressions[1].name.upper() in ("HH24:MI:SS", "HH24:MI"):
        value = convert(translate(time.expressions[0], scope), TIME, scope.dialect)
    else:
        value = translate(time, scope)
    if value.type != TIME or part not in ("hour", "minute") or unit.key == "column":
        raise untranslatable("EXTRACT of anything but a time's hour or minute")
    return Value(f"{part}({value.sql})", INTEGER)


def _array(node: Node, scope: Scope) -> Value:
    if not node.expressions or node.expressions[0].key == "select":
        raise untranslatable("An empty array, or an array made from a query,")
    items = unify([translate(item, scope) for item in node.expressions], scope.dialect)
    return Value(f"[{', '.join(item.sql for item in items)}]", array_of(items[0].type))


def _item(node: Node, scope: Scope) -> Value:
    array = translate(node.this, scope)
    if not array.type.item or len(node.expressions) != 1:
        raise Refusal(f"only an array takes a subscript in {DIALECTS[scope.dialect]}. Correct the SQL there.")
    first = 1 if scope.dialect == "postgres" else node.args.get("offset") or 0
    index = f"({expect(translate(node.expressions[0], scope), INTEGER, scope.dialect).sql} + {1 - first})"
    return Value(f"(CASE WHEN {index} > 0 THEN ({array.sql})[{index}] END)", array.type.item)


def _subquery(node: Node, scope: Scope) -> Value:
    relation = scope.context.query(node, scope.inner())
    if len(relation.columns) != 1:
        raise Refusal("a subquery that stands for a value must return one column.")
    kind = relation.columns[0][1].type
    return Value(f"({relation.sql})", TEXT if kind == QUOTED else kind)


RULES: dict[str, tuple[Callable[[Node, Scope], Value], *tuple[str, ...]]] = {
    "literal": (_literal, "is_string"),
    "rawstring": (_literal,),
    "bytestring": (_literal,),
    "null": (lambda node, scope: Value("NULL", NULL),),
    "boolean": (lambda node, scope: Value("true" if node.this else "false", BOOLEAN),),
    "paren": (lambda node, scope: translate(node.this, scope),),
    "column": (_column, "table", "db", "catalog"),
    "neg": (_negative,),
    **dict.fromkeys([*OPERATORS, "pow", "dpipe"], (_operator, "expression", "typed", "safe")),
    "cast": (_cast, "to"),
    "trycast": (_cast, "to", "safe"),
    "case": (_case, "ifs", "default"),
    "if": (_case, "true", "false"),
    "anonymous": (_function, "expressions"),
    "trim": (_function, "position", "expression"),
    "substring": (_function, "start", "length"),
    "strposition": (_function, "substr"),
    "extract": (_extract, "expression"),
    "array": (_array, "expressions", "struct_name_inheritance"),
    "bracket": (_item, "expressions", "offset", "safe", "source_offset"),
    "subquery": (_subquery,),
}
