"""From any table with a row for each stay to a cohort."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from orthohet.errors import InputError, suggest
from orthohet.inference.features import is_number
from orthohet.sources.table.adjusters import adjuster_columns, choose_adjusters, screen
from orthohet.study.cohort import MAX_GROUPS, RESERVED, Cohort
from orthohet.study.mortality import ALL

ANY = "Any"
"""The diagnosis of every stay, in a table without one."""


@dataclass(frozen=True)
class Roles:
    """What the table's columns are, as the flags of ``orthohet run --table`` say."""

    outcome: str
    group: str
    reference: str
    event: str | None = None
    diagnosis: str | None = None
    hospital: str | None = None
    person: str | None = None
    stay: str | None = None
    covariates: list[str] | None = None
    adjust: list[str] | None = None
    ethnicities: list[str] | None = None
    ignore: list[str] | None = None

    @property
    def columns(self) -> dict[str, str]:
        """The table's name for each column of the cohort that is not a covariate."""
        names = (self.outcome, self.group, self.diagnosis, self.hospital, self.person, self.stay)
        return {role: name for role, name in zip(RESERVED, names, strict=True) if name is not None}

    @property
    def labels(self) -> list[str]:
        """The columns that are text, whatever they hold."""
        return [name for role, name in self.columns.items() if role != "died" or self.event is not None]


def table_cohort(frame: pd.DataFrame, roles: Roles) -> tuple[Cohort, dict[str, Any]]:
    """The cohort, and facts for the record. Every column without a role is a candidate covariate."""
    if frame.empty:
        raise InputError("the table has no rows. Check that it is the right one.")
    stays, warnings = pd.DataFrame({role: frame[name] for role, name in roles.columns.items()}), []
    for role in [role for role in MAX_GROUPS if role in stays]:
        stays[role], merged = _one_spelling(stays[role])
        _check_labels(stays[role], roles.columns[role], MAX_GROUPS[role])
        warnings += [
            f"In '{roles.columns[role]}', {names} differ only in case or spacing, and count as one." for names in merged
        ]
    stays["died"] = _outcome(stays["died"], roles)
    kept, attrition = _drop_blanks(stays, roles)
    unknown = _unknown_group(stays)
    stays, candidates = stays[kept], frame.drop(columns=list(roles.columns.values()))[kept]
    if f"{roles.hospital} recorded" in set(attrition["rule"]):
        warnings.append(f"Rows with a blank '{roles.hospital}' are left out. To keep them, run without --hospital.")
    if roles.diagnosis is None:
        stays = stays.assign(diagnosis=ANY)

    people = None if roles.person is None else _people(stays["person"], len(stays))
    covariates, left_out, doubts = screen(
        candidates, stays["died"], people, [*(roles.covariates or []), *(roles.adjust or [])]
    )
    order = _order(stays, covariates, roles)
    stays, covariates = (part.iloc[order].reset_index(drop=True) for part in (stays, covariates))
    stays["person"] = _people(stays.get("person"), len(stays))
    is_reference = stays["ethnicity"] == roles.reference
    adjust = roles.adjust
    if adjust is None:
        adjust = choose_adjusters(covariates[is_reference], stays["died"][is_reference])
        doubts.append(f"With no --adjust, the covariates whose effect may differ are: {', '.join(adjust) or 'none'}.")

    names = {name: f"{name} (covariate)" if name in RESERVED else name for name in covariates}
    covariates = covariates.rename(columns=names)
    adjusters = adjuster_columns(covariates[[names[name] for name in adjust]])
    stays = pd.concat([stays, covariates, adjusters.drop(columns=list(covariates), errors="ignore")], axis=1)
    labels = {new: old for old, new in names.items()} | {"diagnosis": roles.diagnosis or "diagnosis"}
    seen = ["diagnosis"] * (roles.diagnosis is not None or covariates.empty) + list(covariates)
    cohort = Cohort(stays, seen, list(adjusters), attrition, labels, unknown_group=unknown)
    return cohort, {"warnings": warnings + doubts, "left_out": left_out, "guessed": roles.covariates is None}


def _unknown_group(stays: pd.DataFrame) -> tuple[int, int]:
    """The stays that lack a group and nothing else, and the events among them."""
    needed = [role for role in ("died", "diagnosis", "hospital") if role in stays]
    died = stays["died"][stays["ethnicity"].isna() & stays[needed].notna().all(axis=1)]
    return len(died), int(died.sum())


