"""Set runs side by side."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from orthohet.errors import InputError
from orthohet.files import cache
from orthohet.report import replication
from orthohet.report.comparison import write_comparison
from orthohet.report.files import write_sheets
from orthohet.report.formatting.sheets import Sheet
from orthohet.report.vocabulary import Vocabulary
from orthohet.results.record import Record
from orthohet.results.schema import CELL
from orthohet.results.storage import read_table, read_tables, write_csv
from orthohet.runs.across.replication import replication_table
from orthohet.runs.archive.folders import check_destination, publish
from orthohet.runs.archive.record import read_record, run_folder
from orthohet.runs.settings import short_name

SHOWN = ["estimate", "ci_low", "ci_high", "q_value", "verdict", "status"]
DATABASES = {"eicu": "eICU", "mimic": "MIMIC-IV"}
NO_FAILURE = " One that does not may only lack data in the second run: see replication.csv."


def write_compared(runs: list[Path], out: Path) -> tuple[list[str], Sheet]:
    """Write the comparison to ``out``. Returns what to say of it, and its main table."""
    check_destination(out, "compare")
    records = _read_comparable(runs)
    labels = _labels(runs, records)
    table = _comparison_table(runs, records, labels)
    note = _outcome_note(records)
    lines = [f"Warning: {note}"] if note else []
    with cache.scratch() as folder:
        write_csv(table, folder / "comparison.csv")
        if _is_replication(records):
            fates, said, sheet = _write_replication(runs, records, labels, folder)
            table = table.merge(fates, "left", CELL).fillna({"fate": "a finding only in the second run"})
            beside = write_comparison(table, records, folder)
            write_sheets({"comparison": replace(beside, caption=beside.caption + NO_FAILURE)}, folder, synthetic=False)
            lines += said
        else:
            sheet = write_comparison(table, records, folder)
            if table.empty:
                lines.append("None of the runs has a finding.")
        publish(folder, out, "compare")
    return lines, sheet


def _write_replication(
    runs: list[Path], records: list[Record], labels: list[str], folder: Path
) -> tuple[pd.DataFrame, list[str], Sheet]:
    """Look the first run's findings up in the second. Returns their fates in words, what to say, and the table."""
    first, second = (read_tables(run_folder(run) / "tables") for run in runs)
    for run in (run for run, tables in zip(runs, (first, second), strict=True) if "overall" not in tables):
        raise InputError(f"{run} lacks tables/overall.csv. Run that study again.")
    table = replication_table(first, second, records[1])
    kinds = [record["data_kind"] for record in records]
    write_csv(table.assign(data=kinds[0], second_data=kinds[1]), folder / "replication.csv")
    terms = Vocabulary.of(records[0], first)
    names = [
        f"{label} (synthetic data)" if kind == "synthetic" else label for label, kind in zip(labels, kinds, strict=True)
    ]
    sheet = replication.replication(terms.named({"table": table})["table"], names, terms)
    write_sheets({"replication": sheet}, folder, synthetic=False)  # its headings say which run is
    lines = [replication.sentence(table, names, records[0].get("hidden_findings", 0))]
    if any(record["settings"]["method"] != "calibrated" for record in records):
        lines.append("Warning: the published methods' tests are too bold in small cells. Use the default method.")
    return table[CELL].assign(fate=table["fate"].map(replication.WORDS)), lines, sheet


def _read_comparable(runs: list[Path]) -> list[Record]:
    """The runs' records. Runs whose estimates cannot stand on one scale are refused."""
    if len(runs) < 2:
        raise InputError("Give at least two runs to compare.")
    records = [read_record(run) for run in runs]
    if len(references := {record["reference"] for record in records}) > 1:
        raise InputError(
            f"The runs have different reference groups ({', '.join(sorted(references))}). Give runs that share one."
        )
    if len(kinds := dict.fromkeys(record["kind"] for record in records)) > 1:
        raise InputError(
            f"The runs have different kinds of outcome ({', '.join(kinds)}), so their estimates are not on one scale. "
            "To show several outcomes side by side, use `orthohet grid --outcomes`."
        )
    return records


def _outcome_note(records: list[Record]) -> str:
    """What must be said if the runs' outcomes are not named alike."""
    if len(outcomes := dict.fromkeys(map(_outcome, records))) == 1:
        return ""
    return (
        f"The runs name different outcomes ({'; '.join(outcomes)}). Unless those are one thing, this is no check of a "
        "finding: use `orthohet grid --outcomes`."
    )


def _is_replication(records: list[Record]) -> bool:
    """Whether these are two runs on other data: from no common file or database, nor of two named outcomes."""
    if len(records) != 2:
        return False
    first, second = ({entry["sha256"] for entry in record["inputs"].values()} for record in records)
    if any(record["source"] == "table" for record in records):
        return not first & second
    return records[0]["source"] != records[1]["source"] and not _outcome_note(records)


def _outcome(record: Record) -> str:
    settings = record["settings"]
    own = "died" in record.get("replaced", []) and not record.get("outcome_is_death")
    name = settings["outcome"] or ("the cohort's own" if own else "hospital_death")
    event = " or ".join(sorted(settings["event"] or []))
    time = settings["time"]
    if event:
        name += f" = {event}"
    if time:
        name += f", by {time}"
    return str(name)


def _comparison_table(runs: list[Path], records: list[Record], labels: list[str]) -> pd.DataFrame:
    """A row for each run, for each cell that is a finding in any of them."""
    cells = pd.DataFrame(
        sorted({tuple(cell) for record in records for cell in record["findings"]}), columns=CELL, dtype=str
    )
    parts = []
    for run, record, label in zip(runs, records, labels, strict=True):
        path = run_folder(run) / "tables" / "effects.csv"
        effects = read_table(path)
        if not {*CELL, *SHOWN} <= set(effects):
            raise InputError(f"{path} lacks some of its columns. Run that study again.")
        part = cells.merge(effects[CELL + SHOWN], how="left", on=CELL).fillna({"verdict": "not in this run"})
        parts.append(part.assign(run=label, data=record["data_kind"]))
    table = pd.concat(parts).sort_values(CELL, kind="stable", ignore_index=True)
    side = np.sign(table["ci_low"].clip(lower=0) + table["ci_high"].clip(upper=0)) * (table["verdict"] == "finding")
    table["survives"] = side.groupby([table[name] for name in CELL]).transform("sum").abs() == len(runs)
    return table[[*CELL, "run", *SHOWN[:-1], "survives", "data", "status"]]


def _labels(runs: list[Path], records: list[Record]) -> list[str]:
    """Name runs by the settings in which they differ, or failing that by their folders."""
    described = [
        [
            DATABASES.get(r["source"], ""),
            short_name(r["settings"]["cohort" if r["cohort_sql"] else "table"]),
            _outcome(r),
            r["settings"]["method"],
            r["settings"]["learner"],
            f"seed {r['settings']['seed']}",
        ]
        for r in records
    ]
    varying = [i for i, values in enumerate(zip(*described, strict=True)) if len(set(values)) > 1]
    labels = [", ".join(values[i] for i in varying if values[i]) for values in described]
    if len(set(labels)) < len(labels):
        return [f"{i}: {run_folder(run).resolve().name}" for i, run in enumerate(runs, 1)]
    return labels
