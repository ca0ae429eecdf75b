"""Build a cohort from any catalog with the standard concepts: a row for each stay, and the attrition that led there."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from orthohet.database import exclusions
from orthohet.database.attrition import Mask, Roster, Rule, attrition_table
from orthohet.database.catalog import Catalog
from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import Connection, column_types, scalar
from orthohet.database.dialects.assemble import Assembled
from orthohet.database.dialects.prepare import CHOOSE, prepare
from orthohet.database.opening import Database, Source
from orthohet.database.selection import explained, returned_columns
from orthohet.errors import Caution, InputError
from orthohet.results.record import SourceFacts
from orthohet.sources import adjustment, lineage
from orthohet.sources.choice import select_stays
from orthohet.sources.coverage import check_hospitals
from orthohet.sources.gathering import Columns, covariate_name, own_columns
from orthohet.sources.question import FLAGS, TIME, Question, Request, default, describe, offered, pose
from orthohet.study.cohort import MOST_LABELS, Cohort, Kind, count_unknown_group

TREATMENT_LIMITS = "treatment_limits"
ROLES = {"died": "outcome", "ethnicity": "group", "diagnosis": "diagnosis", TIME: "time"}
"""The cohort's name for each column that SQL can replace."""
MAX_GROUPS = {"ethnicity": MOST_LABELS["group"], "diagnosis": MOST_LABELS["diagnosis"]}
CHANCE = 0.01
"""How often chance alone may make any hospital look as if it never recorded a treatment."""
USUAL = Request()
Repair = Callable[[Connection, Assembled, pd.DataFrame, dict[str, str]], tuple[pd.DataFrame, list[Caution]]]
"""A source's repair of the raw columns that a query returns."""


@contextmanager
def open_for_study(source: Source, names: list[str], scratch: Path, helpful: Sequence[str] = ()) -> Iterator[Database]:
    """Open a source, with the limits on treatment and the ``helpful`` concepts if they can be read.

    A fault that only those have is a warning.
    """
    catalog = source.catalog
    database = None
    cautions = []
    spare = [name for name in dict.fromkeys([*helpful, TREATMENT_LIMITS]) if name not in names]
    spare = [name for name in spare if all(map(source.has, catalog.tables_behind([name])))]
    with ExitStack() as stack:
        while spare and not database:
            try:
                database = stack.enter_context(source.open([*names, *spare], scratch))
            except InputError as error:
                lost = next((name for name in spare if _is_blamed(catalog, name, str(error))), spare[-1])
                spare.remove(lost)
                what = "Limits on treatment are" if lost == TREATMENT_LIMITS else f"The concept {lost} is"
                table = catalog.tables_behind([lost])[0]
                cautions.append(Caution(f"{what} left out, as {table} cannot be read.", str(error)))
        database = database or stack.enter_context(source.open(names, scratch))
        database.cautions.extend(cautions)
        yield database


def _is_blamed(catalog: Catalog, concept: str, error: str) -> bool:
    tables = set(catalog.tables_behind([concept])).difference(catalog.core)
    return f"concept {concept} " in error or any(f"{table}.".lower() in error.lower() for table in tables)


