"""Build a cohort: a row for each stay, with its covariates, and the attrition that led there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from orthohet.database import exclusions
from orthohet.database.attrition import Everyone, Mask, Rule, attrition_table, own_rules
from orthohet.database.catalog import STAY
from orthohet.database.cohortfile import CohortFile
from orthohet.database.computed import read_columns
from orthohet.database.concepts import CONCEPTS, diagnosis_names
from orthohet.database.connection import identifier
from orthohet.database.dialects.prepare import CHOOSE, prepare
from orthohet.database.opening import Database
from orthohet.database.selection import NUMERIC, Connection, explained, returned_columns, select
from orthohet.errors import Caution
from orthohet.sources.eicu import leakage, traps
from orthohet.sources.eicu.covariates import ADJUSTERS, COVARIATES
from orthohet.sources.eicu.coverage import check_hospitals
from orthohet.sources.eicu.data import CONCEPT as LIMITS
from orthohet.study.cohort import MAX_GROUPS, Cohort

REPLACEABLE = ("died", "ethnicity", "diagnosis")
KEYS = {STAY: STAY, "person": "uniquepid", "hospital": "hospitalid"}
IDENTIFIERS = (STAY, "patienthealthsystemstayid", "uniquepid")
LABELS = ("hospitalid", "wardid")
"""Numbers that name a place, and so become categorical covariates."""
UNKNOWN = "Other/Unknown"
LIMITED = "Early limit"
"""No returned column has this name, since they are all in lower case."""


def build_cohort(
    database: Database,
    file: CohortFile,
    covariates: list[str] | None,
    ethnicities: list[str] | None,
    exclude: list[str],
    ignore: Sequence[str] = (),
) -> tuple[Cohort, dict[str, Any]]:
    """The cohort in order of id, and facts for the run's record. Warnings are added to the database's.

    ``covariates`` limits the standard ones and ``ethnicities`` the groups; None means all. ``exclude`` names the
    returned flags that mark stays to drop, and ``ignore`` the returned columns to leave out.
    """
    connection, said, file = database.connection, database.cautions, prepare(database, file, exclude)
    everyone = Everyone(connection)
    with explained(connection, file):
        returned, rules = _select(everyone, file, exclude, list(ignore), said)
        if "ethnicity" in returned and UNKNOWN not in (ethnicities or []) and traps.is_raw_ethnicity(connection):
            del returned["ethnicity"]
        own = _own_columns(connection, file, returned)
    candidates = _assemble(database, everyone, rules[-1].left, own, list(REPLACEABLE))
    standard = _standard_rules(candidates, rules[-1].left, "ethnicity" in returned, ethnicities)
    if empty := [rule.name for rule in rules + standard if not rule.left.any()]:
        remedy = next((" ".join(caution).strip() for caution in said if CHOOSE in caution.text), "Loosen that rule.")
        raise file.fault(f"the cohort is empty: no stay is left after '{empty[0]}'. {remedy}")
    left = standard[-1].left
    seen = [name for name in COVARIATES if covariates is None or name in covariates]
    columns = [*KEYS, *MAX_GROUPS, "died", *seen, *own.column_names]
    stays = _assemble(database, everyone, left, own, columns).astype({"died": "int8"})
    _check_groups(stays, file, returned)

    names = {name: _covariate_name(name) for name in returned if name not in (*REPLACEABLE, *IDENTIFIERS)}
    stays, repairs = traps.repair_columns(connection, file, stays, names)
    said += [*repairs, *leakage.check_association(file, stays[list(names.values())], stays)]
    said += check_hospitals(everyone, rules, file.tables())
    if "ethnicity" in returned and ethnicities is None and (stays["ethnicity"] == UNKNOWN).any():
        said.append(
            Caution(f"The cohort's ethnicity has {UNKNOWN}, which is tested as a group. Make it NULL to drop it.")
        )
    stays = _with_limits(database, stays, left)
    cohort = _cohort(stays, attrition_table(everyone, rules + standard))
    if "ethnicity" not in returned and not _selects_by_ethnicity(connection, file, exclude):
        cohort = replace(cohort, unknown_group=_unknown_group(candidates))
    return cohort, database.describe() | {
        "replaced": [name for name in REPLACEABLE if name in returned],
        "outcome_is_death": "died" not in returned or _is_death(database, stays["died"], left),
        "diagnosis_names": {} if "diagnosis" in returned else diagnosis_names(),
    }


def _select(
    everyone: Everyone, file: CohortFile, exclude: list[str], ignore: list[str], said: list[Caution]
) -> tuple[dict[str, str], list[Rule]]:
    """Run the query. Returns the types of its columns but for the flags, and its rules, the flags among them."""
    connection = everyone.connection
    returned = returned_columns(connection, file)
    extras = [name for name in returned if name not in (*REPLACEABLE, *IDENTIFIERS)]
    flags = exclusions.named(file, extras, exclude, "--exclude")
    ignored = exclusions.named(file, [name for name in returned if name != STAY], ignore, "--ignore")
    extras = [name for name in extras if name not in ignored]
    if not flags:  # otherwise it takes the rows to tell which columns are covariates
        leakage.check_lineage(file, extras)
    rules = own_rules(everyone, select(connection, file))
    said += exclusions.check_flags(connection, file, flags)
    for i, flag in enumerate(flags, 1):
        left = everyone.among(f"FROM selected WHERE {exclusions.kept(flags[:i])}")
        rules.append(Rule(f"not flagged by {flag}", left))
    used = {*flags, *ignored, *exclusions.spent(connection, extras, flags)}
    extras = [name for name in extras if name not in used]
    if flags:
        leakage.check_lineage(file, extras)
    said += exclusions.unapplied(connection, extras)
    return {name: kind for name, kind in returned.items() if name not in used}, rules


def _standard_rules(stays: pd.DataFrame, chosen: Mask, replaced: bool, ethnicities: list[str] | None) -> list[Rule]:
    """The rules that follow every cohort's own. ``stays`` are the ``chosen`` ones."""
    known = stays.notna()
    filters = {
        "hospital outcome known": known["died"],
        "ethnicity recorded" + ("" if replaced else f", and not {UNKNOWN}"): known["ethnicity"],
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


def _unknown_group(stays: pd.DataFrame) -> tuple[int, int]:
    """Count the stays, and their deaths, that lack only an ethnicity: it is blank or Other/Unknown.

    ``stays`` have passed all the query's rules and flags. Those counted also have an outcome and a diagnosis.
    """
    died = stays.loc[stays["ethnicity"].isna() & stays["diagnosis"].notna(), "died"].dropna()
    return len(died), int(died.sum())


def _selects_by_ethnicity(connection: Connection, file: CohortFile, exclude: list[str]) -> bool:
    """Whether a condition or flag of the query reads ethnicity, and so may itself have dropped the unknown."""
    columns = connection.sql("FROM selected").columns
    flags = [flag for pattern in exclude for flag in exclusions.matching([c.lower() for c in columns], pattern)]
    tested = [*leakage.tested_columns(file), *flags]
    return "ethnicity" in tested or any("ethnicity" in origins for origins in leakage.lineage(file, tested).values())


def _is_death(database: Database, outcome: pd.Series, left: Mask) -> bool:
    """Whether a query's own outcome is hospital death from another source, and so may be called that."""
    died = _single(read_columns([database.concepts["mortality"]], ["died"], left)["died"])
    return bool((outcome == 1 - died).sum() < 0.02 * (died == 1).sum())


def _with_limits(database: Database, stays: pd.DataFrame, left: Mask) -> pd.DataFrame:
    """With the early limits on treatment, if they are known for any stay."""
    if LIMITS not in database.concepts:
        return stays
    early = read_columns([database.concepts[LIMITS]], ["early_limit"], left)["early_limit"]
    return stays if early.null_count == len(early) else stays.assign(**{LIMITED: _single(early)})


def _cohort(stays: pd.DataFrame, attrition: pd.DataFrame) -> Cohort:
    seen = [name for name in stays.columns if name not in (STAY, "person", "hospital", "ethnicity", "died", LIMITED)]
    return Cohort(
        stays,
        covariates=seen,
        adjusters=[name for name in ADJUSTERS if name in seen],
        attrition=attrition,
        labels=COVARIATES | {"diagnosis": "Diagnosis group"},
        prediction="apache_log_odds" if "apache_log_odds" in seen else None,
        limited=LIMITED if LIMITED in stays else None,
    )


def _covariate_name(name: str) -> str:
    return f"{name} (cohort)" if name in (*COVARIATES, "person", "hospital") else name


def _is_numeric(name: str, kind: str) -> bool:
    return bool(NUMERIC.fullmatch(kind)) and name not in LABELS


def _own_columns(connection: Connection, file: CohortFile, returned: dict[str, str]) -> pa.Table:
    """The id, and what the query returns as replacements or covariates, under their names in the cohort."""
    if "died" in returned and connection.execute("FROM selected WHERE died::DOUBLE NOT IN (0, 1) LIMIT 1").fetchall():
        raise file.fault("the column 'died' must be 1, 0 or NULL. Compare it with something, as in status = 'Expired'.")
    columns = [f"{STAY}::BIGINT AS {STAY}"]
    for name, kind in returned.items():
        column = identifier(name)
        if name in MAX_GROUPS:
            value = f"nullif(trim({column}::VARCHAR), '')"
        else:
            value = f"{column}::{'FLOAT' if _is_numeric(name, kind) else 'VARCHAR'}"
        if name not in IDENTIFIERS:
            columns.append(f"{value} AS {identifier(_covariate_name(name))}")
    return connection.sql(f"SELECT {', '.join(columns)} FROM selected").to_arrow_table()


def _assemble(database: Database, everyone: Everyone, chosen: Mask, own: pa.Table, names: list[str]) -> pd.DataFrame:
    """These columns of the ``chosen`` stays: the query's ``own``, or else the standard concepts'."""
    place = np.zeros(len(chosen), np.intp)
    place[everyone.positions(own[STAY])] = np.arange(len(own))
    wanted = [KEYS.get(name, name) for name in names if name not in own.column_names]
    found = read_columns([database.concepts[name] for name in CONCEPTS], wanted, chosen)
    columns = {}
    for name in dict.fromkeys(names):
        column = own[name].take(place[chosen]) if name in own.column_names else found.pop(KEYS.get(name, name))
        columns[name] = column.to_pandas() if name in KEYS or column.type == "string" else _single(column)
    return pd.DataFrame(columns, copy=False)


def _single(column: Any) -> Any:
    """Numbers are kept in single precision, so that the order of a sum or a re-saved last digit changes nothing."""
    with np.errstate(over="ignore"):
        values = column.to_numpy().astype(np.float32)
    values[np.isinf(values)] = np.nan
    return values


def _check_groups(stays: pd.DataFrame, file: CohortFile, returned: dict[str, str]) -> None:
    """Group names are printed, so they must not be patients' own values."""
    for name, most in MAX_GROUPS.items():
        if name in returned:
            groups, people = stays[name].nunique(), stays["person"].nunique()
            rows = zip(*(stays[column].tolist() for column in (name, "person", STAY)), strict=True)
            identifying = any(person in group or group == str(stay) for group, person, stay in rows)
            if identifying or groups > min(most, max(people / 2, 5)):
                raise file.fault(
                    f"the column '{name}' has {groups:,} values for {people:,} people, so it could identify them. "
                    f"Return at most {most} groups, each shared by several people."
                )
    if (stays["diagnosis"] == "All").any():
        raise file.fault("'All' is the name of the tables' overall rows. Give that diagnosis another name.")
