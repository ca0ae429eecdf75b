"""The commands that make synthetic data: `simulate` and `synth`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter
from cyclopts.validators import Number

from orthohet.cli import terminal
from orthohet.cli.flags import HERE, REPORTS, Compute, Names, Natural
from orthohet.cli.terminal import say
from orthohet.runs.progress import progress
from orthohet.simulation import DEFAULT_STAYS


def simulate(
    experiment: Literal["paper", "cells"],
    /,
    *,
    replicates: Annotated[int, Parameter(validator=Number(gte=2))] | None = None,
    scenario: Names | None = None,
    seed: Natural = 0,
    out: Path | None = None,
    compute: Compute = HERE,
) -> None:
    """Measure the methods against a known truth. An interrupted simulation resumes when it is run again.

    Args:
        experiment: The paper's simulation, or the validity study of eICU-like cells.
        replicates: Fewer, for a quick look. The default is 1,000 for paper (100 with flexible learners), 400 for cells.
        scenario: Which of the experiment's scenarios to run. The default is all.
        seed: The seed of the simulated data.
        out: The folder for tables and figures. The default is under reports.
    """
    from orthohet.runs import batch
    from orthohet.runs.archive.folders import check_destination
    from orthohet.simulation import paper
    from orthohet.simulation.runner import plan

    chosen = replicates, seed, scenario
    jobs = paper.plan(*chosen) if experiment == "paper" else plan(experiment, *chosen)
    out = out or REPORTS / f"simulate-{experiment}"
    check_destination(out, "simulate")
    terminal.sheet(batch.simulate(experiment, jobs, out, compute.spread("simulate"), progress))
    say(f"Results: {out}")


def synth(
    *,
    out: Path,
    stays: Annotated[int, Parameter(validator=Number(gte=1, lte=10_000_000))] = DEFAULT_STAYS,
    seed: Natural = 0,
) -> None:
    """Write synthetic files in eICU's format, with effects planted in the paper's three cells.

    Args:
        out: The folder for the files.
        stays: The number of unit stays.
        seed: The seed of the generator.
    """
    from orthohet.files import cache
    from orthohet.runs.archive.folders import check_destination, publish
    from orthohet.simulation.synth import write_synthetic

    check_destination(out, "synth")
    with cache.scratch() as folder:
        write_synthetic(folder, stays, seed)
        publish(folder, out, "synth")
    say(f"Wrote {stays:,} synthetic stays in eICU's format to {out}.")
