"""Show a finished run's answer and tables as Prefect's artifacts."""

import math
import re
from pathlib import Path

from prefect.artifacts import create_markdown_artifact, create_table_artifact

from orthohet.report.summary import as_markdown
from orthohet.report.view import View
from orthohet.results.storage import read_tables
from orthohet.runs.archive.record import read_record

ARTIFACTS = ("attrition", "mortality", "crude", "effects", "overall", "gap", "checks")


def create_artifacts(folder: Path) -> None:
    record = read_record(folder)
    tables = read_tables(folder / "tables")
    label = "Synthetic data. " if record["data_kind"] == "synthetic" else ""
    prefix = re.sub(r"[^a-z0-9]+", "-", f"orthohet-{record['study']}-".lower())
    if "holds" in (effects := tables["effects"]):
        rank = effects["holds"].eq(True).astype(int) + effects["verdict"].eq("finding")
        tables["effects"] = effects.loc[(-rank).sort_values(kind="stable").index]
    for name in filter(tables.__contains__, ARTIFACTS):
        rows = tables[name].map(_shown).to_dict("records")
        create_table_artifact(rows, prefix + name, f"{label}The run's {name}.csv.")
    answer = as_markdown(View.of(tables, record))  # last, since Prefect lists the newest first
    create_markdown_artifact(answer, f"{prefix}findings", f"{label}What the run found.")


def _shown(value: object) -> str:
    """Format a value as text, since JSON has neither blanks nor infinities among its numbers."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if value.is_integer() else f"{value:.4g}"
