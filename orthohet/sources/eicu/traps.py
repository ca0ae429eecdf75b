"""eICU's traps, in the raw columns that a cohort returns: repair what has one reading, and warn of the rest."""

from collections.abc import Iterator

import pandas as pd

from orthohet.database.cohortfile import CohortFile, column_names, nodes
from orthohet.database.connection import Connection, identifier
from orthohet.database.dialects.assemble import Assembled
from orthohet.errors import Caution, Notice
from orthohet.sources.eicu.catalog import CATALOG, STAY
from orthohet.sources.lineage import lineage

APACHE = ("apacheApsVar", "apachePredVar", "apachePatientResult")
"""In these, -1 means not measured."""
POSSIBLE = {"admissionheight": (40, 275, "cm"), "admissionweight": (2, 650, "kg")}
ROW_IDS = {f"{table}id" for table in CATALOG.tables} | {"apachepatientresultsid"}
LESSER_SIDE = {
    "COMPARE_LESSTHAN": "left",
    "COMPARE_LESSTHANOREQUALTO": "left",
    "COMPARE_GREATERTHAN": "right",
    "COMPARE_GREATERTHANOREQUALTO": "right",
}
ZERO_FOR_BLANK = {
    "respiratoryCare": ("ventstartoffset", "ventendoffset", "priorventstartoffset", "priorventendoffset"),
}
"""In these offsets, 0 means not recorded."""
MOST_CODES = 20
"""Text that spells more numbers than this is taken for a measurement."""


def repair_columns(
    connection: Connection, file: Assembled, stays: pd.DataFrame, names: dict[str, str]
) -> tuple[pd.DataFrame, list[Caution]]:
    """Repair the returned covariates, and warn of their traps. ``names`` gives each one's name in ``stays``."""
    tables = [table for table in file.reads if table in APACHE]
    raw = [(t, c) for t in tables for c in connection.table(t).columns if c in CATALOG.tables[t.lower()].numbers]
    cautions = list(_zero_offsets(connection, file))
    stays = stays.set_index(STAY, drop=False)
    unmeasured = []
    for returned, origins in lineage(file, list(names)).items():
        name = names[returned]
        column = stays[name]
        if "age" in origins:
            column = _age(connection, column, cautions)
        for table, origin in (pair for pair in raw if pair[1] in origins):
            values = _raw(connection, table, origin)
            column = _as_number(column, values)
            blank = column.index.isin(values.index[values == -1])
            if (blank & (column == -1)).any():
                column = column.mask(blank & (column == -1))
                unmeasured.append(name)
            only_blank = blank & ~column.index.isin(values.index[values != -1])
            if (n := column[only_blank].count()) and not _tests_for_blank(file, origin):
                text = f"The column '{name}' is computed from {table}.{origin}, even where that is -1 for not measured."
                advice = f"Use nullif({origin}, -1), or the view severity."
                cautions.append(Caution(Notice(text, advice, grave=True), f"Stays: {n:,}."))
        cautions += _doubts(column)
        stays[name] = column
    if unmeasured:
        cautions.append(
            Caution(f"APACHE's -1 means not measured, and was read so in: {', '.join(dict.fromkeys(unmeasured))}.")
        )
    return stays.reset_index(drop=True), [*cautions, *_low_rules(connection, file, raw, stays.index)]


def _raw(connection: Connection, table: str, column: str) -> pd.Series:
    """A raw column by stay, which repeats in apachePatientResult."""
    query = f"SELECT {STAY}, TRY_CAST({identifier(column)} AS FLOAT) AS value FROM {table}"
    return connection.sql(query).df().set_index(STAY)["value"].dropna()


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind != "f"


def _as_number(column: pd.Series, raw: pd.Series) -> pd.Series:
    """Read text as numbers if it only spells raw ones, as ages and PostgreSQL's predictions do."""
    if not _is_text(column):
        return column
    text = column.mask(column == "")
    numbers = pd.to_numeric(text.replace("> 89", "90"), errors="coerce").astype("float32")
    pairs = pd.MultiIndex.from_arrays([numbers.index, numbers])[text.notna()]
    return numbers if len(pairs) and pairs.isin(pd.MultiIndex.from_arrays([raw.index, raw])).all() else column


