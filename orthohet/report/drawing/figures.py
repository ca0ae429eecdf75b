"""The report's other figures: the gap, survival, the cohort's flow, the map of cells, and the checks of the model."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PatchCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from orthohet.report.drawing import style
from orthohet.report.drawing.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, PURPLE, RED, SKY
from orthohet.report.formatting.results import parts as part_names
from orthohet.report.kinds import Difference
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import capital, count, number, width
from orthohet.report.words import figure as plainly
from orthohet.results.readings import FINDINGS, Reading, readings
from orthohet.results.rounding import round_step

COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, INK)
SHADES = LinearSegmentedColormap.from_list("odds", ["#4ea3d4", "white", "#ee8a3c"])
TILES: dict[str, dict[str, Any]] = {
    Reading.FIRM: {"facecolor": SHADES(0.9), "edgecolor": INK, "linewidth": 1.8},
    Reading.BETWEEN_HOSPITALS: {"facecolor": SHADES(0.9), "edgecolor": INK, "linewidth": 1, "linestyle": "--"},
    Reading.MISSING_DATA: {"facecolor": SHADES(0.9), "edgecolor": INK, "linewidth": 1.2, "linestyle": ":"},
    Reading.WITHIN_ONLY: {"facecolor": SHADES(0.63), "edgecolor": BLUE, "linewidth": 1.4},
    Reading.SUGGESTIVE: {"facecolor": SHADES(0.63), "edgecolor": "#c8c8c8", "linewidth": 0.6},
    Reading.NO_CLEAR_DIFFERENCE: {"facecolor": "white", "edgecolor": "#c8c8c8", "linewidth": 0.6},
    Reading.TOO_LITTLE_DATA: {"facecolor": PALE, "edgecolor": PALE, "linewidth": 0.6},
    Reading.HIDDEN: {"facecolor": "#a6a6a6", "edgecolor": "#a6a6a6", "linewidth": 0.6},
}


def gap(table: pd.DataFrame, terms: Vocabulary) -> Figure:
    """A row for each group, and a panel for the crude difference and each of its parts, all on one scale."""
    table, names = table.dropna(subset="estimate"), part_names(terms)
    table = table.assign(**{name: table[name] / terms.kind.per for name in ("estimate", "ci_low", "ci_high")})
    places = terms.kind.places
    drawn = set(table["part"][(table["part"] != "no_comparator") | (table["estimate"].abs() >= 0.5 * 10.0**-places)])
    groups, parts = list(dict.fromkeys(table["ethnicity"])), [part for part in names if part in drawn]
    table = table[table["part"].isin(parts)]
    across = max(1.85 * len(parts), 5)  # the axis's label needs the room
    figure, axes = style.canvas(across, 0.42 * len(groups) + 0.1, style.margin_for(groups), 0.1, 0.35, 0.7)
    style.label_rows(axes, groups)
    ends = table[["estimate", "ci_low", "ci_high"]].to_numpy()
    reach = max(np.abs(ends[np.isfinite(ends)]).max(), 10.0**-places)
    step = next(tick for tick in np.outer(10.0 ** np.arange(20, -20, -1), [5, 2, 1]).flat if tick <= 0.85 * reach)
    centres = 2.45 * reach * np.arange(len(parts))
    x, y = (
        centres[[parts.index(part) for part in table["part"]]],
        np.array([groups.index(g) for g in table["ethnicity"]]),
    )
    colours = [{"crude": "#a6a6a6", "remaining": ORANGE}.get(part, SKY) for part in table["part"]]
    bars = [Rectangle((at, row - 0.06), size, 0.36) for at, row, size in zip(x, y, table["estimate"], strict=True)]
    axes.add_collection(PatchCollection(bars, facecolors=colours))
    axes.vlines(centres, -0.6, len(groups), "#c8c8c8", linewidth=0.7, zorder=0)
    axes.hlines(y + 0.12, x + table["ci_low"], x + table["ci_high"], INK, linewidth=1)
    for at, row, size in zip(x, y, table["estimate"], strict=True):
        text = number(size, places)
        axes.text(at + size, row - 0.12, "+" * (round(size, places) > 0) + text, ha="center", va="bottom", fontsize=8)
    for i, (centre, part) in enumerate(zip(centres, parts, strict=True)):
        axes.text(
            centre, -0.75, ("", "=  ", "+  ")[min(i, 2)] + style.short(names[part], 20), ha="center", fontweight="bold"
        )
    axes.set_xticks(
        (centres[:, None] + [-step, 0, step]).ravel(), [plainly(-step), "0", f"+{plainly(step)}"] * len(parts)
    )
    axes.set_xlim(-1.15 * reach, centres[-1] + 1.15 * reach)
    axes.spines["bottom"].set_visible(False)  # each panel has its own line
    axes.hlines([len(groups) - 0.4] * len(parts), centres - reach, centres + reach, INK, linewidth=0.8, clip_on=False)
    axes.set_xlabel(f"Difference from {style.short(terms.reference)}, in {style.short(terms.gap_unit)}")
    return figure


def survival(table: pd.DataFrame, terms: Vocabulary) -> Figure:
    """A panel for each group, with its own curve and that of reference patients with its covariates."""
    groups = list(table.groupby("ethnicity", sort=False))
    down = math.ceil(len(groups) / 4)
    across = math.ceil(len(groups) / down)
    figure = Figure(figsize=(max(5.2, 0.6 + 2.4 * across), 0.7 + 2.3 * down), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False, sharex=True, sharey=True).ravel()
    for axes, (name, rows) in zip(panels, groups, strict=False):
        time = [0, *rows["time"]]
        own, low, high, base = ([100, *100 * rows[part]] for part in ("survival", "ci_low", "ci_high", "reference"))
        axes.fill_between(time, low, high, color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(time, own, "o-", color=BLUE, markersize=2.5, label="the group, with its 95% interval")
        axes.plot(time, base, "--", color=INK, linewidth=1, label=f"comparable {style.short(terms.reference, 24)}")
        axes.set_title(style.short(name, 28), loc="left", fontweight="bold")
        axes.set(xlabel=style.short(terms.time, 36), xlim=(0, 1.03 * table["time"].max()))
        axes.tick_params(labelbottom=True)
    for axes in panels[len(groups) :]:
        axes.remove()
    figure.supylabel("Event-free, %", fontsize=9)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def flow(attrition: pd.DataFrame) -> Figure:
    figure, axes = style.canvas(5.4, 0.68 * len(attrition), 0.1, 0.1, 0.05, 0.15)
    axes.set(xlim=(0, 1), ylim=(len(attrition) - 0.5, -0.5))
    axes.axis("off")
    dropped = -attrition["stays"].diff()
    for y, (rule, stays) in enumerate(zip(attrition["rule"], attrition["stays"], strict=True)):
        last = y == len(attrition) - 1
        axes.add_patch(
            Rectangle((0.02, y - 0.32), 0.76, 0.64, facecolor="#d9ecf7" if last else "white", edgecolor=BLUE)
        )
        axes.text(0.04, y, textwrap.fill(style.short(rule, 76), 44), va="center")
        axes.text(0.76, y, "hidden" if pd.isna(stays) else count(stays), ha="right", va="center", fontweight="bold")
        if y:
            axes.plot([0.4, 0.4], [y - 0.68, y - 0.4], color=GREY, marker="v", markevery=[1], markersize=5, linewidth=1)
        if dropped[y] > 0:
            axes.plot([0.4, 0.8], [y - 0.55, y - 0.55], color=GREY, linewidth=0.6)
            axes.text(0.81, y - 0.55, f"{count(dropped[y])} excluded", va="center", color=GREY, fontsize=8)
    return figure


def cell_map(effects: pd.DataFrame, terms: Vocabulary) -> Figure:
    """An effect in each cell that has enough data to say something. The others show no number."""
    groups, codes = list(dict.fromkeys(effects["ethnicity"])), sorted(set(effects["diagnosis"]), key=terms.order)
    labels = [terms.name(code) if terms.diagnosis else "" for code in codes]
    titles = [textwrap.fill(style.short(group, 36), 6 if width(group) > 1.5 * len(group) else 13) for group in groups]
    top, read = 0.2 + 0.16 * max(title.count("\n") + 1 for title in titles), readings(effects)
    shown = [reading for reading in TILES if reading in set(read)]
    across, bottom = max(4.4, 1.15 * len(groups)), 0.25 + 0.19 * math.ceil(len(shown) / 2)
    figure, axes = style.canvas(across, 0.25 * len(codes), max(style.margin_for(labels), 1), 0.3, top, bottom)
    style.label_rows(axes, labels)
    axes.set(xlim=(-0.5, len(groups) - 0.5), xticks=[])
    axes.spines["bottom"].set_visible(False)
    for x, title in enumerate(titles):
        axes.text(x, -0.75, title, ha="center", va="bottom", fontweight="bold")
    tiles, looks, kind = [], {}, terms.kind
    for cell, reading in zip(effects.itertuples(), read, strict=True):
        x, y, look = groups.index(cell.ethnicity), codes.index(cell.diagnosis), TILES[reading]
        if reading not in (Reading.TOO_LITTLE_DATA, Reading.HIDDEN):
            prefix, found = "within_" * (reading == Reading.WITHIN_ONLY), reading in FINDINGS
            estimate, low, high = (getattr(cell, prefix + name) for name in ("estimate", "ci_low", "ci_high"))
            size = estimate if pd.notna(estimate) else low if low > 0 else high
            text = kind.value(size) if pd.notna(estimate) else ("> " if low > 0 else "< ") + kind.limit(size)
            axes.text(x, y + 0.04, text, ha="center", va="center", fontweight="bold" if found else "normal")
            if reading != Reading.NO_CLEAR_DIFFERENCE:
                look = look | {"facecolor": SHADES(0.5 + np.copysign(0.4 if found else 0.13, size))}
        tiles.append(Rectangle((x - 0.47, y - 0.42), 0.94, 0.84, **look))
        looks[reading] = look
    axes.add_collection(PatchCollection(tiles, match_original=True))
    figure.legend(handles=[Patch(label=terms.reading(r), **looks[r]) for r in shown], loc="lower center", ncols=2)
    return figure


def slopes(table: pd.DataFrame, terms: Vocabulary) -> Figure:
    """A panel for each covariate, in which a line joins a group's effects at a low and a high value."""
    panels, groups = list(table.groupby("covariate", sort=False))[:3], list(dict.fromkeys(table["ethnicity"]))
    figure = Figure(figsize=(1.2 + 3 * len(panels), 2.7 + 0.1 * len(groups)), layout="constrained")
    for axes, (name, rows) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for i, row in enumerate(rows.itertuples()):
            x, colour = np.array([row.low, row.high]), COLOURS[groups.index(row.ethnicity) % len(COLOURS)]
            x = x + 0.02 * i * (row.high - row.low)  # so that groups with the same values stay apart
            axes.plot(
                x, [row.low_estimate, row.high_estimate], "o-", color=colour, label=f" {style.short(row.ethnicity, 24)}"
            )
            axes.vlines(x, [row.low_ci_low, row.high_ci_low], [row.low_ci_high, row.high_ci_high], colour, linewidth=1)
        axes.axhline(0, color=GREY, linewidth=0.7)
        if not isinstance(terms.kind, Difference):
            ticks = _ratio_ticks(*axes.get_ylim())
            axes.set_yticks(np.log(ticks), [f"{tick:g}" for tick in ticks])
        if (rows["low"] == 0).all() and (rows["high"] == 1).all():
            axes.set_xticks([0, 1], ["no", "yes"])
        axes.set(xlabel=style.short(terms.covariate(name), 40), ylabel=capital(terms.kind.measure), xmargin=0.12)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)
    return figure


