"""The report flow."""

import re
from pathlib import Path

from prefect import flow
from prefect.artifacts import create_markdown_artifact

from orthohet import pipeline
from orthohet.flows.tasks import as_task
from orthohet.study.destination import Destination
from orthohet.terminal import progress

ARTIFACTS = ("attrition", "mortality", "effects", "overall")


@flow(name="orthohet-report", flow_run_name="report", persist_result=False)
def report_flow(work: Path, study: str, out: Path, dated: bool) -> Path:
    """Write the page, put the run in its folder, and show its tables as artifacts. Returns the folder."""
    progress("Writing the report")
    destination = Destination(out, dated)
    as_task(pipeline.render_report, "write the report")(work, destination)
    folder = Path(as_task(pipeline.publish, "publish the run")(work, destination))
    for name in ARTIFACTS:
        text = (work / "output" / "markdown" / f"{name}.md").read_text(encoding="utf-8")
        create_markdown_artifact(text, key=re.sub(r"[^a-z0-9]+", "-", f"orthohet-{study}-{name}".lower()))
    return folder
