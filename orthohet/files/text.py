"""Read text in the encodings that people's editors and spreadsheets save it in."""

import codecs
from pathlib import Path

from orthohet.errors import InputError

MAX_TEXT_BYTES = 1_000_000
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file that begins with ``head`` is in one of them."""
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, zeros, letters in (
        ("utf-16-le", head[1:16:2], head[:16:2]),
        ("utf-16-be", head[:16:2], head[1:16:2]),
    ):
        if zeros and not any(zeros) and all(letters):
            return encoding
    return None


def as_utf8(data: bytes) -> bytes:
    """Convert to UTF-8. Other bytes are taken as Windows-1252, one by one, so that a stray one changes nothing else."""
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            return data.decode(errors="surrogateescape").translate(WINDOWS_1252).encode()
    return data


def read_text(path: Path) -> str:
    """Read a small file of the user's, such as a cohort or settings, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of 1 MB. Check that it is the right file.")
    encoding = wide_encoding(data)
    text = data.decode(encoding, errors="replace") if encoding else as_utf8(data).decode("utf-8-sig")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check that it is the right file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
