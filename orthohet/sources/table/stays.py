"""From any table with a row for each stay to a cohort."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from orthohet.errors import InputError, Notice
from orthohet.files.cells import listed
from orthohet.results.schema import ALL
from orthohet.screening.adjusters import as_adjusters, best_predictors, choose_adjusters
from orthohet.screening.columns import (
    MAYBE_CODES,
    ColumnUse,
    as_categories,
    covariate_columns,
    number_people,
    read_columns,
    warn_of,
)
from orthohet.screening.ids import looks_like_hospital, looks_like_returning_person
from orthohet.screening.unknown import UNKNOWN_NAME, missing_codes
from orthohet.screening.values import words
from orthohet.screening.weights import WEIGHT_NAME
from orthohet.sources.table.labels import Labels
from orthohet.sources.table.outcome import read_outcome, read_time, warn_of_outcome
from orthohet.sources.table.roles import ROLES, Roles
from orthohet.study.cohort import MOST_LABELS, Cohort, count_unknown_group

ANY = "Any"
"""The diagnosis of every stay, in a table without one."""
MISLEADING_NAMES = ("died", "ethnicity", "diagnosis", "hospital", "person", "stay")
"""A covariate with such a name is marked as one in the tables, or it would pass for the column with that role."""
MOST_NOTED = 5
"""A note names this many of the outcome's other values."""
MOST_LISTED = 40
"""A warning names the rest, up to this many."""
FINELY_MEASURED = 200
"""Different people seldom agree in a number that has this many values."""
SAMPLED_ROWS = 20_000
SAMPLED_COLUMNS = 40
COPIES = 0.05
"""A warning needs this share of the sampled rows to be copies, and ``BEYOND_CHANCE`` times what shuffling gives."""
BEYOND_CHANCE = 20


@dataclass(frozen=True)
class KeptStays:
    """The rows that can be analysed, and how their columns are read.

    ``stays`` has the columns with a role, under the cohort's names, and ``candidates`` has all the others.
    ``neutral`` has, for the group and the diagnosis, what to call each value that is too rare to be named.
    """

    stays: pd.DataFrame
    candidates: pd.DataFrame
    readings: dict[str, ColumnUse]
    attrition: pd.DataFrame
    unknown_group: tuple[int, int]
    warnings: list[str]
    neutral: dict[str, dict[str, str]]


def select_stays(frame: pd.DataFrame, roles: Roles, written_as_codes: Mapping[str, str]) -> KeptStays:
    """Check the columns with a role, drop the rows that lack one, and decide how to read the other columns."""
    if frame.empty:
        raise InputError("the table has no rows. Check that it is the right one.")
    stays = pd.DataFrame({role: frame[name] for role, name in roles.columns.items()}, frame.index)
    warnings = []
    neutral = {}
    for role in [role for role in MOST_LABELS if role in stays]:
        stays[role], merged = _one_spelling(stays[role], roles.min_cell)
        _check_labels(stays[role], roles.columns[role], MOST_LABELS[role])
        warnings += [
            f"In '{roles.columns[role]}', {names} differ only in case or spacing, and count as one." for names in merged
        ]
        if names := _neutral_names(stays[role], roles):
            neutral[role] = names
            warnings.append(
                f"Values of '{roles.columns[role]}' that fewer than {roles.min_cell} rows share are called "
                "'(rare 1)' and so on, since their names could identify someone."
            )
    for role, read in (("time", read_time), ("outcome", read_outcome)):
        if role in stays:
            stays[role] = read(stays[role], roles)
    kept, attrition = _drop_blanks(stays, roles)
    warnings += warn_of_outcome(stays[kept], roles)
    if f"{roles.hospital} recorded" in set(attrition["rule"]):
        warnings.append(
            Notice(f"Rows with a blank '{roles.hospital}' are left out.", "To keep them, run without --hospital.")
        )
    candidates = frame.drop(columns=list(roles.columns.values()))[kept]
    readings = read_columns(candidates, stays[kept], roles.wishes, written_as_codes)
    warnings += _hint_at_roles(stays[kept], candidates, roles)
    return KeptStays(stays[kept], candidates, readings, attrition, count_unknown_group(stays), warnings, neutral)


def _neutral_names(column: pd.Series, roles: Roles) -> dict[str, str]:
    """A name for each value that fewer rows share than the minimum count, unless the settings name it."""
    counts = column.value_counts().sort_index()
    rare = counts.index[counts < roles.min_cell].drop([roles.reference, *(roles.ethnicities or [])], errors="ignore")
    return {name: f"(rare {number})" for number, name in enumerate(rare, 1)}


