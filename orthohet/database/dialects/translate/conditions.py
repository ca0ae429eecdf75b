"""Comparisons, logic and pattern matching."""

from collections.abc import Callable

from orthohet.database.connection import literal
from orthohet.database.dialects.refusal import Refusal, untranslatable
from orthohet.database.dialects.translate import patterns
from orthohet.database.dialects.translate.parse import Node, only
from orthohet.database.dialects.translate.scope import Scope
from orthohet.database.dialects.translate.values import (
    BOOLEAN,
    FLOAT,
    QUOTED,
    TEXT,
    Value,
    array_items,
    array_of,
    common_type,
    convert,
    expect,
    unify,
)

COMPARISONS = {"eq": "=", "neq": "<>", "lt": "<", "lte": "<=", "gt": ">", "gte": ">="}
COMPARISONS |= {"nullsafeeq": "IS NOT DISTINCT FROM", "nullsafeneq": "IS DISTINCT FROM"}
MATCHES = ("like", "ilike", "similarto", "regexplike", "regexpilike")


def condition(node: Node, scope: Scope) -> Value:
    rule, *parts = RULES[node.key]
    only(node, "this", *parts)
    return Value(f"({rule(node, scope)})", BOOLEAN)


def truth(node: Node, scope: Scope) -> str:
    return expect(scope.value(node), BOOLEAN, scope.dialect).sql


def compare(operator: str, left: Value, right: Value, scope: Scope) -> Value:
    a, b = unify([left, right], scope.dialect, compared=True)
    if a.type.item:
        raise untranslatable("A comparison of arrays")
    if a.type == TEXT and operator in ("<", "<=", ">", ">="):
        scope.context.doubts.add("collation")
    sql = f"({a.sql} {operator} {b.sql})"
    if scope.dialect == "bigquery" and operator[0] != "I":  # NaN compares with nothing there; here it is the largest
        for side in (side for side in (left, right) if side.type == FLOAT and side.constant is None):
            sql = f"({sql} {'OR' if operator == '<>' else 'AND NOT'} isnan({side.sql}))"
    return Value(sql, BOOLEAN)


def _logic(node: Node, scope: Scope) -> str:
    """Translate a chain of AND or OR without recursion, since published queries chain hundreds of conditions."""
    return f" {node.key.upper()} ".join(truth(part, scope) for part in node.flatten(unnest=False))


def _comparison(node: Node, scope: Scope) -> str:
    operator = COMPARISONS[node.key]
    right = node.expression
    if right.key in ("any", "all"):
        return _quantified(operator, right.key, node.this, right.this, scope)
    return compare(operator, scope.value(node.this), scope.value(right), scope).sql


def _quantified(operator: str, quantifier: str, left: Node, right: Node, scope: Scope) -> str:
    """A value, or a row of values, against the rows of a query or the items of an array."""
    values = [scope.value(part) for part in (left.expressions if left.key == "tuple" else [left])]
    alias = scope.context.alias()
    if right.key in ("select", "subquery", "union", "intersect", "except"):
        relation = scope.context.query(right, scope.inner())
        rows = relation.sql
        items = [Value(f"{alias}.{item.sql}", item.type) for _, item in relation.columns]
    else:
        array = scope.value(right)
        if array.type == QUOTED:
            array = convert(array, array_of(common_type(values, scope.dialect)), scope.dialect)
        if not array.type.item:
            raise Refusal(f"{quantifier.upper()} needs an array or a query. Correct the SQL there.")
        rows = f"SELECT unnest({array.sql}) AS item"
        items = [Value(f"{alias}.item", array.type.item)]
        if scope.dialect == "postgres" and right.unnest().key != "array":
            test = _quantified_rows(operator, quantifier, values, items, f"({rows}) AS {alias}", scope)
            return f"CASE WHEN {array.sql} IS NOT NULL THEN {test} END"
    return _quantified_rows(operator, quantifier, values, items, f"({rows}) AS {alias}", scope)


def _quantified_rows(
    operator: str, quantifier: str, values: list[Value], items: list[Value], source: str, scope: Scope
) -> str:
    if len(items) != len(values) or (len(values) > 1 and (operator, quantifier) != ("=", "any")):
        raise Refusal("the two sides have different numbers of columns. Correct the SQL there.")
    pairs = [unify([value, item], scope.dialect, compared=True) for value, item in zip(values, items, strict=True)]
    compare(operator, pairs[0][0], pairs[0][1], scope)
    left, right = (", ".join(pair[side].sql for pair in pairs) for side in (0, 1))
    return f"({left}) {operator} {quantifier.upper()} (SELECT {right} FROM {source})"


