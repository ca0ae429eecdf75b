"""The flow chart of the cohort: what each rule excluded, and each group's total."""

import math
import textwrap

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from orthohet.report.drawing import style
from orthohet.report.drawing.style import BLUE, GREY
from orthohet.report.view import View
from orthohet.report.words import capital, count

# All lengths are in inches, and heights count from the top.
WIDTH = 7.2
STEM = 1.5
"""Where the line from the first box to the second stands."""
SIDE = 2.3
"""Where the side box begins."""
BOX = 0.55
LINE = 0.18
GAP = 0.3
GROUPS_ACROSS = 5
RULE_LETTERS = 48


def flow(view: View) -> Figure:
    attrition = view.tables["attrition"]
    excluded = exclusions(attrition)
    side_height = LINE * (sum(rule.count("\n") + 1 for rule, _ in excluded) + 2)
    analysed_top = BOX + side_height + 2 * GAP
    group_rows = math.ceil(len(view.totals) / GROUPS_ACROSS)
    height = analysed_top + BOX + group_rows * (BOX + 0.15 + GAP) + 0.1

    figure, axes = style.canvas(WIDTH, height, 0.1, 0.1, 0.05, 0.15)
    axes.set(xlim=(-0.02, WIDTH + 0.02), ylim=(height, -0.02))
    axes.axis("off")
    first = textwrap.shorten(capital(attrition["rule"].iloc[0]), 40, placeholder="…")
    _box(axes, 0, 0, 2 * STEM, BOX, first, attrition["stays"].iloc[0])
    _arrow(axes, [STEM, STEM], [BOX, analysed_top], "v")
    _side_box(axes, BOX + GAP, side_height, excluded)
    _box(axes, 0, analysed_top, 2 * STEM, BOX, "Analysed", attrition["stays"].iloc[-1], fill="#d9ecf7")
    _groups(axes, view, analysed_top + BOX)
    return figure


def exclusions(attrition: pd.DataFrame) -> list[tuple[str, str]]:
    """Give each rule with the stays that it excluded. After hidden totals, a number covers the rules above it too."""
    lines = []
    before = attrition["stays"].iloc[0]
    after_hidden = False
    for rule, left in attrition[["rule", "stays"]].iloc[1:].itertuples(index=False):
        label = textwrap.fill(style.short(capital(rule), 2 * RULE_LETTERS), RULE_LETTERS)
        if pd.isna(left) or pd.isna(before):
            text = "hidden"
        elif left > before:  # a join can add rows
            text = f"{count(left - before)} added"
        else:
            text = f"{count(before - left)} with the above" if after_hidden else count(before - left)
        lines.append((label, text))
        after_hidden = pd.isna(left)
        before = before if after_hidden else left
    return lines


def _box(
    axes: Axes, x: float, top: float, across: float, height: float, label: str, n: float, fill: str = "white"
) -> None:
    axes.add_patch(Rectangle((x, top), across, height, facecolor=fill, edgecolor=BLUE))
    size = "hidden" if pd.isna(n) else f"n = {count(n)}"
    axes.text(x + across / 2, top + height / 2, f"{label}\n{size}", ha="center", va="center", linespacing=1.3)


def _arrow(axes: Axes, x: list[float], y: list[float], head: str) -> None:
    axes.plot(x, y, color=GREY, linewidth=1)
    axes.plot(
        x[-1] - (0.04 if head == ">" else 0), y[-1] - (0.04 if head == "v" else 0), head, color=GREY, markersize=5
    )


def _side_box(axes: Axes, top: float, height: float, excluded: list[tuple[str, str]]) -> None:
    axes.add_patch(Rectangle((SIDE, top), WIDTH - SIDE, height, facecolor="white", edgecolor=GREY))
    _arrow(axes, [STEM, SIDE], [top + height / 2] * 2, ">")
    y = top + LINE / 2
    axes.text(SIDE + 0.1, y, "Excluded, by the first rule that they did not meet", va="top", color=GREY)
    y += LINE * 1.2
    for rule, stays in excluded:
        axes.text(SIDE + 0.1, y, rule, va="top", linespacing=1.3)
        axes.text(WIDTH - 0.1, y, stays, ha="right", va="top")
        y += LINE * (rule.count("\n") + 1)


def _groups(axes: Axes, view: View, top: float) -> None:
    """Draw a box for each group. Only the first line of them hangs from the box above."""
    across = min(len(view.totals), GROUPS_ACROSS)
    pitch = WIDTH / across
    bar = top + GAP / 2
    axes.plot([STEM, STEM], [top, bar], color=GREY, linewidth=1)
    axes.plot([min(STEM, pitch / 2), WIDTH - pitch / 2], [bar, bar], color=GREY, linewidth=1)
    for number, (group, row) in enumerate(view.totals.items()):
        line, place = divmod(number, across)
        letters = int(pitch / style.LETTER) - 3
        label = textwrap.fill(style.short(view.terms.label(group), 2 * letters - 4), letters)
        box_top = top + GAP + line * (BOX + 0.15 + GAP / 2)
        _box(axes, place * pitch + 0.05, box_top, pitch - 0.1, BOX + 0.15, label, row["total"])
        if line == 0:
            _arrow(axes, [(place + 0.5) * pitch] * 2, [bar, box_top], "v")
