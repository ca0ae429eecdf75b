"""Run a study again from its record, and say whether the tables agree."""

from pathlib import Path

from orthohet import pipeline
from orthohet.eicu import cache
from orthohet.errors import InputError
from orthohet.study import record, steps
from orthohet.study.compare import table_differences
from orthohet.study.destination import Destination
from orthohet.study.folders import checksums
from orthohet.study.settings import validated
from orthohet.study.tables import read_table


def reproduce(run: Path, data: Path | None, progress: pipeline.Progress) -> tuple[list[str], list[str]]:
    """How the tables differ, which is nothing if they agree; and how the inputs and the software differ."""
    old = record.read_record(run)
    settings = validated(old["settings"] | ({"data": str(data.absolute())} if data else {}), f"{run}: ")
    if data is None and settings.data is not None and not Path(settings.data).exists():
        raise InputError(f"The run's data was in {settings.data}, which is gone. Say where it is now with --data.")
    with (
        cache.scratch() as unused,
        pipeline.workspace(settings, Destination(unused / "run", False), old["cohort_sql"]) as work,
    ):
        pipeline.make_tables(work, progress)
        fresh, stored = work / "output" / "tables", record.run_folder(run) / "tables"
        now, on_disk, faults = checksums(fresh), checksums(stored), []
        for name, checksum in old["tables"].items():
            if name not in now:
                faults.append(f"{name} is no longer written.")
            elif now[name] != checksum and on_disk.get(name) == checksum:
                faults.append(
                    f"{name} differs: {table_differences(read_table(stored / name), read_table(fresh / name))}."
                )
            elif now[name] != checksum:
                faults.append(f"{name} differs from its recorded checksum.")
            elif on_disk.get(name, checksum) != checksum:
                faults.append(f"{name} is reproduced, but the copy in the run's folder has been edited.")
        return faults, record.differences(old, steps.recall(work))
