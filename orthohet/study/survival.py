"""For a time to event: adjusted survival curves, and whether hazards are proportional."""

import math
from dataclasses import replace

import numpy as np

from orthohet.inference.effect import Z_95
from orthohet.inference.families import Array
from orthohet.inference.multiplicity import holm, two_sided
from orthohet.inference.survival import FollowUp
from orthohet.results.schema import SMALLEST_SUMMARY, Tables, conform
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study

STEPS, LEAST_AT_RISK, HEAVIEST = 20, 10, 10.0
LEAST_EVENTS = 10
"""Each period needs this many of a group's events for a hazard ratio of its own."""


def survival_tables(study: Study, rates: Array, comparisons: list[Comparison]) -> Tables:
    """The tables ``survival`` and ``hazards``, if the outcome is a time to event."""
    if not (follow_up := study.follow_up):
        return {}
    least = max(study.options.min_cell, SMALLEST_SUMMARY)
    curves = [row for comparison in comparisons for row in _curves(follow_up, rates, comparison, least)]
    hazards = conform("hazards", [_periods(follow_up, rates, comparison) for comparison in comparisons])
    p_holm = holm(hazards["p_value"].to_numpy(dtype=float))
    return {"survival": conform("survival", curves), "hazards": hazards.assign(p_holm=p_holm)}


def _round_times(last: float) -> Array:
    """About STEPS times up to ``last``, whose step is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(last / STEPS))
    step = next(power * factor for factor in (1, 2, 5, 10) if last / (power * factor) <= 1.5 * STEPS)
    return np.array([float(f"{step * k:.6g}") for k in range(1, int(last / step + 1e-9) + 1)])


def _curves(follow_up: FollowUp, rates: Array, comparison: Comparison, least: int) -> list[dict[str, object]]:
    """The group's curve, and the baseline's averaged over its stays, while both have stays at risk.

    The first is Kaplan and Meier's, but that a censored stay goes on at its own risk, and not at the average one.
    Otherwise discharging the less sick would lower this curve alone. The baseline is corrected at each time by the
    reference's own events, weighted to resemble the group.
    """
    cells, times, n = comparison.cells, follow_up.times, comparison.cells.sample.n
    compared = cells.rows(None)
    compared = compared[compared < n]
    own, reference = comparison.rows[compared], comparison.rows[n:]
    at_risk, events, _ = follow_up.counts(own)
    followed = times[np.minimum(at_risk, follow_up.counts(reference)[0]) >= max(least, LEAST_AT_RISK)]
    if not len(followed) or followed[-1] == 0:
        return []
    hazard = events / np.maximum(at_risk, 1)
    variance = np.cumsum(hazard / np.maximum(at_risk - events, 1)) * cells.design_effect.overall[compared].mean()
    clock = follow_up.own_clock(rates, own, np.ones(len(own)))
    theirs = follow_up.own_clock(rates, reference, cells.sample.reference_weights(HEAVIEST))
    own_rates, ended = rates[own], np.searchsorted(times, follow_up.time[own])
    rows, seen, total = [], 0.0, events.cumsum()
    for time in _round_times(followed[-1]):
        at = int(np.searchsorted(times, time, "right")) - 1
        left = total[-1] - total[at]
        if at < 0 or total[at] - seen < least or 0 < left < least or hazard[: at + 1].max() == 1:
            continue
        unseen = np.exp(-np.sum(own_rates * (clock[at] - clock[np.minimum(ended, at)]), axis=1))
        survival = float(np.where(ended > at, 1, unseen * (1 - follow_up.event[own])).mean())
        seen, spread = total[at], math.exp(-Z_95 * math.sqrt(variance[at]) / math.log(survival))
        limits = {"ci_low": survival**spread, "ci_high": survival ** (1 / spread)}
        row = {"ethnicity": comparison.group, "time": time, "survival": survival}
        rows.append(row | limits | {"reference": np.exp(-own_rates @ theirs[at]).mean()})
    return rows


def _periods(follow_up: FollowUp, rates: Array, comparison: Comparison) -> dict[str, object]:
    """The group's overall hazard ratio up to a round time and after it, and the test that the two are equal."""
    cells, rows, times, n = comparison.cells, comparison.rows, follow_up.times, comparison.cells.sample.n
    row: dict[str, object] = {"ethnicity": comparison.group}
    weights = follow_up.weights(rows, n)
    happened = np.cumsum(weights[1] * follow_up.counts(rows[n:])[1])
    split = float(f"{times[np.searchsorted(happened, happened[-1] / 2)]:.2g}")
    compared = cells.rows(None)
    events = follow_up.counts(rows[compared[compared < n]])[1] * (weights[0] > 0)
    windows = {"early": times <= split, "late": times > split}
    if (fewest := min(events @ window for window in windows.values())) < LEAST_EVENTS:
        return row
    early, late = (
        replace(cells, sample=follow_up.sample(cells.sample, rows, rates, window)).effect(None)
        for window in windows.values()
    )
    for period, effect in zip(windows, (early, late), strict=True):
        row |= {f"{period}_{name}": effect.columns()[name] for name in ("estimate", "ci_low", "ci_high")}
    z = (early.estimate - late.estimate) / math.hypot(early.se, late.se)
    return row | {"split": split, "p_value": float(two_sided(np.array(z))), "fewest": fewest}
