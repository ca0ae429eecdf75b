"""A study's settings, from flags or a TOML file."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from orthohet.errors import InputError, suggest
from orthohet.files.text import read_text
from orthohet.sources.eicu.covariates import COVARIATES

EICU_ONLY = ("data", "cohort", "dialect", "queries", "exclude", "recode", "allow_subset")
COLUMNS = ("outcome", "group", "diagnosis", "hospital", "person", "stay")
TABLE_ONLY = (*COLUMNS, "event", "adjust")
Count = Annotated[int, Field(ge=0, strict=True)]


class Settings(BaseModel):
    """Everything that decides a run's tables. With neither ``data`` nor ``table``, the data are synthetic."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    name: str | None = None
    data: str | None = None
    cohort: str = "first_stay"
    covariates: list[str] | None = None
    ethnicities: Annotated[list[str], Field(min_length=1)] | None = None
    reference: str = "Caucasian"
    method: Literal["calibrated", "paper", "authors"] = "calibrated"
    learner: Literal["xgboost", "glm", "neural"] = "xgboost"
    seed: Annotated[int, Field(ge=0, lt=2**31, strict=True)] = 0
    min_cell: Count = 0
    robustness: bool = False
    allow_subset: bool = False
    placebo: Annotated[int, Field(ge=0, le=10_000, strict=True)] | None = None
    credit: str | None = None
    dialect: Literal["duckdb", "postgres", "bigquery"] | None = None
    queries: str | None = None
    exclude: list[str] | None = None
    recode: dict[str, dict[str, str]] | None = None
    table: str | None = None
    outcome: str | None = None
    event: str | None = None
    group: str | None = None
    diagnosis: str | None = None
    hospital: str | None = None
    person: str | None = None
    stay: str | None = None
    ignore: list[str] | None = None
    adjust: list[str] | None = None

    @property
    def source(self) -> str:
        """The table or the cohort, as messages name it."""
        return self.table or self.cohort

    @property
    def study(self) -> str:
        """The name that ties a study's runs together."""
        return self.name or short_name(self.source)


def resolve(config: Path | None = None, **flags: Any) -> Settings:
    """Flags win over the file. Paths become absolute; those in the file are relative to it."""
    values: dict[str, Any] = {}
    if config is not None:
        try:
            values = {"name": config.stem} | _anchored(tomllib.loads(read_text(config)), config.parent)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{config} is not valid TOML: {error}. Correct that line.") from None
        validated(values, f"{config}: ")
    settings = validated(values | _anchored({k: v for k, v in flags.items() if v is not None}, Path()), "")
    for fault in _clashes(settings):
        raise InputError(f"{config}: {fault}" if config else fault)
    return settings


def short_name(source: str) -> str:
    return Path(source.removesuffix(".gz")).stem


def _clashes(settings: Settings) -> Iterator[str]:
    """Settings that do not go together."""
    given = settings.model_dump(exclude_defaults=True)
    if settings.table is None:
        for key in filter(given.__contains__, TABLE_ONLY):
            yield f"'{key}' describes a table of your own. Name that with --table, or leave '{key}' out."
        for name in settings.covariates or []:
            if name not in COVARIATES:
                yield f"'{name}' is not a standard covariate.{suggest(name, COVARIATES)}"
        return
    for key in filter(given.__contains__, EICU_ONLY):
        yield f"'{key}' is for eICU, and does not go with --table. Leave one of them out."
    if missing := [f"--{key}" for key in ("outcome", "group", "reference") if key not in settings.model_fields_set]:
        yield f"--table needs {' and '.join(missing)} too."
    covariates = {*(settings.covariates or []), *(settings.adjust or [])}
    names = [*(given[key] for key in COLUMNS if key in given), *covariates, *set(settings.ignore or [])]
    for name in names:
        if names.count(name) > 1:
            yield f"The column '{name}' is given two roles. Name it once."


def validated(values: dict[str, Any], source: str) -> Settings:
    try:
        return Settings(**values)
    except ValidationError as error:
        fault = error.errors()[0]
        key = fault["loc"][0]
        if fault["type"] == "extra_forbidden":
            hint = suggest(key, Settings.model_fields) or f" The keys are {', '.join(Settings.model_fields)}."
            raise InputError(f"{source}'{key}' is not a setting.{hint}") from None
        raise InputError(f"{source}setting '{key}' is wrong: {fault['msg'].removeprefix('Value error, ')}") from None


def _anchored(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    cohort = str(values.get("cohort", ""))
    paths = ["data", "table", "queries", *(["cohort"] if cohort.lower().endswith(".sql") or "/" in cohort else [])]
    found = [key for key in paths if isinstance(values.get(key), str | Path)]
    return values | {key: str((folder / Path(values[key]).expanduser()).absolute()) for key in found}
