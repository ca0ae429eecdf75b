"""Open a file on disk or in a zip, compressed or not."""

import hashlib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any

from isal import igzip, isal_zlib

from orthohet.errors import InputError

DAMAGE: tuple[Any, ...] = (EOFError, igzip.BadGzipFile, isal_zlib.error, zlib.error, zipfile.BadZipFile)
Member = Path | zipfile.Path


@dataclass(frozen=True)
class File:
    """A file on disk or in a zip."""

    path: Member

    def __str__(self) -> str:
        return str(self.path)

    @property
    def size(self) -> int:
        path = self.path
        return path.stat().st_size if isinstance(path, Path) else path.root.getinfo(path.at).file_size

    @contextmanager
    def open(self, decompress: bool = True) -> Iterator[BufferedIOBase]:
        """Open it to read bytes. Gzip is known by its first bytes, whatever the file's name."""
        try:
            with ExitStack() as stack:
                stream: Any = stack.enter_context(self.path.open("rb"))
                while decompress and stream.peek(2)[:2] == b"\x1f\x8b":
                    stream = stack.enter_context(igzip.open(stream))
                yield stream
        except DAMAGE:
            raise InputError(f"{self} is damaged or cut short: it does not decompress. Download it again.") from None
        except (PermissionError, FileNotFoundError) as error:
            remedy = "Check the file and its permissions, and close any program that has it open."
            raise InputError(f"Cannot read {self}: {error.strerror}. {remedy}") from None

    def sha256(self, decompress: bool = False) -> str:
        with self.open(decompress) as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
