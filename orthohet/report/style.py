"""What all figures share: Okabe and Ito's colours, which colour-blind readers can tell apart, and the way out."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1a1a1a", "#767676", "#e6e6e6"
VERDICTS = {"finding": RED, "no clear difference": BLUE, "too little data": GREY}
LIMIT = math.log(64)
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "orthohet",
    "pdf.fonttype": 3,  # subsetting TrueType fonts would take longer than all the drawing
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def canvas(width: float, height: float, left: float, right: float, top: float, bottom: float) -> tuple[Figure, Axes]:
    """One axes with margins in inches. Fixed margins spare a layout pass, which would double the drawing time."""
    figure = Figure(figsize=(width + left + right, height + top + bottom))
    full_width, full_height = figure.get_size_inches()
    return figure, figure.add_axes((left / full_width, bottom / full_height, width / full_width, height / full_height))


def short(text: str, length: int = 40) -> str:
    text = " ".join(text.split())
    return text if len(text) <= length else f"{text[: length - 13]}…{text[-12:]}"


def label_rows(axes: Axes, labels: list[str]) -> None:
    """Row labels from the top down, as plain text: ticks cost several times as much to draw."""
    axes.set(ylim=(len(labels) - 0.4, -0.6), yticks=[])
    axes.spines["left"].set_visible(False)
    for y, label in enumerate(labels):
        axes.text(-0.015, y, short(label), ha="right", va="center", transform=axes.get_yaxis_transform())


def margin_for(labels: list[str]) -> float:
    return 0.25 + 0.074 * max((len(short(label)) for label in labels), default=0)


def odds_axis(axes: Axes, reference: str) -> None:
    axes.set(xlim=(-LIMIT - 0.15, LIMIT + 0.15), xlabel=f"Odds ratio of death against {reference}")
    axes.set_xticks(np.log(4.0) * np.arange(-3, 4), ["1/64", "1/16", "1/4", "1", "4", "16", "64"])
    axes.axvline(0, color=INK, linewidth=0.6)


def save(figure: Figure, path: Path, synthetic: bool, formats: tuple[str, ...] = ("pdf",)) -> bytes:
    """Write the figure, labelled if its data are synthetic, and return it as SVG."""
    if synthetic:
        figure.text(0.995, 0.004, "Synthetic data", ha="right", va="bottom", color=RED, fontsize=8)
    path.parent.mkdir(parents=True, exist_ok=True)
    for suffix in formats:
        figure.savefig(f"{path}.{suffix}", dpi=130, metadata={"CreationDate": None} if suffix == "pdf" else None)
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")))
    return svg.getvalue()
