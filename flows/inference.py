"""The inference flow."""

from pathlib import Path

from prefect import flow

from orthohet import pipeline
from orthohet.flows.spread import through_prefect
from orthohet.flows.tasks import as_task
from orthohet.study import steps
from orthohet.terminal import progress


@flow(name="orthohet-inference", flow_run_name="inference", persist_result=False)
def inference_flow(work: Path, ethnicities: list[str], workers: int, dask: str | None) -> None:
    """Fit the baseline once, test each ethnicity's cells, and write the tables."""
    progress("Fitting the baseline")
    as_task(steps.fit_baseline, "fit the baseline")(work)
    for ethnicity in ethnicities:
        progress(f"Testing the cells of {ethnicity}")
        as_task(steps.infer_ethnicity, "cells of {ethnicity}")(work, ethnicity)
    progress("Checking the findings")
    alternatives = as_task(steps.combine, "check the findings")(work)
    refits = pipeline.refit_all(work, alternatives, through_prefect("refits", workers, dask))
    as_task(steps.finish_tables, "write the tables")(work, refits)
