"""Build a cohort from any catalog with the standard concepts: a row for each stay, and the attrition that led there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import pandas as pd

from orthohet.database import exclusions
from orthohet.database.attrition import Mask, Roster, attrition_table
from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import Connection, column_types
from orthohet.database.dialects.prepare import prepare
from orthohet.database.opening import Database
from orthohet.database.selection import explained
from orthohet.errors import Caution, Notice
from orthohet.results.record import SourceFacts
from orthohet.sources import lineage
from orthohet.sources.icu import adjustment, roles
from orthohet.sources.icu.choice import select_stays
from orthohet.sources.icu.coverage import check_hospitals
from orthohet.sources.icu.gathering import Columns, covariate_name, own_columns
from orthohet.sources.icu.question import TIME, Question, Request, describe
from orthohet.sources.icu.roles import MAX_GROUPS, Repair
from orthohet.sources.icu.rules import check_left, further_rule, roster_by_group, standard_rules
from orthohet.study.cohort import Cohort, Kind, count_unknown_group

ROLES = {"died": "outcome", "ethnicity": "group", "diagnosis": "diagnosis", TIME: "time"}
"""The cohort's name for each column that SQL can replace."""
USUAL = Request()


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

    # Run the query, and settle what is asked of its stays.
    with explained(database, file):
        question, unused = roles.pose_question(database, file, request, ignore)
        with_role = list(question.own.values())
        returned, rules = select_stays(database, roster, file, exclude, [*ignore, *unused], include, with_role)
        question = roles.with_recorded_group(database, question, request, ethnicities)
        returned = {name: kind for name, kind in returned.items() if name not in (*with_role, *catalog.identifiers)}
        columns = Columns(database, roster, question, own_columns(database, file, question, returned))
    chosen = rules[-1].left
    candidates = columns.gather([catalog.stay, *question.roles], chosen)
    outcome_repairs = roles.repair_amount(connection, file, repair, question, candidates)
    origins = lineage.lineage(file, [*returned, *question.own.values()])
    question = roles.recognise(columns, question, candidates, chosen, origins)

    # Keep the stays that can be analysed.
    standard = standard_rules(columns, question, candidates, chosen)
    groups = candidates["ethnicity"][standard[-1].left[chosen]]
    reference = roles.choose_reference(catalog, question, request, groups, cautions)
    if ethnicities is not None:
        passed = candidates["ethnicity"].isin([reference, *ethnicities])
        title = f"in a chosen {question.group.label or 'ethnicity'}"
        standard.append(further_rule(title, standard[-1].left, chosen, passed))
    check_left(file, rules, standard, cautions)
    left = standard[-1].left

    # Gather their columns. ``sources`` has each possible covariate, with the columns that it is made from.
    names = {name: covariate_name(catalog, name) for name in returned}
    sources = {name: [name] for name in _standard_covariates(columns, question, covariates)}
    sources |= {names[name]: origins[name] for name in returned}
    place = ["hospital"] if catalog.hospital in catalog.places else []  # a source of one hospital has none
    stays = columns.gather([catalog.stay, "person", *place, *MAX_GROUPS, "died", *sources], left)
    outcome = candidates["died"].to_numpy()[left[chosen]]
    stays["died"] = outcome.astype("float64" if question.kind in ("count", "continuous") else "int8")
    roles.check_labels(catalog, stays, file, question)
    stays, repairs = repair(connection, file, stays, names)
    said = {caution.text for caution in repairs}
    cautions += [caution for caution in outcome_repairs if caution.text not in said]
    cautions += repairs

    # Choose the covariates that are fair to this question, and check the query's own.
    stand_ins = [name for name, extra in catalog.questions.extras.items() if extra.severity and columns.has(name)]
    made_of = {role: origins[name] for role, name in question.own.items()}
    adjusted = adjustment.adjust(catalog, question, stays, sources, stand_ins, reference, made_of)
    later = [name for name in adjusted.covariates if name not in stays]
    if question.time:
        later.append(TIME)
    stays = stays.drop(columns=adjusted.left_out).assign(**columns.gather(later, left).to_dict("series"))
    own_covariates = stays[[name for name in names.values() if name in stays]]
    cautions += lineage.check_association(catalog, file, own_covariates, stays, stays.get(TIME))
    cautions += lineage.check_timing(catalog, file, list(own_covariates))
    cautions += check_hospitals(catalog, roster, rules, file.reads)
    if "ethnicity" in question.own and ethnicities is None and (stays["ethnicity"] == catalog.unknown_group).any():
        text = f"The cohort's {question.own['ethnicity']} has {catalog.unknown_group}, which is tested as a group."
        cautions.append(Caution(Notice(text, "Make it NULL to drop it.")))

    attrition = attrition_table(roster_by_group(columns, roster, question), rules + standard)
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


def _standard_covariates(columns: Columns, question: Question, covariates: list[str] | None) -> list[str]:
    """The concepts' covariates that the user allows. With no list, those that the question adds are among them."""
    usual = [name for name in columns.catalog.covariates if name not in question.diagnosis.left_out]
    if covariates is not None:
        return [name for name in usual if name in covariates]
    added = [name for role in question.roles.values() for name in role.adds if columns.has(name)]
    return usual + added


def _selects_by_ethnicity(connection: Connection, file: CohortFile, exclude: list[str]) -> bool:
    """Whether a condition or flag of the query reads ethnicity, and so may itself have dropped the unknown."""
    columns = [name for name, _ in column_types(connection, "selected")]
    flags = [flag for pattern in exclude for flag in exclusions.matching(columns, pattern)]
    return lineage.tests_column(file, "ethnicity", flags)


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
    beside = {}
    if outcome.fatal:
        beside["fatal"] = catalog.questions.outcomes[outcome.fatal].column
    if binary and outcome.death:
        beside["limited"] = "early_limit"
    found = columns.of_concepts(list(beside.values()), left).dropna(axis=1, how="all")
    names = {catalog.stay: "stay", "person": "person", "hospital": "hospital"} | ROLES
    with_role = pd.DataFrame({role: stays[name] for name, role in names.items() if name in stays})
    with_role = with_role.assign(**{role: found[column] for role, column in beside.items() if column in found})
    extras = {name: extra.label for name, extra in catalog.questions.extras.items() if name in stays}
    cells = question.diagnosis.label if "diagnosis" in question.replaced(catalog) else ""
    predicted = binary and outcome.predicted and catalog.prediction in adjusted.covariates
    return Cohort(
        with_role.astype({"time": "float64"}) if question.time else with_role,
        covariates=stays[["diagnosis", *adjusted.covariates]],
        adjusters=stays[adjusted.adjusters],
        attrition=attrition,
        labels=catalog.covariates | extras | {"diagnosis": cells[:1].upper() + cells[1:] or "Diagnosis group"},
        prediction=catalog.prediction if predicted else None,
        kind=cast(Kind, question.kind),
        years=_years(columns, left),
    )


def _years(columns: Columns, left: Mask) -> list[int]:
    """The first and the last calendar year of these stays, if the source tells them."""
    years = columns.of_concepts([columns.catalog.year], left).stack().dropna() if columns.catalog.year else []
    return [int(min(years)), int(max(years))] if len(years) else []