def _ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios between these logs."""
    if high - low < 0.7:
        step = round_step((high - low) / 7)
        return [k * step for k in range(math.ceil(math.exp(low) / step), math.floor(math.exp(high) / step) + 1)]
    wide, narrow = [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50], [0.2, 0.3, 0.5, 0.7, 1, 1.4, 2, 3, 5, 7]
    return [tick for tick in (wide if high - low > 2.5 else narrow) if low <= math.log(tick) <= high]


def calibration(bands: pd.DataFrame, terms: Vocabulary) -> Figure:
    """The observed outcome against the predicted. A share has Wilson's 95% interval."""
    figure, axes = style.canvas(3.0, 3.0, 0.75 + 0.2 * terms.kind.means, 0.3, 0.2, 0.65)
    if terms.kind.name != "binary":
        ends = [bands[["predicted", "observed"]].min(axis=None), bands[["predicted", "observed"]].max(axis=None)]
        axes.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--", label="perfect calibration")
        axes.plot(bands["predicted"], bands["observed"], "o", color=BLUE, markersize=4, label="band of predictions")
        axes.set(xlabel=f"Predicted {terms.calibrated}", ylabel=f"Observed {terms.calibrated}")
        axes.locator_params(nbins=5)
        axes.legend(loc="upper left")
        return figure
    n, p = bands["stays"], bands["observed"]
    centre, half = (n * p + 1.92) / (n + 3.84), 1.96 * np.sqrt(n * p * (1 - p) + 0.96) / (n + 3.84)
    top = 105 * max((centre + half).max(), bands["predicted"].max())
    axes.plot([0, top], [0, top], color=GREY, linewidth=0.8, linestyle="--", label="perfect calibration")
    axes.vlines(100 * bands["predicted"], 100 * (centre - half), 100 * (centre + half), BLUE, linewidth=1)
    axes.plot(
        100 * bands["predicted"],
        100 * p,
        "o",
        color=BLUE,
        markersize=4,
        label=f"band of {terms.kind.equal}, 95% interval",
    )
    axes.set(
        xlim=(0, top),
        ylim=(0, top),
        xlabel=f"Predicted {terms.calibrated}, %",
        ylabel=f"Observed {terms.calibrated}, %",
    )
    axes.legend(loc="upper left")
    return figure


def balance(characteristics: pd.DataFrame) -> Figure:
    """The covariates in which the groups differ most."""
    known = characteristics[np.isfinite(characteristics["standardised_difference"])]
    sizes = known.pivot_table("standardised_difference", "label", "ethnicity")
    sizes = sizes.loc[sizes.abs().max(axis=1).sort_values(ascending=False, kind="stable").index[:12]]
    labels, legend_rows = list(sizes.index), math.ceil(sizes.shape[1] / 2)
    figure, axes = style.canvas(3.4, 0.25 * len(sizes), style.margin_for(labels), 0.3, 0.15, 0.8 + 0.2 * legend_rows)
    style.label_rows(axes, labels)
    axes.axvspan(-0.1, 0.1, color=PALE, linewidth=0)
    for i, (ethnicity, values) in enumerate(sizes.items()):
        colour = COLOURS[i % len(COLOURS)]
        axes.plot(
            values,
            range(len(sizes)),
            "os^Dv"[i % 5],
            color=colour,
            markersize=4.5,
            label=f" {style.short(ethnicity, 30)}",
        )
    axes.set_xlabel("Standardised difference from the reference")
    figure.legend(loc="lower center", ncols=2, borderaxespad=1.4, handletextpad=0)
    return figure
