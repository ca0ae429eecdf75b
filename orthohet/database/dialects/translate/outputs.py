"""The columns that a SELECT returns, and their names."""

from orthohet.database.connection import identifier
from orthohet.database.dialects.refusal import Refusal
from orthohet.database.dialects.translate.parse import Node, line_of, only, spelling
from orthohet.database.dialects.translate.scope import Columns, Scope
from orthohet.database.dialects.translate.values import BOOLEAN, Value

TYPE_NAMES = {"SMALLINT": "int2", "INT": "int4", "BIGINT": "int8", "FLOAT": "float4", "DOUBLE": "float8"}
TYPE_NAMES |= {"DECIMAL": "numeric", "BOOLEAN": "bool"}
CALLS = {
    "substring": "substring",
    "strposition": "position",
    "extract": "extract",
    "exists": "exists",
    "array": "array",
}


def outputs(select: Node, scope: Scope) -> Columns:
    columns: Columns = []
    unnamed = 0
    for item in select.expressions:
        if item.key == "star" or (item.key == "column" and item.this.key == "star"):
            columns += _star(item, scope)
        elif item.key == "alias":
            columns.append((spelling(item.args["alias"], scope.dialect), scope.value(item.this)))
        elif scope.dialect == "postgres":
            columns.append((_name(item) or _weak_name(item), scope.value(item)))
        else:
            columns.append((item.name.lower() if item.key == "column" else f"f{unnamed}_", scope.value(item)))
            unnamed += item.key != "column"
    if not columns and select.parent and select.parent.key == "exists":
        return [("exists", Value("true", BOOLEAN))]
    if not columns:
        raise Refusal("the SELECT returns no column. Name at least one.")
    return columns


def projection(columns: Columns) -> tuple[str, Columns]:
    """A select list, and its columns as seen from outside. A repeated name is stored as "name:1", "name:2", …"""
    parts = []
    seen = []
    taken = list[str]()
    for name, value in columns:
        repeats = taken.count(name.lower())
        stored = identifier(f"{name}:{repeats}" if repeats else name)
        taken.append(name.lower())
        parts.append(f"{value.sql} AS {stored}")
        seen.append((name, Value(stored, value.type)))
    return ", ".join(parts), seen


def _star(item: Node, scope: Scope) -> Columns:
    star = item
    columns = scope.columns
    if item.key == "column":
        star = item.this
        table = spelling(item.args["table"], scope.dialect)
        if table not in scope.tables:
            raise Refusal(f"there is no table '{table}' here. Add it to FROM.", line_of(item))
        columns = scope.tables[table]
    only(star, *(("except_", "replace") if scope.dialect == "bigquery" else ()))
    dropped = [column.name.lower() for column in star.args.get("except_") or []]
    new = {alias.alias.lower(): scope.value(alias.this) for alias in star.args.get("replace") or []}
    if unknown := {*dropped, *new} - {name for name, _ in columns}:
        raise Refusal(f"there is no column '{min(unknown)}'. Correct the SQL there.", line_of(item))
    return [(name, new.get(name, value)) for name, value in columns if name not in dropped]


def _name(node: Node) -> str:
    """PostgreSQL names a column after the column or the function in it."""
    if node.key == "column":
        return spelling(node.this, "postgres")
    if node.key == "alias":
        return spelling(node.args["alias"], "postgres")
    if node.key == "anonymous":
        return str(node.name.lower())
    if node.key == "trim":
        return {"LEADING": "ltrim", "TRAILING": "rtrim"}.get(node.args.get("position"), "btrim")
    if node.key == "select":
        return _name(node.expressions[0]) or _weak_name(node.expressions[0])
    if node.key == "case":
        return _name(node.args["default"]) if node.args.get("default") else ""
    if node.key in ("paren", "cast", "window", "filter", "withingroup", "bracket", "subquery"):
        return _name(node.this)
    return CALLS.get(node.key, "")


def _weak_name(node: Node) -> str:
    if node.key == "cast":
        name = getattr(node.args["to"].this, "name", "")
        return TYPE_NAMES.get(name, name.lower())
    if node.key == "paren":
        return _weak_name(node.this)
    return "case" if node.key == "case" else "?column?"
