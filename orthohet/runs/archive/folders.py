"""Output folders that appear whole or not at all, and never replace files that orthohet did not write."""

import ctypes
import hashlib
import json
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock

from orthohet.errors import InputError
from orthohet.files.cache import temporary

MANIFEST = ".orthohet"
"""Lists what was written to a folder, so that a later command can tell its own files from the user's."""
DISPOSABLE = (MANIFEST, ".DS_Store", "Thumbs.db", "desktop.ini")
"""What file managers leave behind. So are the files named ``._*`` that macOS writes on others' disks."""
STAGING = ".orthohet-staging-"


def checksums(folder: Path) -> dict[str, str]:
    return {name: _checksum(folder / name) for name in sorted(_files(folder))}


def _files(folder: Path) -> Iterator[str]:
    for path in folder.rglob("*"):
        if (path.is_symlink() or not path.is_dir()) and path.name not in DISPOSABLE and path.name[:2] != "._":
            yield path.relative_to(folder).as_posix()


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_writable(out: Path, data: str | None = None) -> None:
    if data is not None and out.resolve().is_relative_to(Path(data).resolve()):
        raise InputError(f"{out} is inside the data folder, which is only ever read. Choose another --out.")
    nearest = next((folder for folder in out.resolve().parents if folder.exists()), out)  # a drive can be missing
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write {out}: {nearest} is not a folder that you may write to. Choose another --out.")


def manifest(out: Path) -> bytes:
    """Read the list of what was written to ``out``, which tells one output from another. It may be empty."""
    try:
        return (out / MANIFEST).read_bytes()
    except OSError:
        return b""


def check_destination(out: Path, kind: str, data: str | None = None) -> None:
    """Refuse ``out`` unless it is new, empty, or an untouched earlier output of the same ``kind``."""
    while True:
        listed = manifest(out)
        try:
            _check_replaceable(out, kind, listed)
            break
        except (InputError, FileNotFoundError):
            if manifest(out) == listed:  # otherwise another command replaced the folder while it was being read
                raise
    check_writable(out, data)


def _check_replaceable(out: Path, kind: str, listed: bytes) -> None:
    remedy = "Choose a new or empty folder for --out."
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. {remedy}")
    try:
        written = json.loads(listed)[kind]
    except (ValueError, KeyError, TypeError):
        written = {}
    for name in _files(out):
        if name not in written or (out / name).is_symlink() or written[name] != _checksum(out / name):
            raise InputError(
                f"{out} holds {name}, which this command did not write or which has changed since. {remedy}"
            )
    if out.resolve() == Path.cwd() or os.path.ismount(out.resolve()):
        raise InputError(
            f"{out} is the current folder or a mount point, and cannot be replaced. Name a folder inside it."
        )


@contextmanager
def _staged(parent: Path, kind: str, source: Path) -> Iterator[Path]:
    """Copy ``source`` to the destination's disk and flush it. From there a rename is atomic."""
    parent.mkdir(parents=True, exist_ok=True)
    with temporary(parent, STAGING, private=False) as staging:
        folder = staging / "new"
        files = checksums(source)
        for name in [*files, MANIFEST]:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("wb") as target:
                if name == MANIFEST:
                    target.write(json.dumps({kind: files}, indent=1).encode())
                else:
                    with (source / name).open("rb") as original:
                        shutil.copyfileobj(original, target)
                target.flush()
                os.fsync(target.fileno())
        yield folder


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    """Lock ``out``, so that one command at a time checks and replaces it."""
    lock = out.with_name(f"{STAGING}{hashlib.sha256(os.fsencode(out.name)).hexdigest()[:16]}.lock")
    with FileLock(lock):
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()


def publish(source: Path, out: Path, kind: str, expected: bytes | None = None) -> Path:
    """Make ``out`` a copy of ``source`` in one step, and return the folder that holds it.

    That is a new one beside ``out`` if the user has changed ``out``, which is an error, or if its manifest is no
    longer the ``expected`` one, since another command has just put its own result there.
    """
    real = out.resolve()
    with _staged(real.parent, kind, source) as folder, _locked(real):
        try:
            check_destination(out, kind)
        except InputError as error:
            kept = _rename_to_new(folder, real.parent, real.name)
            raise InputError(f"{error} The finished result is in {kept}.") from None
        if expected is not None and manifest(out) not in (expected, b""):
            return _rename_to_new(folder, real.parent, real.name)
        try:
            folder.rename(real)
        except OSError:
            if not real.is_dir():
                raise
            _swap(folder, real)
    return out


def _rename_to_new(folder: Path, parent: Path, stem: str) -> Path:
    """Rename a folder to the first free name of ``stem``, ``stem-2``, ``stem-3``…"""
    attempt = 1
    out = parent / stem
    while True:
        try:
            if not os.path.lexists(out):
                return folder.rename(out)
        except OSError:
            if not out.exists():
                raise
        attempt += 1
        out = parent / f"{stem}-{attempt}"


def _swap(new: Path, old: Path) -> None:
    """Exchange two folders: atomically on Linux and macOS, and elsewhere with the old one kept in sight meanwhile."""
    if sys.platform != "win32":
        libc = ctypes.CDLL(None)
        paths = (os.fsencode(new), os.fsencode(old))
        here = -100
        exchange = 2
        if hasattr(libc, "renameat2") and libc.renameat2(here, paths[0], here, paths[1], exchange) == 0:
            return
        if hasattr(libc, "renamex_np") and libc.renamex_np(*paths, exchange) == 0:
            return
    aside = old.rename(old.with_name(f"{old.name}.previous-{os.getpid()}"))
    try:
        new.rename(old)
    except OSError:
        aside.rename(old)
        raise
    shutil.rmtree(aside, ignore_errors=True)


def dated_name(study: str, started: datetime) -> str:
    return f"{started:%Y-%m-%d_%H%M%S}_" + re.sub(r"[^\w-]+", "-", study)[:60]


def publish_dated(source: Path, reports: Path, study: str, started: datetime) -> Path:
    """Copy a run to a new folder named for its time and study."""
    with _staged(reports, "run", source) as folder:
        return _rename_to_new(folder, reports, dated_name(study, started))