def build_cohort(
    database: Database,
    query: CohortFile,
    repair: Repair,
    covariates: list[str] | None,
    ethnicities: list[str] | None,
    exclude: list[str],
    ignore: Sequence[str] = (),
    include: Sequence[str] = (),
    request: Request = USUAL,
) -> tuple[Cohort, SourceFacts]:
    """Build the cohort in order of id, and facts for the run's record. Warnings are added to the database's.

    ``covariates`` limits the standard ones and ``ethnicities`` the groups beside the reference; None means all.
    ``exclude`` and ``include`` name the returned flags, and ``ignore`` the returned columns to leave out.
    """
    connection = database.connection
    catalog = database.catalog
    cautions = database.cautions
    file = prepare(database, query, exclude, include)
    roster = Roster(database)
    with explained(database, file):
        question, aside = _pose(database, file, request, ignore)
        roles = list(question.own.values())
        returned, rules = select_stays(database, roster, file, exclude, [*ignore, *aside], include, roles)
        wanted = [request.reference, *(ethnicities or [])] if ethnicities else []
        as_recorded = question.own.get("ethnicity") == "ethnicity" and catalog.unknown_group not in wanted
        if as_recorded and _is_recorded_group(database):
            own = {role: name for role, name in question.own.items() if role != "ethnicity"}
            question = replace(question, group=default(catalog.questions.groups), own=own)
        returned = {name: kind for name, kind in returned.items() if name not in (*roles, *catalog.identifiers)}
        columns = Columns(database, roster, question, own_columns(database, file, question, returned))

    chosen = rules[-1].left
    candidates = columns.gather([catalog.stay, *question.roles], chosen)
    repairs = _repair_amount(connection, file, repair, question, candidates)
    origins = lineage.lineage(file, [*returned, *question.own.values()])
    question = _recognise(columns, question, candidates, chosen, origins)
    standard = _standard_rules(columns, question, candidates, chosen)
    reference = _reference(catalog, question, request, candidates["ethnicity"][standard[-1].left[chosen]], cautions)
    if ethnicities is not None:
        passed = candidates["ethnicity"].isin([reference, *ethnicities])
        standard.append(_rule(f"in a chosen {question.group.label or 'ethnicity'}", standard[-1].left, chosen, passed))
    _check_left(file, rules, standard, cautions)

    left = standard[-1].left
    names = {name: covariate_name(catalog, name) for name in returned}
    added = [name for role in question.roles.values() for name in role.adds if covariates is None and columns.has(name)]
    usual = [name for name in catalog.covariates if covariates is None or name in covariates]
    usual = [name for name in usual if name not in question.diagnosis.left_out]  # the cells are that covariate
    sources = {name: [name] for name in (*usual, *added)} | {names[name]: origins[name] for name in returned}
    stand_ins = [name for name, extra in catalog.questions.extras.items() if extra.severity and columns.has(name)]
    place = ["hospital"] if catalog.hospital in catalog.places else []  # a source of one hospital has none
    stays = columns.gather([catalog.stay, "person", *place, *MAX_GROUPS, "died", *sources], left)
    outcome = candidates["died"].to_numpy()[left[chosen]]
    stays["died"] = outcome.astype("float64" if question.kind in ("count", "continuous") else "int8")
    _check_groups(catalog, stays, file, question)
    stays, more = repair(connection, file, stays, names)
    cautions += [*(caution for caution in repairs if caution.text not in dict(more)), *more]

    made_of = {role: origins[name] for role, name in question.own.items()}
    adjusted = adjustment.adjust(catalog, question, stays, sources, stand_ins, reference, made_of)
    later = [name for name in adjusted.covariates if name not in stays] + [TIME] * bool(question.time)
    stays = stays.drop(columns=adjusted.left_out).assign(**columns.gather(later, left).to_dict("series"))
    own_covariates = stays[[name for name in names.values() if name in stays]]
    cautions += lineage.check_association(catalog, file, own_covariates, stays, stays.get(TIME))
    cautions += lineage.check_timing(catalog, file, list(own_covariates))
    cautions += check_hospitals(catalog, roster, rules, file.reads)
    if "ethnicity" in question.own and ethnicities is None and (stays["ethnicity"] == catalog.unknown_group).any():
        text = f"The cohort's {question.own['ethnicity']} has {catalog.unknown_group}, which is tested as a group."
        cautions.append(Caution(f"{text} Make it NULL to drop it."))

    attrition = attrition_table(_by_group(columns, roster, question), rules + standard)
    cohort = _cohort(columns, question, stays, left, adjusted, attrition)
    replaced = question.replaced(catalog)
    countable = question.kind == "binary" and "ethnicity" not in replaced
    if countable and not _selects_by_ethnicity(connection, file, [*exclude, *include]):
        cohort = replace(cohort, unknown_group=count_unknown_group(candidates.rename(columns=ROLES)))
    facts: SourceFacts = {
        **database.describe(),
        "replaced": replaced,
        "returned": [role for role in question.own if role != TIME],
        "outcome_is_death": question.outcome.death,
        "reference": reference,
        "warnings": [],  # these follow from the database's cautions, to which the caller may still add
    }
    if asked := describe(catalog, question) | adjusted.describe():
        facts["question"] = asked
    return cohort, facts


