"""Write the commented config file of `orthohet init`."""

import json
import os
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orthohet.runs.settings import DECLARED, Settings
from orthohet.screening.columns import MAYBE_CODES
from orthohet.shell import command_line
from orthohet.sources.table.survey import Survey

ROLES = ("outcome", "event", "kind", "time", "group", "reference", "diagnosis", "hospital", "person", "stay")
CHOICES = ("ignore", "adjust", "categorical", "numeric", "min_cell")


def config_text(settings: Settings, survey: Survey, out: Path) -> str:
    """The file's text. What the user gave is set, and so are the covariates once the outcome and group are known."""
    given = settings.model_dump(exclude_unset=True, exclude_none=True)
    command = command_line(["--config", out.name])
    lines = [
        *_comment("Written by `orthohet init`. Read it and edit it: a line that starts with # does nothing. Then run"),
        *(f"#   orthohet {_printable(name)}" for name in (f"check {command}", f"run {command}")),
        "",
    ]
    for key in ("table", "cohort", "queries"):
        if key in given:
            lines.append(f"{key} = {_toml(_relative(given.pop(key), out))}")
    lines += _roles(given, survey)
    lines += _covariates(given, survey)
    lines += _choices(given, survey)
    lines += _labels(given, survey)
    others = {key: value for key, value in given.items() if key not in (*ROLES, *CHOICES, "covariates")}
    return "\n".join([*lines, "", *_assignments(others)]).rstrip() + "\n"


def unfilled(settings: Settings, survey: Survey) -> list[str]:
    """The keys that the user must still set."""
    needed = ["outcome", *survey.needs, "group", "reference"]
    return [key for key in needed if key not in settings.model_fields_set]


def _roles(given: dict[str, Any], survey: Survey) -> Iterator[str]:
    for key in ROLES:
        needed = key in ("outcome", "group", "reference", *survey.needs)
        text = "The group to compare with." if key == "reference" else DECLARED[key].help.replace("--", "")
        column = {"event": given.get("outcome"), "reference": given.get("group")}.get(key)
        if (needed or key in given) and (values := survey.values.get(column or "")):
            text += f" Common values: {', '.join(map(_toml, values))}."
        if key == "kind":
            text += " It is binary, count or continuous."
            if needed:
                text += f" Its values suggest {survey.suggested}."
        example = {"event": [], "kind": survey.suggested or "binary"}.get(key, "")
        yield ""
        yield from _comment(("REQUIRED. " if needed and key not in given else "") + text)
        yield f"{key} = {_toml(given[key])}" if key in given else f"# {key} = {_toml(example)}"


def _covariates(given: dict[str, Any], survey: Survey) -> Iterator[str]:
    screened = "covariates" in given or ("outcome" in given and "group" in given and not survey.needs)
    yield ""
    yield from _comment(
        "Each other column, with how it is read and why. No check can tell when a value was recorded, so keep only "
        "what is known on admission. A column with a role above is passed over."
        if screened
        else "Each other column, with how it is read and why. None can be checked against the outcome and the group "
        "until those are set, so the list is off, and a run will guess. To write it again then, run "
        "`orthohet init --config THIS_FILE --out NEW_FILE`."
    )
    off = "" if screened else "# "
    width = min(max((len(_toml(name)) for name in survey.readings), default=0), 30) + 3
    yield f"{off}covariates = ["
    for name, reading in survey.readings.items():
        entry = f"{'' if reading.used else '# '}{_toml(name)},"
        title = f" ({_toml(survey.labels.columns[name])})" if name in survey.labels.columns else ""
        yield f"{off}    {entry:{width}}  # {reading.kind}: {reading.explanation}{title}"
    yield f"{off}]"


def _choices(given: dict[str, Any], survey: Survey) -> Iterator[str]:
    """The settings that answer the list's warnings. A weight is ignored by name, so that a run still speaks of it."""
    weights = [name for name, reading in survey.readings.items() if reading.kind == "weight"]
    ignore = [*given.get("ignore", []), *weights]
    chosen = given | ({"ignore": ignore} if ignore else {})
    codes = [name for name, reading in survey.readings.items() if MAYBE_CODES in reading.doubts]
    examples = {"categorical": codes, "numeric": codes, "min_cell": 11}
    for key in CHOICES:
        yield ""
        yield from _comment(DECLARED[key].help)
        yield f"{key} = {_toml(chosen[key])}" if key in chosen else f"# {key} = {_toml(examples.get(key, []))}"
    yield ""
    yield from _comment("For each column, the values that mean 'not recorded'.")
    stray = {name: list(reading.stray_codes) for name, reading in survey.readings.items() if reading.stray_codes}
    if "missing" in given:
        yield from _assignments({"missing": given.pop("missing")})
    yield from (f"# {line}" for line in _assignments({"missing": stray or {"COLUMN": [999]}}))


def _labels(given: dict[str, Any], survey: Survey) -> Iterator[str]:
    yield ""
    yield from _comment("Names for the page and the figures. The tables keep the codes.")
    yield from _assignments({"labels": given.pop("labels", {})})
    roles = [given[key] for key in ("outcome", "time", "group", "diagnosis", "hospital") if key in given] or ["COLUMN"]
    columns = {name: survey.labels.column(name) for name in roles}
    group = given.get("group", "COLUMN")
    values = {code: survey.labels.value(group, code) for code in survey.values.get(group) or ["1"]}
    yield from (f"# {line}" for line in _assignments({"labels": {"columns": columns, "values": {group: values}}}))


def _assignments(values: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """A line for each value. Tables are written with dotted keys, so that the lines may stand in any order."""
    for key, value in values.items():
        name = prefix + (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key))
        yield from _assignments(value, f"{name}.") if isinstance(value, dict) else [f"{name} = {_toml(value)}"]


def _toml(value: object) -> str:
    """A string, number or list. JSON's are TOML's, once nothing unprintable is left in them."""
    return _printable(json.dumps(value, ensure_ascii=False))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 110, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def _relative(path: str, out: Path) -> str:
    """A path from the config file's folder, if it lies under that, so that the two can be moved together."""
    inside = Path(path).is_relative_to(out.absolute().parent)
    return Path(os.path.relpath(path, out.absolute().parent)).as_posix() if inside else path
