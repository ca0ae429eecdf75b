"""Find the returned columns that are an id under another name."""

from typing import Any

from orthohet.database.cohortfile import CohortFile, nodes

CARRIERS = ("min", "max", "any_value", "first", "last", "first_value", "last_value", "lag", "lead")
"""Applied to an id, these give an id."""


def copies(file: CohortFile, column: str) -> set[str]:
    """The names that a query gives to a column, and to nothing else."""
    origins: dict[str, set[str | None]] = {}
    for node in nodes(file.tree):
        if node.get("alias") and "class" in node:
            origins.setdefault(node["alias"].lower(), set()).update(_carried(node))
        for entry in node.get("rename_list", []):
            origins.setdefault(entry["value"].lower(), set()).add(entry["key"]["column"].lower())
    known = {column}
    while more := {name for name, found in origins.items() if set() < found - {name} <= known} - known:
        known |= more
    return known - {column}


def _carried(node: dict[str, Any]) -> set[str | None]:
    """The columns whose values an expression passes on. None stands for any other value."""
    if node["class"] == "COLUMN_REF":
        return {node["column_names"][-1].lower()}
    if node["class"] == "CAST":
        return _carried(node["child"])
    if node["type"] == "OPERATOR_COALESCE":
        return {name for child in node["children"] for name in _carried(child)}
    if node.get("function_name") in CARRIERS and node.get("arguments"):
        return _carried(node["arguments"][0]["expression"])
    return {None}
