"""The cohort: all that a study knows of its data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from orthohet.errors import InputError, suggest

ROLES = ("outcome", "group", "diagnosis", "hospital", "person", "stay", "time", "limited", "fatal")
MOST_LABELS = {"group": 30, "diagnosis": 500}
"""These columns' values are printed, so they must be too few to be patients' own."""
LEAST_REFERENCE = 10
"""The people that the reference needs, to be split into folds."""
LEAST_EVENTS = 2
"""The people with the rarer outcome that it needs, so that every fold is trained on one."""
Kind = Literal["binary", "count", "continuous", "time"]


@dataclass(frozen=True)
class Cohort:
    """Three frames with a row for each stay, in an order that the data alone decide, and what is known of them.

    The covariates have a frame of their own, so a user's column can be called anything.

    Attributes:
        stays: The columns with a role. It always has ``outcome``, ``group``, ``diagnosis`` and ``person``. It may have:

            - ``hospital``, and ``stay``, the id of the stay;
            - ``time``, to the event or to censoring, which is never blank or negative;
            - ``limited``, which is 1 for an early limit on treatment, 0 for none, and blank if that is unknown;
            - ``fatal``, which for a length of stay says likewise whether the stay ended in death.
        covariates: What the baseline sees, which includes the diagnosis.
        adjusters: V, the numbers whose effect may differ between groups.
        attrition: The stays left after each rule.
        kind: What the outcome is: 0 or 1; a count or other amount that is never negative; any measurement; or for
            ``time``, 1 for an event and 0 for censoring.
        labels: What to call a covariate or an adjuster, if not by its name.
        prediction: The covariate that holds an outside severity score's predicted log odds, if there is one.
        severity: Covariates that stand for severity, in V or not. A firm finding must survive their missing values.
        unknown_group: The stays that were dropped only for having no known group, and the events among them.
            They passed every other rule. None if that cannot be known, as when the cohort's SQL selects by group.
        years: The first and the last calendar year of the stays, if the source tells them.
    """

    stays: pd.DataFrame
    covariates: pd.DataFrame
    adjusters: pd.DataFrame
    attrition: pd.DataFrame = field(default_factory=pd.DataFrame)
    kind: Kind = "binary"
    labels: dict[str, str] = field(default_factory=dict)
    prediction: str | None = None
    severity: list[str] = field(default_factory=list)
    unknown_group: tuple[int, int] | None = None
    years: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, table: pd.DataFrame, covariates: Sequence[str], adjusters: Sequence[str], **more: Any) -> "Cohort":
        """The cohort in one table whose columns are named for their roles, as simulations make them."""
        roles = [role for role in ROLES if role in table]
        return cls(table[roles], table[list(covariates)], table[list(adjusters)], **more)

    @property
    def incomplete(self) -> pd.DataFrame:
        """The adjusters and measures of severity that some stays lack, but not all."""
        others = [name for name in self.severity if name not in self.adjusters]
        columns = pd.concat([self.adjusters, self.covariates[others]], axis=1)
        return columns.loc[:, columns.isna().any() & columns.notna().any()]

    @property
    def clustered(self) -> bool:
        """Whether some people have several stays."""
        return bool(self.stays["person"].duplicated().any())

    def take(self, chosen: pd.Series) -> "Cohort":
        """The cohort of the stays that ``chosen`` marks."""
        stays, covariates, adjusters = (
            frame[chosen].reset_index(drop=True) for frame in (self.stays, self.covariates, self.adjusters)
        )
        return replace(self, stays=stays, covariates=covariates, adjusters=adjusters)

    def without_prediction(self) -> "Cohort":
        """The cohort without the outside score's prediction, as a covariate or as an adjuster."""
        covariates = self.covariates.drop(columns=self.prediction)
        adjusters = self.adjusters.drop(columns=self.prediction, errors="ignore")
        return replace(self, covariates=covariates, adjusters=adjusters, prediction=None)


def count_unknown_group(stays: pd.DataFrame) -> tuple[int, int]:
    """Count the stays that lack a group and nothing else, and the events among them."""
    if "outcome" not in stays or "group" not in stays:
        return 0, 0
    needed = [role for role in ("outcome", "diagnosis", "hospital") if role in stays]
    outcomes = stays["outcome"][stays["group"].isna() & stays[needed].notna().all(axis=1)]
    return len(outcomes), int(outcomes.sum())


def check_groups(cohort: Cohort, name: str, reference: str, wanted: list[str] | None) -> None:
    """Refuse a cohort from which no baseline can be learnt, or that has nobody to compare."""
    present = sorted(cohort.stays["group"].unique())
    for group in (reference, *(wanted or [])):
        if group not in present:
            role = "reference group" if group == reference else "group"
            raise InputError(
                f"The {role} '{group}' has no stay in the cohort {name}.{suggest(group, present)} "
                f"Choose from: {', '.join(present)}."
            )
    if len(present) == 1:
        raise InputError(f"The cohort {name} has only the reference group, so nobody to compare. Widen it.")
    if fault := _reference_fault(cohort, reference):
        raise InputError(
            f"The reference group '{reference}' has {fault} in the cohort {name}, so no baseline can be fitted. "
            "Widen the cohort, or choose another --reference."
        )


def can_be_fitted(cohort: Cohort, reference: str) -> bool:
    """Whether ``check_groups`` would let the cohort pass."""
    groups = set(cohort.stays["group"].unique())
    return reference in groups and len(groups) > 1 and _reference_fault(cohort, reference) is None


def _reference_fault(cohort: Cohort, reference: str) -> str | None:
    """What the reference has too little of. People are counted, since one person's stays share a fold."""
    stays = cohort.stays
    outcomes = stays[stays["group"] == reference].groupby("person")["outcome"].max()
    events = int(outcomes.ne(0).sum())
    unusual = len(outcomes) - outcomes.value_counts().max()
    if cohort.kind == "binary" and events == 0:
        return "no deaths"
    if cohort.kind == "time" and events < LEAST_EVENTS:
        return "too few events"
    if cohort.kind != "time" and unusual < LEAST_EVENTS:
        return "too few deaths or survivors" if cohort.kind == "binary" else "an outcome that hardly varies"
    if len(outcomes) < LEAST_REFERENCE:
        return "too few people"
    return None
