"""From settings to a cohort: the quick checks first, then the loading."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, fields, replace
from itertools import filterfalse
from pathlib import Path
from typing import cast

import pandas as pd

from orthohet.database.catalog import Catalog
from orthohet.database.cohortfile import CohortFile, read_cohort, shipped
from orthohet.database.dialects.program import Program, with_queries
from orthohet.database.opening import Database, Source
from orthohet.errors import InputError, Notice, suggest
from orthohet.files import cache
from orthohet.paper.totals import compare_totals
from orthohet.results.disclosure import protect_cautions
from orthohet.results.record import CohortFacts, SourceFacts
from orthohet.runs.settings import Settings
from orthohet.simulation import DEFAULT_STAYS
from orthohet.sources.eicu.catalog import CATALOG
from orthohet.sources.eicu.data import Eicu, diagnosis_names
from orthohet.sources.eicu.traps import repair_columns
from orthohet.sources.icu.cohort import build_cohort
from orthohet.sources.icu.opening import open_for_study
from orthohet.sources.icu.question import Request, check_request, helpful_concepts, needed_concepts, require_tables
from orthohet.sources.icu.roles import Repair
from orthohet.sources.recognise import recognise
from orthohet.sources.table.catalog import TableFiles
from orthohet.sources.table.query import load_shaped, shape_table
from orthohet.sources.table.reading import load_table
from orthohet.sources.table.roles import Roles
from orthohet.sources.table.survey import Survey, survey_table
from orthohet.study.cohort import Cohort


@dataclass(frozen=True)
class Plan:
    """What a run is made from, with every text read once. A table may have no ``query``, and may be a ``frame``.

    ``edition`` is that of the built-in synthetic data. ``loaded`` fetches the cohort, if that has been built already.
    """

    settings: Settings
    query: CohortFile | None
    frame: pd.DataFrame | None = None
    edition: int = 2
    loaded: Callable[[], tuple[Cohort, CohortFacts]] | None = None


@dataclass
class Synthetic:
    """The source for the built-in synthetic data, which has only eICU's core tables."""

    settings: Settings
    edition: int
    catalog = CATALOG

    def has(self, table: str) -> bool:
        return table in CATALOG.core

    def require(self, names: list[str]) -> None:
        for table in filterfalse(self.has, CATALOG.tables_behind(names)):
            raise InputError(f"The query reads {table}, which the synthetic data lacks. Pass --data.")

    def open(self, names: list[str], scratch: Path) -> AbstractContextManager[Database]:
        from orthohet.simulation.synth import write_synthetic

        self.require(names)
        (data := scratch / "synthetic").mkdir(exist_ok=True)
        write_synthetic(data, DEFAULT_STAYS, seed=0, edition=self.edition)
        return Eicu(data, self.settings.allow_subset, self.settings.recode).open(names, scratch)


def source_of(settings: Settings, edition: int = Plan.edition) -> Source:
    """The data that the settings name, to run SQL on."""
    if settings.table is not None:
        return table_files(settings)
    if settings.data is None:
        return Synthetic(settings, edition)
    return recognise(Path(settings.data), settings.allow_subset, settings.recode)


def plan_run(settings: Settings, query: CohortFile | None = None, frame: pd.DataFrame | None = None) -> Plan:
    """Refuse a slip before any table is loaded or server started. The cohort's SQL is read unless it is given."""
    if settings.table is not None:
        files = table_files(settings, frame)
        if settings.subject == settings.table:
            files.only_file()
            return Plan(settings, None, frame)
        if settings.cohort in shipped():
            raise InputError(f"The cohort {settings.cohort} is for eICU or MIMIC-IV. With --table, name a .sql file.")
        query = query or CohortFile(settings.cohort, read_cohort(settings.cohort))
        Program(files.catalog, query)
        return Plan(settings, query, frame)
    source = source_of(settings)
    catalog = source.catalog
    for name in filterfalse(catalog.covariates.__contains__, settings.covariates or []):
        require_tables(source, f"--covariates {name}", [], [name])
        hint = suggest(name, catalog.covariates)
        raise InputError(f"In the setting 'covariates', '{name}' is not a standard covariate.{hint}")
    if query is None:
        text = read_cohort(settings.cohort, catalog.cohorts)
        query = CohortFile(settings.cohort, text, settings.dialect, table=settings.cohort_table)
        query = with_queries(catalog, query, Path(settings.queries) if settings.queries else None)
    query = replace(query, table=settings.cohort_table)
    source.require(Program(catalog, query).tables)
    check_request(source, _request(settings), query.sql if _is_shipped(catalog, query) else None)
    return Plan(settings, query)


