"""Remember facts about a file, such as its checksum, for as long as the file system shows it to be unchanged."""

import hashlib
import os
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from orthohet.files import cache
from orthohet.files.file import File

SETTLED_SECONDS = 3
"""Some file systems keep times only to two seconds, so a second edit within that time would leave no trace."""


def remembered(file: File, what: str, find: Callable[[], str]) -> str:
    """Return what ``find`` says of a file, asking it again only if the file has changed.

    The stamp includes the time of the last change of status, which no program can set back. Windows has none.
    """
    before = _stamp(file)
    if before is None or os.name == "nt" or time.time() - before[-1] / 1e9 < SETTLED_SECONDS:
        return find()
    note = cache.folder("stamps") / hashlib.sha256(ascii((what, str(file), before)).encode()).hexdigest()
    with suppress(OSError):
        if (text := note.read_text(encoding="utf-8", errors="replace")).endswith("\n"):
            return text[:-1]
    found = find()
    if _stamp(file) == before:
        with suppress(OSError):
            note.touch(mode=0o600)
            note.write_text(found + "\n", encoding="utf-8")
    return found


def checksum(file: File, decompress: bool = False) -> str:
    return remembered(file, f"sha256 {decompress}", lambda: file.sha256(decompress))


def _stamp(file: File) -> tuple[int, ...] | None:
    path = Path(str(file.path.root.filename)) if isinstance(file.path, zipfile.Path) else file.path
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
