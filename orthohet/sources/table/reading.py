"""Read the user's own table, from a file or a data frame, into a cohort."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import pandas as pd

from orthohet.database.opening import SYNTHETIC_MARK
from orthohet.errors import InputError
from orthohet.files.cells import listed
from orthohet.files.file import File, Member
from orthohet.files.reader import Contents, lookalikes, read_contents
from orthohet.results.storage import unescaped
from orthohet.sources.table.labels import merge_labels, unused_labels
from orthohet.sources.table.missing import note_blanks, warn_of_blanks
from orthohet.sources.table.outcome import describe_question
from orthohet.sources.table.roles import Roles
from orthohet.sources.table.stays import table_cohort
from orthohet.study.cohort import Cohort

Given: TypeAlias = pd.DataFrame | Contents | None
"""What stands in for the file, if anything: a data frame, or the result of a query."""


def load_table(path: Member, roles: Roles, given: Given) -> tuple[Cohort, dict[str, Any]]:
    """The table's cohort, and facts for the run's record."""
    contents = read_table(path, roles, given)
    inputs = {"table": describe_input(path, None if given is None else contents.frame)}
    return contents_cohort(path, roles, contents, inputs)


def contents_cohort(
    path: Member, roles: Roles, contents: Contents, inputs: dict[str, Any]
) -> tuple[Cohort, dict[str, Any]]:
    """The same, for a table that has been read."""
    frame = contents.frame
    with naming(path):
        labels = merge_labels(contents, roles)
        cohort, facts = table_cohort(frame, roles, labels, contents.codes)
    used = facts["readings"].keys() - facts["left_out"]
    checked = frame[[name for name in frame if name in used or name == roles.hospital]]
    facts["warnings"] += [*contents.warnings, *warn_of_blanks(contents, roles), *lookalikes(checked)]
    facts["warnings"] += unused_labels(labels, frame, roles)
    facts["notes"] += note_blanks(contents)
    if question := describe_question(contents, roles, labels):
        facts["question"] = question
    if roles.ignore:
        facts["notes"].append(f"Left out by the setting 'ignore': {listed(roles.ignore)}.")
    synthetic = roles.person is not None and frame[roles.person].str.startswith(SYNTHETIC_MARK).any()
    return cohort, facts | {
        "source": "table",
        "reference": roles.reference,
        "data_kind": "synthetic" if synthetic else "table",
        "inputs": inputs,
        "replaced": [],
    }


def describe_input(path: Member, frame: pd.DataFrame | None) -> dict[str, Any]:
    """A file, or the data frame that stands in for it, as a run's record lists it."""
    if frame is None:
        digest = File(path).sha256()
    else:
        digest = hashlib.sha256(pd.util.hash_pandas_object(frame, index=False).to_numpy().tobytes()).hexdigest()
    return {"file": path.name, "sha256": digest, "verified": False, "cached": False}


def read_table(path: Member, roles: Roles, given: Given, survey: bool = False) -> Contents:
    """The columns that the roles call for. A ``survey`` reads all that are not ignored, and refuses no stray word."""
    only_named = roles.covariates is not None and not survey
    ignore = roles.ignore or []
    named = [*roles.columns.values(), *roles.named]
    if not only_named:
        by_column = roles.missing if isinstance(roles.missing, dict) else {}
        named += [name for name in (*(roles.numeric or []), *by_column) if name not in ignore]
    read = partial(read_contents, only_named=only_named, ignore=ignore, numeric=roles.numeric or [], lenient=survey)
    if isinstance(given, Contents):  # a query's files have had their missing values made blank, and have warned
        present = [name for name in named if name in given.frame]
        contents = replace(given, frame=read(given.frame, present, text=roles.text).frame)
    else:
        contents = read(path if given is None else given, named, text=roles.text, missing=roles.blanks)
    for name in filter(None, (roles.group, roles.diagnosis)):
        contents.frame[name] = _by_value(contents.frame[name], lambda values: values.map(unescaped, na_action="ignore"))
    return contents


@contextmanager
def naming(path: Member) -> Iterator[None]:
    """Put the table's name before the message of any fault in it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _by_value(column: pd.Series, change: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """Change a column of text by changing each of its distinct values once."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return change(pd.Series(values)).astype(str).take(codes).set_axis(column.index)
