"""The private folder for everything at patient level: loaded tables, and each run's scratch files."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from orthohet.errors import InputError


def root() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "orthohet"
    return Path(os.environ.get("ORTHOHET_CACHE") or default).expanduser().absolute()


def folder(name: str) -> Path:
    """A part of the cache, which only its owner can enter."""
    path = root() / name
    try:
        root().mkdir(mode=0o700, parents=True, exist_ok=True)
        path.mkdir(mode=0o700, exist_ok=True)
        path.chmod(0o700)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"Cannot use {path}: {error.strerror}. Set ORTHOHET_CACHE to a folder of your own.") from None
    return path


@contextmanager
def temporary(parent: Path, prefix: str, private: bool = True) -> Iterator[Path]:
    """A folder that is removed afterwards or, if its process is killed or a file is busy, by the next such call.

    On Windows, what is made in a ``private`` folder stays private when it is moved out.
    """
    sweep(parent, prefix)
    path = parent / f"{prefix}{uuid.uuid4().hex}"
    lock = path.with_suffix(".lock")
    try:
        with FileLock(lock, thread_local=False):
            path.mkdir(mode=0o700 if private else 0o777)
            try:
                yield path
            finally:
                shutil.rmtree(path, ignore_errors=True)
    finally:
        with suppress(OSError):  # on Windows, while another command's sweep has it open
            lock.unlink()


def sweep(parent: Path, prefix: str) -> None:
    """Remove the temporary folders that no living process holds."""
    folders = parent.glob(prefix + "[0-9a-f]" * 32)
    for lock in {*parent.glob(f"{prefix}*.lock"), *(path.with_suffix(".lock") for path in folders)}:
        with suppress(Timeout, OSError), FileLock(lock, timeout=0):
            shutil.rmtree(lock.with_suffix(""), ignore_errors=True)
            lock.unlink(missing_ok=True)


@contextmanager
def scratch() -> Iterator[Path]:
    with temporary(folder("scratch"), "run-") as path:
        yield path


def sweep_scratch() -> None:
    """Remove the scratch folders of killed runs."""
    sweep(root() / "scratch", "run-")


def keep(parquet: Path, entry: Path) -> None:
    """Move a finished scratch file into the cache, so that no reader meets half of it."""
    parquet.chmod(0o600)
    try:
        parquet.replace(entry)
    except PermissionError:  # on Windows, if another run has made the same entry meanwhile and is reading it
        if not is_whole(entry):
            raise


def is_whole(entry: Path) -> bool:
    try:
        with entry.open("rb") as file:
            file.seek(-4, os.SEEK_END)
            return file.read() == b"PAR1"
    except OSError:
        return False


def entries() -> list[Path]:
    return sorted((root() / "tables").glob("*-" + "[0-9a-f]" * 32 + ".parquet"))


def clear() -> int:
    """Remove the loaded tables and abandoned scratch files. Returns the bytes of tables freed."""
    freed = 0
    for path in entries():
        freed += path.stat().st_size
        path.unlink(missing_ok=True)
    shutil.rmtree(root() / "stamps", ignore_errors=True)
    sweep_scratch()
    return freed
