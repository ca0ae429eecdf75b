"""The result tables and their columns, as ``schema.toml`` declares them."""

import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, NamedTuple

import pandas as pd

CELL = ["ethnicity", "diagnosis"]
"""The key of a cell in every table, whatever the groups and diagnoses are."""
ALL = "All"
"""The diagnosis of the row for a whole group."""
SMALLEST_SUMMARY = 5
"""A summary of fewer stays than this is close to a patient's own values, and is never given."""
SMALLEST_FOR_QUARTILES = 11
"""In fewer stays, the quartiles would give away a good part of the values."""
LEAST_PEOPLE = 3
"""No sum of measurements or of times is written for fewer people, even without a minimum count."""
SYNTHETIC = "data"
"""The last column of any table of synthetic data."""
Tables = dict[str, pd.DataFrame]


class Type(NamedTuple):
    """The digits that a minimum count leaves, and the values that rounding may not reach or cross.

    For the kinds of outcome in ``scaled``, it has the outcome's units, and ``sd_places`` count from the first digit
    of the reference's SD.
    """

    places: int | None = None
    significant: int | None = None
    lines: Sequence[float] = ()
    scaled: Sequence[str] = ()
    sd_places: int = 0
    nudge: int = 3  # the decimal place by which a figure is kept off a line


class Column(NamedTuple):
    """``rule`` is what a minimum count does to it."""

    type: str
    rule: str
    meaning: str = ""


@dataclass(frozen=True)
class Table:
    """``row`` says what there is a row for. With ``drops_rows``, a row whose figures are hidden is left out."""

    row: str
    columns: dict[str, Column]
    key: list[str] = field(default_factory=list)
    marks: dict[str, str] = field(default_factory=dict)
    optional: list[str] = field(default_factory=list)
    further: list[str] | None = None
    drops_rows: bool = False

    @property
    def text(self) -> list[str]:
        return self.key + [name for name, column in self.columns.items() if column.type == "text"]


_SCHEMA = tomllib.loads(files("orthohet.results").joinpath("schema.toml").read_text(encoding="utf-8"))
DIGITS = _SCHEMA["digits"]
RULES = _SCHEMA["rules"]
TYPES = {name: Type(**parts) for name, parts in _SCHEMA["types"].items()}
TABLES = {
    name: Table(**table | {"columns": {column: Column(*parts) for column, parts in table["columns"].items()}})
    for name, table in _SCHEMA["tables"].items()
}
HIDDEN = TABLES["effects"].marks["status"]
"""What a hidden cell's ``status`` says."""


def crude_of(tables: Tables) -> pd.DataFrame:
    """The run's crude table, whatever its kind of outcome. Each has the cells' ``total``."""
    return tables["mortality" if "mortality" in tables else "crude"]


def kind_of(tables: Tables) -> str:
    """The kind of outcome, as the crude table's columns tell it."""
    marks = {"rate": "time", "ratio": "count", "mean": "continuous"}
    return next((kind for column, kind in marks.items() if column in tables.get("crude", ())), "binary")


def declared(name: str, columns: Iterable[str]) -> list[str]:
    """These columns of a table, in the schema's order. An undeclared table or column is a fault in the program."""
    if name not in TABLES:
        raise LookupError(f"results/schema.toml does not declare the table {name}.")
    table = TABLES[name]
    given = list(columns)
    order = [*table.key, *table.columns, *(given if table.further else [SYNTHETIC])]
    if unknown := [column for column in given if column not in order]:
        raise LookupError(f"results/schema.toml does not declare {', '.join(unknown)} in the table {name}.")
    return sorted(given, key=order.index)


def written(name: str, columns: Iterable[str]) -> list[str]:
    """The same, without the columns that are never written."""
    ordered = declared(name, columns)
    private = [heading for heading, column in TABLES[name].columns.items() if column.rule == "private"]
    return [column for column in ordered if column not in private]


def conform(name: str, rows: pd.DataFrame | list[dict[str, Any]]) -> pd.DataFrame:
    """A result table with all its declared columns, in order. Those that the rows lack are blank."""
    frame = pd.DataFrame(rows)
    table = TABLES[name]
    required = [column for column in (*table.key, *table.columns) if column not in table.optional]
    return frame.reindex(columns=declared(name, dict.fromkeys([*required, *frame])))
