"""A finished run's answer and tables, as Prefect's artifacts."""

import json
import math
import re
from pathlib import Path

from orthohet.report.summary import summary_markdown
from orthohet.results.storage import read_tables
from orthohet.runs.archive.record import read_record

ARTIFACTS = ("attrition", "mortality", "effects", "overall", "gap")


def artifacts(folder: Path) -> list[dict[str, str]]:
    record, tables = read_record(folder), read_tables(folder / "tables")
    label = "Synthetic data. " if record["data_kind"] == "synthetic" else ""

    def artifact(name: str, kind: str, data: str, description: str) -> dict[str, str]:
        key = re.sub(r"[^a-z0-9]+", "-", f"orthohet-{record['study']}-{name}".lower())
        return {"key": key, "type": kind, "data": data, "description": label + description}

    if "holds" in (effects := tables["effects"]):
        rank = effects["holds"].eq(True).astype(int) + effects["verdict"].eq("finding")
        tables["effects"] = effects.loc[(-rank).sort_values(kind="stable").index]
    made = []
    for name in filter(tables.__contains__, ARTIFACTS):
        rows = tables[name].map(_shown).to_dict("records")
        made.append(artifact(name, "table", json.dumps(rows), f"The run's {name}.csv."))
    answer = summary_markdown(tables, record)  # last, since Prefect lists the newest first
    return [*made, artifact("findings", "markdown", answer, "What the run found.")]


def _shown(value: object) -> str:
    """As text, since JSON has neither blanks nor infinities among its numbers."""
    if not isinstance(value, float):
        return str(value)
    return "" if math.isnan(value) else f"{value:.0f}" if value.is_integer() else f"{value:.4g}"
