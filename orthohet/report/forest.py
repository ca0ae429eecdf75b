"""Forest plots: of one ethnicity's cells, and of findings across runs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from orthohet.report import style
from orthohet.report.style import GREY, INK, LIMIT, ORANGE, VERDICTS
from orthohet.report.words import count, expected, probability

ROW = 0.23


def _intervals(axes: Axes, cells: pd.DataFrame) -> list[Line2D]:
    """Draw each row's estimate and interval. Arrows mark ends beyond the axis. Returns the legend's entries."""
    cells, legend = cells.reset_index(drop=True), []
    for verdict, colour in VERDICTS.items():
        part, weak = cells[(cells["verdict"] == verdict) & cells["ci_low"].notna()], verdict == "too little data"
        low, high = (part[name].clip(-LIMIT, LIMIT) for name in ("ci_low", "ci_high"))
        dashes: Any = ":" if weak else "-"
        axes.hlines(part.index, low, high, colour, dashes, linewidth=1.3)
        for end, arrow in ((low, "<"), (high, ">")):
            beyond = end[end.abs() >= LIMIT]
            axes.plot(beyond, beyond.index, arrow, color=colour, markersize=3.5)
        look: dict[str, Any] = {
            "marker": "s" if verdict == "finding" else "o",
            "color": colour,
            "markerfacecolor": "white" if weak else colour,
        }
        axes.plot(
            part["estimate"].where(part["estimate"].abs() < LIMIT), part.index, linestyle="", markersize=5, **look
        )
        legend.append(Line2D([], [], linestyle=dashes, label=verdict, markersize=5, **look))
    for y, cell in cells[cells["ci_low"].isna()].iterrows():
        text = "no estimate" if cell["verdict"] == "too little data" else cell["verdict"]
        axes.text(-LIMIT, y, text, va="center", color=GREY, fontsize=8, style="italic")
    return legend


def _notes(axes: Axes, title: str, notes: list[str]) -> None:
    for y, note in enumerate([title, *notes], -1):
        axes.text(
            1.03, y, note, va="center", fontsize=8, color=INK if y >= 0 else GREY, transform=axes.get_yaxis_transform()
        )


def forest(cells: pd.DataFrame, reference: str) -> Figure:
    labels, rows = cells["diagnosis"].tolist(), np.arange(len(cells))
    figure, axes = style.canvas(3.7, ROW * (len(cells) + 0.2), style.margin_for(labels), 1.6, 0.45, 1.05)
    style.label_rows(axes, labels)
    style.odds_axis(axes, reference)
    axes.set_title(style.short(cells["ethnicity"].iloc[0]), loc="left", fontweight="bold")
    legend = _intervals(axes, cells)
    linear = cells["linear_adjustment"].clip(-LIMIT, LIMIT)
    legend += axes.plot(linear, rows + 0.27, "^", color=ORANGE, markersize=4, label="linear adjustment")
    reach = cells["detectable"].where((cells["verdict"] == "too little data") & (cells["detectable"] < LIMIT))
    legend += axes.plot(reach, rows, "|", color=INK, markersize=8, label="smallest detectable")
    if "planted" in cells and (planted := cells["planted"].where(cells["planted"] != 0)).notna().any():
        legend += axes.plot(planted, rows - 0.25, "*", color=INK, markersize=6, label="planted truth")
    notes = [
        "" if pd.isna(c.n) else f"{count(c.deaths)} / {count(c.n)} ({expected(c.expected)})" for c in cells.itertuples()
    ]
    _notes(axes, "deaths / stays (expected)", notes)
    figure.legend(handles=legend, loc="lower center", ncols=3, borderaxespad=1.2)
    return figure


def comparison(table: pd.DataFrame, reference: str) -> Figure:
    """A heading row for each cell, then a row for each run."""
    rows: list[dict[str, Any]] = []
    labels, headings = [], []
    for (ethnicity, diagnosis), runs in table.groupby(["ethnicity", "diagnosis"]):
        headings.append(
            (len(rows), f"{ethnicity}, {diagnosis}: {'survives' if runs['survives'].all() else 'does not survive'}")
        )
        rows += [{"verdict": ""}, *runs.to_dict("records")]
        labels += ["", *runs["run"]]
    figure, axes = style.canvas(4.2, ROW * (len(rows) + 0.2), style.margin_for(labels), 0.8, 0.35, 0.95)
    style.label_rows(axes, labels)
    style.odds_axis(axes, reference)
    cells = pd.DataFrame(rows)
    legend = _intervals(axes, cells)
    for y, heading in headings:
        axes.text(
            -LIMIT, y, style.short(heading, 60), va="center", fontweight="bold", bbox={"color": "white", "pad": 0}
        )
    _notes(axes, "q", ["" if pd.isna(q) else probability(q) for q in cells["q_value"]])
    figure.legend(handles=legend, loc="lower center", ncols=3, borderaxespad=1.2)
    return figure
