"""Every setting of a study, declared once.

A field here is a flag with its help, a key of the config file, an attribute of ``Settings``, a keyword of
``orthohet.run`` and a parameter of ``study_flow``. Its class says which other commands take it.
This module imports no library, since `orthohet --help` reads it.
"""

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Annotated, Any, Generic, Literal, ParamSpec, TypeVar, get_args, get_origin

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = Any

Held = TypeVar("Held")
Given = TypeVar("Given")
P = ParamSpec("P")
R = TypeVar("R")


class Setting(Generic[Held, Given]):
    """The two types of a setting: as ``Settings`` holds it, and as a caller may give it. None means "not given"."""

    if TYPE_CHECKING:  # checkers take a dataclass's attribute from the first method, and its keyword from the second

        def __get__(self, options: object, owner: object) -> Held: ...
        def __set__(self, options: object, value: Given | None) -> None: ...


Place = str | os.PathLike[str]
Dialect = Literal["duckdb", "postgres", "bigquery"]
MethodName = Literal["calibrated", "paper", "authors"]
OutcomeKind = Literal["binary", "count", "continuous"]
Learner = Literal["xgboost", "glm", "neural"]

Text = Setting[str | None, str]
Switch = Setting[bool, bool]
Names = Setting[list[str] | None, str | Sequence[str]]
File = Annotated[Setting[str | None, Place], "path"]
"""Made absolute. In a config file, it is relative to that file."""
Values = str | float | Sequence[str | float]
Labels = Annotated[Setting[list[str] | None, Values], "label"]
"""Values of a column, spelt as the table's reader spells them. One value may stand for a list of one."""


def setting(help: str, default: Any = None, *, only: Literal["eicu", "table"] | None = None, **limits: int) -> Any:
    """Declare a setting. ``only`` is the one source that it goes with, and ``limits`` are as in pydantic's Field."""
    return field(default=None, metadata={"help": help, "default": default, "only": only, "limits": limits})


@dataclass(kw_only=True)
class DataOptions:
    """The settings of every command that reads data."""

    data: File = setting(
        "The folder, zip or database file of eICU or MIMIC-IV. Without it, built-in synthetic data.", only="eicu"
    )
    min_cell: Setting[int, int] = setting("Hide counts below this, and whatever would reveal them.", 0, ge=0)
    allow_subset: Switch = setting("Accept tables that were cut down on purpose.", False, only="eicu")
    recode: Setting[dict[str, dict[str, str]] | None, dict[str, dict[str, str]]] = setting(
        "For each column, the values of your data and the database's words for them.", only="eicu"
    )


@dataclass(kw_only=True)
class CohortOptions(DataOptions):
    """The settings that choose a cohort, which `export` takes."""

    cohort: Setting[str, Place] = setting(
        "A .sql file, or for eICU and MIMIC-IV a shipped cohort, by default first_stay.", "first_stay"
    )
    dialect: Setting[Dialect | None, Dialect] = setting("The SQL that the cohort is written in.", only="eicu")
    queries: File = setting("A folder of .sql files that the cohort may use by name.", only="eicu")
    cohort_table: Text = setting(
        "The table that is the cohort, if its script makes several. The default is the last with the stays' id.",
        only="eicu",
    )
    include: Names = setting("Columns of the cohort that flag the only stays to keep.", only="eicu")
    exclude: Names = setting("Columns of the cohort that flag stays to leave out.", only="eicu")
    ignore: Names = setting("Columns of the cohort or table to leave out, such as those known only after admission.")
    outcome: Text = setting(
        "The outcome's column. For eICU and MIMIC-IV, also a name: hospital_death (the default), icu_death, "
        "ventilation, vasopressors, dialysis, treatment_limit, icu_days or hospital_days."
    )
    kind: Setting[OutcomeKind | None, OutcomeKind] = setting(
        "What the outcome is: 0 or 1, a count or length of stay (compared by ratio), or a measurement (by difference)."
    )
    time: Text = setting("The column with the time to the outcome's event, or to censoring. Gives hazard ratios.")
    group: Text = setting(
        "The column of groups. For eICU and MIMIC-IV, also a name: ethnicity (the default), sex or ethnicity_and_sex."
    )
    diagnosis: Text = setting(
        "The column that divides each group into cells. For eICU and MIMIC-IV, also a name: admission (the default), "
        "or age or severity for bands of them."
    )
    reference: Annotated[Setting[str, str | float], "label"] = setting(
        "The group to compare with. For eICU and MIMIC-IV the default is Caucasian, Male, or the largest group.",
        "Caucasian",
    )
    covariates: Names = setting(
        "The covariates. The default is a database's standard ones, or a table's other columns."
    )
    ethnicities: Names = setting("The groups to compare with the reference. The default is all.", min_length=1)


