"""Read the files of Stata, SPSS and SAS, with their dates and labels."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orthohet.errors import InputError
from orthohet.files import cells
from orthohet.files.cells import TEXT, RawTable, Selection, as_text, listed, plain_dates
from orthohet.files.file import File
from orthohet.files.text import as_utf8

FORMATS = {
    ".dta": ("Stata", "read_dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
    ".xpt5": ("SAS", "read_xport"),
    ".xpt8": ("SAS", "read_xport"),
    ".por": ("SPSS", "read_por"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
}
"""For each ending, the program and pyreadstat's function."""
DATES = {
    "Stata": {"t[cC].*": "ms", "t?d.*": "D", "tw.*": "W", "tm.*": "M", "tq.*": "3M", "th.*": "6M"},
    "SAS": {
        "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|EURDFDT": "s",
        "([EB]|IS|ND)8601(D[NTXZ]|LX)": "s",
        "DATE|(YYMMDD|MMDDYY|DDMMYY|YYMM|MMYY|YYQR?)[BCDNPS]?|([EB]|IS|ND)8601DA|WEEKDAT[EX]|WORDDAT[EX]": "D",
        "DAY|WEEKDAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|YYMON|QTRR?|YEAR": "D",
        "WEEK[UVW]|NLDATE[A-Z]*|EURDF[A-Z]+|MINGUO|NENGO": "D",
        "TIME|HHMM|HOUR|MMSS|([EB]|IS|ND)8601(T[MXZ]|LZ)|NLTIM(E|AP)": "clock",
        "TOD|TIMEAMPM": "time of day",
    },
    "SPSS": {"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR": "s", "[DM]?TIME": "clock"},
}
"""A date is a number with a display format. For each pattern of such formats, the unit that the number counts."""
SHIFTING = ("WINDOWS-1255", "WINDOWS-1258")
"""In these encodings, Hebrew and Vietnamese, pyreadstat moves the last letter of each text to the start of the next."""
PLAIN_SAS = r"|\$(CHAR|F|UPCASE)?|BEST[DX]?|COMMAX?|DOLLARX?|EUROX?|PERCENTN?|NUMX|NEGPAREN|PVALUE|NL[A-Z]+|[DEFZ]"
"""SAS's own formats that only change how a value is shown."""


def read(file: File, selection: Selection) -> RawTable:
    """Read the chosen columns. Values that the file declares as missing are blank."""
    import pyreadstat

    program, function = FORMATS[file.path.suffix.lower()]
    # Transport files declare no encoding, nor do Stata's older ones, which often hold UTF-8.
    declared = function not in ("read_dta", "read_xport")
    with cells.reading(file, program):
        try:
            return _read(file, selection, declared)
        except (pyreadstat.ReadstatError, UnicodeError) as error:
            if "character set" in str(error):
                raise InputError(f"{file} has an encoding that cannot be read. Export it again as UTF-8.") from None
            if not declared:
                raise
        found = _read(file, selection, declared=False)
    found.warnings.append(
        "Some text is not in the encoding that the file declares. All was read as UTF-8 or else Windows-1252: "
        "check the spelling of accented letters."
    )
    return found


