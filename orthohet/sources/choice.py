"""Run a cohort's query and apply its flags: which stays it chooses, and which of its columns are left."""

import shlex
from collections.abc import Sequence

from orthohet.database import exclusions
from orthohet.database.attrition import Roster, Rule, own_rules
from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import identifier, scalar
from orthohet.database.opening import Database
from orthohet.database.renamed import copies
from orthohet.database.selection import NUMERIC, returned_columns, select
from orthohet.errors import Caution
from orthohet.sources import leakage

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
    connection, catalog, cautions = database.connection, database.catalog, database.cautions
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
    if not flags:  # otherwise it takes the rows to tell which columns are covariates
        leakage.check_lineage(catalog, file, extras)
    rules = own_rules(roster, select(database, file, key, needed))
    unused = _blank_of_other_types(database, file, {name: returned[name] for name in needed})
    cautions += exclusions.check_flags(connection, file, flags)
    for i, flag in enumerate(flags, 1):
        left = roster.among(f"FROM selected WHERE {exclusions.kept(flags[:i])}")
        rules.append(Rule(flag.rule, left))
    used = {*named, *ignored, *unused, *exclusions.redundant(connection, extras, flags)}
    extras = [name for name in extras if name not in used]
    if flags:
        leakage.check_lineage(catalog, file, extras)
    cautions += exclusions.unapplied(connection, extras)
    return {name: kind for name, kind in returned.items() if name not in used}, rules


def _blank_of_other_types(database: Database, file: CohortFile, returned: dict[str, str]) -> list[str]:
    """The columns that are neither numbers nor text. They are refused unless they hold nothing."""
    others = [
        name
        for name, kind in returned.items()
        if not NUMERIC.fullmatch(kind) and (name == "died" or not kind.startswith(("VARCHAR", "ENUM")))
    ]
    filled = [name for name in others if scalar(database.connection, f"SELECT count({identifier(name)}) FROM selected")]
    if refused := [name for name in others if name in filled or name in REPLACEABLE]:
        raise file.fault(
            f"the column '{refused[0]}' has the type {returned[refused[0]]}. Return a number, or text for a category. "
            f"Or pass --ignore {shlex.join(refused)}."
        )
    return others
