"""Forest plots: of one ethnicity's cells, and of findings across runs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from orthohet.report.drawing import style
from orthohet.report.drawing.style import BLUE, GREY, INK, ORANGE, PURPLE, RED
from orthohet.report.formatting.results import mean
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import count, expected, probability
from orthohet.results.readings import Reading, readings

ROW = 0.23
LOOKS: dict[str, tuple[str, str, str]] = {
    Reading.FIRM: (RED, "s", RED),
    Reading.BETWEEN_HOSPITALS: (RED, "s", "white"),
    Reading.MISSING_DATA: (RED, "s", ORANGE),
    Reading.WITHIN_ONLY: (PURPLE, "s", "white"),
    Reading.SUGGESTIVE: (PURPLE, "D", PURPLE),
    Reading.NO_CLEAR_DIFFERENCE: (BLUE, "o", BLUE),
    Reading.TOO_LITTLE_DATA: (GREY, "o", "white"),
}
"""Colour, marker and its fill."""


def _intervals(axes: Axes, cells: pd.DataFrame, terms: Vocabulary) -> list[Line2D]:
    """Draw each row's estimate and interval. Arrows mark ends beyond the axis. Returns the legend's entries."""
    cells, legend, reach = cells.reset_index(drop=True), [], terms.kind.reach
    for reading, part in cells[cells["ci_low"].notna()].groupby(readings(cells)):
        (colour, marker, fill), rows = LOOKS[reading], part.index.to_numpy()
        low, high, estimate = (part[name].to_numpy().clip(-reach, reach) for name in ("ci_low", "ci_high", "estimate"))
        dashes: Any = ":" if reading == Reading.TOO_LITTLE_DATA else "-"
        axes.hlines(rows, low, high, colour, dashes, linewidth=1.3)
        for end, arrow in ((low, "<"), (high, ">")):
            if (beyond := abs(end) >= reach).any():
                axes.plot(end[beyond], rows[beyond], arrow, color=colour, markersize=3.5)
        look: dict[str, Any] = {"marker": marker, "color": colour, "markerfacecolor": fill, "markersize": 5}
        axes.plot(np.where(abs(estimate) < reach, estimate, np.nan), rows, linestyle="", **look)
        legend.append(Line2D([], [], linestyle=dashes, label=terms.reading(reading), **look))
    for y, verdict in cells.loc[cells["ci_low"].isna(), "verdict"].items():
        text = "no estimate" if verdict == "too little data" else verdict
        axes.text(-reach, y, text, va="center", color=GREY, fontsize=8, style="italic")
    return legend


def _notes(axes: Axes, title: str, notes: list[str]) -> None:
    for y, note in enumerate([title, *notes], -1):
        axes.text(
            1.03, y, note, va="center", fontsize=8, color=INK if y >= 0 else GREY, transform=axes.get_yaxis_transform()
        )


def forest(cells: pd.DataFrame, terms: Vocabulary) -> Figure:
    labels, rows = [terms.name(code) if terms.diagnosis else "" for code in cells["diagnosis"]], np.arange(len(cells))
    figure, axes = style.canvas(
        3.7, ROW * (len(cells) + 0.2), style.margin_for(labels), 1.7 + 0.5 * terms.kind.means, 0.45, 1.25
    )
    style.label_rows(axes, labels)
    style.effect_axis(axes, terms)
    axes.set_title(style.short(cells["ethnicity"].iloc[0]), loc="left", fontweight="bold")
    legend = _intervals(axes, cells, terms)
    linear = cells["linear_adjustment"].clip(-terms.kind.reach, terms.kind.reach)
    legend += axes.plot(linear, rows + 0.27, "^", color=ORANGE, markersize=4, label="linear adjustment")
    if "planted" in cells and (planted := cells["planted"].where(cells["planted"] != 0)).notna().any():
        legend += axes.plot(planted, rows - 0.25, "*", color=INK, markersize=6, label="planted truth")
    if terms.kind.means:
        title = "stays: mean (expected)"
        notes = [
            f"{count(c.n)}: {mean(c.deaths, c.n, terms)} ({mean(c.expected, c.n, terms)})" for c in cells.itertuples()
        ]
    else:
        title = f"{terms.events} / stays (expected)"
        notes = [f"{count(c.deaths)} / {count(c.n)} ({expected(c.expected)})" for c in cells.itertuples()]
    _notes(axes, title, ["" if pd.isna(n) else note for n, note in zip(cells["n"], notes, strict=True)])
    figure.legend(handles=legend, loc="lower center", ncols=2, borderaxespad=1.2)
    return figure


def comparison(table: pd.DataFrame, terms: Vocabulary) -> Figure:
    """A heading row for each cell, then a row for each run."""
    rows: list[dict[str, Any]] = []
    labels, headings = [], []
    for (ethnicity, diagnosis), runs in table.groupby(["ethnicity", "diagnosis"]):
        fate = "survives" if runs["survives"].all() else "does not survive"
        fate = runs["fate"].iloc[0] if "fate" in runs else fate
        headings.append((len(rows), f"{style.short(terms.cell(ethnicity, diagnosis), 50)}: {fate}"))
        rows += [{"verdict": ""}, *runs.to_dict("records")]
        labels += ["", *runs["run"]]
    figure, axes = style.canvas(4.2, ROW * (len(rows) + 0.2), style.margin_for(labels), 0.8, 0.35, 1.05)
    style.label_rows(axes, labels)
    style.effect_axis(axes, terms)
    cells = pd.DataFrame(rows)
    legend = _intervals(axes, cells, terms)
    for y, heading in headings:
        axes.text(-terms.kind.reach, y, heading, va="center", fontweight="bold", bbox={"color": "white", "pad": 0})
    _notes(axes, "q", ["" if pd.isna(q) else probability(q) for q in cells["q_value"]])
    figure.legend(handles=legend, loc="lower center", ncols=2, borderaxespad=1.2)
    return figure
