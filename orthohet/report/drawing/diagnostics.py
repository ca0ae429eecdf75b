"""The figures of slopes, of the model's calibration, and of how far the groups' covariates differ."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from orthohet.report.drawing import style
from orthohet.report.drawing.style import BLUE, COLOURS, GREY, PALE
from orthohet.report.scale import scale_for
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import capital

MOST_SLOPES = 3
MOST_COVARIATES = 12
BALANCED = 0.1
"""A standardised difference below this is taken for none."""
MARKERS = "os^Dv"
Z_95 = 1.96


def slopes(table: pd.DataFrame, terms: Vocabulary) -> Figure:
    """Draw a panel for each covariate, in which a line joins a group's effects at a low and a high value."""
    panels = list(table.groupby("covariate", sort=False))[:MOST_SLOPES]
    groups = list(dict.fromkeys(table["ethnicity"]))
    figure = Figure(figsize=(1.2 + 3 * len(panels), 2.7 + 0.1 * len(groups)), layout="constrained")
    for axes, (name, rows) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        intervals = []
        for i, row in enumerate(rows.itertuples()):
            colour = COLOURS[groups.index(row.ethnicity) % len(COLOURS)]
            x = np.array([row.low, row.high]) + 0.02 * i * (row.high - row.low)  # so that groups stay apart
            label = f" {style.short(terms.label(row.ethnicity), 24)}"  # a leading underscore would hide it
            axes.plot(x, [row.low_estimate, row.high_estimate], "o-", color=colour, label=label)
            axes.vlines(x, [row.low_ci_low, row.high_ci_low], [row.low_ci_high, row.high_ci_high], colour, linewidth=1)
            intervals.append((row.low_estimate, row.low_ci_low, row.low_ci_high))
            intervals.append((row.high_estimate, row.high_ci_low, row.high_ci_high))
        scale = scale_for(terms.kind, intervals, most_ticks=8)
        axes.set_yticks(list(scale.ticks), list(scale.ticks.values()))
        axes.axhline(0, color=GREY, linewidth=0.7)
        if (rows["low"] == 0).all() and (rows["high"] == 1).all():
            axes.set_xticks([0, 1], ["no", "yes"])
        axes.set(xlabel=style.short(terms.covariate(name), 40), ylabel=capital(terms.kind.measure), xmargin=0.12)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)
    return figure


def calibration(bands: pd.DataFrame, terms: Vocabulary) -> Figure:
    """Draw the observed outcome against the predicted. A share has Wilson's 95% interval."""
    kind = terms.kind
    figure, axes = style.canvas(3.0, 3.0, 0.95 if kind.means else 0.75, 0.3, 0.2, 0.65)
    points = bands[["predicted", "observed"]]
    ends = [points.min(axis=None), points.max(axis=None)]
    what = f"{terms.events} per stay" if kind.name == "time" else kind.crude
    if kind.name == "binary":
        low, high = _wilson(bands["observed"], bands["stays"])
        points = 100 * points
        ends = [0, 1.05 * max(100 * high.max(), points["predicted"].max())]
        what += ", %"
        axes.vlines(points["predicted"], 100 * low, 100 * high, BLUE, linewidth=1)
        axes.set(xlim=ends, ylim=ends)
    axes.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--", label="perfect calibration")
    axes.plot(points["predicted"], points["observed"], "o", color=BLUE, markersize=4, label="band of predictions")
    axes.set(xlabel=f"Predicted {what}", ylabel=f"Observed {what}")
    axes.locator_params(nbins=5)
    axes.legend(loc="upper left")
    return figure


def _wilson(share: pd.Series, n: pd.Series) -> tuple[pd.Series, pd.Series]:
    centre = (n * share + Z_95**2 / 2) / (n + Z_95**2)
    half = Z_95 * np.sqrt(n * share * (1 - share) + Z_95**2 / 4) / (n + Z_95**2)
    return centre - half, centre + half


def balance(characteristics: pd.DataFrame) -> Figure:
    """Draw the covariates in which the groups differ most."""
    known = characteristics[np.isfinite(characteristics["standardised_difference"])]
    sizes = known.pivot_table("standardised_difference", "label", "ethnicity")
    largest_first = sizes.abs().max(axis=1).sort_values(ascending=False, kind="stable").index
    sizes = sizes.loc[largest_first[:MOST_COVARIATES]]
    labels = list(sizes.index)
    bottom = 0.8 + 0.2 * math.ceil(sizes.shape[1] / 2)
    figure, axes = style.canvas(3.4, 0.25 * len(sizes), style.margin_for(labels), 0.3, 0.15, bottom)
    style.label_rows(axes, labels)
    axes.axvspan(-BALANCED, BALANCED, color=PALE, linewidth=0)
    for i, (group, values) in enumerate(sizes.items()):
        label = f" {style.short(group, 30)}"  # a leading underscore would hide it
        marker = MARKERS[i % len(MARKERS)]
        axes.plot(values, range(len(sizes)), marker, color=COLOURS[i % len(COLOURS)], markersize=4.5, label=label)
    axes.set_xlabel("Standardised difference from the reference")
    figure.legend(loc="lower center", ncols=2, borderaxespad=1.4, handletextpad=0)
    return figure
