"""The outcomes, groups and divisions into cells that a source offers by name, as its ``questions.toml`` has them."""

import re
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Variable:
    """What an outcome, a group and a diagnosis each declare. With only a ``column``, it is a cohort's own.

    Attributes:
        column: Its column, in ``concept`` or else in a standard concept. NULL is unknown, and drops the stay.
        label: What the page calls it.
        known: The attrition's line for the stays that have it.
        left_out: Covariates that may not be adjusted for, and ``why``. Whatever contains one is left out too.
        adds: Extra covariates to adjust for.
        limits: Sentences for the page's limits.
        caveat: The one that must stand beside the findings, in brief.
    """

    column: str
    concept: str = ""
    label: str = ""
    known: str = ""
    left_out: list[str] = field(default_factory=list)
    why: str = ""
    adds: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    caveat: str = ""


@dataclass(frozen=True)
class Outcome(Variable):
    """An outcome.

    Attributes:
        kind: "binary", "count" or "continuous".
        unit: That of a count or a measurement.
        measured: One sentence with its definition and its time.
        death: Whether it is a death, so that early limits on treatment are checked.
        predicted: Whether the catalog's ``prediction`` is of this outcome.
        fatal: For a length of stay, the outcome that is 1 if death ended it.
        as_time: The caveat when this length is the time to another outcome.
        timed_by: The length of stay that ends with this event, and so can be the time to it.
        recorded: The attrition's line for the stays of hospitals that record it, if some may not.
        signs: A pattern for the columns from which a cohort's SQL would make an outcome like this one.
        like: Standard concepts' columns with which such an outcome would mostly agree.
    """

    kind: str = "binary"
    unit: str = ""
    measured: str = ""
    death: bool = False
    predicted: bool = False
    fatal: str = ""
    as_time: str = ""
    timed_by: str = ""
    recorded: str = ""
    signs: str = ""
    like: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Group(Variable):
    """A way to group patients. Without a ``reference``, the largest group is the default one."""

    reference: str = ""


@dataclass(frozen=True)
class Diagnosis(Variable):
    """A way to divide each group into cells. Bands are ``made_of`` covariates, which are still adjusted for.

    Its ``left_out`` is the covariate that the cells themselves are, if there is one.
    """

    made_of: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Extra:
    """A covariate that only some questions use. Its name is its column, in ``concept`` or else in a standard one.

    One that is ``severity`` joins V when a score there is left out: the first that contains nothing left out.
    """

    label: str
    concept: str = ""
    severity: bool = False


@dataclass(frozen=True)
class Questions:
    """What can be asked of a source. The first outcome, group and diagnosis are the defaults.

    Attributes:
        contains: For a pattern of scores, raw columns or other concepts' columns, what goes into them.
        limits: Sentences for the page's limits, whatever is asked.
    """

    outcomes: dict[str, Outcome] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)
    diagnoses: dict[str, Diagnosis] = field(default_factory=dict)
    extras: dict[str, Extra] = field(default_factory=dict)
    contains: dict[str, list[str]] = field(default_factory=dict)
    limits: list[str] = field(default_factory=list)

    def parts(self, names: list[str]) -> set[str]:
        """These columns, and all that they contain."""
        reached = list(names)
        for name in reached:
            for pattern, parts in self.contains.items():
                reached.extend(part for part in parts if part not in reached and re.fullmatch(pattern, name))
        return set(reached)


def read_questions(declared: dict[str, Any]) -> Questions:
    kinds = {"outcomes": Outcome, "groups": Group, "diagnoses": Diagnosis, "extras": Extra}
    tables: dict[str, Any] = {
        key: {name: kind(**entry) for name, entry in declared.get(key, {}).items()} for key, kind in kinds.items()
    }
    contains = {name: parts.split() for name, parts in declared.get("contains", {}).items()}
    return Questions(**tables, contains=contains, limits=declared.get("limits", []))
