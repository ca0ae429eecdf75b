"""Use each of orthohet's dependencies, in an environment that holds only the wheel, its dask extra and xlwt.

Run it in an empty folder. The patients are synthetic, unless EICU_DEMO names the demo's folder.
"""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import prefect_dask  # noqa: F401
import xlwt

import orthohet


def command(*args: str) -> None:
    """Run the command line, which must say nothing on standard error but its progress."""
    ended = subprocess.run([sys.executable, "-m", "orthohet", *args], capture_output=True, encoding="utf-8")
    if ended.returncode or not all(line.startswith("· ") for line in ended.stderr.splitlines()):
        sys.exit(f"orthohet {' '.join(args)}\n{ended.stderr}")


os.environ.update(ORTHOHET_CACHE=str(Path("cache").absolute()), DO_NOT_TRACK="1")
if not (data := os.environ.get("EICU_DEMO")):
    command("synth", "--stays", "2500", "--out", data := "eicu")
command("run", "--data", data, "--placebo", "2", "--out", "run")
assert len(orthohet.open_run("run").tables["effects"]) and Path("run", "report.html").stat().st_size

with orthohet.connect(data, dialect="postgres") as eicu:
    stays = eicu.sql("SELECT patientunitstayid AS stay, hospitalid / 2 AS half FROM patient").df()
stays.to_excel("stays.xlsx", index=False)
stays.to_stata("stays.dta", write_index=False)
sheet = (book := xlwt.Workbook()).add_sheet("stays")
for row, values in enumerate([stays.columns, *stays.to_numpy(float).tolist()]):
    for column, value in enumerate(values):
        sheet.write(row, column, value)
book.save("stays.xls")
for file in ("stays.xlsx", "stays.xls", "stays.dta"):
    with orthohet.connect(table=file) as own:
        pd.testing.assert_frame_equal(own.table("input").df(), stays, check_dtype=False)
print(f"The wheel works on Python {sys.version.split()[0]}, with {orthohet.open_run('run').record['versions']}.")
