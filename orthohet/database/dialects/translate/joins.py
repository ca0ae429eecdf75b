"""Translate FROM, and fill a scope with what it offers. Every source gets a fresh alias, so no name is captured."""

from dataclasses import replace

from orthohet.database.dialects.refusal import Refusal, untranslatable
from orthohet.database.dialects.translate.conditions import compare, truth
from orthohet.database.dialects.translate.parse import Node, line_of, only, spelling
from orthohet.database.dialects.translate.scope import Columns, Relation, Scope, pick
from orthohet.database.dialects.translate.values import BIGINT, QUOTED, TEXT, Value, unify


def joined(first: Node, joins: list[Node], scope: Scope) -> tuple[str, Columns]:
    """The SQL of a chain of joins, and the columns of its *."""
    before = scope.columns
    sql, chain = _source(first, scope)
    done: Columns = []  # what stands before the last comma, which binds more loosely than JOIN
    for join in joins:
        only(join, "this", "on", "using", "side", "kind", "method")
        scope.columns = [*before, *done, *chain]
        source, columns = _source(join.this, scope)
        if join.kind not in ("", "INNER", "OUTER", "CROSS") or join.method not in ("", "NATURAL"):
            raise untranslatable(f"{join.method or join.kind} JOIN", valid=False)
        shared = [spelling(name, scope.dialect) for name in join.args.get("using") or []]
        if join.method:
            shared = [name for name, _ in chain if pick(columns, name)]
        if not (join.side or join.kind or join.method or shared or join.args.get("on")):
            sql = f"{sql}, {source}"
            done = [*done, *chain]
            chain = columns
            continue
        try:
            tests, chain = _merge(shared, chain, columns, join, scope)
        except Refusal as refusal:
            refusal.line = refusal.line or line_of(join)
            raise
        scope.columns = [*before, *chain]
        tests += [truth(join.args["on"], scope)] if join.args.get("on") else []
        sql += f" {join.side} JOIN {source} ON {' AND '.join(tests) or 'true'}"
    scope.columns = before
    return sql, [*done, *chain]


def _merge(shared: list[str], left: Columns, right: Columns, join: Node, scope: Scope) -> tuple[list[str], Columns]:
    tests = []
    merged = []
    for name in shared:
        a = pick(left, name)
        b = pick(right, name)
        if not (a and b):
            raise Refusal(f"the column '{name}' is not on both sides of the join.")
        tests.append(compare("=", a, b, scope).sql)
        a, b = unify([a, b], scope.dialect)
        merged.append((name, {"RIGHT": b, "FULL": Value(f"coalesce({a.sql}, {b.sql})", a.type)}.get(join.side, a)))
    return tests, [*merged, *(column for column in [*left, *right] if column[0] not in shared)]


def _source(node: Node, scope: Scope) -> tuple[str, Columns]:
    if joins := node.args.get("joins"):
        alone = node.copy()
        alone.set("joins", None)
        sql, columns = joined(alone, joins, scope)
        return f"({sql})", columns
    inner = node.this
    if node.key == "subquery" and not node.alias and (inner.key == "table" or inner.args.get("joins")):
        return _source(inner, scope)
    context = scope.context
    naming = node.args.get("alias")
    name = spelling(naming.this, scope.dialect) if naming and naming.this else ""
    try:
        relation, default = _relation(node, name, scope)
    except Refusal as refusal:
        refusal.line = refusal.line or line_of(node)
        raise
    alias = context.alias()
    columns = [(n, Value(f"{alias}.{v.sql}", TEXT if v.type == QUOTED else v.type)) for n, v in relation.columns]
    columns = renamed(columns, [spelling(n, scope.dialect) for n in naming.columns] if naming else [])
    if (name or default) in scope.tables:
        raise Refusal(f"'{name or default}' stands twice in FROM. Give each an alias.", line_of(node))
    scope.tables[name or default or alias] = columns
    scope.keys.append(f"{alias}.{relation.key}" if relation.key else alias)
    scope.arrival = [(f"{alias}.{key[0]}", *key[1:]) for key in relation.order if len(scope.tables) == 1]
    return f"{relation.sql} AS {alias}", columns


def renamed(columns: Columns, names: list[str]) -> Columns:
    if len(names) > len(columns):
        raise Refusal("there are more names than columns. Correct the SQL there.")
    return [*zip(names, (value for _, value in columns), strict=False), *columns[len(names) :]]


def _relation(node: Node, alias: str, scope: Scope) -> tuple[Relation, str]:
    """A source of rows, and the name by which it goes without an alias."""
    context = scope.context
    if node.key == "table" and node.this.key == "identifier":
        only(node, "this", "db", "catalog", "alias")
        name = spelling(node.this, scope.dialect)
        step = None if node.db else scope.steps.get(name)
        return step or context.table(node.db.lower(), name.lower()), name
    lateral = node.key == "lateral"
    if lateral or node.key == "table":
        only(node, "this", "alias")
        node = node.this
    if node.key == "subquery":
        only(node, "this", "alias")
        node = node.this
    if node.key in ("unnest", "anonymous"):
        return _function(node, alias, scope)
    beside = scope.inner() if lateral else replace(scope, tables={}, columns=[], outputs=[]).inner()
    relation = context.query(node, beside)
    return replace(relation, sql=f"({relation.sql})"), ""


def _function(node: Node, alias: str, scope: Scope) -> tuple[Relation, str]:
    name = "unnest" if node.key == "unnest" else node.name.lower()
    if node.key == "anonymous":
        if name not in ("generate_series", "regexp_split_to_table"):
            raise Refusal(f"{name}() is not allowed: a query may read only the data's tables, by name.")
        value = scope.value(node)
        return Relation(f"(SELECT {value.sql} AS item)", [(alias or name, Value("item", value.type))]), name
    only(node, "expressions", "alias", "offset", "offset_base", "explode_array")
    array = scope.value(node.expressions[0])
    if len(node.expressions) > 1 or not array.type.item:
        raise untranslatable("UNNEST of anything but one array")
    columns = [(alias or name, Value("item", array.type.item))]
    sql = f"unnest({array.sql}) AS item"
    if place := node.args.get("offset"):
        first = int(scope.dialect == "postgres")
        columns.append(("ordinality" if place is True else spelling(place, scope.dialect), Value("place", BIGINT)))
        sql += f", unnest(range({first}, len({array.sql}) + {first})) AS place"
    return Relation(f"(SELECT {sql})", columns), name if scope.dialect == "postgres" else ""
