"""The report flow."""

import math
import re
from pathlib import Path

from prefect import flow
from prefect.artifacts import create_table_artifact

from orthohet import pipeline
from orthohet.flows.tasks import as_task
from orthohet.study import steps
from orthohet.study.destination import Destination
from orthohet.study.tables import read_table
from orthohet.terminal import progress

ARTIFACTS = ("attrition", "mortality", "effects", "overall")


@flow(name="orthohet-report", flow_run_name="report", persist_result=False)
def report_flow(work: Path, study: str, out: Path, dated: bool) -> Path:
    """Write the page, put the run in its folder, and show its tables as artifacts. Returns the folder."""
    progress("Writing the report")
    destination = Destination(out, dated)
    as_task(pipeline.render_report, "write the report")(work, destination)
    folder = Path(as_task(pipeline.publish, "publish the run")(work, destination))
    label = "Synthetic data. " if steps.recall(work)["data_kind"] == "synthetic" else ""
    for name in ARTIFACTS:
        rows = read_table(work / "output" / "tables" / f"{name}.csv").map(_shown).to_dict("records")
        key = re.sub(r"[^a-z0-9]+", "-", f"orthohet-{study}-{name}".lower())
        create_table_artifact(rows, key=key, description=f"{label}The run's {name}.csv.")
    return folder


def _shown(value: object) -> str:
    """As text, since JSON has neither blanks nor infinities among its numbers."""
    if not isinstance(value, float):
        return str(value)
    return "" if math.isnan(value) else f"{value:.0f}" if value.is_integer() else f"{value:.4g}"