def _pose(database: Database, file: CohortFile, request: Request, ignore: Sequence[str]) -> tuple[Question, list[str]]:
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
                    database.cautions.append(Caution(f"{text} To use it, give it another name, and pass that."))
    return question, aside


def _repair_amount(
    connection: Connection, file: Assembled, repair: Repair, question: Question, stays: pd.DataFrame
) -> list[Caution]:
    """Repair a raw count or measurement that is the outcome, and refuse an outcome or a time that cannot be one."""
    cautions: list[Caution] = []
    if (name := question.own.get("died")) and question.kind in ("count", "continuous"):
        outcome = stays.iloc[:, :1].assign(**{name: stays["died"]})
        outcome, cautions = repair(connection, file, outcome, {name: name})
        stays["died"] = outcome[name]
    if name and question.kind in ("binary", "time") and not (values := stays["died"].dropna()).isin([0, 1]).all():
        kind = "count" if values.min() >= 0 else "continuous"
        raise file.fault(
            f"the column '{name}' must be 1, 0 or NULL. Compare it with something, as in status = 'Expired'."
            + f" If it is an amount, pass --kind {kind}." * (question.kind == "binary")
        )
    for role, what in (("died", "count"), (TIME, "time")):
        if role in question.own and question.kind == what and (stays[role] < 0).any():
            raise file.fault(
                f"the column '{question.own[role]}' has values below zero, which no {what} can have. "
                "Make them NULL with CASE, and the attrition will count them."
            )
    return cautions


def _recognise(
    columns: Columns, question: Question, stays: pd.DataFrame, chosen: Mask, origins: dict[str, list[str]]
) -> Question:
    """Treat a cohort's own outcome and groups as the named ones that they are, or are like."""
    catalog = columns.catalog
    asked = catalog.questions
    if "died" in question.own:
        names = [name for named in asked.outcomes.values() for name in (named.column, *named.like)]
        others = columns.of_concepts(names, chosen)
        contrary = (stays["died"] == 1 - others["died"]).sum()
        if question.kind in ("binary", "time") and contrary < 0.02 * (others["died"] == 1).sum():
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


def _standard_rules(columns: Columns, question: Question, stays: pd.DataFrame, chosen: Mask) -> list[Rule]:
    """The rules that follow every cohort's own. ``stays`` are the ``chosen`` ones."""
    filters = [(variable.known, stays[role].notna()) for role, variable in question.roles.items()]
    if question.outcome.recorded:
        recording = pd.Series(_recording(columns)[chosen])
        filters.insert(0, (question.outcome.recorded, recording))
        stays["died"] = stays["died"].where(recording)
    rules: list[Rule] = []
    for name, passed in filters:
        rules.append(_rule(name, rules[-1].left if rules else chosen, chosen, passed))
    return rules


def _rule(name: str, before: Mask, chosen: Mask, passed: pd.Series) -> Rule:
    left = before.copy()
    left[chosen] &= passed.to_numpy()
    return Rule(name, left)


def _recording(columns: Columns) -> Mask:
    """The stays of the hospitals that record the outcome, judged by all their stays, in the cohort or not.

    One does not if the outcome is always unknown there, or is never 1 in more stays than chance would allow.
    """
    hospitals = columns.roster.hospital
    given = columns.gather(["died"], np.ones(len(hospitals), bool))["died"].astype(float)
    by_hospital = given.groupby(np.asarray(hospitals), dropna=False)
    known = by_hospital.transform("count")
    events = by_hospital.transform("sum")
    possible = (1 - given.mean()) ** known >= CHANCE / by_hospital.ngroups
    return cast(Mask, ((known > 0) & ((events > 0) | possible)).to_numpy())


