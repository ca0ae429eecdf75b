"""``reports/latest``: a link to the newest dated run or, where links are refused, a copy of it."""

import re
from pathlib import Path

from orthohet.errors import InputError
from orthohet.files.cache import temporary
from orthohet.runs.archive import folders
from orthohet.runs.progress import progress


def point_at(run: Path) -> None:
    """Make ``latest``, beside a saved run, lead to it. If that fails, the run is saved all the same."""
    latest = run.with_name("latest")
    try:
        if _is_pointer(latest):
            latest.unlink()
        if (latest.is_symlink() or not latest.exists()) and _link(latest, run):
            return
        folders.check_destination(latest, "run")
        folders.publish(run, latest, "run")
    except (InputError, OSError):
        progress(f"Warning: {latest} does not lead to this run. Close its files, or move it if you have changed it.")


def _link(latest: Path, run: Path) -> bool:
    with temporary(run.parent, folders.STAGING, private=False) as staging:
        try:
            (link := staging / "latest").symlink_to(run.name, target_is_directory=True)
        except OSError:  # Windows lets few users make one, and some file systems have none
            latest.unlink(missing_ok=True)
            return False
        try:
            link.replace(latest)
        except PermissionError:  # Windows does not rename onto a link to a folder
            latest.unlink()
            link.rename(latest)
    return True


def _is_pointer(path: Path) -> bool:
    """Whether this is the text file that an earlier release wrote in place of a link."""
    return path.is_file() and bool(re.fullmatch(rb"\d{4}-\d\d-\d\d_\d{6}_\S+", path.read_bytes()))
