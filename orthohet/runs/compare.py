"""Set runs side by side."""

from pathlib import Path

import numpy as np
import pandas as pd

from orthohet.errors import InputError
from orthohet.results.storage import read_table
from orthohet.runs.archive.record import Record, read_record, run_folder
from orthohet.runs.settings import short_name
from orthohet.study.cohort import CELL

SHOWN = ["estimate", "ci_low", "ci_high", "q_value", "verdict"]


def comparison_table(runs: list[Path]) -> pd.DataFrame:
    """A row for each run, for each cell that is a finding in any of them."""
    if len(runs) < 2:
        raise InputError("Give at least two runs to compare.")
    records = [read_record(run) for run in runs]
    if len(references := {record["settings"]["reference"] for record in records}) > 1:
        raise InputError(
            f"The runs have different reference groups ({', '.join(sorted(references))}). Give runs that share one."
        )
    cells = pd.DataFrame(
        sorted({tuple(cell) for record in records for cell in record["findings"]}), columns=CELL, dtype=str
    )
    parts = []
    for run, record, label in zip(runs, records, _labels(runs, records), strict=True):
        path = run_folder(run) / "tables" / "effects.csv"
        effects = read_table(path)
        if not {*CELL, *SHOWN} <= set(effects):
            raise InputError(f"{path} lacks some of its columns. Run that study again.")
        part = cells.merge(effects[CELL + SHOWN], how="left", on=CELL).fillna({"verdict": "not in this run"})
        parts.append(part.assign(run=label, data=record["data_kind"]))
    table = pd.concat(parts).sort_values(CELL, kind="stable", ignore_index=True)
    side = np.sign(table["ci_low"].clip(lower=0) + table["ci_high"].clip(upper=0)) * (table["verdict"] == "finding")
    table["survives"] = side.groupby([table[name] for name in CELL]).transform("sum").abs() == len(runs)
    return table[[*CELL, "run", *SHOWN, "survives", "data"]]


def _labels(runs: list[Path], records: list[Record]) -> list[str]:
    """Name runs by the settings in which they differ, or failing that by their folders."""
    described = [
        [
            short_name(r["settings"]["cohort" if r["cohort_sql"] else "table"]),
            r["settings"]["method"],
            r["settings"]["learner"],
            f"seed {r['settings']['seed']}",
        ]
        for r in records
    ]
    varying = [i for i, values in enumerate(zip(*described, strict=True)) if len(set(values)) > 1]
    labels = [", ".join(values[i] for i in varying) for values in described]
    if len(set(labels)) < len(labels):
        return [f"{i}: {run_folder(run).resolve().name}" for i, run in enumerate(runs, 1)]
    return labels
