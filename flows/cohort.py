"""The cohort flow."""

from pathlib import Path

from prefect import flow

from orthohet.flows.tasks import as_task
from orthohet.study import steps
from orthohet.terminal import progress


@flow(name="orthohet-cohort", flow_run_name="cohort", persist_result=False)
def cohort_flow(work: Path) -> list[str]:
    """Load the tables and run the cohort's SQL. Returns the ethnicities to compare."""
    progress("Building the cohort")
    return list(as_task(steps.select_cohort, "select the cohort")(work))
