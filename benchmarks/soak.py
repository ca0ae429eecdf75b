"""Serve a small synthetic study every minute, do it one harm after another, and check what is left.

    python benchmarks/soak.py [--minutes 30] [--only FAULT…] [--log FILE]

Needs Linux and `unshare`. The disks that fill are small ones in memory, which no other program sees. After each
fault a run must complete. The faults go round until the time is up and each has had a turn. Exits 1 if a check fails.
"""

import argparse
import hashlib
import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import cycle, pairwise
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd
import psutil

DISKS = {"reports": "64m", "cache": "32m", "state": "256m"}
STUDY = "--outcome died --group race --reference most --person person --placebo 0 --name soak".split()
MARK = b"synthetic-person-"
PATIENCE = 600


def until(condition: Callable[[], Any], pause: float = 2) -> Any:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError, psutil.Error, httpx.HTTPError):
            if result := condition():
                return result
        time.sleep(pause)
    raise TimeoutError(f"nothing happened for {PATIENCE} s")


def digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def tables(run: Path) -> dict[str, str]:
    return {path.name: digest(path) for path in (run / "tables").iterdir()}


class Soak:
    def __init__(self, home: Path, log: Path) -> None:
        self.home = home
        self.log = log
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        self.env |= {f"ORTHOHET_{name.upper()}": str(home / name) for name in ("cache", "state")}
        self.env["TMPDIR"] = str(home / "tmp")
        self.api = httpx.Client(base_url=f"http://127.0.0.1:{self.port}/api", trust_env=False, timeout=60)
        self.versions = cycle([self.write_table(0.1), self.write_table(0.6)])
        self.expected: dict[str, dict[str, str]] = {}
        for _ in range(2):
            self.change_data()
            self.orthohet("run", "--no-prefect", "--out", "plain").wait()
            self.expected[digest(home / "stays.csv")] = tables(home / "plain")
        self.start()

    def write_table(self, risk: float) -> Path:
        rng = np.random.default_rng(0)
        race = np.repeat(["most", "few"], [600, 150])
        age = rng.normal(60, 10, len(race)).round()
        died = rng.random(len(race)) < np.where(race == "most", 0.1, risk) + 0.1 * (age > 60)
        person = [f"{MARK.decode()}{number}" for number in range(len(race))]
        path = self.home / f"stays-{risk}.csv"
        pd.DataFrame({"person": person, "race": race, "age": age, "died": died.astype(int)}).to_csv(path, index=False)
        return path

    def change_data(self) -> None:
        """A finding appears, or goes."""
        Path(shutil.copy(next(self.versions), self.home / "next.csv")).replace(self.home / "stays.csv")

    def orthohet(self, *args: str) -> psutil.Popen:
        with self.log.open("a") as log:
            command = [sys.executable, "-m", "orthohet", *args, "--table", "stays.csv", *STUDY]
            return psutil.Popen(command, stdout=log, stderr=log, env=self.env, cwd=self.home)

    def start(self) -> None:
        self.serve = self.orthohet("serve", "--cron", "* * * * *", "--port", str(self.port))

    def processes(self, word: str = "") -> list[psutil.Process]:
        """All that the soak has started, orphans included."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("TMPDIR") == self.env["TMPDIR"] and word in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def runs(self, *types: str) -> list[dict[str, Any]]:
        query = {"flow_runs": {"state": {"type": {"any_": types}}}}
        return list(self.api.post("/flow_runs/filter", json=query).raise_for_status().json())

    def await_run(self, *types: str) -> None:
        """Until one more run has ended so."""
        before = until(lambda: [len(self.runs(*types))])[0]
        until(lambda: len(self.runs(*types)) > before)

    def await_rows(self) -> None:
        until(lambda: list(self.home.glob("cache/scratch/*/*.parquet")), pause=0.05)

    def await_clean(self) -> None:
        until(lambda: not self.processes() and not list(self.home.glob("cache/scratch/*")))

    @contextmanager
    def full(self, disk: str) -> Iterator[None]:
        filler = self.home / disk / "filler"
        with suppress(OSError), filler.open("wb", buffering=0) as file:
            while True:
                file.write(bytes(2**20))
        try:
            yield
        finally:
            filler.unlink()


def kill_child(word: str, soak: Soak) -> None:
    soak.await_rows()
    (child,) = soak.processes(word)
    child.kill()


def stop_serve(how: Callable[[psutil.Process], None], soak: Soak) -> None:
    soak.await_rows()
    how(soak.serve)
    soak.serve.wait()
    soak.await_clean()
    soak.start()


def cut_power(soak: Soak) -> None:
    """Every process is killed at once amid a run, and the next two runs are missed."""
    soak.await_rows()
    processes = soak.processes()
    for stop in (psutil.Process.suspend, psutil.Process.kill):
        for process in processes:
            stop(process)
    soak.serve.wait()
    time.sleep(120 - time.time() % 60)
    soak.start()


def fill(disk: str, soak: Soak) -> None:
    with soak.full(disk):
        if disk == "state":  # a server in that plight cannot say when a run has failed
            time.sleep(80)
        else:
            soak.await_run("FAILED", "CRASHED")


FAULTS: dict[str, Callable[[Soak], None]] = {
    "kill-run": partial(kill_child, "--multiprocessing-fork"),
    "full-reports": partial(fill, "reports"),
    "kill-serve": partial(stop_serve, psutil.Process.kill),
    "full-state": partial(fill, "state"),
    "kill-server": partial(kill_child, "server_process"),
    "full-cache": partial(fill, "cache"),
    "cut-power": cut_power,
    "stop-serve": partial(stop_serve, psutil.Process.terminate),
}


def is_whole(run: Path, expected: dict[str, dict[str, str]]) -> bool:
    """Its tables are those of a plain run on the same data, and every file that it lists is intact."""
    with suppress(OSError, ValueError, KeyError):
        data = json.loads((run / "run.json").read_text())["inputs"]["table"]["sha256"]
        listed = json.loads((run / ".orthohet").read_text())["run"]
        intact = all(digest(run / name) == checksum for name, checksum in listed.items())
        return intact and "</html>" in (run / "report.html").read_text() and tables(run) == expected[data]
    return False


def audit(soak: Soak) -> bool:
    home = soak.home
    saved = sorted(home.glob("reports/2*"))
    kept = list(home.glob("cache/unsaved/*"))
    findings = [json.loads((run / "run.json").read_text())["findings"] for run in saved]
    with closing(sqlite3.connect(home / "state" / "prefect" / "prefect.db")) as database:
        states = dict(database.execute("SELECT id, state_name FROM flow_run WHERE state_type != 'SCHEDULED'"))
        query = "SELECT event, payload FROM events WHERE event LIKE 'orthohet.%'"
        events = [(event, json.loads(payload)) for event, payload in database.execute(query)]
    counts = Counter(states.values())
    changed = {run.name for run, (old, new) in zip(saved[1:], pairwise(findings), strict=True) if old != new}
    told = {Path(payload["folder"]).name for _, payload in events if "folder" in payload}
    failed = {run for run, state in states.items() if state in ("Failed", "Crashed")}
    files = [path for disk in (*DISKS, "tmp") for path in (home / disk).rglob("*") if path.is_file()]
    rows = {path for path in [*files, soak.log] if path.suffix == ".parquet" or MARK in path.read_bytes()}
    faults = {
        "stray processes": [" ".join(process.cmdline()) for process in soak.processes()],
        "stray patient files and work folders": {*rows, *home.glob("cache/scratch/*"), *home.glob("reports/.*")},
        "run folders that are not whole": [run for run in saved + kept if not is_whole(run, soak.expected)],
        "completed runs without a folder": range(len(saved), counts["Completed"]),
        "runs left under way": [run for run, state in states.items() if state in ("Pending", "Running", "Cancelling")],
        "failures without an event": failed - {payload.get("flow_run") for _, payload in events},
        "changes without an event, or events without a change": changed ^ told,
    }
    print(f"\nRuns: {dict(counts)}. Folders: {len(saved)} saved, {len(kept)} kept in the cache.")
    print(f"Changes of findings: {len(changed)}. Events: {dict(Counter(event for event, _ in events))}.")
    for name, found in faults.items():
        print(f"{name}: {len(found)}", *found)
    return bool(saved) and not any(faults.values())


def main(minutes: float, names: list[str], home: Path, log: Path) -> bool:
    soak = Soak(home, log)
    try:
        start = time.monotonic()
        soak.await_run("COMPLETED")
        for turn, name in enumerate(cycle(names)):
            if turn >= len(names) and time.monotonic() - start > 60 * minutes:
                break
            print(f"{(time.monotonic() - start) / 60:4.1f} min: {name}", flush=True)
            with log.open("a") as file:
                print(f"--- {name}", file=file)
            soak.change_data()
            FAULTS[name](soak)
            soak.await_run("COMPLETED")
        until(lambda: not soak.processes("--multiprocessing-fork"))
        time.sleep(6)  # the server stores events in batches
        soak.serve.terminate()
        soak.serve.wait(PATIENCE)
        print(f"{(time.monotonic() - start) / 60:4.1f} min: stopped")
        time.sleep(5)
        return audit(soak)
    finally:
        for process in soak.processes():
            process.kill()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--only", nargs="+", choices=FAULTS, default=list(FAULTS), metavar="FAULT")
    parser.add_argument("--log", type=Path, help="keep the output of `serve` here")
    parser.add_argument("--home", type=Path, help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.home is None:  # start again with mounts of its own, which end with it
        with tempfile.TemporaryDirectory() as temporary:
            unshare = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
            sys.exit(subprocess.call([*unshare, sys.executable, *sys.argv, "--home", temporary]))
    (flags.home / "tmp").mkdir()
    for disk, size in DISKS.items():
        (flags.home / disk).mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "soak", flags.home / disk], check=True)
    sys.exit(not main(flags.minutes, flags.only, flags.home, flags.log or flags.home / "log"))
