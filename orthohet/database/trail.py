"""Follow a query's rows from its first table to its result, and count them at each named step.

It is the attrition for tables with no known key: the rows of a SELECT are those of the first table in its FROM.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import duckdb

from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import Connection, column_types, identifier, scalar

Node = dict[str, Any]
"""A part of DuckDB's syntax tree."""
ALL_ROWS = "all rows"
SELECTED = "selected by the cohort"


@dataclass(frozen=True)
class StepCount:
    """The rows that are left after a rule. ``groups`` counts them by the group's value, if they have that column."""

    name: str
    rows: int
    groups: dict[str | None, int] | None = None


def count_steps(connection: Connection, file: CohortFile, group: str | None, returned: int) -> list[StepCount]:
    """Count the rows at each step, and refuse a join that repeats them. The last step has the ``returned`` rows."""
    steps: list[StepCount] = []
    repeating: tuple[Node, int] | None = None  # a join, and the rows that there were without its repeats
    for name, node in reversed(list(_trail(file.tree, file.tree["cte_map"]["map"], ""))):
        if repeating is None and (repeats := _repeats(connection, node)):
            repeating = node, _rows(connection, node) - repeats
        elif repeating and _merges_rows(node) and _rows(connection, node) <= repeating[1]:
            repeating = None
        if name and not name.startswith("_") and not repeating:
            steps.append(_count(connection, name.replace("_", " "), node, group))
    if repeating:
        raise file.fault(
            "a join repeats rows of the first table in its FROM. Put the table with a row for each stay first, and "
            "give the other one row for each key, or use EXISTS.",
            repeating[0]["from_table"].get("query_location"),
        )
    if not steps or steps[-1].rows != returned:
        steps.append(StepCount(SELECTED, returned))
    grown = [i for i in range(1, len(steps)) if steps[i].rows > steps[i - 1].rows]  # as by UNNEST: other rows begin
    return steps[max(grown, default=0) :]


def _trail(node: Node, steps: list[Node], name: str) -> Iterator[tuple[str, Node]]:
    """Each query from ``node`` back to the first table, with its name if any, and with the ``steps`` that it sees."""
    own = [] if node["cte_map"]["map"] is steps else node["cte_map"]["map"]
    steps = [*(step for step in steps if step["key"].lower() not in {each["key"].lower() for each in own}), *own]
    yield name, node | {"cte_map": {"map": steps}}
    table = _first(node.get("from_table", {}))
    if table.get("type") == "SUBQUERY":
        yield from _trail(table["subquery"]["node"], steps, "")
    elif table.get("type") == "BASE_TABLE":
        names = [step["key"].lower() for step in steps]
        if table["table_name"].lower() in names and not table["schema_name"]:
            at = names.index(table["table_name"].lower())
            if not steps[at]["value"]["aliases"]:
                yield from _trail(steps[at]["value"]["query_node"], steps[:at], steps[at]["key"])
                return
            yield steps[at]["key"], _parsed("FROM t") | {"from_table": table, "cte_map": {"map": steps}}
        else:
            yield ALL_ROWS, _parsed("FROM t") | {"from_table": table}


def _first(table: Node) -> Node:
    while table.get("type") == "JOIN":
        table = table["right" if table["join_type"] == "RIGHT" else "left"]
    return table


def _parsed(sql: str) -> Node:
    return CohortFile("", sql).tree


def _sql(connection: Connection, node: Node) -> str:
    tree = {"error": False, "statements": [{"node": node, "named_param_map": []}]}
    return str(connection.execute("SELECT json_deserialize_sql(?)", [json.dumps(tree)]).fetchall()[0][0])


def _count(connection: Connection, name: str, node: Node, group: str | None) -> StepCount:
    rows = f"({_sql(connection, node)})"
    if group is None or group.lower() not in dict(column_types(connection, f"FROM {rows}")):
        return StepCount(name, scalar(connection, f"SELECT count(*) FROM {rows}"))
    query = f"SELECT {identifier(group)}::VARCHAR, count(*) FROM {rows} GROUP BY 1"
    groups = dict(connection.execute(query).fetchall())
    return StepCount(name, sum(groups.values()), groups)


def _rows(connection: Connection, node: Node) -> int:
    return _count(connection, "", node, None).rows


def _merges_rows(node: Node) -> bool:
    """Whether a query makes one row of several, by GROUP BY, DISTINCT or QUALIFY."""
    grouped = node.get("group_expressions") or node.get("aggregate_handling") == "FORCE_AGGREGATES"
    return bool(grouped or node.get("qualify") or any("DISTINCT" in each["type"] for each in node["modifiers"]))


def _repeats(connection: Connection, original: Node) -> int:
    """Count the rows of a SELECT that repeat a row of its first table."""
    if original.get("from_table", {}).get("type") != "JOIN" or (_merges_rows(original) and not original.get("qualify")):
        return 0
    node = json.loads(json.dumps(original))
    table = _first(node["from_table"])
    numbered = _parsed("SELECT __row FROM (SELECT *, row_number() OVER () AS __row)")
    numbered["from_table"]["subquery"]["node"]["from_table"] = dict(table)
    alias = table["alias"] or table.get("table_name", "")
    table.clear()
    table.update(numbered["from_table"], alias=alias)
    node["select_list"] += numbered["select_list"]
    try:
        return int(scalar(connection, f"SELECT count(__row) - count(DISTINCT __row) FROM ({_sql(connection, node)})"))
    except duckdb.BinderException:  # it aggregates all its rows, or reads the rowid that a numbered table lacks
        first = _parsed("FROM t") | {"from_table": _first(original["from_table"]), "cte_map": original["cte_map"]}
        return max(0, _rows(connection, original) - _rows(connection, first))
