"""Choose an axis on which some intervals can be seen, for the page's small plots and for the figures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from orthohet.report.kinds import Kind
from orthohet.report.words import figure
from orthohet.results.rounding import round_step

Interval = tuple[float, float, float]
"""An estimate and its limits, on the link scale."""
LADDERS = (
    [k / 100 for k in range(80, 126, 2)],
    [k / 100 for k in range(70, 141, 5)],
    [k / 10 for k in range(5, 21)],
    [0.4, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5],
    [0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5],
    [0.06, 0.12, 0.25, 0.5, 1, 2, 4, 8, 16],
    [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100],
    [0.01, 0.1, 1, 10, 100],
)
"""Round ratios for the ticks, the finest first."""
WIDEST = math.log(50)
"""No axis of ratios reaches further from 1."""
NEVER_CUT = math.log(4)
"""A limit that is this near to a ratio of 1 is always drawn."""
VAST = 4
"""A limit that is this many times further out than the typical one is cut, so that the others can be seen."""


@dataclass(frozen=True)
class Scale:
    """An axis from ``low`` to ``high`` on the link scale. ``ticks`` has each tick's label, by its place."""

    low: float
    high: float
    ticks: dict[float, str]

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def share(self, value: float) -> float:
        """How far along the axis a value lies, from 0 to 1."""
        return (self.clip(value) - self.low) / (self.high - self.low)


def scale_for(kind: Kind, intervals: Iterable[Interval], most_ticks: int = 5) -> Scale:
    """Make an axis that holds no difference, every estimate, and all limits but the vast ones."""
    values = np.array(list(intervals), dtype=float).reshape(-1, 3)
    estimates = values[:, 0][np.isfinite(values[:, 0])]
    limits = values[:, 1:][np.isfinite(values[:, 1:])]
    if len(limits):
        reach = max(VAST * np.median(np.abs(limits)), 1.2 * np.abs(estimates).max(initial=0))
        reach = max(reach, NEVER_CUT) if kind.is_ratio else reach
        limits = limits.clip(-reach, reach)
    shown = np.concatenate([estimates, limits, [0.0]])
    if kind.is_ratio:
        shown = shown.clip(-WIDEST, WIDEST)

    span = float(np.ptp(shown)) or 1.0
    low = min(float(shown.min()) - 0.03 * span, -0.1 * span)
    high = max(float(shown.max()) + 0.03 * span, 0.1 * span)
    ticks = _ratio_ticks(low, high, most_ticks) if kind.is_ratio else _plain_ticks(low, high, most_ticks)
    return Scale(low, high, ticks)


def _ratio_ticks(low: float, high: float, most: int) -> dict[float, str]:
    """The ticks of the finest ladder that spans the axis, and whose labels do not crowd."""
    for ladder in LADDERS:
        ticks = {math.log(ratio): f"{ratio:g}" for ratio in ladder if low <= math.log(ratio) <= high}
        spans = math.log(ladder[0]) <= low and high <= math.log(ladder[-1])
        if spans and all(after - before >= (high - low) / most for before, after in pairwise(ticks)):
            break
    return ticks


def _plain_ticks(low: float, high: float, most: int) -> dict[float, str]:
    step = round_step((high - low) / (most - 1))
    return {k * step: figure(k * step) for k in range(math.ceil(low / step), math.floor(high / step) + 1)}
