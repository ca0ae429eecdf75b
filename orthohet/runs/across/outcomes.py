"""Run one study for each of several outcomes, from one loading of the data."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from threadpoolctl import threadpool_limits

from orthohet.errors import InputError, discreet
from orthohet.files import cache
from orthohet.parallel import Job, Spread
from orthohet.report.outcomes import write_outcomes
from orthohet.report.summary import Block
from orthohet.results.record import CohortFacts, SourceFacts
from orthohet.results.storage import read_tables, write_csv
from orthohet.runs import pipeline
from orthohet.runs.across.adjust import cells_across, overall_across
from orthohet.runs.archive.destination import Destination
from orthohet.runs.archive.folders import check_destination, publish
from orthohet.runs.archive.record import read_record
from orthohet.runs.inputs import Plan, load_cohort, plan_run, source_of, table_files, with_facts
from orthohet.runs.progress import progress
from orthohet.runs.settings import Settings, resolve
from orthohet.runs.stored import StoredStudy, load_study, store_study
from orthohet.sources.table.several import load_outcomes
from orthohet.study.cohort import Cohort, check_groups
from orthohet.study.model import FitOptions, Study

KEYS = ("outcome", "event", "kind", "time")
"""The settings that one of ``--outcomes`` stands for."""
FORMS = "NAME, NAME:count, NAME:continuous, NAME:TIME_COLUMN or NAME=EVENT"
SUMMARY = "outcomes"


def parse_outcome(text: str) -> dict[str, Any]:
    """The settings of a table's outcome, written as ``COLUMN[=EVENT[|EVENT…]][:KIND or TIME_COLUMN]``."""
    head, colon, tail = text.rpartition(":") if ":" in text else (text, "", "")
    column, equals, events = head.partition("=")
    if not column or (colon and not tail) or (equals and not all(events.split("|"))):
        raise InputError(f"--outcomes cannot read '{text}'. Write {FORMS}.")
    key = "kind" if tail in ("binary", "count", "continuous") else "time"
    return {"outcome": column} | ({"event": events.split("|")} if equals else {}) | ({key: tail} if colon else {})


def outcome_studies(base: Settings, outcomes: list[str]) -> dict[str, Settings]:
    """Each outcome's settings. They ignore the columns of all the others, and of the config file's own."""
    if len(set(outcomes)) < max(2, len(outcomes)):
        raise InputError("Give --outcomes at least two outcomes, each once. For one alone, use `orthohet run`.")
    if base.method != "calibrated":
        raise InputError(f"The method {base.method} does not hold its error rate. With --outcomes, leave --method out.")
    parsed = {text: parse_outcome(text) for text in outcomes}
    shared = {key: value for key, value in base.model_dump(exclude_unset=True).items() if key not in KEYS}
    columns = [each.get(key) for each in (*parsed.values(), base.model_dump()) for key in ("outcome", "time")]
    if not base.table:  # a named outcome is no column, and declares its own covariates
        named = source_of(base).catalog.questions.outcomes
        columns = [name for name in columns if name and name.lower() not in named]
    studies = {}
    names = set()
    for text, own in parsed.items():
        name = f"{base.study}-" + re.sub(r"\W+", "-", text).strip("-")[:60]
        while name.casefold() in names:
            name += "-2"
        names.add(name.casefold())
        mine = (None, own["outcome"], own.get("time"))
        changes: dict[str, Any] = {
            "name": name,
            "ignore": [c for c in dict.fromkeys([*(base.ignore or []), *columns]) if c not in mine],
        }
        if base.covariates is not None:
            changes["covariates"] = [column for column in base.covariates if column not in columns]
        studies[text] = resolve(**shared | own | changes)
    return studies


def run_outcomes(base: Settings, outcomes: list[str], out: Path, spread: Spread) -> list[Block]:
    """Write each outcome's run and their summary under ``out``. Every cohort is checked before any is fitted."""
    plans = {text: plan_run(settings) for text, settings in outcome_studies(base, outcomes).items()}
    places = {text: Destination(out.absolute() / _folder(plan.settings), False) for text, plan in plans.items()}
    check_destination(out / SUMMARY, SUMMARY, base.data)
    for text, place in places.items():
        place.check(plans[text].settings)
    folders: dict[int, Path] = {}

    def done(number: int, folder: Path) -> None:
        folders[number] = folder
        progress(f"Wrote {folder}")

    with cache.scratch() as scratch:
        progress("Building the cohorts")
        with discreet(), threadpool_limits(1):
            loaded = [_kept(*each, scratch / f"outcome-{i}") for i, each in enumerate(_load(plans, scratch))]
        jobs: list[Job] = [
            partial(pipeline.run, plan, place, pipeline.Runner())
            for plan, place in zip(loaded, places.values(), strict=True)
        ]
        spread(jobs, done)
    return summarise({text: folders[number] for number, text in enumerate(plans)}, out / SUMMARY)


def summarise(folders: dict[str, Path], out: Path) -> list[Block]:
    """Write the page and the tables of these outcomes' runs. They are made from what the runs wrote, and no more."""
    runs = {name: (read_tables(folder / "tables"), read_record(folder)) for name, folder in folders.items()}
    tables = {"outcomes": overall_across(runs), "cells": cells_across(runs)}
    with cache.scratch() as folder:
        for name, table in tables.items():
            write_csv(table, folder / f"{name}.csv")
        overview = write_outcomes(tables, runs, {name: home.name for name, home in folders.items()}, folder)
        publish(folder, out, SUMMARY)
    return overview


def _folder(settings: Settings) -> str:
    return re.sub(r"[^\w-]+", "-", settings.study)


def _load(plans: dict[str, Plan], scratch: Path) -> Iterator[tuple[Plan, Cohort, CohortFacts]]:
    """Each plan with its cohort. A table's may come to ignore more columns, which its settings then say."""
    first = next(iter(plans.values()))
    if first.settings.table is None:
        for number, plan in enumerate(plans.values()):  # each file is read into the cache by the first that needs it
            (work := scratch / f"work-{number}").mkdir()
            yield plan, *load_cohort(plan, work)
        return
    files = [table_files(plan.settings) for plan in plans.values()]
    for plan, (roles, cohort, facts) in zip(plans.values(), load_outcomes(files, first.query, scratch), strict=True):
        settings = plan.settings.model_copy(update={"ignore": roles.ignore})
        yield replace(plan, settings=settings), cohort, with_facts(cohort, cast(SourceFacts, facts))


def _kept(plan: Plan, cohort: Cohort, facts: CohortFacts, folder: Path) -> Plan:
    """The plan, with the way to its cohort. Only a path goes to the process that runs it."""
    settings = plan.settings
    reference = facts["reference"]
    try:
        check_groups(cohort, settings.subject, reference, settings.ethnicities)
    except InputError as error:
        raise InputError(f"For the outcome '{settings.outcome}': {error}") from None
    folder.mkdir()
    stored = store_study(Study(cohort, FitOptions(reference)), folder)
    return replace(plan, loaded=partial(_read_back, stored, facts))


def _read_back(stored: StoredStudy, facts: CohortFacts) -> tuple[Cohort, CohortFacts]:
    return load_study(stored).cohort, facts
