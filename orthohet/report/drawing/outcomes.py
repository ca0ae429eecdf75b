"""The picture of several outcomes: a panel for each, on its own scale, with a row for each group."""

import math
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from orthohet.report.drawing import style
from orthohet.report.drawing.forest import LOOKS, THIN, mark
from orthohet.report.formatting.outcomes import Outcome, doubt
from orthohet.report.scale import scale_for
from orthohet.report.view import interval
from orthohet.report.vocabulary import DOUBTFUL
from orthohet.results.evidence import Row
from orthohet.results.readings import FINDINGS, Reading

MOST_ACROSS = 4
# In inches.
PANEL = 2.1
GAP = 0.3
ROW = 0.34
ABOVE = 0.55
BELOW = 0.55
LEGEND = 0.85
LEAST_WIDTH = 7


def picture(rows: list[Row], outcomes: dict[str, Outcome]) -> Figure:
    terms = rows[0]["of"].view.terms
    rows = [Row(row, reading=DOUBTFUL) if row["reading"] in FINDINGS and doubt(row) else row for row in rows]
    groups = list(dict.fromkeys(row["ethnicity"] for row in rows))
    labels = [terms.label(group) for group in groups]
    lines = math.ceil(len(outcomes) / MOST_ACROSS)
    across = math.ceil(len(outcomes) / lines)
    left = style.margin_for(labels)
    panel_height = ROW * (len(groups) + 0.2)
    line_height = ABOVE + panel_height + BELOW
    width = max(left + across * (PANEL + GAP), LEAST_WIDTH)
    height = lines * line_height + LEGEND

    figure = Figure(figsize=(width, height))
    for number, (name, outcome) in enumerate(outcomes.items()):
        line, place = divmod(number, across)
        x = left + place * (PANEL + GAP)
        y = height - (line + 1) * line_height + BELOW
        axes = figure.add_axes((x / width, y / height, PANEL / width, panel_height / height))
        style.label_rows(axes, labels if place == 0 else [""] * len(groups))
        axes.set_title(textwrap.fill(style.short(outcome.title, 50), 27), fontsize=9, fontweight="bold")
        _panel(axes, [row for row in rows if row["outcome"] == name], groups, outcome)

    drawn = {row["reading"] for row in rows if row.has("ci_low")}
    legend = [Line2D([], [], label=terms.reading(code), **look) for code, look in LOOKS.items() if code in drawn]
    if any(row.has("within_ci_low") for row in rows):
        legend.append(Line2D([], [], label=terms.within, **THIN))
    figure.legend(handles=legend, loc="lower center", ncols=2, borderaxespad=1)
    return figure


def _panel(axes: Axes, rows: list[Row], groups: list[str], outcome: Outcome) -> None:
    scale = scale_for(outcome.view.terms.kind, map(interval, rows))
    style.effect_axis(axes, scale, style.short(outcome.measure, 32))
    axes.tick_params(labelsize=8)
    for y in range(0, len(groups), 2):
        axes.axhspan(y - 0.5, y + 0.5, color="#f5f5f5", linewidth=0, zorder=0)
    for row in rows:
        y = groups.index(row["ethnicity"])
        if math.isnan(interval(row)[1]):
            text = "hidden" if row["reading"] == Reading.HIDDEN else "no estimate"
            axes.text(scale.low, y, text, va="center", color=style.GREY, fontsize=8, style="italic")
            continue
        mark(axes, scale, interval(row), y, LOOKS[row["reading"]])
        if row.has("within_ci_low"):
            mark(axes, scale, interval(row, "within_"), y + 0.3, THIN)
