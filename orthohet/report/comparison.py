"""The table and the figure that set several runs' findings side by side."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from orthohet.report.drawing import forest, style
from orthohet.report.files import write_sheets
from orthohet.report.formatting.columns import Column, effect, plain, tabulate
from orthohet.report.formatting.sheets import Sheet
from orthohet.report.view import interval, is_artefact
from orthohet.report.vocabulary import Record, Vocabulary
from orthohet.report.words import probability
from orthohet.results.evidence import Row
from orthohet.results.readings import Reading, readings
from orthohet.results.schema import CELL

CANNOT_TELL = (Reading.HIDDEN, Reading.TOO_LITTLE_DATA)
"""A subgroup that a run does not have reads as too little data."""
IN_FIGURE = {"yes": "survives", "no": "does not survive", "cannot tell": "cannot tell"}


def write_comparison(table: pd.DataFrame, records: Sequence[Record], folder: Path) -> Sheet:
    """Write the table and the figure, in the words of the first run, with every run's names for diagnoses."""
    terms = _terms(table, records)
    table = terms.named({"comparison": table})["comparison"]
    made_up = table["data"] == "synthetic"
    synthetic = bool(made_up.any() and made_up.all())
    if not synthetic:
        table = table.assign(run=table["run"].mask(made_up, table["run"] + " (synthetic data)"))
    rows = [Row(row) for row in table.assign(reading=readings(table)).to_dict("records")]
    if rows:
        with style.styled("".join([*table["ethnicity"], *table["diagnosis"], *table["run"]])):
            style.save(_figure(rows, terms), folder / "comparison", synthetic, ("pdf", "png"))
    return write_sheets({"comparison": _sheet(rows, terms)}, folder, synthetic)["comparison"]


def _terms(table: pd.DataFrame, records: Sequence[Record]) -> Vocabulary:
    terms = Vocabulary.of(records[0])
    names = {code: name for record in records for code, name in Vocabulary.of(record).names.items()}
    widths = (table["ci_high"] - table["ci_low"]).replace(np.inf, np.nan)
    size = np.fmax(table["estimate"].abs().max() / 1.5, widths.median())  # stands in for the SD, to set the digits
    terms = replace(terms, names=names, kind=terms.kind.sized(size, terms.kind.unit), published=False)
    if (table["diagnosis"] != "Any").any():  # another of the runs has diagnoses
        return replace(terms, diagnosis=terms.diagnosis or "diagnosis")
    return terms


def _reading(row: Row, terms: Vocabulary) -> str:
    if is_artefact(row):
        return terms.status(row["status"])
    if row.has("ci_low") or row["reading"] == Reading.HIDDEN:
        return terms.reading(row["reading"])
    return str(row["verdict"])


def _survives(cell: Row, rows: list[Row]) -> str:
    """Say whether a subgroup is a finding in every run. It has not failed in a run that could not judge it."""
    runs = [row for row in rows if all(row[name] == cell[name] for name in CELL)]
    judged = [row for row in runs if row["reading"] not in CANNOT_TELL and not is_artefact(row)]
    if cell["survives"] and len(judged) == len(runs):
        return "yes"
    agree = all(row["verdict"] == "finding" for row in judged) and len({row.side_of("") for row in judged}) <= 1
    return "cannot tell" if agree and len(judged) < len(runs) else "no"


def _sheet(rows: list[Row], terms: Vocabulary) -> Sheet:
    labels = [
        Column("Subgroup", "ethnicity", lambda row: terms.label(row["ethnicity"], row["diagnosis"]), is_text=True),
        plain("Run", "run", str, is_text=True),
    ]
    figures = [
        effect(terms),
        plain("q", "q_value", probability),
        Column("In short", "reading", lambda row: _reading(row, terms), is_text=True),
        Column("Survives", "survives", lambda row: _survives(row, rows), is_text=True),
    ]
    caption = (
        "Subgroups that are a finding in any run. One survives if it is a finding, in one direction, in all. "
        "A run in which it is hidden, absent or too small cannot tell."
    )
    return tabulate(caption, rows, labels, figures)


def _figure(rows: list[Row], terms: Vocabulary) -> Figure:
    """Draw a heading for each subgroup, and then a line for each run."""

    def cell(row: Row) -> tuple[str, str]:
        return row["ethnicity"], row["diagnosis"]

    lines = []
    for (group, diagnosis), members in groupby(sorted(rows, key=cell), key=cell):
        runs = list(members)
        fate = runs[0].get("fate", IN_FIGURE[_survives(runs[0], runs)])
        lines.append(forest.Line(terms.label(group, diagnosis), [fate, ""]))
        for row in runs:
            texts = [terms.kind.interval(*interval(row)), probability(row["q_value"])]
            why_blank = "an artefact" if is_artefact(row) else _reading(row, terms)
            lines.append(forest.Line(row["run"], texts, Row(row, why_blank=why_blank)))
    return forest.forest(lines, [effect(terms).heading, "q"], terms)
