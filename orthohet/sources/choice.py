"""Run a cohort's query and apply its flags: which stays it chooses, and which of its columns are left."""

from collections.abc import Sequence

from orthohet.database import exclusions
from orthohet.database.attrition import Roster, Rule, own_rules
from orthohet.database.cohortfile import CohortFile
from orthohet.database.opening import Database
from orthohet.database.selection import returned_columns, select
from orthohet.sources import leakage

REPLACEABLE = ("died", "ethnicity", "diagnosis")


def select_stays(
    database: Database,
    roster: Roster,
    file: CohortFile,
    exclude: Sequence[str],
    ignore: Sequence[str],
    include: Sequence[str] = (),
) -> tuple[dict[str, str], list[Rule]]:
    """Run the query. Returns the types of its columns but for the flags, and its rules, the flags among them."""
    connection, catalog, cautions = database.connection, database.catalog, database.cautions
    returned = returned_columns(database, file)
    extras = [name for name in returned if name not in (*REPLACEABLE, *catalog.identifiers)]
    flags = exclusions.named_flags(file, extras, exclude, include)
    ignored = exclusions.named(file, [name for name in returned if name != catalog.stay], ignore, "--ignore")
    extras = [name for name in extras if name not in ignored]
    if not flags:  # otherwise it takes the rows to tell which columns are covariates
        leakage.check_lineage(catalog, file, extras)
    rules = own_rules(roster, select(database, file))
    cautions += exclusions.check_flags(connection, file, flags)
    for i, flag in enumerate(flags, 1):
        left = roster.among(f"FROM selected WHERE {exclusions.kept(flags[:i])}")
        rules.append(Rule(flag.rule, left))
    used = {*(flag.name for flag in flags), *ignored, *exclusions.redundant(connection, extras, flags)}
    extras = [name for name in extras if name not in used]
    if flags:
        leakage.check_lineage(catalog, file, extras)
    cautions += exclusions.unapplied(connection, extras)
    return {name: kind for name, kind in returned.items() if name not in used}, rules
