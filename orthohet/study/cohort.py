"""The cohort: all that a study knows of its data."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from orthohet.errors import InputError, suggest

CELL = ["ethnicity", "diagnosis"]
"""The key of a cell in every table, whatever the groups and diagnoses are."""
RESERVED = ("died", "ethnicity", "diagnosis", "hospital", "person", "stay")
MAX_GROUPS = {"ethnicity": 30, "diagnosis": 500}
LEAST_REFERENCE, LEAST_DEATHS = 10, 2
Tables = dict[str, pd.DataFrame]
Kind = Literal["binary", "count", "continuous", "time"]


@dataclass(frozen=True)
class Cohort:
    """A row for each stay, and the attrition that led to them.

    Attributes:
        stays: At patient level, in an order that the data alone decide. Its columns are ``died`` (the outcome),
            ``ethnicity``, ``diagnosis``, ``person``, ``hospital`` if that is known, and those named below.
        covariates: The columns that the baseline sees.
        adjusters: V, the numeric columns whose effect may differ between groups.
        attrition: The stays left after each rule.
        labels: What to call a covariate, if not by its name.
        prediction: The covariate that holds an outside severity score's predicted log odds, if there is one.
        limited: The column that is 1 for a stay with an early limit on treatment, 0 without, and blank if unknown.
        unknown_group: The stays that were dropped only for having no known group, and the deaths among them.
            They passed every other rule. None if that cannot be known, as when the cohort's SQL selects by group.
        severity: Covariates that stand for severity, in V or not. A firm finding must survive their missing values.
        kind: What ``died`` holds: 0 or 1; a count or other amount that is never negative; any measurement; or for
            ``time``, 1 for an event and 0 for censoring.
        time: For that kind, the column with the time to the event or to censoring. It is never blank or negative.
        fatal: For a length of stay, the column that is 1 for a stay that ended in death, 0 if not, blank if unknown.
    """

    stays: pd.DataFrame
    covariates: list[str]
    adjusters: list[str]
    attrition: pd.DataFrame = field(default_factory=pd.DataFrame)
    labels: dict[str, str] = field(default_factory=dict)
    prediction: str | None = None
    limited: str | None = None
    unknown_group: tuple[int, int] | None = None
    severity: list[str] = field(default_factory=list)
    kind: Kind = "binary"
    time: str | None = None
    fatal: str | None = None

    @property
    def incomplete(self) -> list[str]:
        """The columns of V and severity that some stays lack, but not all."""
        names = dict.fromkeys([*self.adjusters, *self.severity])
        return [name for name in names if 0 < self.stays[name].isna().sum() < len(self.stays)]

    @property
    def clustered(self) -> bool:
        """Whether some people have several stays."""
        return bool(self.stays["person"].duplicated().any())


def count_unknown_group(stays: pd.DataFrame) -> tuple[int, int]:
    """Count the stays that lack a group and nothing else, and the deaths among them."""
    if "died" not in stays or "ethnicity" not in stays:
        return 0, 0
    needed = [role for role in ("died", "diagnosis", "hospital") if role in stays]
    died = stays["died"][stays["ethnicity"].isna() & stays[needed].notna().all(axis=1)]
    return len(died), int(died.sum())


def check_groups(cohort: Cohort, name: str, reference: str, wanted: list[str] | None) -> None:
    """Refuse a cohort from which no baseline can be learnt, or that has nobody to compare."""
    stays = cohort.stays
    present = sorted(stays["ethnicity"].unique())
    for group in (reference, *(wanted or [])):
        if group not in present:
            role = "reference group" if group == reference else "group"
            raise InputError(
                f"The {role} '{group}' has no stay in the cohort {name}.{suggest(group, present)} "
                f"Choose from: {', '.join(present)}."
            )
    if len(present) == 1:
        raise InputError(f"The cohort {name} has only the reference group, so nobody to compare. Widen it.")
    people = stays[stays["ethnicity"] == reference].groupby("person")["died"].max()
    deaths, binary = int(people.ne(0).sum()), cohort.kind == "binary"
    unusual = len(people) - people.value_counts().max()
    faults = {
        "no deaths": binary and deaths == 0,
        "too few deaths or survivors": binary and unusual < LEAST_DEATHS,
        "too few events": cohort.kind == "time" and deaths < LEAST_DEATHS,
        "an outcome that hardly varies": cohort.kind != "time" and unusual < LEAST_DEATHS,
        "too few people": len(people) < LEAST_REFERENCE,
    }
    for fault in filter(faults.get, faults):
        raise InputError(
            f"The reference group '{reference}' has {fault} in the cohort {name}, so no baseline can be fitted. "
            "Widen the cohort, or choose another --reference."
        )
