"""What the user has said of a table's columns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from orthohet.errors import InputError
from orthohet.screening.columns import Wishes
from orthohet.study.cohort import Kind

ROLES = ("outcome", "group", "diagnosis", "hospital", "person", "stay", "time")
MANY = 11
"""A value is printed only if this many rows share it, so that it is no patient's own."""


@dataclass(frozen=True)
class Roles:
    """The settings of ``orthohet run --table`` that describe the table. Only ``init`` may lack the first three."""

    outcome: str | None = None
    group: str | None = None
    reference: str | None = None
    event: list[str] | None = None
    kind: Kind | None = None
    time: str | None = None
    diagnosis: str | None = None
    hospital: str | None = None
    person: str | None = None
    stay: str | None = None
    covariates: list[str] | None = None
    adjust: list[str] | None = None
    severity: str | None = None
    ethnicities: list[str] | None = None
    ignore: list[str] | None = None
    categorical: list[str] | None = None
    numeric: list[str] | None = None
    missing: list[str] | dict[str, list[str]] | None = None
    labels: dict[str, dict[str, Any]] | None = None
    min_cell: int = 0

    def __post_init__(self) -> None:
        if self.is_amount and self.time is not None:
            raise InputError(
                f"--time does not go with --kind {self.kind}. For a time to an event, leave --kind out, and give "
                "--outcome the column that is 1 for the event and 0 for censoring."
            )
        if self.is_amount and self.event is not None:
            raise InputError(
                f"--event makes the outcome 0 or 1, so it does not go with --kind {self.kind}. Leave one of them out."
            )
        if self.time is not None and self.time == self.outcome:
            raise InputError(
                f"'{self.time}' is both the outcome and the time. Give --outcome the column that is 1 for the event "
                "and 0 for censoring. If no time is censored, leave --time out and pass --kind count."
            )
        if [*self.columns.values(), *(self.adjust or []), *(self.ignore or [])].count(self.time or "") > 1:
            raise InputError(f"The column '{self.time}' is given two roles. Name it once.")
        if self.severity in (*self.columns.values(), *(self.ignore or [])):
            raise InputError(f"The column '{self.severity}' is no covariate, so it cannot be --severity. Name another.")

    @property
    def is_amount(self) -> bool:
        """Whether the outcome is a count or a measurement, and not an event."""
        return self.kind in ("count", "continuous")

    @property
    def columns(self) -> dict[str, str]:
        """The table's name for each column of the cohort that is not a covariate."""
        return {role: getattr(self, role) for role in ROLES if getattr(self, role) is not None}

    @property
    def named(self) -> list[str]:
        """The covariates that the user named, which no guess leaves out."""
        return [*(self.covariates or []), *(self.adjust or []), *filter(None, [self.severity])]

    @property
    def wishes(self) -> Wishes:
        return Wishes(self.named, self.covariates is not None, self.numeric or [], self.categorical or [])

    @property
    def text(self) -> list[str]:
        """The columns that are read as text, whatever they hold."""
        numbers = ("time",) if self.event is not None else ("time", "outcome")
        roles = [name for role, name in self.columns.items() if role not in numbers]
        used = [name for name in self.categorical or [] if self.covariates is None or name in self.named]
        return roles + [name for name in used if name not in (self.outcome, self.time, *(self.ignore or []))]

    def blanks(self, column: str) -> list[str]:
        """The values that mean 'not recorded' in a column. A list for all columns spares the ids."""
        if isinstance(self.missing, dict):
            return self.missing.get(column, [])
        return [] if column in (self.hospital, self.person, self.stay) else self.missing or []

    def shared_values(self, column: pd.Series) -> list[str]:
        """A column's values that many rows share, commonest first."""
        counts = column.value_counts().sort_index().sort_values(ascending=False, kind="stable")
        return [str(value) for value in counts.index[counts >= max(MANY, self.min_cell)]]
