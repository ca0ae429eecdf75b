"""Names for a table's columns and codes, from the file itself and from the config file."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from orthohet.errors import InputError, Notice, suggest
from orthohet.files.reader import Contents, label
from orthohet.sources.table.roles import Roles

SHAPE = (
    'Write names for columns under [labels.columns], as age = "Age, years", and names for a column\'s values under '
    '[labels.values.COLUMN], as 1 = "Female". Put quotes round a key that has a space or a full stop.'
)


@dataclass(frozen=True)
class Labels:
    """The name of each column, and of each column's values, that has one."""

    columns: dict[str, str]
    values: dict[str, dict[str, str]]

    def column(self, name: str) -> str:
        return self.columns.get(name, name)

    def value(self, column: str, code: str) -> str:
        return self.values.get(column, {}).get(code, code)


def merge_labels(contents: Contents, roles: Roles) -> Labels:
    """The config file's names, laid over the file's own.

    A file's own names for its values have already replaced the codes, so the config file may rename either.
    """
    given = dict(roles.labels or {})
    columns = given.pop("columns", {})
    values = given.pop("values", {})
    tables = [columns, *values.values()]
    if given or not all(isinstance(table, dict) and all(map(_is_name, table.values())) for table in tables):
        raise InputError(f"'labels' is not laid out as it must be. {SHAPE}")
    renamed = {}
    for name, names in values.items():
        own = contents.value_labels.get(name, {})
        renamed[name] = {own.get(label(str(code)), label(str(code))): text for code, text in names.items()}
        if name in contents.frame and name != roles.outcome:
            _check_distinct(contents.frame[name], renamed[name])
    own_names = {name: text for name, text in contents.column_labels.items() if name in contents.frame and text}
    return Labels(own_names | columns, renamed)


def unused_labels(labels: Labels, frame: pd.DataFrame, roles: Roles) -> Iterator[str]:
    """Warn of names that were given to columns or values which the table lacks. Of columns, only if all were read."""
    for name in filter(frame.__contains__, labels.values):
        present = {label(str(value)) for value in frame[name].dropna().unique()}
        for code in (code for code in labels.values[name] if code not in present):
            hint = suggest(code, roles.shared_values(frame[name]))
            yield Notice(advice=f"'labels' names a value '{code}', which '{name}' lacks.{hint}")
    for name in labels.columns | labels.values if roles.covariates is None else ():
        if name not in frame and name not in (roles.ignore or []):
            yield Notice(advice=f"'labels' names a column '{name}', which the table lacks.{suggest(name, frame)}")


def _is_name(text: object) -> bool:
    return isinstance(text, str) and bool(text.strip())


def _check_distinct(column: pd.Series, names: dict[str, str]) -> None:
    shown = pd.Series([names.get(code, code) for code in (label(str(each)) for each in column.dropna().unique())])
    for text in shown[shown.duplicated()]:
        raise InputError(
            f"'labels' gives two values of '{column.name}' the name '{text}'. "
            "A name merges nothing: to make them one, use --cohort with a line of SQL."
        )
