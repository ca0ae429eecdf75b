"""Read the files of Stata, SPSS and SAS, with their value labels."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from orthohet.errors import InputError
from orthohet.files import cells
from orthohet.files.cells import TEXT, Cells, Selection, as_text
from orthohet.files.file import File
from orthohet.files.text import as_utf8

FORMATS = {
    ".dta": ("Stata", "read_dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
}
"""For each ending, the program and pyreadstat's function."""
DATES = {
    "Stata": {"%-?t[cC]": "ms", "%-?t?d": "D", "%-?tw": "W", "%-?tm": "M", "%-?tq": "3M", "%-?th": "6M"},
    "SAS": {"DATETIME|[EB]8601DT": "s", "DATE|YYMMDD|MMDDYY|DDMMYY|[EB]8601DA": "D"},
    "SPSS": {"[AEJS]?DATE|YMDHMS": "s"},
}
"""A date is a number with a display format. For each pattern of such formats, the unit that the number counts."""


def read(file: File, selection: Selection) -> Cells:
    """Read the chosen columns. Values that the file declares as missing are blank."""
    import pyreadstat

    program, function = FORMATS[file.path.suffix.lower()]
    # Transport files and Stata's older ones declare no encoding, so their bytes are taken as they are and decoded here.
    encoding = "latin1" if function in ("read_dta", "read_xport") else None

    def decode(value: Any) -> Any:
        return as_utf8(value.encode(encoding)).decode() if encoding and isinstance(value, str) else value

    def load(**options: Any) -> Any:
        options |= {"encoding": encoding, "output_format": "dict", "disable_datetime_conversion": True}
        return getattr(pyreadstat, function)(_source(file), **options)

    with cells.reading(file, program):
        names = load(metadataonly=True)[1].column_names
        chosen = {names[i]: name for i, name in selection.choose(list(map(decode, names)), file).items()}
        data, about = load(usecols=list(chosen), row_limit=cells.MAX_CELLS // len(chosen) + 1)
        rows = len(data[next(iter(chosen))])
        cells.check_size(file, cells=rows * len(chosen))
        if function == "read_xport":
            _check_transport(file, rows * sum(load(metadataonly=True)[1].variable_storage_width.values()))
        found = Cells([], range(2, rows + 2))
        catalog = _catalog(file) if program == "SAS" and any(about.original_variable_types.values()) else {}
        for key, name in chosen.items():
            kind, shown = about.readstat_variable_types[key], about.original_variable_types[key] or ""
            if kind == "string":
                column = pa.array(map(decode, data.pop(key)), TEXT)
            else:
                column = _numbers(np.array(data.pop(key), np.float32 if kind == "float" else float), program, shown)
            found.columns.append((name, as_text(column)))
            if labels := about.variable_value_labels.get(key) or catalog.get(shown.upper()):
                codes = (str(decode(code)).removesuffix(".0") for code in labels)
                found.value_labels[name] = dict(zip(codes, map(decode, labels.values()), strict=True))
    return found


def _source(file: File) -> Path | io.BytesIO:
    return file.path if isinstance(file.path, Path) else io.BytesIO(file.path.read_bytes())


def _numbers(numbers: np.ndarray, program: str, shown: str) -> pa.Array:
    """Type a column of numbers, as dates if its display format says so."""
    blank = np.isnan(numbers)
    unit = next((unit for pattern, unit in DATES[program].items() if re.match(pattern, shown)), None)
    if unit is None:
        return pa.array(numbers, mask=blank)
    count = np.where(blank, 0, numbers).astype(float)
    start = np.datetime64("1582-10-14" if program == "SPSS" else "1960")
    if unit == "W":  # Stata's year has 52 weeks
        times = start + (count // 52).astype("m8[Y]") + (count % 52 * 7).astype("m8[D]")
    elif unit == "s":
        times = start + np.round(count * 1000).astype("m8[ms]")
    else:
        times = start + np.floor(count).astype(f"m8[{unit}]")
    return pa.array(times.astype("M8[ms]"), mask=blank)


def _catalog(file: File) -> dict[str, dict[Any, str]]:
    """Read SAS's value labels, by format. They have a file of their own, named like the data or else "formats"."""
    import pyreadstat

    beside = {other.name.lower(): other for other in file.path.parent.iterdir()}
    if not (catalog := beside.get(f"{file.path.stem.lower()}.sas7bcat") or beside.get("formats.sas7bcat")):
        return {}
    try:
        sets = pyreadstat.read_sas7bcat(_source(File(catalog)))[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
        raise InputError(f"{catalog} cannot be read as SAS formats. Move it away to use the bare codes.") from None
    return {name.upper(): labels for name, labels in sets.items()}


def _check_transport(file: File, size: int) -> None:
    """Refuse a transport file that holds more than the ``size`` bytes of rows that were read, or is cut short."""
    data = file.path.read_bytes()
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{file} holds several data sets. Export only the one that you mean.")
    if len(data) % 80 or data[data.index(b"HEADER RECORD*******OBS") + 80 + size :].strip(b" \0"):
        raise ValueError("cut short")
