"""DuckDB connections, their quotas and their lock; and quoting for SQL."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb

from orthohet.errors import InputError
from orthohet.parallel import threads

Connection = duckdb.DuckDBPyConnection
QUOTAS = {"ORTHOHET_MEMORY_MB": 1000, "ORTHOHET_QUERY_SECONDS": 1800, "ORTHOHET_SPILL_GB": 100}


def quota(name: str) -> int:
    """The most memory, time or disk that a query may use, from the environment variable of this name."""
    value = os.environ.get(name) or str(QUOTAS[name])
    if not value.isdecimal() or int(value) == 0:
        raise InputError(f"{name} must be a whole number above zero. Correct it, or unset it.")
    return int(value)


def connect(spill: Path) -> Connection:
    """A database in memory that spills to ``spill``, and never fetches an extension."""
    connection = duckdb.connect(
        config={
            "temp_directory": str(spill),
            "memory_limit": f"{quota('ORTHOHET_MEMORY_MB')}MB",
            "max_temp_directory_size": f"{quota('ORTHOHET_SPILL_GB')}GB",
            "threads": threads(),
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "preserve_insertion_order": False,
        }
    )
    with suppress(duckdb.InvalidInputException):  # Jupyter without ipywidgets has no bar, and refuses the setting
        connection.execute("SET enable_progress_bar = false")
    return connection


def lock(connection: Connection, readable: list[Path]) -> None:
    """Keep the connection from all files but the ``readable``, and from changing its own settings."""
    allowed = [form for path in readable for form in (literal(path), file_literal(path))]
    connection.execute(f"""
        SET allowed_paths = [{", ".join(allowed)}];
        SET enable_external_access = false;
        SET python_enable_replacements = false;
        SET errors_as_json = true;
        SET max_execution_time = {1000 * quota("ORTHOHET_QUERY_SECONDS")};
        SET lock_configuration = true;
    """)


def scalar(connection: Connection, query: str) -> Any:
    """The first value of a query's first row, or None if it has no row."""
    rows = connection.execute(query).fetchall()
    return rows[0][0] if rows else None


def column_types(connection: Connection, query: str) -> list[tuple[str, str]]:
    """The name, in lower case, and the type of each column of a table or a query."""
    return [(row[0].lower(), row[1]) for row in connection.execute(f"DESCRIBE {query}").fetchall()]


def scan(parquet: Path) -> str:
    return f"read_parquet({file_literal(parquet)}, hive_partitioning = false)"


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def file_literal(path: Path) -> str:
    """A path for DuckDB to read, in which [, * and ? stand for themselves."""
    return literal("".join(f"[{c}]" if c in "[*?" else c for c in str(path)))
