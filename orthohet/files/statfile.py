"""Read the files of statistical packages, with their value labels. Each reader first tells its number of values."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from orthohet.errors import InputError
from orthohet.files.text import as_utf8

Labels = dict[str, dict[Any, str]]
"""For each column that has them, the label of each code."""
CheckSize = Callable[[int], None]


def apply_labels(frame: pd.DataFrame, labels: Labels) -> list[str]:
    """Replace codes by their labels, and name the columns that changed. Two codes may share a label."""
    changed = []
    for name, codes in labels.items():
        if frame[name].isin(codes).any():
            plain = frame[name].astype(str).str.removesuffix(".0")
            frame[name] = frame[name].map(codes).astype(object).fillna(plain)
            changed.append(name)
    return changed


def stata(path: Path, check_size: CheckSize) -> tuple[pd.DataFrame, Labels]:
    reader: Any
    with pd.read_stata(path, convert_categoricals=False, iterator=True) as reader:
        check_size(len(reader.variable_labels()) * reader._nobs)
        frame, sets = reader.read(), reader.value_labels()
        for name, shown in zip(frame, reader._fmtlist, strict=True):
            frame[name] = _stata_time(frame[name], shown.replace("-", ""))
        return frame, {name: sets[key] for name, key in zip(frame, reader._lbllist, strict=True) if key in sets}


def _stata_time(column: pd.Series, shown: str) -> pd.Series:
    """pandas makes a date of a calendar year, and leaves a time with leap seconds as a number."""
    if shown.startswith("%ty") and column.dtype.kind == "M":
        return column.dt.year
    if shown.startswith("%tC"):
        return pd.to_datetime(column.where(column.notna(), float("nan")).astype(float), unit="ms", origin="1960-01-01")
    return column


def spss(path: Path, check_size: CheckSize) -> tuple[pd.DataFrame, Labels]:
    """Values that the file declares as missing are blank."""
    import pyreadstat

    about = pyreadstat.read_sav(path, metadataonly=True)[1]
    check_size(len(about.column_names) * (about.number_rows or 0))
    frame, about = pyreadstat.read_sav(path)
    return frame, about.variable_value_labels


def sas(path: Path, check_size: CheckSize) -> tuple[pd.DataFrame, Labels]:
    reader: Any
    transport = path.suffix.lower() == ".xpt"
    with pd.read_sas(path, format="xport" if transport else "sas7bdat", iterator=True) as reader:
        if transport:
            reader.nobs = _transport_rows(path, reader.record_start, reader.record_length)
        shown = [f["nform"].decode() for f in reader.fields] if transport else [c.format for c in reader.columns]
        check_size(len(shown) * (reader.nobs if transport else reader.row_count))
        frame = reader.read()
        encoding = getattr(reader, "inferred_encoding", "unknown")
    if frame.empty:
        return frame, {}

    def decode(value: bytes) -> str:
        return as_utf8(value).decode() if encoding.startswith("unknown") else value.decode(encoding, "replace")

    formats = {name: text.upper() for name, text in zip(frame, shown, strict=True)}
    for name, column in frame.items():
        if column.dtype == object:
            frame[name] = column.map(decode, na_action="ignore")
        elif transport:
            frame[name] = _transported(column, formats[name])
    sets = _catalog(path) if any(shown) else {}
    return frame, {name: sets[key] for name, key in formats.items() if key in sets}


def _catalog(path: Path) -> Labels:
    """SAS keeps labels in a file of their own, beside the data: named like it, or else "formats"."""
    import pyreadstat

    beside = {other.name.lower(): other for other in path.parent.iterdir()}
    if not (catalog := beside.get(f"{path.stem.lower()}.sas7bcat") or beside.get("formats.sas7bcat")):
        return {}
    try:
        return {name.upper(): codes for name, codes in pyreadstat.read_sas7bcat(catalog)[1].value_labels.items()}
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
        raise InputError(f"{catalog} cannot be read as SAS formats. Move it away to use the bare codes.") from None


def _transport_rows(path: Path, start: int, width: int) -> int:
    """pandas takes blank text near the end for padding, and so can lose the last row."""
    data = path.read_bytes()[start:]
    if b"HEADER RECORD*******MEMBER" in data:
        raise InputError(f"{path} holds several data sets. Export only the one that you mean.")
    rows = -(-len(data.rstrip(b" ")) // width)
    if len(data) % 80 or rows * width > len(data):
        raise ValueError("cut short")
    return rows


def _transported(column: pd.Series, shown: str) -> pd.Series:
    """From a transport file pandas reads zero as 5.4e-79, and leaves dates as days or seconds since 1960."""
    column = column.mask(column.abs() < 1e-78, 0.0)
    if shown.startswith(("DATETIME", "E8601DT", "B8601DT")):
        return pd.to_datetime(column, unit="s", origin="1960-01-01")
    if shown.startswith(("DATE", "YYMMDD", "MMDDYY", "DDMMYY", "E8601DA", "B8601DA")):
        return pd.to_datetime(column, unit="D", origin="1960-01-01")
    return column
