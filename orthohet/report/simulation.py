"""The simulations' tables and figures."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.stats import gaussian_kde, norm

from orthohet.report.drawing import style
from orthohet.report.drawing.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED
from orthohet.report.files import write_sheets
from orthohet.report.formatting.sheets import Sheet
from orthohet.report.words import NOTHING, number, percent

LEARNERS = {"glm": ("GLM", BLUE, "o"), "xgboost": ("XGBoost", ORANGE, "s"), "neural": ("Neural network", GREEN, "^")}
METHODS: dict[str, Any] = {"calibrated": "-", "paper": ":", "authors": "-.", "linear adjustment": "--"}
"""Those that are drawn. The unpenalised benchmark is in the table only."""


def _legend(figure: Figure, shown: pd.DataFrame) -> None:
    learners = [look for learner, look in LEARNERS.items() if learner in set(shown["learner"])]
    handles = [Line2D([], [], color=colour, marker=marker, label=name) for name, colour, marker in learners]
    handles += [Line2D([], [], color=INK, linestyle=dashes, label=method) for method, dashes in METHODS.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, handlelength=3)


def _drawn(table: pd.DataFrame, scenario: str) -> pd.DataFrame:
    return table[(table["scenario"] == scenario) & table["learner"].isin(LEARNERS) & table["method"].isin(METHODS)]


def densities(rows: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    grid = np.linspace(rows["estimate"].min() - 0.05, rows["estimate"].max() + 0.05, 300)
    shares = (rows["share"].min(), rows["share"].max())
    for axes, share in zip(figure.subplots(1, 2, sharey=True), shares, strict=True):
        for (learner, method), part in rows[rows["share"] == share].groupby(["learner", "method"]):
            if part["estimate"].nunique() > 1:
                density = gaussian_kde(part["estimate"].dropna())(grid)
                axes.plot(grid, density, color=LEARNERS[learner][1], linestyle=METHODS[method])
        axes.axvline(rows["truth"].iloc[0], color=RED, linewidth=1)
        axes.set(title=f"Minority share {share}", xlabel="Estimate of β (the truth in red)", ylabel="Density")
    _legend(figure, rows)
    return figure


def by_share(summary: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = {
        "sd": "Standard error (SD of the estimates)",
        "bias": "Absolute bias",
        "coverage": "Coverage of the 95% interval",
    }
    for axes, (column, title) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for (learner, method), part in summary.groupby(["learner", "method"]):
            _, colour, marker = LEARNERS[learner]
            fill = colour if method == "calibrated" else "white"
            shifted = part["share"] + 0.006 * (list(LEARNERS).index(learner) - 1)  # so that equal results stay visible
            axes.plot(shifted, part[column].abs(), color=colour, linestyle=METHODS[method], marker=marker, mfc=fill)
        axes.set(title=title, xlabel="Minority share", xticks=summary["share"].unique())
    axes.axhline(0.95, color=GREY, linewidth=3, alpha=0.3, zorder=0)
    _legend(figure, summary)
    return figure


def quantiles(rows: pd.DataFrame) -> Figure:
    shares = sorted(rows["share"].unique(), reverse=True)
    learners = {learner: look for learner, look in LEARNERS.items() if learner in set(rows["learner"])}
    figure = Figure(figsize=(max(5, 1.5 + 2 * len(learners)), 7.5), layout="constrained")
    grid = figure.subplots(len(shares), len(learners), sharex=True, sharey=True, squeeze=False)
    for line, share in zip(grid, shares, strict=True):
        for axes, (learner, (name, colour, _)) in zip(line, learners.items(), strict=True):
            part = rows[(rows["share"] == share) & (rows["learner"] == learner) & (rows["method"] == "calibrated")]
            z = np.sort(((part["estimate"] - part["truth"]) / part["se"]).dropna())
            axes.axline((0, 0), slope=1, color=RED, linewidth=0.8)
            axes.plot(norm.ppf((np.arange(len(z)) + 0.5) / len(z)), z, ".", color=colour, markersize=3)
            axes.set_title(f"{name}, share {share}")
            axes.grid(color=PALE)
    figure.supxlabel("Quantile of the standard normal")
    figure.supylabel("Standardised calibrated estimate")
    return figure


def write_paper(rows: pd.DataFrame, summary: pd.DataFrame, folder: Path) -> Sheet:
    with style.styled():
        for scenario in summary["scenario"].unique():
            part = _drawn(rows, scenario)
            suffix = "" if scenario == "linear" else f"-{scenario}"
            drawn = {
                "densities": densities(part),
                "by_share": by_share(_drawn(summary, scenario)),
                "qq": quantiles(part),
            }
            for name, figure in drawn.items():
                style.save(figure, folder / "figures" / f"{name}{suffix}", True, ("pdf", "png"))
    lines = [
        [
            *(r.scenario, f"{r.share:g}", r.learner, r.method, str(r.replicates)),
            f"{number(r.bias, 3)} ± {number(r.bias_mc_error, 3)}",
            *(number(r.sd, 3), _rate(r.coverage, r.coverage_mc_error, 1), number(r.width_ratio)),
        ]
        for r in summary.itertuples()
    ]
    header = ["Scenario", "Share", "Baseline", "Method", "Replicates", "Bias", "SD", "Coverage", "Width ratio"]
    return _written(Sheet("The paper's simulation, ± Monte Carlo error.", header, lines, labels=4), folder)


def write_cells(summary: pd.DataFrame, folder: Path) -> Sheet:
    scenarios = list(dict.fromkeys(summary["scenario"]))
    rates = {
        (r.measure, r.method, r.scenario): _rate(r.rate, r.mc_error, 2 if r.measure.startswith("null p") else 1)
        for r in summary.itertuples()
    }
    measures = list(dict.fromkeys(summary["measure"]))
    pairs = sorted(dict.fromkeys(key[:2] for key in rates), key=lambda pair: measures.index(pair[0]))
    lines = [[*pair, *(rates.get((*pair, scenario), NOTHING) for scenario in scenarios)] for pair in pairs]
    caption = "The validity study, ± Monte Carlo error."
    return _written(Sheet(caption, ["Measure", "Method", *scenarios], lines, labels=2), folder)


def _written(sheet: Sheet, folder: Path) -> Sheet:
    return write_sheets({"summary": sheet}, folder, synthetic=True)["summary"]


def _rate(rate: float, error: float, places: int) -> str:
    return NOTHING if pd.isna(rate) else f"{percent(rate, places)} ± {number(100 * error, places)}"