def _in(node: Node, scope: Scope) -> str:
    if rows := node.args.get("query") or (node.args.get("unnest") and node.args["unnest"].expressions[0]):
        return _quantified("=", "any", node.this, rows, scope)
    if not node.expressions:
        raise Refusal("IN needs at least one value. Correct the SQL there.")
    if node.this.key == "tuple":
        return " OR ".join(_same_row(node.this, row, scope) for row in node.expressions)
    values = [scope.value(part) for part in [node.this, *node.expressions]]
    first, *rest = unify(values, scope.dialect, compared=values[0].type.kind != "real" or len(values) == 2)
    return f"{first.sql} IN ({', '.join(value.sql for value in rest)})"


def _same_row(left: Node, right: Node, scope: Scope) -> str:
    if right.key != "tuple" or len(left.expressions) != len(right.expressions):
        raise Refusal("the two sides have different numbers of columns. Correct the SQL there.")
    pairs = zip(left.expressions, right.expressions, strict=True)
    return " AND ".join(compare("=", scope.value(a), scope.value(b), scope).sql for a, b in pairs)


def _between(node: Node, scope: Scope) -> str:
    value, *ends = (scope.value(node.args[part]) for part in ("this", "low", "high"))
    orders = [ends, ends[::-1]] if node.args.get("symmetric") else [ends]
    return " OR ".join(
        f"({compare('>=', value, low, scope).sql} AND {compare('<=', value, high, scope).sql})" for low, high in orders
    )


def _is(node: Node, scope: Scope) -> str:
    if node.expression.key not in ("null", "boolean"):
        raise untranslatable("This kind of IS")
    subject = scope.value(node.this).sql if node.expression.key == "null" else truth(node.this, scope)
    operator = "IS NOT" if node.args.get("negate") else "IS"
    return f"{subject} {operator} {scope.value(node.expression).sql}"


def _written(listed: Node, scope: Scope) -> list[Value]:
    """The items of ARRAY['a', 'b'] or '{a,b}', which may be cast to an array of text."""
    while listed.key == "cast" and listed.args["to"].sql() in ("ARRAY<TEXT>", "ARRAY<VARCHAR>"):
        listed = listed.this.unnest()
    if listed.key in ("array", "tuple"):
        return [scope.value(item) for item in listed.expressions]
    if listed.is_string and scope.dialect == "postgres" and (items := array_items(listed.name)):
        return items
    raise untranslatable("A match against anything but a written list of patterns", "Use ARRAY['…', '…']")


def _match(node: Node, scope: Scope) -> str:
    escape = "\\"
    if node.key == "escape":
        node, escape = node.this, node.expression.name
    if node.key not in MATCHES or (scope.dialect == "bigquery" and node.key != "like"):
        raise untranslatable(node.key.upper(), valid=False)
    text = expect(scope.value(node.this), TEXT, scope.dialect).sql
    right = node.expression
    joint = ""
    if right.key in ("any", "all") or (right.key == "anonymous" and right.name.lower() in ("any", "all", "some")):
        joint = " AND " if "all" in (right.key, right.name.lower()) else " OR "
        listed = (right.expressions[0] if right.key == "anonymous" else right.this).unnest()
        choices = _written(listed, scope)
    else:
        choices = [scope.value(right)]
    tests = []
    for choice in choices:
        pattern = expect(choice, TEXT, scope.dialect)
        if node.key in ("like", "ilike"):
            plain = not escape or (pattern.constant is not None and escape not in pattern.constant)
            test = f"{text} {node.key.upper()} {pattern.sql}{'' if plain else f' ESCAPE {literal(escape)}'}"
        else:
            expression = patterns.constant(pattern)
            expression = patterns.from_similar(expression, escape) if node.key == "similarto" else expression
            test = f"regexp_matches({text}, {literal(patterns.from_postgres(expression, node.key == 'regexpilike'))})"
        tests.append(f"(NOT ({test}))" if node.args.get("negate") else f"({test})")
    return joint.join(tests)


RULES: dict[str, tuple[Callable[[Node, Scope], str], *tuple[str, ...]]] = {
    **dict.fromkeys(("and", "or"), (_logic, "expression")),
    **dict.fromkeys(COMPARISONS, (_comparison, "expression")),
    **dict.fromkeys((*MATCHES, "escape"), (_match, "expression", "negate")),
    "not": (lambda node, scope: f"NOT {truth(node.this, scope)}",),
    "in": (_in, "expressions", "query", "unnest"),
    "between": (_between, "low", "high", "symmetric"),
    "is": (_is, "expression", "negate"),
    "exists": (lambda node, scope: f"EXISTS ({scope.context.query(node.this, scope.inner()).sql})",),
}