def _read(file: File, selection: Selection, declared: bool) -> RawTable:
    """Read a file in the encoding that it has ``declared``, or else take its bytes and decode them as a CSV file's."""
    import pyreadstat

    program, function = FORMATS[file.path.suffix.lower()]

    encoding = None if declared else "latin1"
    codec = None

    def decode(value: Any) -> Any:
        if not encoding or not isinstance(value, str):
            return value
        return value.encode(encoding).decode(codec) if codec else as_utf8(value.encode(encoding)).decode()

    def load(**options: Any) -> Any:
        options |= {"output_format": "dict", "disable_datetime_conversion": True}
        return getattr(pyreadstat, function)(_source(file), **options, **({"encoding": encoding} if encoding else {}))

    about = load(metadataonly=True)[1]
    if about.file_encoding in SHIFTING:
        encoding = "latin1"
        codec = about.file_encoding
        about = load(metadataonly=True)[1]
    names = about.column_names
    chosen = {names[i]: name for i, name in selection.choose(list(map(decode, names)), file).items()}
    cells.check_size(file, cells=(about.number_rows or 0) * len(chosen))
    width = sum(about.variable_storage_width.values())
    data, about = load(usecols=list(chosen), row_limit=cells.MAX_CELLS // len(chosen) + 1)  # some give no length
    rows = len(data[next(iter(chosen))])
    cells.check_size(file, cells=rows * len(chosen))
    if function == "read_xport":
        _check_transport(file, rows * width)
    found = RawTable([], range(2, rows + 2))
    unlabelled = []
    catalog = _catalog(file) if program == "SAS" and any(about.original_variable_types.values()) else {}
    for key, name in chosen.items():
        kind = about.readstat_variable_types[key]
        shown = _format_name(about.original_variable_types[key] or "")
        labels = about.variable_value_labels.get(key) or catalog.get(shown)
        unit = next((unit for pattern, unit in DATES[program].items() if re.fullmatch(pattern, shown)), None)
        if kind == "string":
            column = pa.array(map(decode, data.pop(key)), TEXT)
            found.typed_text.add(name)
        else:
            column = _numbers(np.array(data.pop(key), np.float32 if kind == "float" else float), program, unit)
        found.columns.append((name, as_text(column)))
        if description := about.column_names_to_labels[key]:
            found.column_labels[name] = decode(description).strip()
        if labels:
            codes = (decode(code).strip() if isinstance(code, str) else f"{code:.15g}" for code in labels)
            found.value_labels[name] = dict(zip(codes, map(decode, labels.values()), strict=True))
        elif program == "SAS" and not unit and not re.fullmatch(PLAIN_SAS, shown):
            unlabelled.append(name)
    if unlabelled:
        found.warnings.append(
            f"No catalog beside the file has the SAS formats of {listed(unlabelled)}, so the bare codes are read. "
            "Put formats.sas7bcat there, or name the columns that are categories with --categorical."
        )
    return found


def _format_name(shown: str) -> str:
    """Strip a display format of its width. Only Stata's begin with %, and only theirs depend on letter case."""
    return shown.lstrip("%-") if shown.startswith("%") else re.sub(r"\d*\.?\d*$", "", shown.strip().upper())


def _source(file: File) -> Path | io.BytesIO:
    return file.path if isinstance(file.path, Path) else io.BytesIO(file.path.read_bytes())


def _numbers(numbers: np.ndarray, program: str, unit: str | None) -> pa.Array:
    """Type a column of numbers, as dates or times if they count a ``unit`` of time."""
    blank = np.isnan(numbers)
    if unit is None:
        return pa.array(numbers, mask=blank)
    if unit in ("clock", "time of day"):
        numbers = numbers if unit == "clock" else numbers % 86_400
        return pa.array([None if np.isnan(seconds) else _clock(seconds) for seconds in numbers.tolist()], TEXT)
    count = np.where(blank, 0, numbers).astype(float)
    start = np.datetime64("1582-10-14" if program == "SPSS" else "1960")
    if unit == "W":  # Stata's year has 52 weeks
        times = start + (count // 52).astype("m8[Y]") + (count % 52 * 7).astype("m8[D]")
    elif unit == "s":
        times = start + np.round(count * 1000).astype("m8[ms]")
    else:
        times = start + np.floor(count).astype(f"m8[{unit}]")
    text = pa.array(np.datetime_as_string(times, "ms"), TEXT, mask=blank)
    return plain_dates(pc.replace_substring(text, "T", " "))


def _clock(seconds: float) -> str:
    """Write a time of day, or a duration, whose hours may pass 24."""
    minutes, thousandths = divmod(round(abs(seconds) * 1000), 60_000)
    sign = "-" if seconds < 0 else ""
    return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{thousandths / 1000:06.3f}".removesuffix(".000")


def _catalog(file: File) -> dict[str, dict[Any, str]]:
    """Read SAS's value labels, by format. They have a file of their own, named like the data or else "formats"."""
    import pyreadstat

    folder: Any = file.path.parent
    beside = {other.name.lower(): other for other in folder.iterdir()}
    if not (catalog := beside.get(f"{file.path.stem.lower()}.sas7bcat") or beside.get("formats.sas7bcat")):
        return {}
    try:
        sets = pyreadstat.read_sas7bcat(_source(File(catalog)))[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
        raise InputError(f"{catalog} cannot be read as SAS formats. Move it away to use the bare codes.") from None
    return {_format_name(name): labels for name, labels in sets.items()}


def _check_transport(file: File, size: int) -> None:
    """Refuse a transport file that holds more than the ``size`` bytes of rows that were read, or is cut short."""
    data = file.path.read_bytes()
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{file} holds several data sets. Export only the one that you mean.")
    if len(data) % 80 or data[data.index(b"HEADER RECORD*******OBS") + 80 + size :].strip(b" \0"):
        raise ValueError("cut short")
