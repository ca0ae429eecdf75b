"""Build a cohort from any catalog with the standard concepts: a row for each stay, and the attrition that led there."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from orthohet.database import exclusions
from orthohet.database.attrition import Mask, Roster, Rule, attrition_table
from orthohet.database.catalog import Catalog
from orthohet.database.cohortfile import CohortFile
from orthohet.database.concepts import read_columns
from orthohet.database.connection import Connection, column_types, identifier, scalar
from orthohet.database.dialects.assemble import Assembled
from orthohet.database.dialects.prepare import CHOOSE, prepare
from orthohet.database.opening import Database, Source
from orthohet.database.selection import NUMERIC, explained
from orthohet.errors import Caution, InputError
from orthohet.sources import leakage
from orthohet.sources.choice import REPLACEABLE, select_stays
from orthohet.sources.coverage import check_hospitals
from orthohet.study.cohort import MAX_GROUPS, Cohort, count_unknown_group

TREATMENT_LIMITS = "treatment_limits"
LIMITED = "Early limit"
"""No returned column has this name, since they are all in lower case."""
Repair = Callable[[Connection, Assembled, pd.DataFrame, dict[str, str]], tuple[pd.DataFrame, list[Caution]]]
"""A source's repair of the raw columns that a query returns."""


@contextmanager
def open_for_study(source: Source, names: list[str], scratch: Path) -> Iterator[Database]:
    """Open a source, with the limits on treatment if they can be read. A fault that only they have is a warning."""
    tables, database, cautions = source.catalog.tables_behind([TREATMENT_LIMITS]), None, []
    with ExitStack() as stack:
        if TREATMENT_LIMITS not in names and all(map(source.has, tables)):
            try:
                database = stack.enter_context(source.open([*names, TREATMENT_LIMITS], scratch))
            except InputError as error:
                cautions = [Caution(f"Limits on treatment are left out, as {tables[0]} cannot be read.", str(error))]
        database = database or stack.enter_context(source.open(names, scratch))
        database.cautions.extend(cautions)
        yield database


def build_cohort(
    database: Database,
    query: CohortFile,
    repair: Repair,
    covariates: list[str] | None,
    ethnicities: list[str] | None,
    exclude: list[str],
    ignore: Sequence[str] = (),
    include: Sequence[str] = (),
) -> tuple[Cohort, dict[str, Any]]:
    """Build the cohort in order of id, and facts for the run's record. Warnings are added to the database's.

    ``covariates`` limits the standard ones and ``ethnicities`` the groups; None means all. ``exclude`` names the
    returned flags that mark stays to drop, and ``ignore`` the returned columns to leave out.
    """
    connection, catalog, cautions = database.connection, database.catalog, database.cautions
    file, roster, unknown = prepare(database, query, exclude, include), Roster(database), catalog.unknown_group
    with explained(database, file):
        returned, rules = select_stays(database, roster, file, exclude, list(ignore), include)
        if "ethnicity" in returned and unknown not in (ethnicities or []) and _is_recorded_group(database):
            del returned["ethnicity"]
        own = _own_columns(database, file, returned)
    candidates = _assemble(database, roster, rules[-1].left, own, list(REPLACEABLE))
    standard = _standard_rules(candidates, rules[-1].left, "" if "ethnicity" in returned else unknown, ethnicities)
    if empty := [rule.name for rule in rules + standard if not rule.left.any()]:
        remedy = next(
            (" ".join(caution).strip() for caution in cautions if CHOOSE in caution.text), "Loosen that rule."
        )
        raise file.fault(f"the cohort is empty: no stay is left after '{empty[0]}'. {remedy}")
    left = standard[-1].left
    seen = [name for name in catalog.covariates if covariates is None or name in covariates]
    columns = [catalog.stay, "person", "hospital", *MAX_GROUPS, "died", *seen, *own.column_names]
    stays = _assemble(database, roster, left, own, columns).astype({"died": "int8"})
    _check_groups(catalog, stays, file, returned)

    names = {
        name: _covariate_name(catalog, name) for name in returned if name not in (*REPLACEABLE, *catalog.identifiers)
    }
    stays, repairs = repair(connection, file, stays, names)
    cautions += [*repairs, *leakage.check_association(catalog, file, stays[list(names.values())], stays)]
    cautions += check_hospitals(catalog, roster, rules, file.reads)
    if "ethnicity" in returned and ethnicities is None and (stays["ethnicity"] == unknown).any():
        cautions.append(
            Caution(f"The cohort's ethnicity has {unknown}, which is tested as a group. Make it NULL to drop it.")
        )
    stays = _with_treatment_limits(database, stays, left)
    cohort = _cohort(catalog, stays, attrition_table(roster, rules + standard))
    if "ethnicity" not in returned and not _selects_by_ethnicity(connection, file, [*exclude, *include]):
        cohort = replace(cohort, unknown_group=count_unknown_group(candidates))
    return cohort, database.describe() | {
        "replaced": [name for name in REPLACEABLE if name in returned],
        "outcome_is_death": "died" not in returned or _is_death(database, stays["died"], left),
    }