def _hint_at_roles(stays: pd.DataFrame, candidates: pd.DataFrame, roles: Roles) -> Iterator[str]:
    """Warn of a column that seems to have a role and was given none, and of a group that seems to be none."""
    for name, column in candidates.items():
        if roles.hospital is None and looks_like_hospital(column):
            yield Notice(
                advice=f"If '{name}' is the hospital, name it with --hospital, so that findings are checked in each."
            )
        if roles.person is None and looks_like_returning_person(column):
            yield Notice(
                f"'{name}' repeats, but each row counts as someone new.",
                "If it is the person, name it with --person.",
                grave=True,
            )
    if "group" in stays:
        shared = roles.shared_values(stays["group"])
        codes = missing_codes(pd.to_numeric(stays["group"], errors="coerce").dropna().to_numpy(dtype=float))
        if unknown := [name for name in shared if name in map(str, codes) or UNKNOWN_NAME.fullmatch(words(name))]:
            fact = f"In '{roles.group}', {listed(unknown)} may mean 'not recorded', but counts as a group."
            yield Notice(fact, "If so, give it to --missing.")


def table_cohort(
    frame: pd.DataFrame, roles: Roles, labels: Labels, written_as_codes: Mapping[str, str]
) -> tuple[Cohort, dict[str, Any]]:
    """The cohort, and facts for the record. Every column without a role is a candidate covariate."""
    selected = select_stays(frame, roles, written_as_codes)
    stays = selected.stays
    readings = selected.readings
    if roles.diagnosis is None:
        stays = stays.assign(diagnosis=ANY)
    covariates = covariate_columns(selected.candidates, readings)
    order = _order(stays, covariates, roles)
    stays, covariates = (part.iloc[order].reset_index(drop=True) for part in (stays, covariates))
    stays = stays.replace(selected.neutral)
    stays["person"] = number_people(stays.get("person"), len(stays))

    is_reference = stays["group"] == roles.reference
    sound = [name for name, reading in readings.items() if reading.used and not reading.doubts]
    kind = "time" if roles.time else roles.kind or "binary"
    # A weak sign of leakage would often be the best predictor of a time or an amount, as charges are of days.
    eligible = covariates.loc[is_reference, covariates.columns if kind == "binary" else sound]
    severity = [roles.severity] if roles.severity else best_predictors(eligible, stays, 1)
    adjust = roles.adjust
    warnings = [*selected.warnings, *_warn_of_copies(stays, covariates, roles), *warn_of(readings)]
    if adjust is None:
        adjust = choose_adjusters(covariates.loc[is_reference, sound], stays)
        chosen = "; ".join(map(labels.column, adjust)) or "none"
        warnings.append(Notice(advice=f"With no --adjust, the covariates whose effect may differ are: {chosen}."))

    taken = (*MISLEADING_NAMES, "time") if roles.time else MISLEADING_NAMES
    names = {name: f"{name} (covariate)" if name in taken else name for name in covariates}
    titles = {new: labels.column(old) for old, new in names.items()}
    for name in [name for name, reading in readings.items() if MAYBE_CODES in reading.doubts]:
        titles[as_categories(name)] = as_categories(labels.column(name))
        if name in labels.values:
            labels = replace(labels, values=labels.values | {as_categories(name): labels.values[name]})
    adjusters = {}
    for name in adjust:
        for column, values, level in as_adjusters(covariates[name].rename(names[name])):
            adjusters[column] = values
            if level in roles.shared_values(covariates[name]):
                titles[column] = f"{labels.column(name)}: {labels.value(name, level)}"
            titles.setdefault(column, labels.column(name) + column.removeprefix(names[name]))
    covariates = covariates.rename(columns=names)
    if roles.diagnosis is not None or covariates.columns.empty:
        covariates = pd.concat([stays["diagnosis"], covariates], axis=1)
    cohort = Cohort(
        stays,
        covariates,
        pd.DataFrame(adjusters, stays.index),
        selected.attrition.rename(columns=selected.neutral.get("group", {})),
        labels=titles | {"diagnosis": labels.column(roles.diagnosis or "diagnosis")},
        unknown_group=selected.unknown_group,
        severity=[names[name] for name in severity],
        kind=kind,
    )
    notes, more = _tell_non_events(frame, roles, labels)
    return cohort, {
        "warnings": warnings + more,
        "notes": [*notes, *_note_weights(readings, roles)],
        "labels": asdict(labels),
        "guessed": roles.covariates is None,
        "left_out": {name: reading.reason for name, reading in readings.items() if not reading.used},
        "readings": {name: [reading.kind, reading.explanation] for name, reading in readings.items()},
    }


def _tell_non_events(frame: pd.DataFrame, roles: Roles, labels: Labels) -> tuple[list[str], list[str]]:
    """Say which of the outcome's values counted as no event: the commonest in a note, and any more in a warning."""
    if roles.event is None or roles.outcome is None:
        return [], []
    column = frame[roles.outcome].dropna()
    others = column[~column.str.casefold().isin([value.casefold() for value in roles.event])]
    named = [f"'{labels.value(roles.outcome, value)}'" for value in roles.shared_values(others)[:MOST_LISTED]]
    if others.nunique() > len(named):
        named.append("rarer values" if named else "every other value")
    what = "censored" if roles.time else "no event"
    if not named:
        return [], []
    if len(named) <= MOST_NOTED + 1:
        return [f"Counted as {what}: {', '.join(named)}."], []
    first = ", ".join(named[:MOST_NOTED])
    rest = ", ".join(named[MOST_NOTED:])
    return [f"Counted as {what}: {first}, and more that a warning lists."], [f"Also counted as {what}: {rest}."]


