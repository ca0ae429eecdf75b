"""Translate a query: its steps, its SELECTs, and the set operations between them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from orthohet.database.connection import identifier
from orthohet.database.dialects.refusal import Refusal
from orthohet.database.dialects.translate.aggregates import is_aggregate
from orthohet.database.dialects.translate.conditions import truth
from orthohet.database.dialects.translate.joins import joined, renamed
from orthohet.database.dialects.translate.outputs import outputs, projection
from orthohet.database.dialects.translate.parse import Node, line_of, only, sources, spelling
from orthohet.database.dialects.translate.scope import Columns, Order, Relation, Scope, pick, sorted_by
from orthohet.database.dialects.translate.values import BIGINT, NUMERIC, TEXT, Type, Value, common_type, convert, unify
from orthohet.database.dialects.translate.windows import direction

AROUND = ("with_", "order", "limit", "offset")


def query(node: Node, scope: Scope) -> Relation:
    definitions, relation = query_in_parts(node, scope)
    clause = ", ".join(f"{name} AS ({sql})" for name, sql in definitions)
    return replace(relation, sql=f"WITH {clause} SELECT * FROM ({relation.sql})") if clause else relation


def query_in_parts(node: Node, scope: Scope) -> tuple[list[tuple[str, str]], Relation]:
    """The name and SQL of each step, and the query after them."""
    while node.key == "subquery" and not any(map(node.args.get, AROUND)):
        only(node, "this", "alias")
        node = node.this
    definitions = []
    clause = node.args.get("with_")
    try:
        if clause:
            only(clause, "expressions", "recursive")
        for step in clause.expressions if clause else []:
            naming = step.args["alias"]
            name = spelling(naming.this, scope.dialect)
            only(step, "this", "alias", "materialized")
            names = [spelling(column, scope.dialect) for column in naming.columns]
            if clause.args.get("recursive") and ("", name.lower()) in (
                s[:2] for s in sources(step.this, scope.dialect)
            ):
                relation = _recursive(step.this.unnest(), name, names, scope)
            else:
                relation = with_names(query(step.this, scope.inner()), names)
            label = identifier(scope.context.label(name))
            definitions.append((label, relation.sql))
            scope.steps[name] = replace(relation, sql=label)
        rules = {"select": _select, "values": _values, "subquery": _combined}
        rule = _combined if node.key in ("union", "intersect", "except") else rules.get(node.key)
        if not rule:
            raise Refusal(f"{node.key.upper()} is not allowed: only a SELECT may stand here.")
        return definitions, rule(node, scope)
    except Refusal as refusal:
        refusal.line = refusal.line or line_of(node)
        raise


def with_names(relation: Relation, names: list[str]) -> Relation:
    sql, columns = projection(renamed(relation.columns, names))
    return Relation(f"SELECT {sql} FROM ({relation.sql})", columns) if names else relation


def _recursive(node: Node, name: str, names: list[str], scope: Scope) -> Relation:
    """Translate a recursive step. Its first SELECT gives the types, but a numeric may gain decimals."""
    if node.key != "union":
        raise Refusal("a recursive step must be a UNION. Correct the SQL there.")
    only(node, "this", "expression", "distinct")
    first = with_names(query(node.this, scope.inner()), names)
    inner = scope.inner()
    label = scope.context.alias()
    kinds = [NUMERIC if value.type.kind == "numeric" else common_type([value], "") for _, value in first.columns]
    start = _converted(first, first, kinds, scope.dialect)
    inner.steps[name] = replace(start, sql=label)
    rest = query(node.expression, inner)
    if len(rest.columns) != len(kinds):
        raise Refusal("the two sides of UNION have different numbers of columns.")
    both = f"{start.sql} UNION{'' if node.args.get('distinct') else ' ALL'} "
    both += _converted(rest, first, kinds, scope.dialect).sql
    return replace(start, sql=f"WITH RECURSIVE {label} AS ({both}) SELECT * FROM {label}")


def _converted(side: Relation, first: Relation, kinds: list[Type], dialect: str) -> Relation:
    """A side of a set operation, with the names of the first side."""
    parts = zip(first.columns, side.columns, kinds, strict=True)
    sql, columns = projection([(name, convert(value, kind, dialect)) for (name, _), (_, value), kind in parts])
    return Relation(f"SELECT {sql} FROM ({side.sql})", columns)


def _select(node: Node, scope: Scope) -> Relation:
    bigquery = scope.dialect == "bigquery"
    clauses = ("expressions", "distinct", "from_", "joins", "where", "group", "having", "windows")
    only(node, *AROUND, *clauses, *(["qualify"] if bigquery else []))
    rest = ""
    if source := node.args.get("from_"):
        sql, scope.columns = joined(source.this, node.args.get("joins") or [], scope)
        rest = f" FROM {sql}"
    if where := node.args.get("where"):
        rest += f" WHERE {truth(where.this, scope)}"
    scope.windows = {spelling(window.this, scope.dialect): window for window in node.args.get("windows") or []}
    if group := node.args.get("group"):
        groups, scope.keys = _groups(group, outputs(node, scope), scope)
        rest += f" GROUP BY {groups}"
    elif node.args.get("having") or any(map(_aggregates, node.expressions)):
        scope.keys = []
    else:
        scope.order = scope.arrival
    returned = outputs(node, scope)
    later = replace(scope, outputs=returned if bigquery else [])
    for word in ("having", "qualify"):
        if clause := node.args.get(word):
            rest += f" {word.upper()} {truth(clause.this, later)}"
    head = "SELECT"
    on = list[str]()
    if distinct := node.args.get("distinct"):
        if listed := distinct.args.get("on"):
            on = [_key(key, returned, later)[0] for key in listed.expressions]
        head += f" DISTINCT ON ({', '.join(on)})" if on else " DISTINCT"
        if not on:
            later.keys = [value.sql for _, value in returned]
            later.order = []
    sql, columns = projection(returned)
    ending, order = _ending(node, returned, later, on)
    stored = {inner.sql: outer.sql for (_, inner), (_, outer) in zip(returned, columns, strict=True)}
    shown = [(stored[key[0]], *key[1:]) for key in takewhile(lambda key: key[0] in stored, order)]
    return Relation(f"{head} {sql}{rest}{ending}", columns, order=shown)


def _aggregates(node: Node) -> bool:
    """Whether an expression makes one row of all rows."""
    if node.key == "window":
        call = next(part for part in node.this.walk() if part.key == "anonymous")
        return any(map(_aggregates, [*call.expressions, *(p for p in node.iter_expressions() if p is not node.this)]))
    return is_aggregate(node) or (node.key != "select" and any(map(_aggregates, node.iter_expressions())))


def _groups(group: Node, returned: Columns, scope: Scope) -> tuple[str, list[str]]:
    only(group, "expressions")
    parts = []
    keys = []
    for item in group.expressions:
        nested = item.key in ("rollup", "cube", "tuple")
        found = [_key(key, returned, scope, grouping=True) for key in (item.expressions if nested else [item])]
        keys += [value.sql for _, value in found]
        listed = ", ".join(sql for sql, _ in found)
        parts.append(f"{item.key.upper()} ({listed})" if item.key in ("rollup", "cube") else listed or "()")
    return ", ".join(parts), keys


def _key(node: Node, returned: Columns, scope: Scope, grouping: bool = False) -> tuple[str, Value]:
    """An item of GROUP BY or ORDER BY, which may be an output's number or name. PostgreSQL groups by an input first."""
    while node.key == "paren":
        node = node.this
    if node.key == "literal":
        if node.is_string or not node.name.isdecimal() or not 1 <= int(node.name) <= len(returned):
            raise Refusal(f"there is no column number {node.name[:20]}. Correct the SQL there.", line_of(node))
        return node.name, returned[int(node.name) - 1][1]
    value = None
    if node.key == "column" and not node.table:
        name = spelling(node.this, scope.dialect)
        if not (grouping and scope.dialect == "postgres" and any(known == name for known, _ in scope.columns)):
            value = pick(returned, name)
    value = value or scope.value(node)
    places = [str(place) for place, (_, output) in enumerate(returned, 1) if output.sql == value.sql]
    if places:
        return places[0], value
    return f"coalesce({value.sql})" if value.constant else value.sql, value


