"""A cohort's SQL, and what DuckDB's parser makes of it."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb

from orthohet.errors import InputError, suggest
from orthohet.files.text import read_text

DIALECTS = {"duckdb": "DuckDB", "postgres": "PostgreSQL", "bigquery": "BigQuery"}
FOREIGN = ("postgres", "bigquery")
TABLE_FUNCTIONS = ("range", "generate_series", "unnest")


def shipped(package: str = "orthohet.cohorts") -> dict[str, str]:
    """The cohorts that come with orthohet, and their SQL."""
    found = sorted(files(package).iterdir(), key=lambda file: file.name)
    return {file.name[:-4]: file.read_text(encoding="utf-8") for file in found if file.name.endswith(".sql")}


def read_cohort(name: str, package: str = "orthohet.cohorts") -> str:
    """The SQL of a shipped cohort or of a file."""
    known = shipped(package)
    if name in known:
        return known[name]
    if not Path(name).suffix and not Path(name).exists():
        raise InputError(
            f"There is no cohort '{name}'.{suggest(name, known)} Give a .sql file, or one of: {', '.join(known)}."
        )
    return read_text(Path(name))


@cache
def _parser() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"enable_external_access": False, "threads": 1})


def nodes(tree: Any) -> Iterator[dict[str, Any]]:
    """Every node of a part of DuckDB's syntax tree."""
    pending = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, dict):
            yield node
            pending.extend(node.values())
        elif isinstance(node, list):
            pending.extend(node)


def column_names(tree: Any) -> set[str]:
    """The columns that a part of DuckDB's syntax tree names, in lower case."""
    return {node["column_names"][-1].lower() for node in nodes(tree) if "column_names" in node}


class CohortFileError(InputError):
    """A fault in a cohort file. ``problem`` is the message without the file's name."""

    problem: str


@dataclass(frozen=True)
class CohortFile:
    """A query's text. ``name`` is what messages call it, and ``queries`` are the texts of others that it uses.

    Only a query that is ``exploring`` may DESCRIBE. ``table`` names the one of a script's tables that is wanted.
    Positions in DuckDB's trees and errors count bytes.
    """

    name: str
    sql: str
    dialect: str | None = None
    queries: dict[str, str] = field(default_factory=dict)
    exploring: bool = False
    table: str | None = None

    def fault(self, message: str, position: object = None) -> InputError:
        """An error that names the file, and the line of ``position``."""
        data = self.sql.encode()
        known = str(position).isdecimal() and int(str(position)) <= len(data)
        line = data[: int(str(position))].count(b"\n") + 1 if known else None
        error = CohortFileError(f"{self.name}, line {line}: {message}" if line else f"{self.name}: {message}")
        error.problem = message
        return error

    @cached_property
    def tree(self) -> dict[str, Any]:
        """DuckDB's syntax tree. Anything but one SELECT is refused."""
        with _parser().cursor() as parser:
            text = parser.execute("SELECT json_serialize_sql(?, skip_null := true)", [self.sql]).fetchall()[0][0]
        try:
            parsed = json.loads(text)
        except RecursionError:
            raise self.fault("the query is nested too deeply. Split it into named steps.") from None
        if parsed.get("error_type") == "parser":
            raise self.fault(f"{parsed['error_message']}. Correct the SQL there.", parsed.get("position"))
        if parsed["error"] or len(parsed["statements"]) != 1:
            raise self.fault("a cohort must be exactly one SELECT. Remove all else, and name steps with WITH.")
        return dict(parsed["statements"][0]["node"])

    @cached_property
    def steps(self) -> list[str]:
        """The names in the outermost WITH."""
        return [entry["key"] for entry in self.tree["cte_map"].get("map", [])] if self.split[0] else []

    def sources(self) -> Iterator[tuple[str, str, int | None]]:
        """The schema, name and position of each table read, apart from the steps. Other sources of rows are refused."""
        pending: list[tuple[Any, frozenset[str]]] = [(self.tree, frozenset())]
        while pending:
            node, own = pending.pop()
            if isinstance(node, list):
                pending += [(item, own) for item in reversed(node)]
            if not isinstance(node, dict):
                continue
            kind = node.get("type")
            position = node.get("query_location")
            if kind == "TABLE_FUNCTION" and (name := node["function"].get("function_name", "")) not in TABLE_FUNCTIONS:
                raise self.fault(
                    f"{name}() is not allowed: a query may read only the data's tables, by name.", position
                )
            if kind == "SHOW_REF" and not self.exploring:
                raise self.fault("a cohort must be a SELECT over the data's tables.", position)
            if kind == "BASE_TABLE" and (node.get("schema_name") or node["table_name"].lower() not in own):
                yield node.get("schema_name", "").lower(), node["table_name"], position
            if kind == "RECURSIVE_CTE_NODE":
                own |= {node["cte_name"].lower()}
            for entry in node.get("cte_map", {}).get("map", []):
                pending.append((entry["value"], own))
                own |= {entry["key"].lower()}
            pending += [(child, own) for key, child in node.items() if key != "cte_map"]

    @cached_property
    def split(self) -> tuple[str, str]:
        """The text of the outermost WITH clause, which may be empty, and of the query after it."""
        data = self.sql.encode()
        tokens = [(at, data[at : at + 16].lower()) for at, kind in duckdb.tokenize(self.sql) if kind.name != "comment"]
        end = min((at for at, text in tokens[1:] if text.startswith(b";")), default=len(data))
        depth = 0
        in_step = False
        for i, (at, text) in enumerate(tokens[:-1] if tokens and tokens[0][1].startswith(b"with") else []):
            if text.startswith(b"("):
                in_step = in_step if depth else bool(re.match(rb"(as|materialized)\b", tokens[i - 1][1]))
                depth += 1
            elif text.startswith(b")"):
                depth -= 1
                if depth == 0 and in_step and not tokens[i + 1][1].startswith(b","):
                    return data[: at + 1].decode(), data[at + 1 : end].decode()
        return "", data[:end].decode()
