"""Run a study again from its record, and say whether the tables agree."""

import csv
import hashlib
import io
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from orthohet.database.cohortfile import CohortFile
from orthohet.errors import InputError
from orthohet.files import cache
from orthohet.results.record import Record
from orthohet.results.rounding import last_digit, types_for
from orthohet.results.schema import TABLES, TYPES, Type
from orthohet.results.storage import read_table, read_tables
from orthohet.runs import pipeline
from orthohet.runs.archive import changes, record
from orthohet.runs.archive.corrections import corrections, explanations
from orthohet.runs.archive.folders import checksums
from orthohet.runs.inputs import Plan, plan_run
from orthohet.runs.pipeline import Runner
from orthohet.runs.progress import Progress
from orthohet.runs.settings import validated

ROUNDING = 1e-5
"""Roots are found to about a tenth of this, so another release or processor can move a number by less."""


@dataclass(frozen=True)
class Reproduction:
    """``faults`` is empty if the tables agree. ``exact`` says that the columns they share do to the byte.

    ``rounded`` tables, those of a run with a minimum count, may differ by one in their last digit.
    """

    faults: list[str]
    notes: list[str]
    exact: bool
    rounded: bool


def reproduce(run: Path, place: Path | None, progress: Progress) -> Reproduction:
    """Run a stored study again and compare its tables. ``place`` is where its data or table is now."""
    old = record.read_record(run)
    stored = record.run_folder(run) / "tables"
    faults = []
    exact = True
    on_disk = checksums(stored)
    rounded = bool(old["settings"]["min_cell"])
    moved: list[tuple[str, str]] = []
    with cache.scratch() as output:
        new = pipeline.make_tables(_plan(run, old, place), output, Runner(progress))
        tables = read_tables(output / "tables")
        types = types_for(tables)
        for name, checksum in old["tables"].items():
            fresh = output / "tables" / name
            if not fresh.exists():
                faults.append(f"{name} is no longer written.")
                moved.append((fresh.stem, ""))
            elif checksum in (new["tables"][name], _checksum_of(fresh, old["columns"].get(name))):
                if on_disk.get(name, checksum) != checksum:
                    faults.append(f"{name} is reproduced, but the copy in the run's folder has been edited.")
            elif on_disk.get(name) != checksum:
                faults.append(f"{name} differs from its recorded checksum. With the old table at hand, this says how.")
                moved.append((fresh.stem, ""))
            elif columns := table_differences(
                read_table(stored / name), tables[fresh.stem], fresh.stem * rounded, types
            ):
                faults.append(f"{name} differs: {'; '.join(columns.values())}.")
                moved += [(fresh.stem, column) for column in columns]
            else:
                exact = False
    notes = changes.input_changes(old, new) + changes.version_changes(old, new)
    if corrections(old, new):
        notes.append("An earlier release wrote this run. Columns and tables added since are no difference.")
    mostly_events = "mortality" in tables and tables["mortality"]["expired"].sum() > tables["mortality"]["alive"].sum()
    notes += explanations(old, new, moved, mostly_events=mostly_events)
    return Reproduction(faults, notes, exact, rounded)


def _plan(run: Path, old: Record, place: Path | None) -> Plan:
    key = "table" if old["settings"]["table"] else "data"
    was = old["settings"][key]
    if place is None and was is not None and not Path(was).exists():
        raise InputError(f"The run's {key} ({was}) is not there now. Say where it is with --{key}.")
    draws = old["placebo"]["draws"] if "placebo" in old else 0
    again = {key: str(place.absolute()) if place else was, "placebo": draws}
    settings = validated(old["settings"] | again, f"{run}: ")
    plan = plan_run(settings, CohortFile(settings.cohort, old["cohort_sql"], settings.dialect, old["queries"]))
    return replace(plan, edition=1) if old["format_version"] == 1 else plan


def _checksum_of(path: Path, columns: list[str] | None) -> str:
    """The checksum that a table would have with only these columns."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    kept = [i for i, name in enumerate(rows[0]) if columns is None or name in columns]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([row[i] for i in kept] for row in rows)
    return hashlib.sha256(text.getvalue().encode()).hexdigest()


def table_differences(
    old: pd.DataFrame, new: pd.DataFrame, rounded_as: str = "", types: dict[str, Type] = TYPES
) -> dict[str, str]:
    """How each old column differs beyond rounding. ``rounded_as`` names the table, if a minimum count rounded it."""
    if len(old) != len(new):
        return {"": f"{len(old)} rows before, {len(new)} now"}
    parts = {name: f"the column {name} is gone" for name in old if name not in new}
    declared = TABLES[rounded_as].columns if rounded_as in TABLES else {}
    for name in old.columns.intersection(new.columns):
        changed = (old[name] != new[name]) & ~(old[name].isna() & new[name].isna())
        size = ""
        if all(table[name].dtype.kind in "fi" for table in (old, new)):
            digit = last_digit(old[name], types[declared[name].type]) if name in declared else 0
            changed &= ~((old[name] - new[name]).abs() <= ROUNDING + digit)
            largest = (old[name] - new[name])[changed].abs().max()
            size = f" (by up to {largest:.2g})" if largest > 0 else " (blank in one of the two)"
        if changed.any():
            parts[name] = f"{name} in {changed.sum()} of {len(old)} rows{size}"
    return parts
