"""Follow a query's rows from its first table to its result, and count them at each named step.

The user's files have no known key. So the rows of a SELECT are taken to be those of the first table in its FROM.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import duckdb
import pandas as pd

from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import Connection, column_types, identifier, scalar
from orthohet.files.reader import label

Node = dict[str, Any]
"""A part of DuckDB's syntax tree."""
ALL_ROWS, SELECTED, BLANK, OTHERS = "all rows", "selected by the cohort", "Not recorded", "Other groups"


@dataclass(frozen=True)
class Step:
    """The rows that are left after a rule. ``groups`` counts them by the group's value, if they have that column."""

    name: str
    rows: int
    groups: dict[str | None, int] | None = None


def count_steps(connection: Connection, file: CohortFile, group: str | None, returned: int) -> list[Step]:
    """Count the rows at each step, and refuse a join that repeats them. The last step has the ``returned`` rows."""
    steps: list[Step] = []
    for name, node in reversed(list(_trail(file.tree, file.tree["cte_map"]["map"], ""))):
        if repeats := _repeats(connection, node):
            raise file.fault(
                f"a join repeats rows of the first table in its FROM ({repeats:,} too many). Put the table with a row "
                "for each stay first, and give the other one row for each key, or use EXISTS.",
                node["from_table"].get("query_location"),
            )
        if name and not name.startswith("_"):
            steps.append(_count(connection, name.replace("_", " "), node, group))
    if not steps or steps[-1].rows != returned:
        steps.append(Step(SELECTED, returned))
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


def _count(connection: Connection, name: str, node: Node, group: str | None) -> Step:
    rows = f"({_sql(connection, node)})"
    if group is None or group.lower() not in dict(column_types(connection, f"FROM {rows}")):
        return Step(name, scalar(connection, f"SELECT count(*) FROM {rows}"))
    query = f"SELECT {identifier(group)}::VARCHAR, count(*) FROM {rows} GROUP BY 1"
    groups = dict(connection.execute(query).fetchall())
    return Step(name, sum(groups.values()), groups)


def _repeats(connection: Connection, node: Node) -> int:
    """How many rows of a SELECT repeat a row of its first table. One that aggregates or is DISTINCT has none."""
    if node.get("from_table", {}).get("type") != "JOIN" or node["group_expressions"]:
        return 0
    if node["aggregate_handling"] != "STANDARD_HANDLING" or any("DISTINCT" in m["type"] for m in node["modifiers"]):
        return 0
    node = json.loads(json.dumps(node))
    table, numbered = _first(node["from_table"]), _parsed("SELECT __row FROM (SELECT *, row_number() OVER () AS __row)")
    numbered["from_table"]["subquery"]["node"]["from_table"] = dict(table)
    alias = table["alias"] or table.get("table_name", "")
    table.clear()
    table.update(numbered["from_table"], alias=alias)
    node["select_list"] += numbered["select_list"]
    try:
        return int(scalar(connection, f"SELECT count(__row) - count(DISTINCT __row) FROM ({_sql(connection, node)})"))
    except duckdb.BinderException:  # it aggregates all its rows, or reads the rowid that a numbered table lacks
        return 0


def with_steps(attrition: pd.DataFrame, steps: list[Step]) -> pd.DataFrame:
    """Put the query's steps before an attrition table whose first row counts the query's result.

    A step's groups are blank if the query defines or changes that column only later.
    """
    attrition = attrition.copy()
    attrition.loc[attrition.index[0], "rule"] = steps[-1].name
    later, rows = attrition.iloc[0, 2:], []
    columns = {_bare(name): name for name in later.index}
    for step in steps[:-1]:
        counts = pd.Series(0, list(dict.fromkeys([*later.index, BLANK, OTHERS])))
        for value, n in (step.groups or {}).items():
            counts[BLANK if value is None else columns.get(_bare(value), OTHERS)] += n
        known = step.groups is not None and (counts[later.index] >= later).all()
        rows.append({"rule": step.name, "stays": step.rows} | (counts.to_dict() if known else {}))
    added = [name for name in (OTHERS, BLANK) if name not in attrition and any(row.get(name) for row in rows)]
    attrition[added] = 0
    return pd.DataFrame([*rows, *attrition.to_dict("records")], columns=attrition.columns)


def _bare(value: str) -> str:
    """A group's name as the loader compares it."""
    return "".join(label(value).casefold().split())