def _standard_rules(stays: pd.DataFrame, chosen: Mask, unknown: str, ethnicities: list[str] | None) -> list[Rule]:
    """The rules that follow every cohort's own. ``stays`` are the ``chosen`` ones; ``unknown`` is no group."""
    known = stays.notna()
    filters = {
        "hospital outcome known": known["died"],
        "ethnicity recorded" + (unknown and f", and not {unknown}"): known["ethnicity"],
        "admission diagnosis recorded": known["diagnosis"],
    }
    if ethnicities is not None:
        filters["in a chosen ethnicity"] = stays["ethnicity"].isin(ethnicities)
    left, rules = chosen, []
    for name, passed in filters.items():
        left = left.copy()
        left[chosen] &= passed.to_numpy()
        rules.append(Rule(name, left))
    return rules


def _selects_by_ethnicity(connection: Connection, file: CohortFile, exclude: list[str]) -> bool:
    """Whether a condition or flag of the query reads ethnicity, and so may itself have dropped the unknown."""
    columns = [name for name, _ in column_types(connection, "selected")]
    flags = [flag for pattern in exclude for flag in exclusions.matching(columns, pattern)]
    return leakage.tests_column(file, "ethnicity", flags)


def _is_recorded_group(database: Database) -> bool:
    """Whether the query's ``ethnicity`` is merely the one recorded for each stay."""
    catalog = database.catalog
    joined = f"selected JOIN {catalog.roster or catalog.stays} AS recorded USING ({catalog.stay})"
    differs = f"coalesce(selected.ethnicity::VARCHAR, '') <> coalesce(recorded.{catalog.group}, '')"
    return not scalar(database.connection, f"SELECT count(*) FROM {joined} WHERE {differs}")


def _is_death(database: Database, outcome: pd.Series, left: Mask) -> bool:
    """Whether a query's own outcome is hospital death from another source, and so may be called that."""
    died = _single(read_columns([database.concepts["mortality"]], ["died"], left)["died"])
    return bool((outcome == 1 - died).sum() < 0.02 * (died == 1).sum())


def _with_treatment_limits(database: Database, stays: pd.DataFrame, left: Mask) -> pd.DataFrame:
    """Add the early limits on treatment, if they are known for any stay."""
    if TREATMENT_LIMITS not in database.concepts:
        return stays
    early = read_columns([database.concepts[TREATMENT_LIMITS]], ["early_limit"], left)["early_limit"]
    return stays if early.null_count == len(early) else stays.assign(**{LIMITED: _single(early)})


