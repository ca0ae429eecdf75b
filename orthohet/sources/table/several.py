"""Make the cohorts of several outcomes from one reading of a table."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from orthohet.database.cohortfile import CohortFile
from orthohet.errors import InputError
from orthohet.files.reader import Contents, as_numbers
from orthohet.screening.leakage import TELLS_OUTCOME
from orthohet.sources.table.catalog import TableFiles
from orthohet.sources.table.outcome import is_zero_or_one, likely_kind
from orthohet.sources.table.query import shape_table, shaped_cohort
from orthohet.sources.table.reading import contents_cohort, describe_input, naming, read_table
from orthohet.sources.table.roles import Roles
from orthohet.sources.table.stays import select_stays
from orthohet.study.cohort import Cohort


def load_outcomes(
    each: list[TableFiles], query: CohortFile | None, scratch: Path
) -> Iterator[tuple[Roles, Cohort, dict[str, Any]]]:
    """Each outcome's roles, cohort and facts. The sources differ only in the outcome and in what they ignore.

    A column that gives one outcome away would bring it in as the others' covariate, so their roles ignore it too.
    """
    files = TableFiles(each[0].location, _shared([own.roles for own in each]))
    if query is None:
        path = files.only_file()
        contents = read_table(path, files.roles, None)
        inputs = {"table": describe_input(path, None)}
    else:
        path = Path(query.name)
        contents, steps = shape_table(files, query, scratch)

    def as_read(roles: Roles) -> Contents:
        part = _part(contents, roles)
        ignore = roles.ignore or []
        if query is not None:
            return read_table(path, roles, part)
        blanked = {name: values for name, values in part.blanked.items() if name not in ignore}
        return replace(part, frame=part.frame.drop(columns=ignore), blanked=blanked)

    with naming(path):
        telling = [_telling(as_read(own.roles), own.roles) for own in each]
    for own, its in zip(each, telling, strict=True):
        more = [name for names in telling for name in names if name not in its]
        roles = replace(own.roles, ignore=list(dict.fromkeys([*(own.roles.ignore or []), *more])) or None)
        if query is None:
            yield roles, *contents_cohort(path, roles, as_read(roles), inputs)
        else:
            yield roles, *shaped_cohort(files, query, roles, _part(contents, roles), steps)


def _shared(each: list[Roles]) -> Roles:
    """Roles that read every outcome's columns, as covariates, and as text where an event is named."""
    first = each[0]
    columns = list(dict.fromkeys(name for roles in each for name in (roles.outcome, roles.time) if name))
    text = [name for name in first.categorical or [] if name not in columns]
    return replace(
        first,
        outcome=None,
        event=None,
        kind=None,
        time=None,
        ignore=[name for name in first.ignore or [] if name not in columns],
        adjust=[*(first.adjust or []), *columns],
        categorical=text + [str(roles.outcome) for roles in each if roles.event],
    )


def _part(contents: Contents, roles: Roles) -> Contents:
    """The table for one outcome. Another may have needed its columns as text, and what all ignore was never read."""
    frame = contents.frame.assign(**{name: None for name in roles.ignore or [] if name not in contents.frame})
    for name in filter(None, (roles.outcome, roles.time)):
        if name not in roles.text and frame[name].dtype.kind != "f":
            frame[name] = as_numbers(frame[name])
    return replace(contents, frame=frame)


def _telling(contents: Contents, roles: Roles) -> list[str]:
    """The columns that are left out for telling of this outcome. One that lacks its kind is refused."""
    name = str(roles.outcome)
    frame = contents.frame
    if not (roles.event or roles.is_amount or is_zero_or_one(frame[name])):
        kind = "binary" if roles.time else likely_kind(frame[name])
        event = f"{name}=EVENT:{roles.time}" if roles.time else f"{name}=EVENT"
        remedy = f"Name its event, as {event}." if kind == "binary" else f"Its values suggest {name}:{kind}."
        raise InputError(f"the outcome '{name}' is not 0 or 1. {remedy} `orthohet grid --help` lists the forms.")
    if roles.covariates is not None:
        return []
    readings = select_stays(frame, roles, contents.codes).readings
    return [name for name, reading in readings.items() if not reading.used and reading.reason in TELLS_OUTCOME]
