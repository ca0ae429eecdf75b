"""DuckDB connections, with their limits."""

import os
from contextlib import suppress
from pathlib import Path

import duckdb

from orthohet.errors import InputError
from orthohet.parallel import threads

LIMITS = {"ORTHOHET_MEMORY_MB": 1000, "ORTHOHET_QUERY_SECONDS": 1800, "ORTHOHET_SPILL_GB": 100}


def limit(name: str) -> int:
    value = os.environ.get(name) or str(LIMITS[name])
    if not value.isdecimal() or int(value) == 0:
        raise InputError(f"{name} must be a whole number above zero. Correct it, or unset it.")
    return int(value)


def connect(spill: Path) -> duckdb.DuckDBPyConnection:
    """A database in memory that spills to ``spill``, and never fetches an extension."""
    connection = duckdb.connect(
        config={
            "temp_directory": str(spill),
            "memory_limit": f"{limit('ORTHOHET_MEMORY_MB')}MB",
            "max_temp_directory_size": f"{limit('ORTHOHET_SPILL_GB')}GB",
            "threads": threads(),
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "preserve_insertion_order": False,
        }
    )
    with suppress(duckdb.InvalidInputException):  # Jupyter without ipywidgets has no bar, and refuses the setting
        connection.execute("SET enable_progress_bar = false")
    return connection


def literal(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def file_literal(path: Path) -> str:
    """A path for DuckDB to read, in which [, * and ? stand for themselves."""
    return literal("".join(f"[{c}]" if c in "[*?" else c for c in str(path)))
