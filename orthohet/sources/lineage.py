"""Trace a query's columns to their origins, and refuse covariates that give the outcome away."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from orthohet.database.catalog import Catalog
from orthohet.database.cohortfile import CohortFile, column_names, nodes
from orthohet.database.dialects.assemble import Assembled
from orthohet.database.exclusions import FLAG, INCLUSION
from orthohet.errors import Caution, Notice
from orthohet.screening.leakage import cautions, gives_away
from orthohet.shell import command_line

REMEDY = "Every returned column becomes a covariate, so return only what is known on admission."


def lineage(file: CohortFile, columns: list[str]) -> dict[str, list[str]]:
    """For each returned column, the names of the tables' columns that it is, or is computed from."""
    sources: dict[str, set[str]] = {}
    for node in nodes(file.tree):
        if node.get("alias") and "class" in node:
            sources.setdefault(node["alias"].lower(), set()).update(_columns(node))
        for entry in node.get("replace_list", []):
            sources.setdefault(entry["key"].lower(), set()).update(_columns(entry["value"]))

    def origins(column: str) -> list[str]:
        reached = [column.lower()]
        for name in reached:
            reached.extend(sorted(sources.get(name, set()).difference(reached)))
        return [name for name in reached if name not in sources or name in sources[name]]

    return {column: origins(column) for column in columns}


def tests_column(file: CohortFile, column: str, flags: Sequence[str] = ()) -> bool:
    """Whether a condition (WHERE, HAVING, QUALIFY or a join's) or one of the ``flags`` rests on a column's values."""
    clauses = [node.get(key) for node in nodes(file.tree) for key in ("where_clause", "having", "qualify", "condition")]
    joined = [name.lower() for node in nodes(file.tree) for name in node.get("using_columns", [])]
    tested = [*column_names(clauses), *joined, *flags]
    origins = lineage(file, [column, *tested])
    return column in tested or any(set(origins[column]) & set(origins[name]) for name in tested)


def _columns(expression: dict[str, Any]) -> set[str]:
    """The columns in an expression's value. A subquery's filter may use any, as in 'labs drawn before discharge'."""
    ignored = {
        id(inner)
        for node in nodes(expression)
        if node.get("subquery_type") == "SCALAR"
        for inner in nodes(node["subquery"]["node"].get("where_clause"))
    }
    return {n["column_names"][-1].lower() for n in nodes(expression) if "column_names" in n and id(n) not in ignored}


def check_lineage(catalog: Catalog, file: CohortFile, covariates: list[str]) -> None:
    """Refuse, all at once, the covariates that are or come from a column recorded at discharge."""
    found = {}
    for covariate, origins in lineage(file, covariates).items():
        if origin := next(filter(re.compile(catalog.outcome_columns).fullmatch, origins), None):
            found[covariate] = None if origin == covariate.lower() else origin
    if len(found) == 1:
        ((name, origin),) = found.items()
        what = f"the column '{name}'" + (f" comes from {origin}, which" if origin else "")
    elif found:
        listed = (f"'{name}'" + (f" (from {origin})" if origin else "") for name, origin in found.items())
        what = f"each of the columns {', '.join(listed)}"
    else:
        return
    raise file.fault(f"{what} gives the outcome away. {_remedy(list(found))}")


def check_roles(catalog: Catalog, file: CohortFile, names: list[str]) -> None:
    """Refuse groups or cells that are made from a column recorded at discharge."""
    for name, origins in lineage(file, names).items():
        for origin in filter(re.compile(catalog.outcome_columns).fullmatch, origins):
            raise file.fault(
                f"the column '{name}' rests on {origin}, which is known only at discharge. "
                "Group patients by what is known on admission."
            )


def check_association(
    catalog: Catalog, file: CohortFile, covariates: pd.DataFrame, stays: pd.DataFrame, times: pd.Series | None = None
) -> Iterator[Caution]:
    """Refuse the covariates that all but decide the outcome, and warn of those with weaker signs."""
    if covariates.empty:
        return
    y = stays["died"].to_numpy(dtype=float)
    people = pd.factorize(stays["person"])[0]
    time = None if times is None else times.to_numpy(dtype=float)
    if found := [str(name) for name, column in covariates.items() if gives_away(column, y, people, time)]:
        what = f"{'each of the columns' if len(found) > 1 else 'the column'} {', '.join(map(repr, found))}"
        raise file.fault(f"{what} all but decides how each stay went, so it gives the outcome away. {_remedy(found)}")
    doubtful = covariates.drop(columns=[*catalog.harmless, *catalog.whole_stay], errors="ignore")
    yield from map(Caution, cautions(doubtful, y, people, time))
    for name in filter(covariates.__contains__, catalog.whole_stay):
        yield Caution(
            Notice(
                f"The column '{name}' covers the whole stay, so it is no fair covariate.",
                "Return early_limit.",
                grave=True,
            )
        )


def check_timing(catalog: Catalog, file: Assembled, covariates: list[str]) -> Iterator[Caution]:
    """Warn of tables that could carry the later stay into a returned covariate, as a count of their rows does."""
    if not covariates:
        return
    named = column_names([file.tree, *file.earlier])
    which = f"If any of {', '.join(covariates)} comes from it"
    for name in filter(file.reads.__contains__, catalog.discharge_tables):
        yield Caution(
            Notice(f"The query reads {name}, which is coded at discharge.", f"{which}, leave that out with --ignore.")
        )
    for name in filter(file.reads.__contains__, catalog.event_tables):
        table = catalog.tables[name]
        if not named.intersection([*table.times, *table.dates]):
            yield Caution(
                Notice(
                    f"The query reads {name} over the whole stay.", f"{which}, keep {table.times[0]} to the first day."
                )
            )


def _remedy(names: list[str]) -> str:
    ignored = command_line(name.removesuffix(" (cohort)") for name in names)
    remedy = f"{REMEDY} Or pass --ignore {ignored}."
    if flags := " ".join(filter(FLAG.search, names)):
        remedy += f" To drop the stays that a flag marks, pass --exclude {flags}."
    if flags := " ".join(filter(INCLUSION.search, names)):
        remedy += f" To keep only the stays that a flag marks, pass --include {flags}."
    return remedy