@dataclass(kw_only=True)
class TableOptions(CohortOptions):
    """The settings that describe a table of the user's own, which `check` takes too."""

    table: Annotated[Setting[str | None, Place | DataFrame], "path"] = setting(
        "A CSV, Parquet, Excel, Stata, SAS or SPSS file with a row for each stay, to analyse instead of --data. "
        "With --cohort, also a folder or a zip of them.",
        only="table",
    )
    event: Labels = setting("The outcome's values that count as 1, if it is not 0 and 1.", only="table", min_length=1)
    hospital: Text = setting("The column of hospitals, for the checks within them.", only="table")
    person: Text = setting("The column of people, if some have several rows.", only="table")
    stay: Text = setting("The column of stays' ids, which must not repeat.", only="table")
    adjust: Names = setting(
        "The few covariates whose effect may differ between groups. The default is age, sex and the best predictor.",
        only="table",
    )
    severity: Text = setting(
        "The covariate that stands for severity, whose missing values a firm finding must survive. "
        "The default is the best predictor.",
        only="table",
    )
    categorical: Names = setting("Columns whose numbers are codes, and not quantities.", only="table")
    numeric: Names = setting("Columns whose numbers are quantities, though they might be codes.", only="table")
    missing: Annotated[Setting[list[str] | dict[str, list[str]] | None, Values | Mapping[str, Values]], "label"] = (
        setting("Values that mean 'not recorded', such as 999. A config file can name them by column.", only="table")
    )
    labels: Setting[dict[str, dict[str, Any]] | None, dict[str, dict[str, Any]]] = setting(
        "Names for the page: of columns under 'columns', and of each column's codes under 'values'.", only="table"
    )


@dataclass(kw_only=True)
class StudyOptions(TableOptions):
    """All the settings, which `run`, `grid` and `serve` take."""

    method: Setting[MethodName, MethodName] = setting(
        "The default, calibrated, holds its error rates in small cells; paper is as printed; "
        "authors follows their code.",
        "calibrated",
    )
    learner: Setting[Learner, Learner] = setting("The baseline's learner. The default is xgboost.", "xgboost")
    seed: Setting[int, int] = setting("The seed of the folds and learners. The default is 0.", 0, ge=0, lt=2**31)
    name: Text = setting("The study's name. The default is that of the config file or the cohort.")
    robustness: Switch = setting("Fit each finding again with other learners and seeds.", False)
    placebo: Setting[int | None, int] = setting(
        "How many placebo studies to draw from the reference group. The default depends on the cohort's size.",
        ge=0,
        le=10_000,
    )
    credit: Text = setting("A sentence for the page that says where the data come from.")


@dataclass(frozen=True)
class Declaration:
    """What was declared of one setting."""

    held: Any
    given: Any
    mark: Literal["path", "label"] | None
    help: str
    default: Any
    only: Literal["eicu", "table"] | None
    limits: dict[str, int]

    @property
    def shape(self) -> Any:
        """``list`` for a setting of several values, ``dict`` for a table of the config file, or else None."""
        origins = [get_origin(each) for each in (self.held, *get_args(self.held))]
        return next((origin for origin in origins if origin in (list, dict)), None)


def declarations(options: Any = StudyOptions) -> dict[str, Declaration]:
    """The settings among the fields of a class, by name."""
    found = {}
    for each in fields(options):
        if each.metadata:
            types, mark = get_args(each.type) if get_origin(each.type) is Annotated else (each.type, None)
            held, given = get_args(types)
            found[each.name] = Declaration(held, given, mark, **each.metadata)
    return found


def takes(
    options: Callable[P, object], annotate: Callable[[Declaration], Any], positional: Sequence[str] = ()
) -> Callable[[Callable[..., R]], Callable[P, R]]:
    """Give a function of ``**keywords`` the fields of a dataclass as its signature, for checkers and at run time.

    ``annotate`` gives a setting's type in the signature. The fields named in ``positional`` may be passed in that
    order, and the others only by keyword.
    """
    types = {name: annotate(declared) for name, declared in declarations(options).items()}
    left = dict(inspect.signature(options).parameters)
    ordered = [left.pop(name).replace(kind=inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in positional]
    parameters = [each.replace(annotation=types.get(each.name, each.annotation)) for each in (*ordered, *left.values())]

    def decorate(function: Callable[..., R]) -> Callable[P, R]:
        signature = inspect.signature(function).replace(parameters=parameters)

        @functools.wraps(function)
        def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
            return function(**signature.bind(*args, **kwargs).arguments)

        vars(wrapper)["__signature__"] = signature
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        wrapper.__annotations__["return"] = signature.return_annotation
        return wrapper

    return decorate