def _age(connection: Connection, column: pd.Series, cautions: list[Caution]) -> pd.Series:
    ages = _raw(connection, "stays", "age")
    repaired = _as_number(column, ages)
    if repaired is not column:
        cautions.append(Caution(f"The column '{column.name}' is patient.age, which is text. It was read as a number."))
    oldest = repaired[repaired.index.isin(ages.index[ages == 90])]
    younger = repaired[repaired.index.isin(ages.index[ages < 90])]
    if len(oldest) and oldest.isna().all() and younger.count() > len(younger) / 2:
        cautions.append(Caution(Notice(f"The column '{column.name}' is blank for everyone over 89.", "Use stays.age.")))
    return repaired


def _doubts(column: pd.Series) -> Iterator[Caution]:
    name = str(column.name)
    if _is_text(column):
        spelt = pd.to_numeric(pd.Series(column.dropna().unique()), errors="coerce").notna()
        if spelt.sum() > MOST_CODES and spelt.mean() > 0.9 and name not in CATALOG.places:
            yield Caution(
                Notice(f"The column '{name}' is numbers as text, so each is a category.", "Use TRY_CAST(… AS DOUBLE).")
            )
    elif name in ROW_IDS:
        yield Caution(Notice(f"The column '{name}' only numbers a table's rows, but is a covariate.", "Leave it out."))
    elif name in POSSIBLE:
        low, high, unit = POSSIBLE[name]
        if n := ((column < low) | (column > high)).sum():
            text = f"The column '{name}' has values outside {low} to {high} {unit}, which were used as they are."
            yield Caution(Notice(text, "Make them NULL with CASE."), f"Stays: {n:,}.")


def _tests_for_blank(file: CohortFile, column: str) -> bool:
    """Whether the query compares the column with -1 or 0, and so knows of the trap."""
    return any(
        column in column_names(node) and any(n.get("literal", {}).get("text") in ("-1", "0") for n in nodes(node))
        for node in nodes(file.tree)
        if node.get("class") in ("COMPARISON", "BETWEEN") or node.get("function_name") == "nullif"
    )


def _zero_offsets(connection: Connection, file: Assembled) -> Iterator[Caution]:
    """Warn of a query that takes an offset that was not recorded for the minute of admission."""
    for table in filter(file.reads.__contains__, ZERO_FOR_BLANK):
        used = column_names(file.tree)
        for column in (name for name in ZERO_FOR_BLANK[table] if name in used and not _tests_for_blank(file, name)):
            zeros, rows = connection.execute(f"SELECT count_if({column} = 0), count(*) FROM {table}").fetchall()[0]
            if zeros:
                fact = f"The query reads {table}.{column}, where 0 means not recorded, as a time."
                advice = f"Use nullif({column}, 0), or the view ventilation."
                yield Caution(Notice(fact, advice, grave=True), f"It is 0 in {zeros:,} of {rows:,} rows.")


def _low_rules(
    connection: Connection, file: CohortFile, raw: list[tuple[str, str]], stays: pd.Index
) -> Iterator[Caution]:
    """Warn of a rule such as ``albumin < 3``, which also holds for -1."""
    rules = [node["where_clause"] for node in nodes(file.tree) if node.get("where_clause")]
    lesser = [node[LESSER_SIDE[node["type"]]] for node in nodes(rules) if str(node.get("type")) in LESSER_SIDE]
    for table, column in raw:
        if column in column_names(lesser) and not _tests_for_blank(file, column):
            values = _raw(connection, table, column)
            if n := stays.isin(values.index[values == -1]).sum():
                text = f"The rule on {table}.{column} takes -1, which means not measured, for a low value."
                advice = f"Use nullif({column}, -1), or the view severity."
                yield Caution(Notice(text, advice, grave=True), f"Stays: {n:,}.")
