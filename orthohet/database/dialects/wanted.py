"""Find which of a script's tables is the cohort, from its text alone."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from orthohet.database.catalog import Catalog
from orthohet.database.dialects.refusal import Refusal
from orthohet.database.dialects.script import Statement, named_steps
from orthohet.errors import suggest

Node = Any
"""A node of sqlglot's tree."""
CARRIERS = ("alias", "paren", "cast", "trycast", "coalesce", "min", "max", "anyvalue", "first", "firstvalue")
"""Applied to an id, these give an id."""


@dataclass(frozen=True)
class Wanted:
    """The cohort's ``statement``, which stands in the script's ``place``, and what to tell the user of the choice."""

    place: int
    statement: Statement
    notice: str = ""


def wanted(catalog: Catalog, statements: list[Statement], dialect: str, chosen: str | None) -> Wanted:
    """The table or step that is ``chosen``, or else the last result with the stays' id that is no mere preview."""
    if chosen is not None:
        return _chosen(statements, dialect, chosen)
    if len(statements) == 1:
        return Wanted(0, statements[0])
    trees = [_parse(each.sql, dialect) for each in statements]
    with_id = list[int]()
    made: dict[str, set[str]] = {}
    for place, (statement, tree) in enumerate(zip(statements, trees, strict=True)):
        ids = _ids(tree, made, catalog) if tree else {catalog.stay}
        if ids and (statement.name or not _is_preview(tree, made)):
            with_id.append(place)
        made[statement.name] = ids
    place = with_id[-1] if with_id else len(statements) - 1
    others = dict.fromkeys(_label(statements[other]) for other in with_id[:-1])
    others.pop(statements[place].name, None)
    later = ", ".join(str(each.line) for each in statements[place + 1 :])
    taken = f"table '{statements[place].name}'" if statements[place].name else f"query on line {statements[place].line}"
    notice = f"The cohort is the script's {taken}, the last with the stays' id."
    if later:
        notice += f" What follows it (line {later}) returns no cohort, so no condition there was applied."
    if others:
        notice += f" To take another, pass --cohort-table with one of: {', '.join(others)}."
    return Wanted(place, statements[place], notice)


def _label(statement: Statement) -> str:
    """A result with no name goes by its line."""
    return statement.name or str(statement.line)


def _chosen(statements: list[Statement], dialect: str, chosen: str) -> Wanted:
    known: dict[str, Wanted] = {}
    for place, statement in enumerate(statements):
        for name, sql in named_steps(statement.sql, dialect).items():
            known[name] = Wanted(place, replace(statement, sql=sql, columns=()))
    known |= {_label(statement): Wanted(place, statement) for place, statement in enumerate(statements)}
    if (name := chosen.lower().split(".")[-1]) not in known:
        hint = suggest(name, known) or f" Give one of: {', '.join(known)}."
        raise Refusal(f"--cohort-table names '{chosen}', but there is no such table or step.{hint}")
    taken = f"query on line {name}" if name.isdecimal() else f"table '{name}'"
    return replace(known[name], notice=f"The cohort is the script's {taken}, as --cohort-table says.")


def _parse(sql: str, dialect: str) -> Node:
    import sqlglot

    with suppress(sqlglot.errors.SqlglotError, RecursionError):
        tree = sqlglot.parse_one(sql, read=dialect)
        return tree if isinstance(tree, sqlglot.exp.Query) else None
    return None


def _sources(select: Node) -> Iterator[Node]:
    return (part.this for part in [select.args.get("from_"), *(select.args.get("joins") or [])] if part)


def _ids(query: Node, made: dict[str, set[str]], catalog: Catalog) -> set[str]:
    """The columns of a query that hold the stays' id. ``made`` has those of each table that the script has made."""
    made = dict(made)
    for step in getattr(query, "ctes", []):
        made[step.alias.lower()] = _ids(step.this, made, catalog) | ({catalog.stay} & set(step.alias_column_names))
    if query.key in ("subquery", "lateral", "union", "intersect", "except"):
        return _ids(query.this, made, catalog)
    if query.key == "table":
        table = catalog.tables.get(name := query.name.lower())
        return made.get(name, set() if table and table.link != catalog.stay else {catalog.stay})
    if query.key != "select":
        return set()
    offered = {name for source in _sources(query) for name in _ids(source, made, catalog)}
    found = set()
    for item in query.expressions:
        value = item
        while value.key in CARRIERS:
            value = value.this
        if item.is_star:
            found |= offered
        elif item.output_name.lower() == catalog.stay or (value.key == "column" and value.name.lower() in offered):
            found |= {item.output_name.lower()} - {""}
    return found


def _is_preview(query: Node, made: dict[str, set[str]]) -> bool:
    """Whether a query only shows some rows of a table that the script has made, in no order."""
    if not query or {part for part, value in query.args.items() if value} != {"expressions", "from_", "limit"}:
        return False
    source = query.args["from_"].this
    return bool(source.key == "table" and source.name.lower() in made)
