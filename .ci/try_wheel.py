"""Run every command, and use each dependency, where only the wheel, its dask extra and xlwt are installed.

Run it in an empty folder outside the checkout. The patients are synthetic, unless EICU_DEMO names the demo's folder.
"""

import os
import pkgutil
import socket
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd
import prefect_dask  # noqa: F401
import xlwt

import orthohet
from orthohet.cli import COMMANDS

PROGRAM = str(Path(sys.executable).with_name("orthohet"))
tried = set()


def command(line: str, *more: str) -> None:
    """Run a command, which must say nothing on standard error but its progress."""
    arguments = [*line.split(), *more]
    ended = subprocess.run([PROGRAM, *arguments], capture_output=True, encoding="utf-8")
    only_progress = all(said.startswith("· ") for said in ended.stderr.splitlines())
    if ended.returncode or not only_progress:
        sys.exit(f"orthohet {' '.join(arguments)}\n{ended.stderr}")
    tried.add(arguments[0])


def import_every_module() -> None:
    for module in pkgutil.walk_packages(orthohet.__path__, "orthohet."):
        if module.name != "orthohet.__main__":
            import_module(module.name)


def try_database_commands(data: str) -> None:
    command("cohorts")
    command("check --data", data)
    command("sql first_stay --data", data)
    command("run --placebo 2 --out run --data", data)
    assert len(orthohet.open_run("run").tables["effects"])
    assert Path("run", "report.html").stat().st_size
    command("reproduce run")
    command("grid --cohorts first_stay all_stays --learner glm --placebo 0 --no-prefect --out grid --data", data)
    command("compare run grid/all_stays-calibrated --out comparison")
    command("reconcile --out reconciled --data", data)
    command("export --out cohort.csv --data", data)
    command("cache")


def try_table_commands() -> None:
    roles = "--outcome died --group ethnicity --reference Caucasian"
    command(f"init --table cohort.csv {roles}")
    command(f"fit cohort.csv {roles} --targets age --covariates age --learner glm")


def try_serve(data: str) -> None:
    """Serve until the schedule is in place, and then stop."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    arguments = [PROGRAM, "serve", "--data", data, "--cron", "0 6 29 2 *", "--port", str(port)]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, encoding="utf-8") as serving:
        said = []
        for line in serving.stderr:
            said.append(line)
            if "Serving" in line:
                tried.add("serve")
                serving.terminate()
    if "serve" not in tried:
        sys.exit(f"orthohet serve\n{''.join(said)}")


def try_file_formats(data: str) -> None:
    with orthohet.connect(data, dialect="postgres") as eicu:
        stays = eicu.sql("SELECT patientunitstayid AS stay, hospitalid / 2 AS half FROM patient").df()
    stays.to_excel("stays.xlsx", index=False)
    stays.to_stata("stays.dta", write_index=False)
    book = xlwt.Workbook()
    sheet = book.add_sheet("stays")
    for row, values in enumerate([stays.columns, *stays.to_numpy(float).tolist()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save("stays.xls")
    for file in ("stays.xlsx", "stays.xls", "stays.dta"):
        with orthohet.connect(table=file) as own:
            pd.testing.assert_frame_equal(own.table("input").df(), stays, check_dtype=False)


def main() -> None:
    os.environ["ORTHOHET_CACHE"] = str(Path("cache").absolute())
    os.environ["ORTHOHET_STATE"] = str(Path("state").absolute())
    os.environ["PREFECT_HOME"] = str(Path("prefect-home").absolute())
    os.environ["DO_NOT_TRACK"] = "1"
    os.environ.pop("PREFECT_API_URL", None)
    assert Path(orthohet.__file__).is_relative_to(sys.prefix), "orthohet is not the installed wheel"

    command("synth --stays 2500 --out eicu")
    data = os.environ.get("EICU_DEMO") or "eicu"
    try_database_commands(data)
    try_table_commands()
    try_serve(data)
    command("simulate cells --scenario demo_size --replicates 2 --no-prefect --out simulated")
    if untried := set(COMMANDS.split()) - tried:
        sys.exit(f"These commands were not run: {', '.join(sorted(untried))}. Add them to .ci/try_wheel.py.")
    try_file_formats(data)
    import_every_module()
    print(f"The wheel works on Python {sys.version.split()[0]}, with {orthohet.open_run('run').record['versions']}.")


main()
