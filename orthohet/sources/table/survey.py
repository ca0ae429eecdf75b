"""Look a table over before any study of it, with as many of its roles as are known."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from orthohet.errors import InputError
from orthohet.files.file import Member
from orthohet.screening.columns import ColumnUse, Doubt, warn_of
from orthohet.screening.dates import DATE
from orthohet.sources.table.labels import Labels, merge_labels
from orthohet.sources.table.outcome import is_zero_or_one, likely_kind
from orthohet.sources.table.reading import Given, naming, read_table
from orthohet.sources.table.roles import Roles
from orthohet.sources.table.stays import select_stays

MOST_VALUES = 30
"""How many of an outcome's or a group's values are written down."""
STRAY = Doubt(
    "has words or labels among its numbers, so a run will refuse it",
    "Blank them with `missing`, list it as `categorical`, or leave it out. For a labelled scale, use `numeric`.",
)
UNREADABLE = ColumnUse("number", "holds numbers", (STRAY,))


@dataclass(frozen=True)
class Survey:
    """What may be written down of a table. None of it is a patient's own value.

    Attributes:
        readings: How each column without a role would be read.
        values: For the outcome and the group, the values that many rows share, commonest first.
        suggested: If the outcome is not 0 and 1, and has no event or kind, the kind that its values suggest.
    """

    readings: dict[str, ColumnUse]
    values: dict[str, list[str]]
    suggested: str | None
    labels: Labels
    warnings: list[str]

    @property
    def needs(self) -> list[str]:
        """The setting that the outcome still needs, if any."""
        return [] if self.suggested is None else ["event" if self.suggested == "binary" else "kind"]


def survey_table(path: Member, roles: Roles, given: Given = None) -> Survey:
    """Read a table as a run would, but leave open whatever the roles do."""
    contents = read_table(path, roles, given, survey=True)
    frame = contents.frame
    values = {}
    suggested = None
    if roles.outcome and roles.event is None and not roles.is_amount and not is_zero_or_one(frame[roles.outcome]):
        suggested = "binary" if roles.kind or roles.time else likely_kind(frame[roles.outcome])
    with naming(path):
        if not roles.columns:
            _check_header(frame)
        for name in filter(None, (roles.outcome, roles.group)):
            values[name] = [value.removesuffix(".0") for value in roles.shared_values(frame[name])[:MOST_VALUES]]
        labels = merge_labels(contents, roles)
        if suggested:
            frame = frame.drop(columns=roles.outcome)
            roles = replace(roles, outcome=None)
        selected = select_stays(frame, roles, contents.codes)
    wanted = selected.readings if roles.covariates is None else roles.named
    readings = selected.readings | {name: UNREADABLE for name in contents.unreadable if name in wanted}
    return Survey(readings, values, suggested, labels, [*selected.warnings, *contents.warnings, *warn_of(readings)])


def _check_header(frame: pd.DataFrame) -> None:
    """Refuse a file whose first line is a patient's row, which would be written down as the columns' names."""
    like_values = [
        bool(re.fullmatch(rf"[-+]?[\d.,]+|{DATE}", name.lower())) or bool((frame[name] == name).sum() > 1)
        for name in frame
    ]
    if sum(like_values) > len(like_values) / 3:
        raise InputError("its first line looks like values, and not like the names of columns. Give it a header line.")
