"""The report's other figures: the cohort's flow, the map of cells, and the checks of the model."""

import math
import textwrap

import numpy as np
import pandas as pd
from matplotlib.collections import PatchCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from orthohet.report import style
from orthohet.report.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, PURPLE, RED, SKY
from orthohet.report.words import count, ratio

SHADES = LinearSegmentedColormap.from_list("odds", ["#4ea3d4", "white", "#ee8a3c"])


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


def cell_map(effects: pd.DataFrame) -> Figure:
    ethnicities, diagnoses = list(dict.fromkeys(effects["ethnicity"])), sorted(set(effects["diagnosis"]))
    width = max(4.6, 1.1 * len(ethnicities))
    figure, axes = style.canvas(width, 0.27 * len(diagnoses), style.margin_for(diagnoses), 0.15, 0.45, 0.75)
    style.label_rows(axes, diagnoses)
    axes.set(xlim=(-0.5, len(ethnicities) - 0.5), xticks=[])
    axes.spines["bottom"].set_visible(False)
    for x, ethnicity in enumerate(ethnicities):
        axes.text(x, -0.75, textwrap.fill(style.short(ethnicity, 26), 14), ha="center", va="bottom", fontweight="bold")
    tiles = []
    for cell in effects.itertuples():
        x, y, found = ethnicities.index(cell.ethnicity), diagnoses.index(cell.diagnosis), cell.verdict == "finding"
        size = cell.estimate if pd.notna(cell.estimate) else cell.ci_low if cell.ci_low > 0 else cell.ci_high
        text = ratio(size) if pd.notna(cell.estimate) else f"{'>' if cell.ci_low > 0 else '<'} {ratio(size)}"
        face, edge = SHADES(0.5 + np.clip(np.nan_to_num(size), -2, 2) / 4), INK if found else "#c8c8c8"
        if weak := cell.verdict not in ("finding", "no clear difference"):
            reach = f"[{ratio(cell.detectable)}]" if math.isfinite(cell.detectable) else "[none]"
            text, face, edge = reach if cell.verdict == "too little data" else "hidden", (0.9, 0.9, 0.9, 1), PALE
        tiles.append(
            Rectangle((x - 0.47, y - 0.43), 0.94, 0.86, facecolor=face, edgecolor=edge, linewidth=1.8 if found else 0.6)
        )
        axes.text(
            x,
            y,
            text,
            ha="center",
            va="center",
            color="#595959" if weak else INK,
            fontweight="bold" if found else "normal",
            style="italic" if weak else "normal",
        )
    axes.add_collection(PatchCollection(tiles, match_original=True))
    legend = [
        Patch(
            facecolor=SHADES(0.9), edgecolor=INK, linewidth=1.8, label="finding: odds ratio (orange higher, blue lower)"
        ),
        Patch(facecolor=SHADES(0.46), edgecolor="#c8c8c8", label="no clear difference: odds ratio"),
        Patch(facecolor=PALE, label="too little data: [smallest detectable odds ratio]"),
    ]
    figure.legend(handles=legend, loc="lower center")
    return figure


def calibration(bands: pd.DataFrame) -> Figure:
    """Observed mortality with Wilson's 95% interval, against predicted."""
    figure, axes = style.canvas(3.4, 3.4, 0.75, 0.3, 0.2, 0.65)
    n, p = bands["stays"], bands["observed"]
    centre, half = (n * p + 1.92) / (n + 3.84), 1.96 * np.sqrt(n * p * (1 - p) + 0.96) / (n + 3.84)
    top = 105 * max((centre + half).max(), bands["predicted"].max())
    axes.plot([0, top], [0, top], color=GREY, linewidth=0.8, linestyle="--", label="perfect calibration")
    axes.vlines(100 * bands["predicted"], 100 * (centre - half), 100 * (centre + half), BLUE, linewidth=1)
    axes.plot(100 * bands["predicted"], 100 * p, "o", color=BLUE, markersize=4, label="band of risk, 95% interval")
    axes.set(xlim=(0, top), ylim=(0, top), xlabel="Predicted mortality, %", ylabel="Observed mortality, %")
    axes.legend(loc="upper left")
    return figure


def balance(characteristics: pd.DataFrame) -> Figure:
    """The covariates in which the groups differ most."""
    known = characteristics[np.isfinite(characteristics["standardised_difference"])]
    sizes = known.pivot_table("standardised_difference", "label", "ethnicity")
    sizes = sizes.loc[sizes.abs().max(axis=1).sort_values(ascending=False, kind="stable").index[:12]]
    labels, legend_rows = list(sizes.index), math.ceil(sizes.shape[1] / 4)
    figure, axes = style.canvas(3.4, 0.25 * len(sizes), style.margin_for(labels), 0.3, 0.15, 0.8 + 0.2 * legend_rows)
    style.label_rows(axes, labels)
    axes.axvspan(-0.1, 0.1, color=PALE, linewidth=0)
    for i, (ethnicity, values) in enumerate(sizes.items()):
        colour = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, INK)[i % 7]
        axes.plot(
            values,
            range(len(sizes)),
            "os^Dv"[i % 5],
            color=colour,
            markersize=4.5,
            label=f" {style.short(ethnicity, 22)}",
        )
    axes.set_xlabel("Standardised difference from the reference")
    figure.legend(loc="lower center", ncols=4, borderaxespad=1.4, handletextpad=0)
    return figure