def _reference(
    catalog: Catalog, question: Question, request: Request, groups: pd.Series, cautions: list[Caution]
) -> str:
    """The reference that was asked for, or else the declared one, or else the largest group."""
    if reference := request.reference or question.group.reference:
        return reference
    sizes = groups.value_counts().sort_index()
    usual = default(catalog.questions.groups).reference
    if usual in sizes.index or sizes.empty:
        return usual
    cautions.append(Caution(f"No --reference was given, so it is the largest group, '{sizes.idxmax()}'."))
    return str(sizes.idxmax())


def _check_left(file: CohortFile, own: list[Rule], standard: list[Rule], cautions: list[Caution]) -> None:
    if empty := [rule.name for rule in (*own, *standard) if not rule.left.any()]:
        remedy = "Widen the cohort, or ask what its stays record." if own[-1].left.any() else "Loosen that rule."
        remedy = next((" ".join(caution).strip() for caution in cautions if CHOOSE in caution.text), remedy)
        raise file.fault(f"the cohort is empty: no stay is left after '{empty[0]}'. {remedy}")


def _by_group(columns: Columns, roster: Roster, question: Question) -> Roster:
    """The roster with the named groups. A cohort's own are known only for its stays, so those go by ethnicity."""
    if "ethnicity" in question.own or "ethnicity" not in question.replaced(columns.catalog):
        return roster
    codes, names = pd.factorize(columns.gather(["ethnicity"], np.ones(len(roster.ids), bool))["ethnicity"], sort=True)
    roster = copy.copy(roster)
    roster.groups = [*names, roster.groups[-1]]
    roster.ethnicity = codes % (len(names) + 1)
    return roster


def _selects_by_ethnicity(connection: Connection, file: CohortFile, exclude: list[str]) -> bool:
    """Whether a condition or flag of the query reads ethnicity, and so may itself have dropped the unknown."""
    columns = [name for name, _ in column_types(connection, "selected")]
    flags = [flag for pattern in exclude for flag in exclusions.matching(columns, pattern)]
    return lineage.tests_column(file, "ethnicity", flags)


def _is_recorded_group(database: Database) -> bool:
    """Whether the query's ``ethnicity`` is merely the one recorded for each stay."""
    catalog = database.catalog
    joined = f"selected JOIN {catalog.roster or catalog.stays} AS recorded USING ({catalog.stay})"
    differs = f"coalesce(selected.ethnicity::VARCHAR, '') <> coalesce(recorded.{catalog.group}, '')"
    return not scalar(database.connection, f"SELECT count(*) FROM {joined} WHERE {differs}")


def _cohort(
    columns: Columns,
    question: Question,
    stays: pd.DataFrame,
    left: Mask,
    adjusted: adjustment.Adjustment,
    attrition: pd.DataFrame,
) -> Cohort:
    """The cohort, with the columns that only its checks need: who died, or who had an early limit on treatment."""
    catalog = columns.catalog
    outcome = question.outcome
    binary = question.kind == "binary"
    beside = {"fatal": catalog.questions.outcomes[outcome.fatal].column} if outcome.fatal else {}
    beside |= {"limited": "early_limit"} if binary and outcome.death else {}
    found = columns.of_concepts(list(beside.values()), left).dropna(axis=1, how="all")
    names = {catalog.stay: "stay", "person": "person", "hospital": "hospital"} | ROLES
    roles = pd.DataFrame({role: stays[name] for name, role in names.items() if name in stays})
    roles = roles.assign(**{role: found[column] for role, column in beside.items() if column in found})
    extras = {name: extra.label for name, extra in catalog.questions.extras.items() if name in stays}
    cells = question.diagnosis.label if "diagnosis" in question.replaced(catalog) else ""
    predicted = binary and outcome.predicted and catalog.prediction in adjusted.covariates
    return Cohort(
        roles.astype({"time": "float64"}) if question.time else roles,
        covariates=stays[["diagnosis", *adjusted.covariates]],
        adjusters=stays[adjusted.adjusters],
        attrition=attrition,
        labels=catalog.covariates | extras | {"diagnosis": cells[:1].upper() + cells[1:] or "Diagnosis group"},
        prediction=catalog.prediction if predicted else None,
        kind=cast(Kind, question.kind),
    )


def _check_groups(catalog: Catalog, stays: pd.DataFrame, file: CohortFile, question: Question) -> None:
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
