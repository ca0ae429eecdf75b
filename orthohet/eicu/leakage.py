"""Find covariates that give the outcome away."""

import re
from typing import Any

import duckdb

from orthohet.eicu.cohortfile import CohortFile, nodes
from orthohet.eicu.engine import identifier

OUTCOME_COLUMN = re.compile(
    r"died|diedinhospital|actual.*|unabridged.*|(hospital|unit)?discharge(status|location|offset|weight|time24)"
    r"|activeupondischarge"
)


def check_lineage(file: CohortFile, covariates: list[str]) -> None:
    """Refuse a covariate that is, or is computed from, a column recorded after admission."""
    sources: dict[str, set[str]] = {}
    for node in nodes(file.tree):
        if node.get("alias") and "class" in node:
            sources.setdefault(node["alias"].lower(), set()).update(_columns(node))
    for covariate in covariates:
        seen, pending = set(), [covariate.lower()]
        while pending:
            name = pending.pop()
            if OUTCOME_COLUMN.fullmatch(name) and (name not in sources or name in sources[name]):
                origin = "" if name == covariate.lower() else f" comes from {name}, which"
                raise file.fault(
                    f"the column '{covariate}'{origin} gives the outcome away. Every returned column becomes a "
                    "covariate, so return only what is known on admission."
                )
            seen.add(name)
            pending.extend(sorted(sources.get(name, set()) - seen))


def _columns(expression: dict[str, Any]) -> set[str]:
    """The columns in an expression's value. A subquery's filter may use any, as in 'labs drawn before discharge'."""
    ignored = {
        id(inner)
        for node in nodes(expression)
        if node.get("subquery_type") == "SCALAR"
        for inner in nodes(node["subquery"]["node"].get("where_clause"))
    }
    return {n["column_names"][-1].lower() for n in nodes(expression) if "column_names" in n and id(n) not in ignored}


def check_association(connection: duckdb.DuckDBPyConnection, file: CohortFile, covariates: dict[str, bool]) -> None:
    """Refuse a covariate in ``analysed`` that all but decides death. ``covariates`` marks the numeric ones."""
    for name, numeric in covariates.items():
        column = identifier(name)
        # A value held by a third of all deaths and next to no survivors; or an area under the ROC curve near 0 or 1.
        rows = connection.execute(f"""
            WITH levels AS (SELECT {column} AS level, sum(died) AS dead, count(*) AS n FROM analysed GROUP BY ALL),
            ranked AS (SELECT *, sum(n - dead) OVER (ORDER BY level) - (n - dead) / 2 AS below FROM levels)
            SELECT
                coalesce(sum(dead) FILTER (n >= 5 AND dead >= 0.95 * n), 0) >= greatest(10, sum(dead) / 3),
                sum(dead * below) / (sum(dead) * sum(n - dead))
            FROM ranked HAVING sum(dead) >= 10 AND sum(n - dead) >= 10
        """).fetchall()
        if any(deadly or (numeric and abs(area - 0.5) > 0.485) for deadly, area in rows):
            raise file.fault(
                f"the column '{name}' all but decides who died, so it gives the outcome away. Every returned column "
                "becomes a covariate, so return only what is known on admission."
            )
