"""Run a cohort's SQL on the user's own files, to get the table that a study reads."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from orthohet.database import icd
from orthohet.database.cohortfile import CohortFile, column_names, nodes
from orthohet.database.dialects.prepare import prepare
from orthohet.database.dialects.program import Program
from orthohet.database.opening import Database
from orthohet.database.selection import NUMERIC, explained, query_columns
from orthohet.database.trail import StepCount, count_steps
from orthohet.errors import Notice, suggest
from orthohet.files.cells import Selection, as_text, listed
from orthohet.files.reader import LONGEST_EXACT, Contents, as_numbers, label
from orthohet.sources.lineage import lineage, tests_column
from orthohet.sources.table.catalog import TableFiles
from orthohet.sources.table.missing import blank_frame
from orthohet.sources.table.reading import load_table
from orthohet.sources.table.roles import Roles
from orthohet.study.cohort import Cohort

BLANK = "Not recorded"
OTHERS = "Other groups"
TEXTS = ("VARCHAR", "ENUM", "DATE", "TIME", '"NULL"')


def shape_table(files: TableFiles, query: CohortFile, scratch: Path) -> tuple[Contents, list[StepCount]]:
    """Run the query. Returns its result as if read leniently from a file, and the steps that led there."""
    roles = files.roles
    with files.open(Program(files.catalog, query).tables, scratch) as database:
        file = prepare(database, query)
        table = _run(database, file)
        with explained(database, file):
            steps = count_steps(database.connection, file, roles.group, len(table))
    if not len(table):
        empty = next(step.name for step in steps if not step.rows)
        raise file.fault(f"the cohort is empty: no row is left after '{empty}'. Loosen that rule.")
    names = _spelt(table.column_names, roles, file)
    frame = pd.DataFrame({name: _column(column) for name, column in zip(names, table.columns, strict=True)})
    warnings = [*(caution.text for caution in database.cautions), *_lost_zeros(file, files)]
    if infinite := [name for name, column in frame.select_dtypes(float).items() if np.isinf(column).any()]:
        frame[infinite] = frame[infinite].replace([np.inf, -np.inf], np.nan)
        warnings.append(f"Infinite values, as from a division by zero, were made blank in {listed(infinite)}.")
    contents = Contents(frame, warnings, {}, {}, {})
    _inherit(contents, files, _defined(file))
    return contents, steps


def _inherit(contents: Contents, files: TableFiles, defined: set[str]) -> None:
    """Give the columns that the query passes on unchanged what their files say of them, and their files' types."""
    frame = contents.frame
    roles = files.roles
    homes = {str(own).lower(): (str(own), read) for read in files.read.values() for own in read.frame}
    for name in (name for name in frame if name.lower() in homes and name.lower() not in defined):
        own, read = homes[name.lower()]
        for part in ("column_labels", "value_labels", "codes"):
            if own in getattr(read, part):
                getattr(contents, part)[name] = getattr(read, part)[own]
        if own in read.bounded:
            contents.bounded.append(name)
        is_text = frame[name].dtype.kind != "f" and name not in roles.text
        if is_text and own in read.unreadable:
            frame[name] = as_numbers(frame[name])
            if frame[name].dtype.kind != "f":
                contents.unreadable.append(name)
    for read in files.read.values():
        contents.blanked.update({files.spelt(own): found for own, found in read.blanked.items()})
    if isinstance(roles.missing, dict):  # the files' own columns were done before the query
        new = {name: found for name, found in roles.missing.items() if name.lower() not in homes}
        contents.blanked.update(blank_frame(frame, replace(roles, missing=new)))


def load_shaped(files: TableFiles, query: CohortFile, scratch: Path) -> tuple[Cohort, dict[str, Any]]:
    """The query's cohort, and facts for the run's record."""
    return shaped_cohort(files, query, files.roles, *shape_table(files, query, scratch))


def shaped_cohort(
    files: TableFiles, query: CohortFile, roles: Roles, contents: Contents, steps: list[StepCount]
) -> tuple[Cohort, dict[str, Any]]:
    """The same, for a query that has been run."""
    needed = (*roles.named, roles.outcome, roles.time)
    used = [name for name in contents.unreadable if roles.covariates is None or name in needed]
    if stray := [name for name in used if name not in (roles.ignore or [])]:
        raise query.fault(
            f"it returns numbers mixed with words in {listed(stray)}. Use TRY_CAST(… AS DOUBLE) to make the words "
            "blank, or name the column with --categorical or --ignore."
        )
    cohort, facts = load_table(Path(query.name), roles, contents)
    for name in filter(None, (roles.outcome, roles.time)):
        facts["warnings"] += _shared_with_outcome(query, name, list(cohort.covariates))
    unknown = None if tests_column(query, str(roles.group).lower()) else cohort.unknown_group
    cohort = replace(cohort, attrition=_with_steps(cohort.attrition, steps), unknown_group=unknown)
    return cohort, facts | {"inputs": files.checksums()}


