"""Hold a file's cells as text, so that every format is typed by the same rules, and choose the columns to read."""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from orthohet.errors import InputError, suggest
from orthohet.files import redcap
from orthohet.files.file import File
from orthohet.files.text import as_utf8

MAX_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 5_000
TEXT = pa.large_string()


@dataclass
class RawTable:
    """The chosen columns of a file, by name, and the line of each row. Two columns may have one name."""

    columns: list[tuple[str, pa.Array]]
    lines: Sequence[int]
    delimiter: str = ","
    typed_text: set[str] = field(default_factory=set)
    """The columns that the file itself declares to be text."""
    quoted: set[str] = field(default_factory=set)
    """The columns of whole numbers that a CSV file has in quotation marks."""
    warnings: list[str] = field(default_factory=list)
    column_labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Selection:
    """The columns that the user asked for."""

    named: Sequence[str]
    only_named: bool
    ignore: Sequence[str]

    @property
    def expected(self) -> list[str]:
        return [*self.named, *self.ignore]

    def wants(self, name: str) -> bool:
        return bool(name) and name not in self.ignore and (name in self.named or not self.only_named)

    def spell(self, header: list[str]) -> list[str]:
        """Put a header in the user's spelling. A row index that pandas saved has no name."""
        header = [re.sub(r"^(Unnamed: \d+|__index_level_\d+__)$", "", name.strip()) for name in header]
        present = set(header)
        spelling = {normal(name).casefold(): name for name in self.expected if name not in present}
        return [spelling.get(normal(name).casefold(), name) for name in header] if spelling else header

    def choose(self, header: list[str], file: File) -> dict[int, str]:
        """Give the name of each column to read, by its position. REDCap's own are read to check the others."""
        header = self.spell(header)
        present = set(header)
        for name in self.expected:
            if name not in present:
                hint = suggest(name, header) if present.intersection(self.expected) else ""  # else a patient's row?
                hint = redcap.checkbox_hint(name, header) or hint
                raise InputError(f"{file} has no column '{name}'.{hint or ' Check its header line.'}")
        used = set(self.named if self.only_named else header) - {"", *self.ignore}
        check_width(file, len(used))
        return {i: name for i, name in enumerate(header) if name in used or name in (redcap.INSTRUMENT, redcap.EVENT)}


def listed(names: Sequence[str], most: int = 12) -> str:
    """Quote names for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more


def normal(text: str) -> str:
    """Put text in one Unicode form. Under an ASCII locale, a flag's other letters arrive as escaped bytes."""
    return unicodedata.normalize("NFKC", as_utf8(text.encode(errors="surrogateescape")).decode())


def as_text(column: pa.Array) -> pa.Array:
    """Write typed values as text, which loses nothing."""
    if pa.types.is_floating(column.type):
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())  # or a long code would get an exponent
    text = column.cast(TEXT)
    return plain_dates(text) if pa.types.is_timestamp(column.type) else text


def plain_dates(text: pa.Array) -> pa.Array:
    """Drop a fraction of a second that is zero, and the time of day if it is always midnight."""
    text = pc.replace_substring_regex(text, r"(:\d\d)\.0+$", r"\1")
    return pc.replace_substring(text, " 00:00:00", "") if pc.all(pc.ends_with(text, " 00:00:00")).as_py() else text


def check_size(file: File, size: int = 0, cells: int = 0) -> None:
    if size > MAX_BYTES or cells > MAX_CELLS:
        limit = f"{MAX_BYTES / 1e9:g} GB, uncompressed" if size else f"{MAX_CELLS:,} values"
        raise InputError(f"{file} is over the limit of {limit}. Keep only the rows and columns that you need.")


def check_width(file: File, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{file} has {columns:,} columns to read, over the limit of {MAX_COLUMNS:,}. "
            "Name those that you need with --covariates, or save a narrower file."
        )


@contextmanager
def reading(file: File, kind: str) -> Iterator[None]:
    """Turn any failure of a library's reader into one message. Its own errors and warnings could quote the file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception:
        raise InputError(
            f"{file} is damaged, or cannot be read as {kind}. Export it again, or save it as CSV."
        ) from None
