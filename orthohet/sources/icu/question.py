"""What a study asks of a source: its outcome, groups and cells, each one that the catalog names or the cohort's own."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from orthohet.database.catalog import Catalog
from orthohet.database.cohortfile import CohortFile
from orthohet.database.opening import Source
from orthohet.database.questions import Diagnosis, Group, Outcome, Variable
from orthohet.errors import InputError, suggest
from orthohet.results.record import QuestionFacts

TIME = "Time to the outcome"
"""No returned column has these names, since they are all in lower case."""
FLAGS = {"died": "outcome", "ethnicity": "group", "diagnosis": "diagnosis", TIME: "time"}
"""The setting that chooses each of these columns of a cohort."""
OWN_OUTCOME = (
    "The cohort's SQL defines the outcome. The covariates describe the first day, so they may follow an outcome that "
    "can occur then. Any that were left out may also have shown the need for a treatment."
)
AT_DISCHARGE = "Each event is taken to come at that discharge. If it need not, return its own time for --time."
GROUPING = ("ethnicity", "diagnosis")
V = TypeVar("V", bound=Variable)


@dataclass(frozen=True)
class Request:
    """The settings that ask the question. None is the default, or what the cohort returns in its place."""

    outcome: str | None = None
    kind: str | None = None
    time: str | None = None
    group: str | None = None
    diagnosis: str | None = None
    reference: str | None = None


@dataclass(frozen=True)
class Question:
    """A request, worked out for one cohort. ``own`` has the returned column for each role that takes one."""

    outcome: Outcome
    group: Group
    diagnosis: Diagnosis
    time: Outcome | None
    kind: str
    own: dict[str, str]

    @property
    def roles(self) -> dict[str, Variable]:
        """By their columns' names in the cohort."""
        roles = {"died": self.outcome, TIME: self.time, "ethnicity": self.group, "diagnosis": self.diagnosis}
        return {role: variable for role, variable in roles.items() if variable}

    def replaced(self, catalog: Catalog) -> list[str]:
        """The roles that are not filled as they are by default."""
        usual = {role: default(offered(catalog, role)) for role in ("died", "ethnicity", "diagnosis")}
        return [role for role in usual if self.roles[role] is not usual[role] or (role == "died" and self.time)]


def offered(catalog: Catalog, role: str) -> Mapping[str, Any]:
    """What the catalog names for a role. Any length can be a time."""
    asked = catalog.questions
    lengths = {name: outcome for name, outcome in asked.outcomes.items() if outcome.as_time}
    by_role: dict[str, Mapping[str, Any]] = {"died": asked.outcomes, "ethnicity": asked.groups, TIME: lengths}
    return by_role.get(role, asked.diagnoses)


def default(variables: Mapping[str, V]) -> V:
    return next(iter(variables.values()))


def check_request(source: Source, request: Request, columns: str | None) -> None:
    """Refuse a request that the source cannot answer. ``columns`` names all that the cohort returns, if known."""
    catalog = source.catalog
    for role, name in _given(request):
        if name not in offered(catalog, role):
            if columns is not None and name not in re.findall(r"\w+", columns):
                raise InputError(_unknown(catalog, role, name, []))
            continue
        variable = offered(catalog, role)[name]
        made_of = variable.made_of if role == "diagnosis" else []
        require_tables(source, f"--{FLAGS[role]} {name}", _concepts(catalog, variable), made_of)
    if request.time and request.kind not in (None, "binary"):
        raise InputError(f"--time is for an outcome of 0 or 1, and does not go with --kind {request.kind}.")
    outcomes = catalog.questions.outcomes
    usual = request.outcome is None and columns is not None and "died" not in columns
    if named := default(outcomes) if usual else outcomes.get((request.outcome or "").lower()):
        _kind(request, named, own=False)
        _check_time(catalog, request, named)


def require_tables(source: Source, what: str, concepts: list[str], covariates: list[str]) -> None:
    """Refuse ``what`` if the data lacks a table behind these concepts or covariates."""
    catalog = source.catalog
    feeding = [table.name for table in catalog.tables.values() if set(table.feeds).intersection(covariates)]
    if lacking := [table for table in catalog.tables_behind([*concepts, *feeding]) if not source.has(table)]:
        raise InputError(
            f"{what} needs {' and '.join(lacking)}, which the data lacks. "
            f"Pass --data with a copy of {catalog.name} that has {'them' if len(lacking) > 1 else 'it'}."
        )


def needed_concepts(catalog: Catalog, request: Request) -> list[str]:
    """The optional concepts that hold what the request names."""
    named = [offered(catalog, role).get(name) for role, name in _given(request)]
    return list(dict.fromkeys(name for variable in named if variable for name in _concepts(catalog, variable)))


def helpful_concepts(catalog: Catalog, request: Request, query: CohortFile, reads: list[str]) -> list[str]:
    """Those that show what a cohort's own outcome or groups are, and that stand in for a covariate left out."""
    asked = catalog.questions
    words = set(re.findall(r"\w+", " ".join([query.sql, *query.queries.values()]).lower()))
    names = [each.concept for each in asked.groups.values()]
    names += [extra.concept for extra in asked.extras.values() if extra.severity]
    if request.outcome.lower() not in asked.outcomes if request.outcome else "died" in words:
        read = set(catalog.tables_behind(reads)).difference(catalog.core)
        for outcome in asked.outcomes.values():
            spoken_of = outcome.signs and any(re.fullmatch(outcome.signs, word) for word in words)
            if spoken_of or read.intersection(catalog.tables_behind([outcome.concept])):
                names += _concepts(catalog, outcome)
    return [name for name in dict.fromkeys(names) if name in catalog.optional]