def _run(database: Database, file: CohortFile) -> pa.Table:
    """The query's rows. Only numbers, text and dates can be analysed, and each name must be the only one."""
    sql = "".join(file.split)
    columns = query_columns(database, file, sql)
    uses = Counter(name for name, _ in columns)
    for name, kind in columns:
        if uses[name] > 1:
            raise file.fault(f"the column '{name}' is returned twice. Name the columns, EXCLUDE one, or use USING.")
        if not (NUMERIC.fullmatch(kind) or kind.startswith(TEXTS)) or kind.endswith("]"):
            raise file.fault(f"the column '{name}' has the type {kind}. Return a number, or text for a category.")
    with explained(database, file, sql):
        return database.connection.sql(sql).to_arrow_table()


def _spelt(columns: list[str], roles: Roles, file: CohortFile) -> list[str]:
    """The returned columns, in the letter case in which the settings name them. Those named must all be there."""
    named = [*roles.columns.values(), *roles.named, *roles.text, *(roles.ignore or [])]
    by_column = roles.missing if isinstance(roles.missing, dict) else {}
    names = Selection([*named, *(roles.numeric or []), *by_column], False, []).spell(columns)
    for name in (name for name in named if name not in names):
        raise file.fault(f"it returns no column '{name}'.{suggest(name, names) or ' Add it to the last SELECT.'}")
    return names


def _column(column: pa.ChunkedArray) -> pd.Series:
    """Floats or text, as from a file. Whole numbers too long for a float are ids, and so text."""
    values = column.combine_chunks()
    if pa.types.is_floating(values.type) or pa.types.is_boolean(values.type) or pa.types.is_null(values.type):
        return values.cast(pa.float64()).to_pandas()
    if pa.types.is_integer(values.type) or pa.types.is_decimal(values.type):
        numbers = values.cast(pa.float64(), safe=False).to_pandas()
        if not (numbers.abs() >= LONGEST_EXACT).any():
            return numbers
    return pd.Series(pd.array(as_text(values), "str"))


def _defined(file: CohortFile) -> set[str]:
    """The names that the query gives to values of its own."""
    aliases = [node["alias"] for node in nodes(file.tree) if node.get("alias") and "class" in node]
    replaced = [entry["key"] for node in nodes(file.tree) for entry in node.get("replace_list", [])]
    return {name.lower() for name in (*aliases, *replaced)}


def _lost_zeros(file: CohortFile, files: TableFiles) -> Iterator[str]:
    """Warn of ICD-9 codes with no dot among which none begins with 0, since a program may have dropped the zeros."""
    calls = [node for node in nodes(file.tree) if node.get("function_name", "").lower() == icd.FUNCTION]
    coded = {name for origins in lineage(file, list(column_names(calls))).values() for name in origins}
    for name, column in (item for read in files.read.values() for item in read.frame.items()):
        if str(name).lower() in coded:
            codes = pd.Series(column.dropna().unique()).astype(str)
            if codes.str.fullmatch(r"\d{4,5}(\.0)?").any() and not codes.str.startswith("0").any():
                yield (
                    f"No ICD-9 code in '{name}' begins with 0. If leading zeros were lost, infections are in the wrong "
                    "chapters: 0389, sepsis, is read as 389, hearing loss."
                )


def _shared_with_outcome(file: CohortFile, outcome: str, covariates: list[str]) -> Iterator[str]:
    """Warn of covariates that go into the outcome, or come from a column that does."""
    origins = lineage(file, [outcome, *covariates])
    if shared := [name for name in covariates if set(origins[name]) & set(origins[outcome])]:
        fact = f"The SQL computes '{outcome}' from the same columns as the covariates {listed(shared)}."
        yield Notice(fact, "Unless they are known on admission, leave them out.", grave=True)


def _with_steps(attrition: pd.DataFrame, steps: list[StepCount]) -> pd.DataFrame:
    """Put the query's steps before an attrition table whose first row counts the query's result.

    A step's groups are blank if the query defines or changes that column only later.
    """
    attrition = attrition.copy()
    attrition.loc[attrition.index[0], "rule"] = steps[-1].name
    later = attrition.iloc[0, 2:]
    rows = []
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
