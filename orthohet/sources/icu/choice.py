"""Run a cohort's query and apply its flags: which stays it chooses, and which of its columns are left."""

from collections.abc import Callable, Sequence
from functools import partial

from orthohet.database import exclusions
from orthohet.database.attrition import Roster, Rule, own_rules
from orthohet.database.cohortfile import CohortFile, CohortFileError
from orthohet.database.connection import identifier, scalar
from orthohet.database.opening import Database
from orthohet.database.renamed import copies
from orthohet.database.selection import NUMERIC, merge_repeats, returned_columns, select
from orthohet.errors import Caution
from orthohet.shell import command_line
from orthohet.sources import lineage

REPLACEABLE = ("died", "ethnicity", "diagnosis")


def select_stays(
    database: Database,
    roster: Roster,
    file: CohortFile,
    exclude: Sequence[str],
    ignore: Sequence[str],
    include: Sequence[str] = (),
    roles: Sequence[str] = (),
) -> tuple[dict[str, str], list[Rule]]:
    """Run the query. Returns the types of the columns that are left, and its rules, the flags among them.

    ``roles`` are the returned columns that are the outcome, its time, the group or the diagnosis, and so no covariates.
    """
    connection = database.connection
    catalog = database.catalog
    cautions = database.cautions
    returned, key = returned_columns(database, file, ignore)
    del returned[key]
    ignored = exclusions.named(file, list(returned), ignore, "--ignore")
    extras = [name for name in returned if name not in (*REPLACEABLE, *roles, *catalog.identifiers)]
    flags = exclusions.named_flags(file, extras, exclude, include)
    named = [flag.name for flag in flags]
    ids = {name for column in catalog.identifiers for name in copies(file, column)}.difference(catalog.identifiers)
    if renamed := [name for name in returned if name in ids and name not in (*ignored, *REPLACEABLE, *roles, *named)]:
        cautions.append(Caution(f"These columns are ids by other names, and are left out: {', '.join(renamed)}."))
    returned = {name: kind for name, kind in returned.items() if name not in renamed}
    needed = [name for name in returned if name not in ignored or name in named]
    extras = [name for name in extras if name not in (*ignored, *renamed)]
    rules = own_rules(roster, select(database, file, key, needed))
    cautions += exclusions.check_flags(connection, file, flags)
    for i, flag in enumerate(flags, 1):
        left = roster.among(f"FROM selected WHERE {exclusions.kept(flags[:i])}")
        rules.append(Rule(flag.rule, left))
    others = {name: returned[name] for name in needed if not _is_usable(name, returned[name])}
    blank = [name for name in others if name in extras and not _count(database, name)]
    used = {*named, *ignored, *blank, *exclusions.redundant(connection, extras, flags)}
    extras = [name for name in extras if name not in used]
    _refuse_together(
        file,
        partial(lineage.check_lineage, catalog, file, extras),
        partial(_refuse_types, file, {name: kind for name, kind in others.items() if name not in blank}),
        partial(merge_repeats, database, file),
    )
    cautions += exclusions.unapplied(connection, extras)
    return {name: kind for name, kind in returned.items() if name not in used}, rules


def _is_usable(name: str, kind: str) -> bool:
    return bool(NUMERIC.fullmatch(kind) or (name != "died" and kind.startswith(("VARCHAR", "ENUM"))))


def _count(database: Database, name: str) -> int:
    return int(scalar(database.connection, f"SELECT count({identifier(name)}) FROM selected"))


def _refuse_types(file: CohortFile, columns: dict[str, str]) -> None:
    for name, kind in columns.items():
        raise file.fault(
            f"the column '{name}' has the type {kind}. Return a number, or text for a category. "
            f"Or pass --ignore {command_line(columns)}."
        )


def _refuse_together(file: CohortFile, *checks: Callable[[], None]) -> None:
    """Run every check, so that one message names all the flags that the cohort needs."""
    faults = []
    for check in checks:
        try:
            check()
        except CohortFileError as error:
            faults.append(error.problem)
    if faults:
        raise file.fault(" Also, ".join(faults))