def _cohort(catalog: Catalog, stays: pd.DataFrame, attrition: pd.DataFrame) -> Cohort:
    seen = [name for name in stays if name not in (catalog.stay, "person", "hospital", "ethnicity", "died", LIMITED)]
    return Cohort(
        stays,
        covariates=seen,
        adjusters=[name for name in catalog.adjusters if name in seen],
        attrition=attrition,
        labels=catalog.covariates | {"diagnosis": "Diagnosis group"},
        prediction=catalog.prediction if catalog.prediction in seen else None,
        limited=LIMITED if LIMITED in stays else None,
    )


def _covariate_name(catalog: Catalog, name: str) -> str:
    return f"{name} (cohort)" if name in (*catalog.covariates, "person", "hospital") else name


def _own_columns(database: Database, file: CohortFile, returned: dict[str, str]) -> pa.Table:
    """The id, and what the query returns as replacements or covariates, under their names in the cohort."""
    connection, catalog = database.connection, database.catalog
    if "died" in returned and connection.execute("FROM selected WHERE died::DOUBLE NOT IN (0, 1) LIMIT 1").fetchall():
        raise file.fault("the column 'died' must be 1, 0 or NULL. Compare it with something, as in status = 'Expired'.")
    columns = [f"{catalog.stay}::BIGINT AS {catalog.stay}"]
    for name, kind in returned.items():
        column = identifier(name)
        if name in MAX_GROUPS:
            value = f"nullif(trim({column}::VARCHAR), '')"
        else:
            value = f"{column}::{'FLOAT' if NUMERIC.fullmatch(kind) and name not in catalog.places else 'VARCHAR'}"
        if name not in catalog.identifiers:
            columns.append(f"{value} AS {identifier(_covariate_name(catalog, name))}")
    return connection.sql(f"SELECT {', '.join(columns)} FROM selected").to_arrow_table()


def _assemble(database: Database, roster: Roster, chosen: Mask, own: pa.Table, names: list[str]) -> pd.DataFrame:
    """Gather these columns of the ``chosen`` stays: the query's ``own``, or else the standard concepts'."""
    catalog = database.catalog
    keys = {catalog.stay: catalog.stay, "person": catalog.person, "hospital": catalog.hospital}
    place = np.zeros(len(chosen), np.intp)
    place[roster.positions(own[catalog.stay])] = np.arange(len(own))
    wanted = [keys.get(name, name) for name in names if name not in own.column_names]
    found = read_columns([database.concepts[name] for name in catalog.standard], wanted, chosen)
    columns = {}
    for name in dict.fromkeys(names):
        column = own[name].take(place[chosen]) if name in own.column_names else found.pop(keys.get(name, name))
        columns[name] = column.to_pandas() if name in keys or column.type == "string" else _single(column)
    return pd.DataFrame(columns, copy=False)


def _single(column: Any) -> Any:
    """Round to single precision, so that the order of a sum or a re-saved last digit changes nothing."""
    with np.errstate(over="ignore"):
        values = column.to_numpy().astype(np.float32)
    values[np.isinf(values)] = np.nan
    return values


def _check_groups(catalog: Catalog, stays: pd.DataFrame, file: CohortFile, returned: dict[str, str]) -> None:
    """Refuse returned groups whose names, which are printed, could be patients' own values."""
    for name, most in MAX_GROUPS.items():
        if name in returned:
            groups, people = stays[name].nunique(), stays["person"].nunique()
            rows = zip(*(stays[column].tolist() for column in (name, "person", catalog.stay)), strict=True)
            identifying = any(str(person) in group or group == str(stay) for group, person, stay in rows)
            if identifying or groups > min(most, max(people / 2, 5)):
                raise file.fault(
                    f"the column '{name}' has {groups:,} values for {people:,} people, so it could identify them. "
                    f"Return at most {most} groups, each shared by several people."
                )
    if (stays["diagnosis"] == "All").any():
        raise file.fault("'All' is the name of the tables' overall rows. Give that diagnosis another name.")
