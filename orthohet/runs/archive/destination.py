"""Where a run goes."""

import os
import shutil
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from orthohet.errors import InputError, PassingError
from orthohet.files import cache
from orthohet.results.record import Record
from orthohet.runs.archive import folders, latest, record
from orthohet.runs.progress import progress
from orthohet.runs.settings import Settings


@dataclass(frozen=True)
class Destination:
    """The folder ``out`` itself or, if ``dated``, a new folder inside it."""

    out: Path
    dated: bool
    found: bytes = field(init=False, repr=False)
    """The manifest of what ``out`` held at the start, which is all that this run may replace."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "found", folders.manifest(self.out))

    def check(self, settings: Settings) -> None:
        if self.dated:
            folders.check_writable(self.out / "run", settings.data)
        else:
            folders.check_destination(self.out, "run", settings.data)

    def previous(self, study: str) -> Record | None:
        if self.dated:
            return record.previous_record(self.out, study)
        try:
            return record.read_record(self.out)
        except InputError:
            return None

    def save(self, output: Path, facts: Record) -> Path:
        """Write the run, and return its folder. One that cannot be written there is kept in the cache."""
        started = datetime.fromisoformat(facts["started"])
        spare = f"{folders.dated_name(facts['study'], started)}_{started.microsecond // 1000:03}"
        try:
            if self.dated:
                folder = folders.publish_dated(output, self.out, facts["study"], started)
                latest.point_at(folder)
            elif (folder := folders.publish(output, self.out, "run", self.found)) != self.out:
                progress(f"Another run has written {self.out} since this one began, so this one is in {folder}")
        except OSError as error:
            kept = _keep(output, cache.folder("unsaved") / spare)
            raise PassingError(
                f"Cannot write {self.out}: {error.strerror}. The finished run is in {kept}: move it from there."
            ) from None
        shutil.rmtree(cache.root() / "unsaved" / spare, ignore_errors=True)  # that of an earlier try
        return folder


def _keep(output: Path, spare: Path) -> Path:
    """Keep a run in the cache. If that is on the very disk that is full, use links, which need no room."""
    shutil.rmtree(spare, ignore_errors=True)
    try:
        return folders.publish(output, spare, "run")
    except OSError:
        return Path(shutil.copytree(output, spare, copy_function=os.link))
