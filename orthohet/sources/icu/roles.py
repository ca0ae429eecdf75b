"""Settle and check the columns with a role: the outcome, its time, the group and the diagnosis."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from orthohet.database import exclusions
from orthohet.database.attrition import Mask
from orthohet.database.catalog import Catalog
from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import Connection, scalar
from orthohet.database.dialects.assemble import Assembled
from orthohet.database.opening import Database
from orthohet.database.selection import returned_columns
from orthohet.errors import Caution, Notice
from orthohet.sources import lineage
from orthohet.sources.icu import adjustment
from orthohet.sources.icu.gathering import Columns
from orthohet.sources.icu.question import FLAGS, TIME, Question, Request, default, offered, pose
from orthohet.study.cohort import MOST_LABELS

MAX_GROUPS = {"ethnicity": MOST_LABELS["group"], "diagnosis": MOST_LABELS["diagnosis"]}
CONTRARY = 0.02
"""An outcome is death, from another source, if it contradicts the recorded one in under this share of the deaths."""
Repair = Callable[[Connection, Assembled, pd.DataFrame, dict[str, str]], tuple[pd.DataFrame, list[Caution]]]
"""A source's repair of the raw columns that a query returns."""


def pose_question(
    database: Database, file: CohortFile, request: Request, ignore: Sequence[str]
) -> tuple[Question, list[str]]:
    """The question, and the returned columns that it leaves unused."""
    catalog = database.catalog
    returned = list(returned_columns(database, file, ignore)[0])
    ignored = [name for pattern in ignore for name in exclusions.matching(returned, pattern)]
    usable = [name for name in returned if name not in ignored]
    question = pose(catalog, request, file, usable)
    grouping = [name for role, name in question.own.items() if role in MAX_GROUPS and name != role]
    lineage.check_roles(catalog, file, grouping)
    aside: list[str] = []
    for role, flag in FLAGS.items():
        name = (getattr(request, flag) or "").lower()
        namesake = name if role != "diagnosis" and name in offered(catalog, role) else ""
        for column in (role, namesake):
            if name and column in usable and column not in (*aside, *question.own.values()):
                aside.append(column)
                if column != "ethnicity":  # most cohorts return it, only to describe their patients
                    text = f"--{flag} {name} does not use the cohort's column '{column}', which is left out."
                    database.cautions.append(
                        Caution(Notice(advice=f"{text} To use it, give it another name, and pass that."))
                    )
    return question, aside


def with_recorded_group(
    database: Database, question: Question, request: Request, ethnicities: list[str] | None
) -> Question:
    """Ask the usual question if the query's ``ethnicity`` is only the recorded one, passed on."""
    catalog = database.catalog
    wants_unknown = bool(ethnicities) and catalog.unknown_group in [request.reference, *(ethnicities or [])]
    if question.own.get("ethnicity") != "ethnicity" or wants_unknown or not _is_recorded_group(database):
        return question
    own = {role: name for role, name in question.own.items() if role != "ethnicity"}
    return replace(question, group=default(catalog.questions.groups), own=own)


def _is_recorded_group(database: Database) -> bool:
    """Whether the query's ``ethnicity`` is merely the one recorded for each stay."""
    catalog = database.catalog
    joined = f"selected JOIN {catalog.roster or catalog.stays} AS recorded USING ({catalog.stay})"
    differs = f"coalesce(selected.ethnicity::VARCHAR, '') <> coalesce(recorded.{catalog.group}, '')"
    return not scalar(database.connection, f"SELECT count(*) FROM {joined} WHERE {differs}")


def repair_amount(
    connection: Connection, file: Assembled, repair: Repair, question: Question, stays: pd.DataFrame
) -> list[Caution]:
    """Repair a raw count or measurement that is the outcome, and refuse an outcome or a time that cannot be one."""
    cautions: list[Caution] = []
    name = question.own.get("died")
    if name and question.kind in ("count", "continuous"):
        outcome = stays.iloc[:, :1].assign(**{name: stays["died"]})
        outcome, cautions = repair(connection, file, outcome, {name: name})
        stays["died"] = outcome[name]
    values = stays["died"].dropna()
    if name and question.kind in ("binary", "time") and not values.isin([0, 1]).all():
        message = f"the column '{name}' must be 1, 0 or NULL. Compare it with something, as in status = 'Expired'."
        if question.kind == "binary":
            message += f" If it is an amount, pass --kind {'count' if values.min() >= 0 else 'continuous'}."
        raise file.fault(message)
    for role, what in (("died", "count"), (TIME, "time")):
        if role in question.own and question.kind == what and (stays[role] < 0).any():
            raise file.fault(
                f"the column '{question.own[role]}' has values below zero, which no {what} can have. "
                "Make them NULL with CASE, and the attrition will count them."
            )
    return cautions


def recognise(
    columns: Columns, question: Question, stays: pd.DataFrame, chosen: Mask, origins: dict[str, list[str]]
) -> Question:
    """Treat a cohort's own outcome and groups as the named ones that they are, or are like."""
    catalog = columns.catalog
    asked = catalog.questions
    if "died" in question.own:
        names = [name for named in asked.outcomes.values() for name in (named.column, *named.like)]
        others = columns.of_concepts(names, chosen)
        contrary = (stays["died"] == 1 - others["died"]).sum()
        if question.kind in ("binary", "time") and contrary < CONTRARY * (others["died"] == 1).sum():
            outcome = replace(question.outcome, label="", death=True, predicted=True)  # death, from another source
        else:
            made_of = origins[question.own["died"]]
            outcome = adjustment.recognise_outcome(catalog, question, made_of, stays["died"], others)
        question = replace(question, outcome=outcome)
    if "ethnicity" in question.own:
        others = columns.of_concepts([named.column for named in asked.groups.values()], chosen)
        group = adjustment.recognise_group(catalog, question.group, stays["ethnicity"], others)
        question = replace(question, group=group)
    return question


def choose_reference(
    catalog: Catalog, question: Question, request: Request, groups: pd.Series, cautions: list[Caution]
) -> str:
    """The reference that was asked for, or else the declared one, or else the largest group."""
    if reference := request.reference or question.group.reference:
        return reference
    sizes = groups.value_counts().sort_index()
    usual = default(catalog.questions.groups).reference
    if usual in sizes.index or sizes.empty:
        return usual
    cautions.append(
        Caution(Notice(advice=f"No --reference was given, so it is the largest group, '{sizes.idxmax()}'."))
    )
    return str(sizes.idxmax())


def check_labels(catalog: Catalog, stays: pd.DataFrame, file: CohortFile, question: Question) -> None:
    """Refuse returned groups whose names, which are printed, could be patients' own values."""
    for name, most in MAX_GROUPS.items():
        if name in question.own:
            groups = stays[name].nunique()
            people = stays["person"].nunique()
            rows = zip(*(stays[column].tolist() for column in (name, "person", catalog.stay)), strict=True)
            identifying = any(str(person) in group or group == str(stay) for group, person, stay in rows)
            if identifying or groups > min(most, max(people / 2, 5)):
                raise file.fault(
                    f"the column '{question.own[name]}' has {groups:,} values for {people:,} people, "
                    f"so it could identify them. Return at most {most} groups, each shared by several people."
                )
    if (stays["diagnosis"] == "All").any():
        raise file.fault("'All' is the name of the tables' overall rows. Give that diagnosis another name.")
