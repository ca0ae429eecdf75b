"""Work made of many independent jobs: simulations, and grids of studies."""

import hashlib
import shutil
from functools import partial
from pathlib import Path

from orthohet.errors import InputError
from orthohet.files import cache
from orthohet.parallel import Job, Spread
from orthohet.report import simulation as simulation_report
from orthohet.report.formatting.sheets import Sheet
from orthohet.results.storage import write_csv
from orthohet.runs import pipeline
from orthohet.runs.archive.destination import Destination
from orthohet.runs.archive.folders import publish
from orthohet.runs.inputs import plan_run
from orthohet.runs.pipeline import Runner
from orthohet.runs.progress import Progress
from orthohet.runs.settings import Settings, short_name
from orthohet.simulation import cells, paper
from orthohet.simulation.runner import run_replicates


def simulate(experiment: str, jobs: dict[str, Job], out: Path, spread: Spread, progress: Progress) -> Sheet:
    """Run an experiment and write its result to ``out``. Until then, finished replicates wait in the cache."""
    saved = cache.folder("simulations") / hashlib.sha256(f"{experiment} {out.resolve()}".encode()).hexdigest()[:16]
    rows = run_replicates(jobs, saved, spread, progress)
    summary = paper.summarise(rows) if experiment == "paper" else cells.summarise(rows)
    with cache.scratch() as folder:
        write_csv(summary.assign(data="synthetic"), folder / "summary.csv")
        write_csv(rows.assign(data="synthetic"), folder / "replicates.csv")
        if experiment == "paper":
            sheet = simulation_report.write_paper(rows, summary, folder)
        else:
            sheet = simulation_report.write_cells(summary, folder)
        publish(folder, out, "simulate")
    shutil.rmtree(saved)
    return sheet


def grid(studies: list[Settings], out: Path) -> dict[Path, Job]:
    """A job for each study, by the folder that it will write. Each is checked first, so that a slip costs no time."""
    jobs: dict[Path, Job] = {}
    for settings in studies:
        destination = Destination(out.absolute() / f"{short_name(settings.subject)}-{settings.method}", False)
        if destination.out.name.casefold() in {folder.name.casefold() for folder in jobs}:  # as Windows and macOS do
            raise InputError(f"Two studies of the grid would both be {destination.out.name}. Rename one cohort file.")
        destination.check(settings)
        jobs[destination.out] = partial(pipeline.run, plan_run(settings), destination, Runner())
    return jobs