def _note_weights(readings: Mapping[str, ColumnUse], roles: Roles) -> list[str]:
    weights = [name for name, reading in readings.items() if reading.kind == "weight"]
    weights += [name for name in (*roles.named, *(roles.ignore or [])) if WEIGHT_NAME.search(words(name))]
    if not weights:
        return []
    return [f"The analysis is unweighted: it describes these rows, and does not weight them by '{weights[0]}'."]


def _warn_of_copies(stays: pd.DataFrame, covariates: pd.DataFrame, roles: Roles) -> list[str]:
    """Warn if far more rows are alike in every column than would be with each column shuffled.

    Without a finely measured column, different people may well look alike.
    """
    if roles.person is not None or not (covariates.select_dtypes("number").nunique() >= FINELY_MEASURED).any():
        return []
    rows = pd.concat([stays[["outcome", "group", "diagnosis"]], covariates], axis=1).iloc[
        :SAMPLED_ROWS, :SAMPLED_COLUMNS
    ]
    rng = np.random.default_rng(0)
    codes = np.column_stack([pd.factorize(column)[0] for _, column in rows.items()])
    seen, by_chance = (pd.DataFrame(values).duplicated().mean() for values in (codes, rng.permuted(codes, axis=0)))
    if seen < COPIES or seen < BEYOND_CHANCE * by_chance:
        return []
    return [
        Notice(
            "Many rows are exact copies of others, yet count as new evidence.",
            "Remove them, or give --person.",
            grave=True,
        )
    ]


def _one_spelling(column: pd.Series, least: int) -> tuple[pd.Series, list[str]]:
    """Labels that differ only in case or spacing get their commonest spelling.

    Also returns each such set, quoted if at least ``least`` rows share it.
    """
    counts = column.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    alike = pd.Series(counts.index, counts.index).groupby(
        counts.index.str.casefold().str.replace(r"\s", "", regex=True)
    )
    sets = [names for _, names in alike if len(names) > 1]
    merged = [
        " and ".join(f"'{n}'" for n in names) if counts[names].sum() >= least else "rare values" for names in sets
    ]
    return column.map(alike.transform("first")) if merged else column, merged


def _check_labels(column: pd.Series, name: str, most: int) -> None:
    """Refuse labels that could be patients' own values, since they are printed."""
    if (count := column.nunique()) > min(most, max(len(column) / 2, 5)):
        raise InputError(
            f"'{name}' has {count:,} values in {len(column):,} rows, so it could identify people. "
            f"Name a column of at most {most} labels, each shared by several people."
        )


def _drop_blanks(stays: pd.DataFrame, roles: Roles) -> tuple[pd.Series, pd.DataFrame]:
    """Which rows can be analysed, and the attrition."""
    if "diagnosis" in stays and (stays["diagnosis"] == ALL).any():
        raise InputError(f"'{ALL}' is the name of the tables' overall rows. Rename it in '{roles.diagnosis}'.")
    rules = {"all rows": pd.Series(True, stays.index)}
    for role in ("outcome", "time", "group", "diagnosis"):
        if role in stays:
            rules[f"{roles.columns[role]} recorded"] = stays[role].notna()
    if "hospital" in stays and stays["hospital"].isna().any():  # as one more hospital, they would check nothing
        rules[f"{roles.hospital} recorded"] = stays["hospital"].notna()
    if roles.ethnicities and "group" in stays:
        rules["in a chosen group"] = stays["group"].isin([roles.reference, *roles.ethnicities])
    left = pd.DataFrame(rules).cummin(axis=1)
    counts = left.groupby(stays.get("group", pd.Series(ANY, stays.index)).fillna("Not recorded")).sum().T
    if len(empty := counts.index[counts.sum(axis=1) == 0]):
        raise InputError(f"no row is left after '{empty[0]}'. Check that column.")
    counts = counts[sorted(counts, key=lambda name: (name != roles.reference, name == "Not recorded", name))]
    counts = counts.rename(columns={"rule": "rule (group)", "stays": "stays (group)"}).rename_axis(columns=None)
    counts.insert(0, "stays", counts.sum(axis=1))
    return left.iloc[:, -1], counts.reset_index(names="rule")


def _order(stays: pd.DataFrame, covariates: pd.DataFrame, roles: Roles) -> np.ndarray:
    """By the stays' ids or else by content, so that the order of the file's rows decides nothing."""
    if roles.stay is None:
        rarer = stays["outcome"] != (stays["outcome"].mean() > 0.5)  # the same, whichever outcome is called the event
        columns = [
            stays["outcome"] if roles.is_amount else rarer,
            *(stays[role] for role in ROLES[1:] if role in stays),
            *(covariates[name] for name in sorted(covariates)),
        ]
        return np.lexsort([pd.factorize(column, sort=True)[0] for column in reversed(columns)])
    ids = stays["stay"]
    if faults := int((ids.isna() | ids.duplicated()).sum()):
        raise InputError(f"'{roles.stay}' is blank or repeated in {faults:,} rows. Give each stay one row.")
    return np.lexsort([pd.factorize(ids, sort=True)[0], ids.str.len()])  # so that 9 comes before 10