def pose(catalog: Catalog, request: Request, file: CohortFile, returned: list[str]) -> Question:
    """Say what fills each role. A name that the catalog knows is the catalog's, but for the role's own name."""
    given = dict(_given(request))
    asked = catalog.questions
    own = {}
    for role in FLAGS:
        name = given.get(role, role)
        if name in returned and (name == role or name not in offered(catalog, role)):
            own[role] = name
        elif role in given and name not in offered(catalog, role):
            raise file.fault(_unknown(catalog, role, name, returned))
    for name in own.values():
        if name in catalog.identifiers or list(own.values()).count(name) > 1:
            fault = "identifies stays or people" if name in catalog.identifiers else "is given two roles"
            raise file.fault(f"the column '{name}' {fault}. Name another.")

    def choose(role: str, variables: Mapping[str, V], **more: Any) -> V:
        usual = default(variables)
        if role not in own:
            return variables[given[role]] if role in given else usual
        if own[role] == role:
            return type(usual)(role, known=f"{role} recorded" if role == "ethnicity" else usual.known)
        return type(usual)(own[role], label=own[role], known=f"{own[role]} recorded", **more)

    outcome = choose("died", asked.outcomes)
    beside_bands = [name for bands in asked.diagnoses.values() for name in bands.adds]
    diagnosis = choose("diagnosis", asked.diagnoses, adds=list(dict.fromkeys(beside_bands)))
    time = choose(TIME, asked.outcomes) if TIME in given else None
    kind = _kind(request, outcome, "died" in own)
    if "died" not in own:
        _check_time(catalog, request, outcome)
    return Question(outcome, choose("ethnicity", asked.groups), diagnosis, time, kind, own)


def describe(catalog: Catalog, question: Question) -> QuestionFacts:
    """What the page needs to know of the question, where it is not the default one. Empty entries are left out."""
    outcome = question.outcome
    replaced = question.replaced(catalog)
    facts = QuestionFacts(limits=_limits(catalog, question), caveats=_caveats(question))
    if "died" in replaced:
        facts["outcome"] = outcome.label
        facts["unit"] = outcome.unit
        facts["measured"] = outcome.measured
        facts["fatal"] = outcome.death
        if question.time:
            facts["time"] = question.time.label
    if "ethnicity" in replaced:
        facts["group"] = question.group.label
    if "diagnosis" in replaced:
        facts["diagnosis"] = question.diagnosis.label
    return cast(QuestionFacts, {key: value for key, value in facts.items() if value})


def _limits(catalog: Catalog, question: Question) -> list[str]:
    """Sentences on what the data cannot show about this question."""
    limits = []
    if "died" in question.own and not question.outcome.death:
        limits.append(OWN_OUTCOME)
    limits += catalog.questions.limits
    for variable in (question.outcome, question.group, question.diagnosis):
        limits += variable.limits
    if question.time:
        limits.append(question.time.as_time)
    return [limit for limit in dict.fromkeys(limits) if limit]


def _caveats(question: Question) -> list[str]:
    """Sentences that must stand beside the answer."""
    caveats = [question.outcome.caveat, question.group.caveat, question.diagnosis.caveat]
    if question.time:
        caveats.append(question.time.as_time)
        if "died" in question.own and TIME not in question.own:
            caveats.append(AT_DISCHARGE)
    return [caveat for caveat in caveats if caveat]


def _given(request: Request) -> Iterator[tuple[str, str]]:
    for role, flag in FLAGS.items():
        if (name := getattr(request, flag)) is not None:
            yield role, name.lower()


def _concepts(catalog: Catalog, variable: Variable) -> list[str]:
    asked = catalog.questions
    names = [variable.concept, *(asked.extras[name].concept for name in variable.adds)]
    if isinstance(variable, Outcome) and variable.fatal:
        names.append(asked.outcomes[variable.fatal].concept)
    return [name for name in names if name in catalog.optional]


def _kind(request: Request, outcome: Outcome, own: bool) -> str:
    """A named outcome has its kind, though a length may be compared by difference instead."""
    kind = request.kind or outcome.kind
    if not own and (kind == "binary") != (outcome.kind == "binary"):
        is_what = "is 0 or 1" if outcome.kind == "binary" else "is an amount"
        raise InputError(f"The outcome, {outcome.label}, {is_what}. Leave out --kind, or choose another --outcome.")
    if request.time and kind != "binary":
        raise InputError(f"--time is for an outcome of 0 or 1, which {outcome.label} is not. Leave one of them out.")
    return "time" if request.time else kind


def _check_time(catalog: Catalog, request: Request, outcome: Outcome) -> None:
    """Refuse a length of stay as the time to a named outcome that does not end it."""
    name = (request.time or "").lower()
    if name in offered(catalog, TIME) and name != outcome.timed_by:
        remedy = f"Pass --time {outcome.timed_by}" if outcome.timed_by else "Leave out --time"
        raise InputError(
            f"--time {name} is not the time to {outcome.label}, which need not come at the end of that stay. "
            f"{remedy}, or name a column of the cohort that has the time to the event or to censoring."
        )


def _unknown(catalog: Catalog, role: str, name: str, returned: list[str]) -> str:
    names = list(offered(catalog, role))
    return (
        f"--{FLAGS[role]} names '{name}', which neither {catalog.name} nor the cohort has."
        f"{suggest(name, [*names, *returned])} Give a column that the cohort returns, or one of: {', '.join(names)}."
    )