def load_cohort(plan: Plan, scratch: Path) -> tuple[Cohort, CohortFacts]:
    """The cohort, and what the run's record says of it and its data."""
    if plan.loaded:
        return plan.loaded()
    if plan.query is None:
        files = table_files(plan.settings, plan.frame)
        cohort, facts = load_table(files.only_file(), files.roles, plan.frame)
    elif plan.settings.table is not None:
        cohort, facts = load_shaped(table_files(plan.settings, plan.frame), plan.query, scratch)
    else:
        source = source_of(plan.settings, plan.edition)
        needed, helpful = _study_names(source.catalog, plan.settings, plan.query)
        with open_for_study(source, needed, scratch, helpful) as opened:
            cohort, built = _build(opened, plan.settings, plan.query)
        return cohort, with_facts(cohort, built)
    return cohort, with_facts(cohort, cast(SourceFacts, facts))


def with_facts(cohort: Cohort, facts: SourceFacts) -> CohortFacts:
    """Add what the record says of every cohort."""
    notices = [notice for notice in map(Notice.of, facts["warnings"]) if notice.fact]
    return {
        **facts,
        "warnings": [str(warning) for warning in facts["warnings"]],
        "notices": [{"text": notice.fact, "grave": notice.grave} for notice in notices],
        "kind": cohort.kind,
        "clustered": cohort.clustered,
        "covariates": list(cohort.covariates),
        "adjusters": list(cohort.adjusters),
        "incomplete": list(cohort.incomplete),
        "covariate_names": cohort.labels,
    }


def _study_names(catalog: Catalog, settings: Settings, query: CohortFile) -> tuple[list[str], list[str]]:
    """The tables and concepts that a study needs, and the concepts that it can use if they are at hand."""
    request = _request(settings)
    reads = Program(catalog, query).tables
    helpful = [] if is_usual(settings, query) else helpful_concepts(catalog, request, query, reads)
    return list(dict.fromkeys([*reads, *needed_concepts(catalog, request)])), helpful


def is_usual(settings: Settings, query: CohortFile | None) -> bool:
    """Whether a shipped cohort is asked the default question, so that every standard covariate is fair."""
    asked = replace(_request(settings), reference=None) != Request()
    return bool(query and not settings.table and not asked and _is_shipped(source_of(settings).catalog, query))


def survey(plan: Plan) -> Survey:
    """How a table's columns would be read, with whichever roles are known."""
    files = table_files(plan.settings, plan.frame)
    if plan.query is None:
        return survey_table(files.only_file(), files.roles, plan.frame)
    with cache.scratch() as scratch:
        contents, _ = shape_table(files, plan.query, scratch)
    return survey_table(Path(plan.query.name), files.roles, contents)


def table_files(settings: Settings, frame: pd.DataFrame | None = None) -> TableFiles:
    roles = Roles(**{field.name: getattr(settings, field.name) for field in fields(Roles)})
    return TableFiles(Path(str(settings.table)), roles, frame)


def _is_shipped(catalog: Catalog, query: CohortFile) -> bool:
    return query.sql in shipped(catalog.cohorts).values()


def _request(settings: Settings) -> Request:
    given = {field.name: getattr(settings, field.name) for field in fields(Request)}
    return Request(**given | ({} if "reference" in settings.model_fields_set else {"reference": None}))


def _build(opened: Database, settings: Settings, query: CohortFile) -> tuple[Cohort, SourceFacts]:
    """The cohort of an open source."""
    repair: Repair = repair_columns if opened.catalog.source == "eicu" else (lambda _, __, stays, ___: (stays, []))
    flags = settings.exclude or [], settings.ignore or [], settings.include or []
    cohort, facts = build_cohort(
        opened, query, repair, settings.covariates, settings.ethnicities, *flags, _request(settings)
    )
    if totals := compare_totals(opened, settings.min_cell):
        facts["totals"] = totals
    facts["warnings"] = protect_cautions(opened.cautions, settings.min_cell)
    facts["diagnosis_names"] = {} if "diagnosis" in facts["replaced"] else diagnosis_names()
    return cohort, facts
