"""What a source of data is: its tables and types, its keys, its concepts and its traps."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

from orthohet.database.questions import Questions, read_questions


@dataclass(frozen=True)
class Table:
    """A table, as a source's ``schema.toml`` declares it. ``build`` is its part of ``postgres.toml``."""

    name: str
    link: str = ""
    key: list[str] = field(default_factory=list)
    filled: list[str] = field(default_factory=list)
    needed: list[str] = field(default_factory=list)
    numbers: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    dates: list[str] = field(default_factory=list)
    choices: dict[str, list[str]] = field(default_factory=dict)
    described: dict[str, str] = field(default_factory=dict)
    decides: list[str] = field(default_factory=list)
    standard: list[str] | None = None
    items: dict[str, list[int]] = field(default_factory=dict)
    folder: str = ""
    without: str = ""
    feeds: list[str] = field(default_factory=list)
    rows: int | None = None
    row_id: str = ""
    padded: bool = False
    whole_endings: tuple[str, ...] = ()
    build: dict[str, list[str]] = field(default_factory=dict)

    def kind(self, column: str) -> str:
        """The column's type: "integer", "number", "time", "date" or "text"."""
        if column in (*self.times, *self.dates):
            return "time" if column in self.times else "date"
        if column.endswith(self.whole_endings) and column not in self.text:
            return "integer"
        return "number" if column in self.numbers else "text"


@dataclass(frozen=True)
class Concept:
    """A concept that is computed only when a query names it, from its ``tables`` and the concepts it is ``built_on``.

    ``known_by`` is a value that is NULL throughout a hospital that does not record it.
    """

    tables: list[str]
    known_by: str
    built_on: list[str] = field(default_factory=list)
    caution: str = ""


@dataclass(frozen=True)
class Catalog:
    """All that the engine knows of a source. A user's own files have only a name and tables.

    Attributes:
        name: What messages call the source.
        source: What a run's record calls it, with any ``credit`` that it asks for.
        tables: By their names in lower case.
        declaration: The text that declares the tables. The cache is keyed by it.
        core: The tables that the standard concepts read, the largest first.
        schemas: Its schemas in PostgreSQL and BigQuery. With none, a query is one SELECT in DuckDB's SQL.
        releases: The numbers of stays and of people by which each release is known.
        unknown_release: What the record calls data that match none of them.
        stays: The table with a row for each stay, and the columns ``stay``, ``person``, ``hospital`` and ``group``.
        roster: The standard concept that has those columns, if that table does not. ``groups`` are then the
            values of ``group``.
        unknown_group: The value of ``group`` that is no group.
        identifiers: Columns that tell stays or people apart, and are never covariates.
        places: Numbers that name a place, and so become categorical covariates.
        outcome_columns: A pattern for the columns that are recorded at discharge.
        whole_stay: The concepts' columns that look past the first day.
        discharge_tables: The tables that are filled in at discharge.
        event_tables: Those whose rows cover the whole stay, each with its ``times``.
        harmless: Columns that are named like an id or a later event, but are fair covariates.
        sql: The package with a ``.sql`` file for each concept, and a ``.csv`` file for each of the ``lookups``.
        cohorts: The package with its shipped cohorts.
        standard: The concepts that every run computes. Each has a row for each stay. None may read another, unless
            they are computed ``in_turn``.
        covariates: The standard concepts' covariates, with their labels.
        adjusters: V, the covariates whose effect may differ between groups.
        prediction: The covariate that is a severity score's predicted log odds.
        year: The standard concepts' column with each stay's calendar year, if there is one.
        questions: The outcomes, groups and diagnoses that it offers by name.
        hints: Sentences on the source's traps, to follow an error: ``text``, ``repeats``, and for another database's
            SQL ``foreign_text`` and ``foreign_cast``.
    """

    name: str
    tables: dict[str, Table]
    declaration: str = ""
    source: str = ""
    credit: str = ""
    core: list[str] = field(default_factory=list)
    schemas: list[str] = field(default_factory=list)
    releases: dict[str, list[int]] = field(default_factory=dict)
    unknown_release: str = ""
    stays: str = ""
    stay: str = ""
    person: str = ""
    hospital: str = ""
    group: str = ""
    roster: str = ""
    groups: list[str] = field(default_factory=list)
    unknown_group: str = ""
    identifiers: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    outcome_columns: str = ""
    whole_stay: list[str] = field(default_factory=list)
    discharge_tables: list[str] = field(default_factory=list)
    event_tables: list[str] = field(default_factory=list)
    harmless: list[str] = field(default_factory=list)
    sql: str = ""
    lookups: list[str] = field(default_factory=list)
    cohorts: str = "orthohet.cohorts"
    standard: list[str] = field(default_factory=list)
    in_turn: bool = False
    optional: dict[str, Concept] = field(default_factory=dict)
    covariates: dict[str, str] = field(default_factory=dict)
    adjusters: list[str] = field(default_factory=list)
    prediction: str = ""
    year: str = ""
    questions: Questions = field(default_factory=Questions)
    hints: dict[str, str] = field(default_factory=dict)

    def listing(self, most: int = 12) -> str:
        """The tables' names, for a message."""
        names = [table.name for table in self.tables.values()]
        return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")

    def tables_behind(self, names: Iterable[str]) -> list[str]:
        """The tables that these tables and optional concepts need."""
        needs = (self.optional[name].tables if name in self.optional else [name] for name in names)
        return list(dict.fromkeys(table for tables in needs for table in tables))

    def in_order(self, names: Iterable[str]) -> list[str]:
        """The optional concepts among ``names``, each after those that it reads."""
        chains = ([*self.in_order(self.optional[name].built_on), name] for name in names if name in self.optional)
        return list(dict.fromkeys(name for chain in chains for name in chain))


def read_catalog(package: str) -> Catalog:
    """Read the catalog from a package's ``catalog.toml``, ``schema.toml``, ``questions.toml``, ``postgres.toml``."""
    paths = [files(package).joinpath(f"{name}.toml") for name in ("catalog", "schema", "postgres", "questions")]
    texts = [path.read_text("utf-8") if path.is_file() else "" for path in paths]
    about, schema, builds, questions = map(tomllib.loads, texts)
    shared = {"link": about["stay"], "whole_endings": tuple(about.pop("whole_endings"))}
    tables = {name.lower(): _table(name, shared | entry, builds.get(name, {})) for name, entry in schema.items()}
    about["optional"] = {name: Concept(**entry) for name, entry in about["optional"].items()}
    return Catalog(**about, tables=tables, declaration=texts[1], questions=read_questions(questions))


def _table(name: str, entry: dict[str, Any], build: dict[str, str]) -> Table:
    lists = ("key", "filled", "needed", "numbers", "text", "times", "dates", "decides", "feeds")
    entry |= {key: entry.get(key, "").split() for key in lists}
    entry["filled"] = list(dict.fromkeys([entry["link"], *entry["key"], *entry["filled"]]))
    entry["needed"] = entry["filled"] + entry["needed"]
    if "standard" in entry:
        entry["standard"] = entry["needed"] + entry["standard"].split()
    for column, highest in entry.pop("counts_to", {}).items():
        entry["choices"][column] = [*map(str, range(highest + 1)), *entry["choices"][column]]
    return Table(name, **entry, build={kind: names.split() for kind, names in build.items()})
