"""Begin a run's record, and read a stored one. Its keys are declared in ``results/record.py``."""

import json
import platform
from contextlib import suppress
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from orthohet import __version__
from orthohet.database.cohortfile import CohortFile
from orthohet.errors import InputError
from orthohet.results.record import FORMAT_VERSION, Record, Setup, StudyFacts
from orthohet.runs.archive.formats import up_to_date
from orthohet.runs.settings import Settings

LIBRARIES = ("xgboost", "xgboost-cpu", "duckdb", "numpy", "pandas", "pyarrow", "scikit-learn", "scipy", "sqlglot")
"""Those whose versions can move a result. XGBoost is distributed under two names, of which one is installed."""
REQUIRED = {"settings": dict, "cohort_sql": str, "inputs": dict, "versions": dict, "tables": dict, "findings": list}
"""Every release has written these keys, so a file without one is damaged."""


def versions() -> dict[str, str]:
    """The versions of orthohet, Python and the numerical libraries."""
    found = {"orthohet": __version__, "python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name.removesuffix("-cpu")] = version(name)
    return found


def describe_setup(settings: Settings, query: CohortFile | None, facts: StudyFacts, started: datetime) -> Setup:
    """Begin the record. This is the only place that writes its ``settings``.

    They are written with every default spelt out, so that `reproduce` needs no default of a later release. That of
    ``reference`` depends on the cohort's groups, and so comes from the ``facts``.
    """
    return {
        "format_version": FORMAT_VERSION,
        "study": settings.study,
        "started": started.isoformat(timespec="milliseconds"),
        "settings": settings.model_dump() | {"reference": facts["reference"]},
        "seed": settings.seed,
        "cohort_sql": query.sql if query else "",
        "queries": query.queries if query else {},
        "versions": versions(),
        **facts,
    }


def run_folder(run: Path) -> Path:
    """The folder of a run given by its folder, its ``run.json``, or a pointer that is a text file."""
    if run.name == "latest" and run.is_file():
        return run.parent / run.read_text(encoding="utf-8").strip()
    return run.parent if run.is_file() else run


def read_record(run: Path) -> Record:
    """Read the record of a run of any release, with today's keys."""
    path = run if run.is_file() and run.suffix == ".json" else run_folder(run) / "run.json"
    damaged = InputError(f"{path} is damaged, or is not orthohet's. Restore it from a copy, or run the study again.")
    try:
        stored = json.loads(path.read_bytes())
    except OSError:
        raise InputError(
            f"{run} is not a run: it has no run.json. Give the folder that `orthohet run` wrote."
        ) from None
    except ValueError:
        raise damaged from None
    if not isinstance(stored, dict):
        raise damaged
    written_in = stored.get("format_version")
    if isinstance(written_in, int) and written_in > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer orthohet (format {written_in}). Upgrade to open it.")
    if written_in not in range(1, FORMAT_VERSION + 1):
        raise damaged
    if not all(isinstance(stored.get(key), expected) for key, expected in REQUIRED.items()):
        raise damaged
    return up_to_date(stored)


def previous_record(reports: Path, study: str) -> Record | None:
    """The latest run of a study among the folders in ``reports``."""
    records = []
    for path in reports.glob("[0-9]*/run.json"):
        with suppress(InputError):
            records.append(read_record(path))
    of_study = [record for record in records if record.get("study") == study]
    return max(of_study, key=lambda record: record.get("started", ""), default=None)
