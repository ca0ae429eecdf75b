"""The figure of the gap: each group's crude difference, and its parts."""

import math

import numpy as np
import pandas as pd
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from orthohet.report.drawing import style
from orthohet.report.drawing.style import FAINT, INK, ORANGE, SKY
from orthohet.report.formatting.results import parts as part_names
from orthohet.report.view import INTERVAL
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import figure as plainly
from orthohet.report.words import number

COLOURS = {"crude": "#a6a6a6", "remaining": ORANGE}
PITCH = 2.45
"""From the centre of one panel to the next, in units of the furthest limit."""


def gap(table: pd.DataFrame, terms: Vocabulary) -> Figure:
    """Draw a row for each group, and a panel for the crude difference and each of its parts, all on one scale."""
    places = terms.kind.places
    table = table.dropna(subset="estimate")
    table = table.assign(**{name: table[name] / terms.kind.per for name in INTERVAL})
    negligible = (table["part"] == "no_comparator") & (table["estimate"].abs() < 0.5 * 10.0**-places)
    names = {part: name for part, name in part_names(terms).items() if part in set(table["part"][~negligible])}
    table = table[table["part"].isin(names)]
    groups = list(dict.fromkeys(table["ethnicity"]))
    labels = [terms.label(group) for group in groups]

    across = max(1.85 * len(names), 5)  # the axis's label needs the room
    figure, axes = style.canvas(across, 0.42 * len(groups) + 0.1, style.margin_for(labels), 0.1, 0.35, 0.7)
    style.label_rows(axes, labels)
    ends = table[list(INTERVAL)].to_numpy()
    reach = max(np.abs(ends[np.isfinite(ends)]).max(), 10.0**-places)
    centres = dict(zip(names, PITCH * reach * np.arange(len(names)), strict=True))

    bars = []
    for row in table.itertuples():
        x = centres[row.part]
        y = groups.index(row.ethnicity)
        bars.append(Rectangle((x, y - 0.06), row.estimate, 0.36, facecolor=COLOURS.get(row.part, SKY)))
        axes.plot([x + row.ci_low, x + row.ci_high], [y + 0.12] * 2, color=INK, linewidth=1)
        sign = "+" if round(row.estimate, places) > 0 else ""
        axes.text(x + row.estimate, y - 0.12, sign + number(row.estimate, places), ha="center", va="bottom", fontsize=8)
    axes.add_collection(PatchCollection(bars, facecolors=[bar.get_facecolor() for bar in bars]))

    operators = ["", "=  "] + ["+  "] * len(names)
    for operator, (part, centre) in zip(operators, centres.items(), strict=False):
        axes.text(centre, -0.75, operator + style.short(names[part], 20), ha="center", fontsize=10)
        axes.axvline(centre, color=FAINT, linewidth=0.7, zorder=0)
        axes.hlines(len(groups) - 0.4, centre - reach, centre + reach, INK, linewidth=0.8, clip_on=False)
    step = _round_below(0.85 * reach)
    ticks = [centre + offset for centre in centres.values() for offset in (-step, 0, step)]
    axes.set_xticks(ticks, [plainly(-step), "0", f"+{plainly(step)}"] * len(names))
    axes.set_xlim(-1.15 * reach, max(centres.values()) + 1.15 * reach)
    axes.spines["bottom"].set_visible(False)  # each panel has its own line
    axes.set_xlabel(f"Difference from {style.short(terms.label(terms.reference))}, in {style.short(terms.gap_unit)}")
    return figure


def _round_below(most: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most this."""
    power = 10.0 ** math.floor(math.log10(most))
    return next((k * power for k in (5, 2) if k * power <= most), power)