def _ending(node: Node, returned: Columns, scope: Scope, on: Sequence[str] = ()) -> tuple[str, Order]:
    """ORDER BY, LIMIT and OFFSET, and the rows' order. ``on`` are the keys of DISTINCT ON."""
    context = scope.context
    limits = ""
    for word in ("limit", "offset"):
        if clause := node.args.get(word):
            only(clause, "expression", "direction", "count", "limit_options")
            if options := clause.args.get("limit_options"):
                only(options, "rows")
            count = clause.args.get("count") or clause.expression
            size = convert(scope.value(count), BIGINT, scope.dialect).sql if count else "1"
            limits += f" {word.upper()} {size}"
    keys = []
    order = []
    for item in node.args["order"].expressions if node.args.get("order") else []:
        sql, value = _key(item.this, returned, scope)
        keys.append(sql + sorted_by(*direction(item)))
        order.append((value.sql, *direction(item)))
        if value.type == TEXT and (limits or (on and sql not in on)):
            context.doubts.add("collation")
    if limits or on:
        keys += scope.tie_break()
    return (f" ORDER BY {', '.join(keys)}" if keys else "") + limits, order or scope.order


def _combined(node: Node, scope: Scope) -> Relation:
    """A set operation, or a query in brackets, with its own ORDER BY or LIMIT."""
    only(node, *AROUND, "this", "expression", "distinct", "alias")
    sides = [query(side, scope.inner()) for side in (node.this, node.expression) if side]
    if len({len(side.columns) for side in sides}) > 1:
        raise Refusal(f"the two sides of {node.key.upper()} have different numbers of columns.")
    kinds = [common_type([side.columns[i][1] for side in sides], scope.dialect) for i in range(len(sides[0].columns))]
    sides = [_converted(side, sides[0], kinds, scope.dialect) for side in sides]
    sql = f" {node.key.upper()}{'' if node.args.get('distinct') else ' ALL'} ".join(side.sql for side in sides)
    columns = sides[0].columns
    scope.columns = columns
    scope.keys = [value.sql for _, value in columns]
    ending, _ = _ending(node, columns, scope)
    return Relation(f"SELECT * FROM ({sql}){ending}" if ending else sql, columns)


def _values(node: Node, scope: Scope) -> Relation:
    only(node, "expressions", "alias")
    rows = [[scope.value(item) for item in row.expressions] for row in node.expressions]
    if len(set(map(len, rows))) > 1:
        raise Refusal("the rows of VALUES differ in length.")
    columns = [unify(list(column), scope.dialect) for column in zip(*rows, strict=True)]
    named = [(f"column{i}", Value(f"column{i}", column[0].type)) for i, column in enumerate(columns, 1)]
    listed = ", ".join(f"({', '.join(value.sql for value in row)})" for row in zip(*columns, strict=True))
    return Relation(f"SELECT * FROM (VALUES {listed}) AS _rows({', '.join(name for name, _ in named)})", named)
