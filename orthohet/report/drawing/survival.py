"""The survival curves, with the numbers at risk."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orthohet.report.drawing import style
from orthohet.report.drawing.style import BLUE, INK
from orthohet.report.view import View
from orthohet.report.words import count
from orthohet.report.words import figure as plainly

MOST_ACROSS = 3
MOST_TICKS = 5


def survival(view: View) -> Figure:
    """Draw a panel for each group, with its own curve and that of reference patients with its covariates."""
    terms = view.terms
    table = view.tables["survival"]
    groups = list(table.groupby("ethnicity", sort=False))
    down = math.ceil(len(groups) / MOST_ACROSS)
    across = math.ceil(len(groups) / down)
    figure = Figure(figsize=(max(5.6, 0.6 + 2.9 * across), 0.7 + 2.7 * down), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False, sharey=True).ravel()
    for axes, (name, rows) in zip(panels, groups, strict=False):
        time = [0, *rows["time"]]
        percents = {part: [100, *100 * rows[part]] for part in ("survival", "ci_low", "ci_high", "reference")}
        axes.fill_between(time, percents["ci_low"], percents["ci_high"], color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(time, percents["survival"], "o-", color=BLUE, markersize=2.5, label="the group, with its 95% CI")
        axes.plot(time, percents["reference"], "--", color=INK, linewidth=1, label=style.short(terms.comparable))
        axes.set_title(style.short(terms.label(name), 28), loc="left", fontweight="bold")
        axes.set_xlim(0, 1.03 * table["time"].max())
        _ticks_with_numbers_at_risk(axes, rows, view.totals[name]["total"], table["time"].max())
        rounded = f", rounded down to {view.min_cell}s" if view.min_cell else ""
        axes.set_xlabel(f"{style.short(terms.time, 36)}\n(stays at risk{rounded})")
    for axes in panels[len(groups) :]:
        axes.remove()
    figure.supylabel("Event-free, %", fontsize=9)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def _ticks_with_numbers_at_risk(axes: Axes, rows: pd.DataFrame, stays: float, longest: float) -> None:
    """Put ticks at some of the curve's own times, since the number at risk is known only there."""
    at_risk = {0.0: stays}
    for time, number in rows.reindex(columns=["time", "at_risk"]).itertuples(index=False):
        if time - max(at_risk) >= longest / MOST_TICKS:
            at_risk[time] = number
    axes.set_xticks(list(at_risk), [f"{plainly(time)}\n({count(number)})" for time, number in at_risk.items()])
    axes.tick_params(labelsize=8)