def _one_spelling(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """Labels that differ only in case or spacing get their commonest spelling. Also returns each such set, quoted."""
    counts = column.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    alike = pd.Series(counts.index, counts.index).groupby(
        counts.index.str.casefold().str.replace(r"\s", "", regex=True)
    )
    merged = [" and ".join(f"'{name}'" for name in names) for _, names in alike if len(names) > 1]
    return column.map(alike.transform("first")) if merged else column, merged


def _check_labels(column: pd.Series, name: str, most: int) -> None:
    """These labels are printed, so they must not be patients' own values."""
    if (count := column.nunique()) > min(most, max(len(column) / 2, 5)):
        raise InputError(
            f"'{name}' has {count:,} values in {len(column):,} rows, so it could identify people. "
            f"Name a column of at most {most} labels, each shared by several people."
        )


def _outcome(column: pd.Series, roles: Roles) -> pd.Series:
    name = roles.outcome
    if roles.event is None:
        if not is_number(column) or not column.dropna().isin((0, 1)).all():
            raise InputError(f"the outcome '{name}' is not 0 or 1. If it has two values, name the event with --event.")
        return column
    values, event = column.str.casefold(), roles.event.casefold()
    if values.nunique() != 2:
        raise InputError(
            f"the outcome '{name}' has {values.nunique():,} values, and needs two. Recode it, with blanks for unknown."
        )
    if not (values == event).any():
        hint = suggest(event, column.dropna().unique()) or " Correct --event."
        raise InputError(f"the outcome '{name}' is never '{roles.event}'.{hint}")
    return (values == event).astype(float).where(values.notna())


def _drop_blanks(stays: pd.DataFrame, roles: Roles) -> tuple[pd.Series, pd.DataFrame]:
    """Which rows can be analysed, and the attrition."""
    if "diagnosis" in stays and (stays["diagnosis"] == ALL).any():
        raise InputError(f"'{ALL}' is the name of the tables' overall rows. Rename it in '{roles.diagnosis}'.")
    rules = {"all rows": pd.Series(True, stays.index)}
    for role in ("died", "ethnicity", "diagnosis"):
        if role in stays:
            rules[f"{roles.columns[role]} recorded"] = stays[role].notna()
    if "hospital" in stays and stays["hospital"].isna().any():  # as one more hospital, they would check nothing
        rules[f"{roles.hospital} recorded"] = stays["hospital"].notna()
    if roles.ethnicities:
        rules["in a chosen group"] = stays["ethnicity"].isin([roles.reference, *roles.ethnicities])
    left = pd.DataFrame(rules).cummin(axis=1)
    counts = left.groupby(stays["ethnicity"].fillna("Not recorded")).sum().T
    if len(empty := counts.index[counts.sum(axis=1) == 0]):
        raise InputError(f"no row is left after '{empty[0]}'. Check that column.")
    counts = counts[sorted(counts, key=lambda name: (name != roles.reference, name == "Not recorded", name))]
    counts = counts.rename(columns={"rule": "rule (group)", "stays": "stays (group)"}).rename_axis(columns=None)
    counts.insert(0, "stays", counts.sum(axis=1))
    return left.iloc[:, -1], counts.reset_index(names="rule")


def _order(stays: pd.DataFrame, covariates: pd.DataFrame, roles: Roles) -> np.ndarray:
    """By the stays' ids or else by content, so that the order of the file's rows decides nothing."""
    if roles.stay is None:
        columns = [
            *(stays[role] for role in RESERVED if role in stays),
            *(covariates[name] for name in sorted(covariates)),
        ]
        return np.lexsort([pd.factorize(column, sort=True)[0] for column in reversed(columns)])
    ids = stays["stay"]
    if faults := int((ids.isna() | ids.duplicated()).sum()):
        raise InputError(f"'{roles.stay}' is blank or repeated in {faults:,} rows. Give each stay one row.")
    return np.lexsort([pd.factorize(ids, sort=True)[0], ids.str.len()])  # so that 9 comes before 10


def _people(labels: pd.Series | None, rows: int) -> np.ndarray:
    """A number for each person. A row without a label is a person of its own."""
    codes = np.full(rows, -1) if labels is None else pd.factorize(labels)[0]
    return np.where(codes < 0, rows + np.arange(rows), codes)
