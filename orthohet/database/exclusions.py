"""Exclusion flags: published cohorts often keep every stay, and mark those to drop."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import Connection, identifier
from orthohet.errors import Caution, suggest

FLAG = re.compile(r"(^|[\W_])excl(ude[ds]?|usions?)?($|[\W_\d])")
"""The names that exclusion flags usually have."""


def matching(columns: list[str], pattern: str) -> list[str]:
    """The columns that a pattern names. A ``*`` stands for any letters."""
    return [name for name in columns if name == pattern.lower() or fnmatchcase(name, pattern.lower())]


def named(file: CohortFile, columns: list[str], patterns: list[str], option: str) -> list[str]:
    """The returned columns that the ``patterns`` of an option name, in their order."""
    names = []
    for pattern in patterns:
        if not (found := matching(columns, pattern)):
            hint = suggest(pattern, columns) or " Check the last SELECT."
            raise file.fault(f"{option} names '{pattern}', but the cohort returns no such column.{hint}")
        names += found
    return list(dict.fromkeys(names))


def _value(flag: str) -> str:
    """1 or 0, from a number, a boolean or its spelling; NULL if blank; and -1 for anything else."""
    text = f"nullif(trim(selected.{identifier(flag)}::VARCHAR), '')"
    number = f"coalesce(TRY_CAST({text} AS DOUBLE), TRY_CAST({text} AS BOOLEAN)::INTEGER, -1)"
    return f"CASE WHEN {text} IS NOT NULL THEN {number} END"


def kept(flags: list[str]) -> str:
    """A condition on ``selected``: none of these flags marks the stay."""
    return " AND ".join(["true", *(f"{_value(flag)} IS DISTINCT FROM 1" for flag in flags)])


def check_flags(connection: Connection, file: CohortFile, flags: list[str]) -> Iterator[Caution]:
    """Refuse a flag that is not 1, 0 or blank, and warn of blanks."""
    for flag in flags:
        counts = dict(connection.execute(f"SELECT {_value(flag)}, count(*) FROM selected GROUP BY ALL").fetchall())
        if set(counts) - {0, 1, None}:
            raise file.fault(f"the flag '{flag}' must be 1, 0 or NULL. Compare it with something, as in {flag} > 0.")
        if None in counts and 0 in counts:
            yield Caution(
                f"Stays whose flag '{flag}' is blank were kept. To drop them, return coalesce({flag}, 1).",
                f"Stays: {counts[None]:,}.",
            )


def redundant(connection: Connection, columns: list[str], flags: list[str]) -> list[str]:
    """The other flags that mark no stay once ``flags`` are applied, as the parts of an overall flag do."""
    return [
        name
        for name in (filter(FLAG.search, columns) if flags else ())
        if not connection.execute(f"FROM selected WHERE {kept(flags)} AND {_value(name)} <> 0 LIMIT 1").fetchall()
    ]


def unapplied(connection: Connection, columns: list[str]) -> Iterator[Caution]:
    """Warn of columns that look like flags and mark some stay, but were not named as flags."""
    marking = [
        name
        for name in filter(FLAG.search, columns)
        if connection.execute(f"FROM selected WHERE {_value(name)} = 1 LIMIT 1").fetchall()
    ]
    if marking:
        yield Caution(
            f"These columns look like exclusion flags, but exclude nobody and are covariates: {', '.join(marking)}. "
            f"To drop the stays that they mark, pass --exclude {' '.join(marking)}."
        )
