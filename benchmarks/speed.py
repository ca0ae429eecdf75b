"""Time orthohet beside what one would use instead, on synthetic files of eICU's full size.

    python benchmarks/speed.py [--only load run loop prefect server doubleml scale vitals] [--folder DIR]

Needs the `benchmark` extra, Linux or macOS, and about 6 GB of disk. Every measurement runs in a new process.
Functions are timed after their imports; commands from start to exit. Times are medians, and the
two sides of a ratio take turns, since a machine's speed drifts. The placebo is off
unless a row says otherwise.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

FULL = 200_859
VITALS_ROWS = 50_000_000
VITALS_COHORT = """
WITH _first_day AS (
    SELECT patientunitstayid, avg(heartrate) AS mean_heart_rate, min(sao2) AS lowest_saturation
    FROM vitalPeriodic WHERE observationoffset BETWEEN 0 AND 1440 GROUP BY patientunitstayid
), _peak AS (  -- tens of millions of groups: more than fits in memory
    SELECT patientunitstayid, max(rate) AS peak_respiration FROM (
        SELECT patientunitstayid, avg(respiration) AS rate FROM vitalPeriodic
        GROUP BY patientunitstayid, observationoffset // 10
    ) GROUP BY patientunitstayid
)
SELECT * FROM _first_day JOIN _peak USING (patientunitstayid)
"""


class Bench:
    def __init__(self, folder: Path, repeats: int) -> None:
        self.folder = folder
        self.repeats = repeats
        self.peaks = list[float]()
        os.environ.update(ORTHOHET_CACHE=str(folder / "cache"), ORTHOHET_STATE=str(folder / "state"))
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process may compile its libraries anew
        self.data = self.synthetic(FULL)

    def process(self, *args: object, cold: bool = False) -> tuple[float, float, str]:
        """Seconds, peak memory in GB, and output. A cold start has no table cached."""
        if cold:
            shutil.rmtree(self.folder / "cache" / "tables", ignore_errors=True)
        start = time.perf_counter()
        with tempfile.TemporaryFile("w+") as log:
            child = subprocess.Popen([sys.executable, *map(str, args)], stdout=log, stderr=log)
            _, status, usage = os.wait4(child.pid, 0)
            seconds = time.perf_counter() - start
            log.seek(0)
            if status:
                sys.exit(log.read())
            return seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024), log.read()

    def synthetic(self, stays: int) -> Path:
        if not (folder := self.folder / f"synthetic-{stays}").exists():
            self.process("-m", "orthohet", "synth", "--out", folder, "--stays", stays)
        return folder

    def work(self, name: str, cold: bool = False) -> float:
        return float(self.process(Path(__file__).with_name("work.py"), name, self.data, cold=cold)[2].split()[-1])

    def command(self, *flags: object, data: Path | None = None, placebo: bool = False) -> float:
        args = ("-m", "orthohet", "run", "--data", data or self.data, "--out", self.folder / "run", *flags)
        seconds, peak, _ = self.process(*args, *(() if placebo else ("--placebo", 0)), cold=True)
        self.peaks.append(peak)
        return seconds

    def in_turn(self, *timers: Callable[[], float]) -> list[float]:
        rounds = [[timer() for timer in timers] for _ in range(self.repeats)]
        return [statistics.median(times) for times in zip(*rounds, strict=True)]


def show(work: str, ours: float, beside: str, theirs: float, target: str = "") -> None:
    print(f"| {work} | {ours:.2f} s | {beside}: {theirs:.2f} s | {ours / theirs:.3g} | {target} |", flush=True)


def show_memory(work: str, peak: float, target: str) -> None:
    print(f"| {work} | {peak:.2f} GB | | | {target} |", flush=True)


def load(bench: Bench) -> None:
    ours, theirs = bench.in_turn(lambda: bench.work("cohort", cold=True), lambda: bench.work("with_pandas"))
    show("files to cohort", ours, "pandas", theirs, "under 1")


def doubleml(bench: Bench) -> None:
    work = "all cells of one ethnicity"
    (ours,) = bench.in_turn(lambda: bench.work("all_cells"))
    show(work, ours, "DoubleML", bench.work("with_doubleml"), "0.01")
    show(work, ours, "DoubleML on each diagnosis alone", bench.work("with_doubleml_subsets"))


def run(bench: Bench) -> None:
    bench.peaks.clear()
    tables, floor, plain, checked = bench.in_turn(
        lambda: bench.work("tables", cold=True),
        lambda: bench.work("gunzip") + bench.work("baseline"),
        lambda: bench.command("--no-prefect"),
        lambda: bench.command("--no-prefect", placebo=True),
    )
    show("files to result tables", tables, "the floor", floor, "2.5")
    show("whole run, `--no-prefect`", plain, "the floor", floor, "4.5")
    show_memory("its peak memory", max(bench.peaks), "1 GB")
    show("with the default placebo", checked, "without", plain, "1.33")


def loop(bench: Bench) -> None:
    def timer(*args: object) -> Callable[[], float]:
        return lambda: bench.process(*args)[0]

    ours, fits = bench.in_turn(lambda: bench.work("new_cohort"), lambda: bench.work("baseline"))
    show("a new cohort, in a live session", ours, "the baseline's fits", fits, "3")
    query = "SELECT ethnicity, avg(died) FROM ethnicity JOIN mortality USING (patientunitstayid) GROUP BY ALL"
    for command in (["check"], ["sql", query]):
        ours, imports = bench.in_turn(
            timer("-m", "orthohet", *command, "--data", bench.data), timer("-c", "import pandas, duckdb")
        )
        show(f"`{command[0]}`, tables cached", ours, "importing pandas and DuckDB", imports, "2")
    ours, imports = bench.in_turn(timer("-m", "orthohet", "--help"), timer("-c", "import pandas"))
    show("`--help`", ours, "importing pandas", imports, "under 1")


def prefect(bench: Bench) -> None:
    from orthohet.flows.server import prefect_api

    environment = os.environ.copy()
    (bench.folder / "server").mkdir(exist_ok=True)
    with prefect_api(bench.folder / "server") as wait:
        wait()
        served, plain = bench.in_turn(bench.command, lambda: bench.command("--no-prefect"))
        show("through Prefect, server up", served, "`--no-prefect`", plain, "1.4")
    os.environ.clear()
    os.environ.update(environment)


def server(bench: Bench) -> None:
    for template in (bench.folder / "cache" / "prefect").glob("*"):
        template.unlink()
    first = bench.command()
    later, plain = bench.in_turn(bench.command, lambda: bench.command("--no-prefect"))
    show("own Prefect server, first time", first, "`--no-prefect`", plain)
    show("own Prefect server, later", later, "`--no-prefect`", plain)


def scale(bench: Bench) -> None:
    plain = bench.command("--no-prefect")
    seconds = bench.command("--no-prefect", data=bench.synthetic(10 * FULL))
    show("ten times the stays", seconds, "full size", plain, "12")
    show_memory("its peak memory", bench.peaks[-1], "8 GB")


def vitals(bench: Bench) -> None:
    folder = bench.folder / "with-vitals"
    if not folder.exists():
        folder.mkdir()
        for path in bench.data.glob("*.gz"):
            (folder / path.name).symlink_to(path)
        bench.process(Path(__file__).with_name("work.py"), "write_vitals", folder, VITALS_ROWS)
    (bench.folder / "vitals.sql").write_text(VITALS_COHORT)
    seconds = bench.command("--no-prefect", "--cohort", bench.folder / "vitals.sql", data=folder)
    show_memory(f"cohort over 50 million vital signs ({seconds:.0f} s)", bench.peaks[-1], "2 GB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (load, run, loop, prefect, server, doubleml, scale, vitals)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--folder", type=Path, help="keep the synthetic files here between runs")
    parser.add_argument("--repeats", type=int, default=5)
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench((flags.folder or Path(temporary)).absolute(), flags.repeats)
        print("| work (synthetic data) | orthohet | beside | ratio | target |\n|:--|--:|:--|--:|:--|")
        for name in flags.only:
            parts[name](bench)
