"""``run.json``: what a run was made from, and how it differs from another."""

import json
import platform
from contextlib import suppress
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from orthohet import __version__
from orthohet.database.cohortfile import CohortFile
from orthohet.errors import InputError
from orthohet.report.vocabulary import Vocabulary
from orthohet.runs.archive.formats import from_format_1
from orthohet.runs.settings import Settings

FORMAT_VERSION = 2
REQUIRED = {"settings": dict, "cohort_sql": str, "inputs": dict, "versions": dict, "tables": dict, "findings": list}
Record = dict[str, Any]


def versions() -> dict[str, str]:
    found = {"orthohet": __version__, "python": platform.python_version()}
    for name in ("xgboost", "xgboost-cpu", "duckdb", "numpy", "pandas", "pyarrow", "scikit-learn", "scipy", "sqlglot"):
        with suppress(PackageNotFoundError):  # XGBoost's distribution has two names
            found[name.removesuffix("-cpu")] = version(name)
    return found


def new_record(settings: Settings, query: CohortFile | None) -> Record:
    return {
        "format_version": FORMAT_VERSION,
        "study": settings.study,
        "started": datetime.now().astimezone().isoformat(timespec="milliseconds"),
        "settings": settings.model_dump(),
        "seed": settings.seed,
        "cohort_sql": query.sql if query else "",
        "queries": query.queries if query else {},
        "versions": versions(),
    }


def run_folder(run: Path) -> Path:
    """The folder of a run given by its folder, its ``run.json``, or a pointer that is a text file."""
    if run.name == "latest" and run.is_file():
        return run.parent / run.read_text(encoding="utf-8").strip()
    return run.parent if run.is_file() else run


def read_record(run: Path) -> Record:
    path = run if run.is_file() and run.suffix == ".json" else run_folder(run) / "run.json"
    try:
        record = json.loads(path.read_bytes())
    except OSError:
        raise InputError(
            f"{run} is not a run: it has no run.json. Give the folder that `orthohet run` wrote."
        ) from None
    except ValueError:
        record = None
    stored = record.get("format_version") if isinstance(record, dict) else None
    if isinstance(stored, int) and stored > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer orthohet (format {stored}). Upgrade to open it.")
    if stored not in (1, FORMAT_VERSION) or not all(
        isinstance(record.get(key), kind) for key, kind in REQUIRED.items()
    ):
        raise InputError(f"{path} is damaged, or is not orthohet's. Restore it from a copy, or run the study again.")
    if isinstance(event := record["settings"].get("event"), str):  # an earlier release took one value
        record["settings"]["event"] = [event]
    record["settings"] = Settings().model_dump() | record["settings"]  # those added since have their defaults
    return from_format_1(record) if stored == 1 else dict(record)


def previous_record(reports: Path, study: str) -> Record | None:
    """The latest run of a study among the folders in ``reports``."""
    records = []
    for path in reports.glob("[0-9]*/run.json"):
        try:
            records.append(read_record(path))
        except InputError:
            continue
    return max((r for r in records if r.get("study") == study), key=lambda r: r.get("started", ""), default=None)


def differences(old: Record, new: Record) -> list[str]:
    """What changed in the inputs, the cohort, the settings and the software, in sentences."""
    before, after = ({name: entry["sha256"] for name, entry in r["inputs"].items()} for r in (old, new))
    lines = []
    if tables := [name for name in before | after if before.get(name) != after.get(name)]:
        lines.append(f"Inputs: the files of {', '.join(tables)} differ.")
    if (old["cohort_sql"], old["queries"]) != (new["cohort_sql"], new["queries"]):
        lines.append("Cohort: its SQL differs.")
    for part in ("settings", "versions"):
        for key, value in new[part].items():
            if key not in ("data", "table", "cohort", "queries", "name") and old[part].get(key, value) != value:
                was, now = ("not set" if each is None else each for each in (old[part][key], value))
                lines.append(f"{part.capitalize()}: {key} was {was} and is now {now}.")
    return lines


def finding_changes(old: Record, new: Record, hidden: list[list[str]]) -> list[str]:
    """Findings gained and lost, and those that began or ceased to hold. Nothing is said of cells now hidden."""
    before, after, terms = old["findings"], new["findings"], Vocabulary.of(new)
    news = [(cell, "is new") for cell in after if cell not in before]
    news += [(cell, "is no longer one") for cell in before if cell not in after + hidden]
    if old["holding"] is not None and new["holding"] is not None:
        for cell in after:
            if cell in before and (holds := cell in new["holding"]) != (cell in old["holding"]):
                news.append((cell, f"{'now' if holds else 'no longer'} holds {terms.within}"))
    return [f"Findings: {terms.cell(terms.groups.get(group, group), code)} {change}." for (group, code), change in news]
