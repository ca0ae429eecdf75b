"""Flags: published cohorts often keep every stay, and mark those to drop or those to keep."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import Connection, identifier
from orthohet.errors import Caution, Notice, suggest
from orthohet.shell import command_line

FLAG = re.compile(r"(^|[\W_])excl(ude[ds]?|usions?)?($|[\W_\d])")
"""The names that exclusion flags usually have."""
INCLUSION = re.compile(r"(^|[\W_])(incl(ude[ds]?|usions?)?|eligib(le|ility)|in_?(cohort|study)|keep)($|[\W_\d])")


class Flag(NamedTuple):
    """A returned column that marks the stays to drop or, if it ``includes``, the only ones to keep."""

    name: str
    includes: bool = False

    @property
    def rule(self) -> str:
        return f"{'' if self.includes else 'not '}flagged by {self.name}"

    @property
    def passed(self) -> str:
        """A condition on ``selected``."""
        return f"{_value(self.name)} IS {'NOT ' if self.includes else ''}DISTINCT FROM 1"


def matching(columns: list[str], pattern: str) -> list[str]:
    """The columns that a pattern names. A ``*`` stands for any letters."""
    return [name for name in columns if name == pattern.lower() or fnmatchcase(name, pattern.lower())]


def named(file: CohortFile, columns: list[str], patterns: Sequence[str], option: str) -> list[str]:
    """The returned columns that the ``patterns`` of an option name, in their order."""
    names = []
    for pattern in patterns:
        if not (found := matching(columns, pattern)):
            hint = suggest(pattern, columns) or " Check the last SELECT."
            raise file.fault(f"{option} names '{pattern}', but the cohort returns no such column.{hint}")
        names += found
    return list(dict.fromkeys(names))


def named_flags(file: CohortFile, columns: list[str], exclude: Sequence[str], include: Sequence[str]) -> list[Flag]:
    """The flags in the order in which they apply: those that include come first."""
    keeping = named(file, columns, include, "--include")
    dropping = named(file, columns, exclude, "--exclude")
    for name in filter(dropping.__contains__, keeping):
        raise file.fault(f"both --include and --exclude name '{name}'. Name it once.")
    return [*(Flag(name, True) for name in keeping), *map(Flag, dropping)]


def _value(flag: str) -> str:
    """1 or 0, from a number, a boolean or its spelling; NULL if blank; and -1 for anything else."""
    text = f"nullif(trim(selected.{identifier(flag)}::VARCHAR), '')"
    number = f"coalesce(TRY_CAST({text} AS DOUBLE), TRY_CAST({text} AS BOOLEAN)::INTEGER, -1)"
    return f"CASE WHEN {text} IS NOT NULL THEN {number} END"


def kept(flags: Sequence[Flag]) -> str:
    """A condition on ``selected``: the stay passes all these flags."""
    return " AND ".join(["true", *(flag.passed for flag in flags)])


def _counts(connection: Connection, name: str, flags: Sequence[Flag] = ()) -> dict[float | None, int]:
    """How many of the stays that pass the ``flags`` have each value of a column."""
    query = f"SELECT {_value(name)}, count(*) FROM selected WHERE {kept(flags)} GROUP BY ALL"
    return dict(connection.execute(query).fetchall())


def check_flags(connection: Connection, file: CohortFile, flags: list[Flag]) -> Iterator[Caution]:
    """Refuse a flag that is not 1, 0 or blank, and warn of blanks."""
    for name, includes in flags:
        counts = _counts(connection, name)
        if set(counts) - {0, 1, None}:
            raise file.fault(f"the flag '{name}' must be 1, 0 or NULL. Compare it with something, as in {name} > 0.")
        if None in counts and 0 in counts:
            fact = f"Stays whose flag '{name}' is blank were {'dropped' if includes else 'kept'}."
            advice = f"To {'keep' if includes else 'drop'} them, return coalesce({name}, 1)."
            yield Caution(Notice(fact, advice), f"Stays: {counts[None]:,}.")


def redundant(connection: Connection, columns: list[str], flags: list[Flag]) -> list[str]:
    """The other flags that would drop no stay once ``flags`` are applied, as the parts of an overall flag do."""
    return [
        name
        for pattern, idle in ((FLAG, {0, None}), (INCLUSION, {1}))
        for name in (filter(pattern.search, columns) if flags else ())
        if set(_counts(connection, name, flags)) <= idle
    ]


def unapplied(connection: Connection, columns: list[str]) -> Iterator[Caution]:
    """Warn of columns that look like flags and would drop some stay, but were not named as flags."""
    if marking := [name for name in filter(FLAG.search, columns) if 1 in _counts(connection, name)]:
        fact = f"These columns look like exclusion flags, but exclude nobody and are covariates: {', '.join(marking)}."
        advice = f"To drop the stays that they mark, pass --exclude {command_line(marking)}."
        yield Caution(Notice(fact, advice, grave=True))
    values = {name: set(_counts(connection, name)) for name in filter(INCLUSION.search, columns) if name not in marking}
    if keeping := [name for name, found in values.items() if found <= {0, 1, None} and found != {1}]:
        names = ", ".join(keeping)
        fact = f"These columns look like inclusion flags, but include everybody and are covariates: {names}."
        advice = f"To keep only the stays that they mark, pass --include {command_line(keeping)}."
        yield Caution(Notice(fact, advice, grave=True))
