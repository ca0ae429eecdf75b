"""Result tables on disk: CSV that is the same to the byte on every run, and safe to open in a spreadsheet."""

import re
from pathlib import Path

import pandas as pd

from orthohet.errors import InputError
from orthohet.results.schema import CELL, DIGITS, TABLES, Tables, written

FORMULA = re.compile(r"(?='*[=+\-@\t\r])")
"""Text that a spreadsheet would run gets an apostrophe in front, which reading removes."""


def csv_text(table: pd.DataFrame, float_format: str | None = f"%.{DIGITS}g") -> str:
    def escaped(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value

    text = {name: column.map(escaped) for name, column in table.items() if not pd.api.types.is_numeric_dtype(column)}
    return str(
        table.assign(**text).rename(columns=escaped).to_csv(index=False, float_format=float_format, lineterminator="\n")
    )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(csv_text(table).encode())


def write_tables(tables: Tables, folder: Path) -> None:
    """Write a run's tables. One that the schema does not declare in full is refused."""
    for name, table in tables.items():
        write_csv(table[written(name, table)], folder / f"{name}.csv")


def unescaped(value: object) -> object:
    return value[1:] if isinstance(value, str) and value.startswith("'") and FORMULA.match(value) else value


def read_table(path: Path) -> pd.DataFrame:
    """A result table, known by its file's name. Of any other table, only the cell's key is taken for text."""
    text = TABLES[path.stem].text if path.stem in TABLES else CELL
    try:
        table = pd.read_csv(path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=[""])
    except (OSError, ValueError):
        raise InputError(f"Cannot read the table {path}: it is missing or damaged. Run that study again.") from None
    return table.assign(**{name: table[name].map(unescaped) for name in text if name in table and len(table)})


def read_tables(folder: Path) -> Tables:
    return {path.stem: read_table(path) for path in sorted(folder.glob("*.csv"))}
