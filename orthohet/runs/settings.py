"""Read and check a study's settings, from flags or a TOML file. They are declared in ``options.py``."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from orthohet.errors import InputError, suggest
from orthohet.files.text import read_text
from orthohet.runs.options import Declaration, StudyOptions, declarations

DECLARED = declarations()
EICU_ONLY = [name for name, declared in DECLARED.items() if declared.only == "eicu"]
TABLE_ONLY = [name for name, declared in DECLARED.items() if declared.only == "table"]
COLUMNS = ("outcome", "time", "group", "diagnosis", "hospital", "person", "stay")


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _listed(each) for key, each in value.items()}
    return [value] if isinstance(value, str | int | float) else value


def _field(declared: Declaration) -> tuple[Any, Any]:
    """A setting's type and checks, as pydantic takes them."""
    held = declared.held
    checks = dict[str, Any](declared.limits)
    if declared.given is int:
        checks["strict"] = True
    if declared.shape is list and declared.mark == "label":
        held = Annotated[held, BeforeValidator(_listed)]
    return held, Field(declared.default, **checks)


if TYPE_CHECKING:

    class _Fields(StudyOptions, BaseModel): ...
else:
    _Fields = create_model("Settings", **{name: _field(declared) for name, declared in DECLARED.items()})


class Settings(_Fields):
    """Everything that decides a run's tables. With neither ``data`` nor ``table``, the data are synthetic."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    @property
    def subject(self) -> str:
        """The cohort, or a table that no SQL shapes, as messages name it."""
        return self.table if self.table and self.cohort == DECLARED["cohort"].default else self.cohort

    @property
    def study(self) -> str:
        """The name that ties a study's runs together. Another question of the same database is another study."""
        asked = [] if self.table else [self.outcome, self.time, self.group, self.diagnosis]
        return self.name or "-".join(filter(None, [short_name(self.subject), *asked]))


def resolve(config: Path | None = None, *, draft: bool = False, **flags: Any) -> Settings:
    """Lay the flags over the config file, and check them. Paths become absolute; the file's are relative to it.

    A ``draft`` may still lack a table's roles.
    """
    values: dict[str, Any] = {}
    if config is not None:
        try:
            values = {"name": config.stem} | _anchored(tomllib.loads(read_text(config)), config.parent)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{config} is not valid TOML: {error}. Correct that line.") from None
        validated(values, f"{config}: ")
    settings = validated(values | _anchored({k: v for k, v in flags.items() if v is not None}, Path()), "")
    for fault in _clashes(settings, draft):
        raise InputError(f"{config}: {fault}" if config else fault)
    return settings


def short_name(source: str) -> str:
    return Path(source.removesuffix(".gz")).stem


def _clashes(settings: Settings, draft: bool) -> Iterator[str]:
    """Settings that do not go together."""
    given = settings.model_dump(exclude_defaults=True)
    if settings.table is None:
        for key in filter(given.__contains__, TABLE_ONLY):
            yield f"'{key}' describes a table of your own. Name that with --table, or leave '{key}' out."
        return
    for key in filter(given.__contains__, EICU_ONLY):
        yield f"'{key}' is for eICU or MIMIC-IV, and does not go with --table. Leave one of them out."
    needed = [f"--{key}" for key in ("outcome", "group", "reference") if key not in settings.model_fields_set]
    if needed and not draft:
        yield f"--table needs {' and '.join(needed)} too. `orthohet init --table FILE` lists the columns."
    for name in set(settings.categorical or []).intersection(settings.numeric or []):
        yield f"The column '{name}' is both categorical and numeric. Name it once."
    later = {settings.diagnosis, settings.hospital, settings.person, settings.stay}  # `init` may have listed them
    covariates = {*set(settings.covariates or []) - later, *(settings.adjust or [])}
    names = [*(given[key] for key in COLUMNS if key in given), *covariates, *set(settings.ignore or [])]
    for name in sorted(covariates.intersection(settings.ignore or [])):
        yield f"The column '{name}' is named as a covariate, and also ignored. Delete it from `covariates` or `adjust`."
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
    paths = [name for name, declared in DECLARED.items() if declared.mark == "path"]
    if cohort.lower().endswith(".sql") or Path(cohort).name != cohort:
        paths.append("cohort")
    found = [key for key in paths if isinstance(values.get(key), str | Path)]
    return values | {key: str((folder / Path(values[key]).expanduser()).absolute()) for key in found}
