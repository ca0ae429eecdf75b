"""Time the first load of MIMIC-IV's chartevents against `gzip -dc`, on generated files of growing size.

    python benchmarks/chartevents.py DIR [--millions 12 25 50]

The files are synthetic: 94,458 stays, and chart rows with the columns, quoting and about the row length of the real
table. A tenth of the rows are of items that the concepts read (in the demo, 9%).
So that a file is quick to make, its rows repeat every
five million. Each load is `orthohet check` with an empty cache, from the checksum to the last concept; the same
command without chartevents is timed beside it. DIR needs 1 GB for each 70 million rows, and is reused.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb

from orthohet.sources.mimic.catalog import CATALOG

STAYS = 94_458
PIECE = 1_000_000
PIECES = 5
START = "TIMESTAMP '2150-01-01' + to_hours(i % 9000)"
IDS = "10000000 + i AS subject_id, 20000000 + i AS hadm_id"
EVENT = f"{IDS}, 30000000 + i AS stay_id"
TABLES = {
    "hosp/patients": "10000000 + i AS subject_id, ['F', 'M'][1 + i % 2] AS gender, 20 + i % 70 AS anchor_age, "
    "2150 AS anchor_year, NULL AS dod",
    "hosp/admissions": f"{IDS}, {START} AS admittime, admittime + INTERVAL 9 DAY AS dischtime, NULL AS deathtime, "
    "'URGENT' AS admission_type, 'EMERGENCY ROOM' AS admission_location, 'HOME' AS discharge_location, "
    "'Other' AS insurance, 'English' AS language, if(i % 7 = 0, 'ASIAN', 'WHITE') AS race, "
    "(i % 11 = 0)::INTEGER AS hospital_expire_flag",
    "hosp/services": f"{IDS}, {START} AS transfertime, 'MED' AS curr_service",
    "hosp/diagnoses_icd": f"{IDS}, 1 AS seq_num, 'A419' AS icd_code, 10 AS icd_version",
    "icu/icustays": f"{EVENT}, 'MICU' AS first_careunit, {START} AS intime, intime + INTERVAL 3 DAY AS outtime",
    "icu/outputevents": f"{EVENT}, {START} AS charttime, 226559 AS itemid, 1500 AS value",
    "icu/procedureevents": f"{EVENT}, {START} AS starttime, starttime AS endtime, 225792 AS itemid",
}
CHART = f"""
    SELECT {EVENT}, 1000 + hash(i, n // 400) % 90000 AS caregiver_id,
        {START} + to_minutes(60 * (hash(n // 20) % 72)::INTEGER) AS charttime,
        charttime + to_minutes((hash(n // 5) % 50)::INTEGER) AS storetime,
        if(n % 10 = 0, {CATALOG.tables["chartevents"].items["itemid"]}[1 + (hash(n) % 14)::INTEGER],
            226000 + hash(n) % 900) AS itemid,
        if(n % 10 = 0 OR n % 5 < 2, (1 + hash(n, 1) % 120)::VARCHAR,
            ['SR (Sinus Rhythm)', 'Clear', '"Present, weak"', 'Within normal limits'][1 + (hash(n, 2) % 4)::INTEGER]
        ) AS value,
        TRY_CAST(value AS INTEGER) AS valuenum, if(valuenum IS NULL, NULL, 'mmHg') AS valueuom, 0 AS warning
    FROM (SELECT range AS n, range * {STAYS} // {PIECE * PIECES} AS i FROM range(?, ?))
"""


def generate(folder: Path, millions: int) -> Path:
    """Write the data with so many million chart rows, or with no chartevents."""
    data = folder / f"synthetic-{millions}"
    if (data / "done").exists():
        return data
    for name, columns in TABLES.items():
        (data / name).parent.mkdir(parents=True, exist_ok=True)
        duckdb.sql(f"SELECT {columns} FROM range({STAYS}) AS t(i)").write_csv(str(data / f"{name}.csv.gz"))
    if millions:
        with (data / "icu/chartevents.csv.gz").open("wb") as out:
            for number in range(millions):  # gzip files joined end to end are one
                out.write(_piece(folder, number % PIECES, header=number == 0).read_bytes())
    (data / "done").touch()
    return data


def _piece(folder: Path, number: int, header: bool) -> Path:
    path = folder / f"piece-{number}-{header}.csv.gz"
    if not path.exists():
        duckdb.sql(CHART, params=[number * PIECE, (number + 1) * PIECE]).write_csv(str(path), header=header)
    return path


def measure(command: list[str], **environment: str) -> tuple[float, float, float]:
    """A command's seconds on the clock and on the processor, and its peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed.")
    return time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--millions", type=int, nargs="+", default=[12, 25, 50])
    arguments = parser.parse_args()
    duckdb.sql("SET enable_progress_bar = false")
    print("| million rows | gzip -dc, s (CPU) | first load, s (CPU) | ratio (CPU) | peak MB | cached, s (CPU) |")
    print("|--:|--:|--:|--:|--:|--:|")
    for millions in (0, *arguments.millions):
        data = generate(arguments.folder, millions)
        cache = tempfile.mkdtemp(dir=arguments.folder)
        check = [sys.executable, "-m", "orthohet", "check", "--data", str(data), "--allow-subset"]
        first, again = (measure(check, ORTHOHET_CACHE=cache) for _ in range(2))
        shutil.rmtree(cache)
        gzip = ratio = ""
        if millions:
            wall, cpu, _ = measure(["gzip", "-dc", str(data / "icu/chartevents.csv.gz")])
            gzip = f"{wall:.1f} ({cpu:.1f})"
            ratio = f"{first[0] / wall:.2f} ({first[1] / cpu:.2f})"
        cells = [millions, gzip, f"{first[0]:.1f} ({first[1]:.1f})", ratio, f"{first[2]:.0f}"]
        print("|", " | ".join(map(str, [*cells, f"{again[0]:.1f} ({again[1]:.1f})"])), "|", flush=True)


if __name__ == "__main__":
    main()
