"""Read the user's own table, from a file or a data frame, into a cohort."""

import hashlib
from pathlib import Path
from typing import Any

import pandas as pd

from orthohet.database.opening import SYNTHETIC_MARK
from orthohet.errors import InputError, suggest
from orthohet.files.file import File
from orthohet.files.reader import lookalikes, read_file, whole_labels
from orthohet.results.storage import unescaped
from orthohet.sources.table.stays import Roles, table_cohort
from orthohet.study.cohort import Cohort


def load_table(path: Path, roles: Roles, given: pd.DataFrame | None) -> tuple[Cohort, dict[str, Any]]:
    """The table's cohort, and facts for the run's record. A ``given`` data frame stands in for the file."""
    named = [*roles.columns.values(), *(roles.covariates or []), *(roles.adjust or [])]
    wanted = named, roles.labels, roles.covariates is not None, roles.ignore or []
    cautions = []
    if given is None:
        contents = read_file(path, named, text=wanted[1], only_named=wanted[2], ignore=wanted[3])
        frame, cautions, digest = contents.frame, contents.warnings, File(path).sha256()
    else:
        frame = _as_if_read(given, *wanted)
        digest = hashlib.sha256(pd.util.hash_pandas_object(frame, index=False).to_numpy().tobytes()).hexdigest()
    printed = [name for name in (roles.group, roles.diagnosis) if name is not None]
    for name in printed:
        frame[name] = frame[name].map(unescaped, na_action="ignore").astype(str)
    try:
        cohort, facts = table_cohort(frame, roles)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    others = [name for name in frame if name in cohort.labels.values() or name == roles.hospital]
    facts["warnings"] += cautions
    facts["warnings"] += lookalikes(frame[[name for name in others if name not in printed]])
    synthetic = roles.person is not None and frame[roles.person].str.startswith(SYNTHETIC_MARK).any()
    return cohort, facts | {
        "data_kind": "synthetic" if synthetic else "table",
        "inputs": {"table": {"file": path.name, "sha256": digest, "verified": False, "cached": False}},
        "replaced": [],
    }


def _as_if_read(
    given: pd.DataFrame, named: list[str], labels: list[str], only_named: bool, ignore: list[str]
) -> pd.DataFrame:
    """A data frame as ``read_file`` would give it. Its index is the row's number."""
    given = given.set_axis([str(name) for name in given], axis=1).set_axis(range(len(given)))
    for name in [*named, *ignore]:
        if name not in given:
            raise InputError(f"The data frame has no column '{name}'.{suggest(name, given)}")
    given = given.loc[:, given.columns.isin(named) if only_named else ~given.columns.isin(ignore)]
    if given.columns.has_duplicates:
        raise InputError(
            f"The data frame has two columns named '{given.columns[given.columns.duplicated()][0]}'. Rename one."
        )
    return pd.DataFrame({name: _plain(column, name in labels) for name, column in given.items()})


def _plain(column: pd.Series, is_label: bool) -> pd.Series:
    numeric = ("boolean", "integer", "floating", "mixed-integer-float", "decimal")
    if not is_label and pd.api.types.infer_dtype(column) in numeric:
        return column.astype("Float64").astype(float)
    if not is_label and column.dtype.kind == "m":
        return column.dt.total_seconds() / 86_400
    text = whole_labels(column.astype(str).str.normalize("NFKC").str.strip())
    return text.mask(text == "")
