"""The map of subgroups: a tile for each group and diagnosis."""

import math
import textwrap
from typing import Any

from matplotlib.collections import PatchCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from orthohet.report.drawing import style
from orthohet.report.drawing.style import BLUE, FAINT, INK, PALE
from orthohet.report.kinds import Kind
from orthohet.report.view import interval
from orthohet.report.vocabulary import DOUBTFUL, Vocabulary
from orthohet.report.words import width
from orthohet.results.evidence import Row
from orthohet.results.readings import Reading

SHADES = LinearSegmentedColormap.from_list("effect", ["#4ea3d4", "white", "#ee8a3c"])
STRONG = 0.4
WEAK = 0.13
"""How far from white a finding's tile is shaded, and that of a lesser difference."""
TILES: dict[str, dict[str, Any]] = {
    Reading.FIRM: {"edgecolor": INK, "linewidth": 1.8},
    DOUBTFUL: {"edgecolor": INK, "linewidth": 1, "linestyle": "--"},
    Reading.WITHIN_ONLY: {"edgecolor": BLUE, "linewidth": 1.4},
    Reading.SUGGESTIVE: {"edgecolor": FAINT, "linewidth": 0.6},
    Reading.NO_CLEAR_DIFFERENCE: {"facecolor": "white", "edgecolor": FAINT, "linewidth": 0.6},
    Reading.TOO_LITTLE_DATA: {"facecolor": PALE, "edgecolor": PALE, "linewidth": 0.6},
    Reading.HIDDEN: {"facecolor": "#a6a6a6", "edgecolor": "#a6a6a6", "linewidth": 0.6},
}
FOUND = (Reading.FIRM, DOUBTFUL)
WITHOUT_NUMBER = (Reading.TOO_LITTLE_DATA, Reading.HIDDEN)


def cell_map(cells: list[Row], terms: Vocabulary) -> Figure:
    """Show an effect in each cell that has enough data to say something. The others show no number.

    The cells are those of ``View.as_drawn``.
    """
    groups = list(dict.fromkeys(cell["ethnicity"] for cell in cells))
    codes = sorted({cell["diagnosis"] for cell in cells}, key=terms.order)
    labels = [terms.name(code) if terms.diagnosis else "" for code in codes]
    titles = [_title(terms.label(group)) for group in groups]
    top = 0.2 + 0.16 * max(title.count("\n") + 1 for title in titles)
    bottom = 0.25 + 0.19 * math.ceil(len({cell["reading"] for cell in cells}) / 2)
    across = max(4.4, 1.15 * len(groups))
    figure, axes = style.canvas(across, 0.25 * len(codes), max(style.margin_for(labels), 1), 0.3, top, bottom)
    style.label_rows(axes, labels)
    axes.set(xlim=(-0.5, len(groups) - 0.5), xticks=[])
    axes.spines["bottom"].set_visible(False)
    for x, title in enumerate(titles):
        axes.text(x, -0.75, title, ha="center", va="bottom", fontweight="bold")

    tiles = []
    looks = {}
    for cell in cells:
        x = groups.index(cell["ethnicity"])
        y = codes.index(cell["diagnosis"])
        reading = cell["reading"]
        shade = STRONG if reading in FOUND else WEAK
        looks[reading] = {"facecolor": SHADES(0.5 + cell["side"] * shade)} | TILES[reading]
        tiles.append(Rectangle((x - 0.47, y - 0.42), 0.94, 0.84, **looks[reading]))
        if reading not in WITHOUT_NUMBER:
            weight = "bold" if reading in FOUND else "normal"
            axes.text(x, y + 0.04, _effect(cell, terms.kind), ha="center", va="center", fontweight=weight)
    axes.add_collection(PatchCollection(tiles, match_original=True))
    legend = [Patch(label=terms.reading(reading), **looks[reading]) for reading in TILES if reading in looks]
    figure.legend(handles=legend, loc="lower center", ncols=2)
    return figure


def _title(group: str) -> str:
    has_wide_letters = width(group) > 1.5 * len(group)
    return textwrap.fill(style.short(group, 36), 6 if has_wide_letters else 13)


def _effect(cell: Row, kind: Kind) -> str:
    """Write the estimate, or the one limit that there is."""
    estimate, low, high = interval(cell, "within_" if cell["reading"] == Reading.WITHIN_ONLY else "")
    if not math.isnan(estimate):
        return kind.value(estimate)
    return f"over {kind.limit(low)}" if low > 0 else f"under {kind.limit(high)}"
