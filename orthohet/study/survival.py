"""For a time to event: adjusted survival curves, and whether hazards are proportional."""

import math
from dataclasses import replace

import numpy as np

from orthohet.inference.effect import Z_95
from orthohet.inference.families import Array
from orthohet.inference.multiplicity import holm, two_sided
from orthohet.inference.survival import Counts, FollowUp
from orthohet.results.schema import SMALLEST_SUMMARY, Tables, conform
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study

STEPS = 20
"""A curve has about this many points, at round times, so that none gives away one patient's time."""
LEAST_AT_RISK = 10
"""A curve ends once either group has fewer stays at risk."""
HEAVIEST = 10.0
"""The bound on a reference stay's weight, which keeps a few stays from making the whole curve."""
LEAST_EVENTS = 10
"""Each period needs this many of a group's events for a hazard ratio of its own."""


def survival_tables(study: Study, rates: Array, comparisons: list[Comparison]) -> Tables:
    """The tables ``survival`` and ``hazards``, if the outcome is a time to event."""
    follow_up = study.follow_up
    if not follow_up:
        return {}
    min_cell = study.options.min_cell
    curves = [row for comparison in comparisons for row in _curves(follow_up, rates, comparison, min_cell)]
    hazards = conform("hazards", [_periods(follow_up, rates, comparison) for comparison in comparisons])
    p_holm = holm(hazards["p_value"].to_numpy(dtype=float))
    return {"survival": conform("survival", curves), "hazards": hazards.assign(p_holm=p_holm)}


def _round_times(last: float) -> Array:
    """About STEPS times up to ``last``, whose step is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(last / STEPS))
    step = next(power * factor for factor in (1, 2, 5, 10) if last / (power * factor) <= 1.5 * STEPS)
    return np.array([float(f"{step * k:.6g}") for k in range(1, int(last / step + 1e-9) + 1)])


def _curves(follow_up: FollowUp, rates: Array, comparison: Comparison, min_cell: int) -> list[dict[str, object]]:
    """The group's curve, and the baseline's averaged over its stays, while both have stays at risk.

    The first is Kaplan and Meier's, but that a censored stay goes on at its own risk, and not at the average one.
    Otherwise discharging the less sick would lower this curve alone. The baseline is corrected at each time by the
    reference's own events, weighted to resemble the group.
    """
    cells = comparison.cells
    least = max(min_cell, SMALLEST_SUMMARY)
    times = follow_up.times
    compared = _compared(comparison)
    own = comparison.rows[compared]
    reference = comparison.rows[cells.sample.n :]
    counts = follow_up.counts(own)
    fewest_at_risk = np.minimum(counts.at_risk, follow_up.counts(reference).at_risk)
    followed = times[fewest_at_risk >= max(least, LEAST_AT_RISK)]
    if not len(followed) or followed[-1] == 0:
        return []

    variance = _greenwood(counts) * cells.design_effect.overall[compared].mean()
    own_clock = follow_up.own_clock(rates, own, np.ones(len(own)))
    reference_clock = follow_up.own_clock(rates, reference, cells.sample.reference_weights(HEAVIEST))
    step = max(min_cell, 1)  # exact numbers at risk would give away how few were censored
    rows: list[dict[str, object]] = []
    for time, place in _points(times, counts, followed[-1], least):
        survival = _survival(follow_up, own, rates, own_clock, place)
        power = math.exp(-Z_95 * math.sqrt(variance[place]) / math.log(survival))  # a log-log interval
        rows.append(
            {
                "ethnicity": comparison.group,
                "time": time,
                "survival": survival,
                "ci_low": survival**power,
                "ci_high": survival ** (1 / power),
                "reference": np.exp(-rates[own] @ reference_clock[place]).mean(),
                "at_risk": np.sum(follow_up.time[own] >= time) // step * step,
            }
        )
    return rows


def _compared(comparison: Comparison) -> Array:
    """The minority's rows, among the comparison's, whose diagnosis the reference has too."""
    rows = comparison.cells.rows(None)
    return rows[rows < comparison.cells.sample.n]


def _greenwood(counts: Counts) -> Array:
    """Greenwood's variance of the log of survival, at each distinct time."""
    hazard = counts.events / np.maximum(counts.at_risk, 1)
    return np.cumsum(hazard / np.maximum(counts.at_risk - counts.events, 1))


def _points(times: Array, counts: Counts, last: float, least: int) -> list[tuple[float, int]]:
    """Choose the round times of a curve, each with its index into the distinct ``times``.

    At least ``least`` events lie between two points, and after the last if any do.
    """
    so_far = counts.events.cumsum()
    nobody_left = np.logical_or.accumulate(counts.events == np.maximum(counts.at_risk, 1))
    points = []
    at_last_point = 0.0
    for time in _round_times(last):
        place = int(np.searchsorted(times, time, "right")) - 1
        if place < 0 or nobody_left[place]:
            continue
        later = so_far[-1] - so_far[place]
        if so_far[place] - at_last_point < least or 0 < later < least:
            continue
        points.append((time, place))
        at_last_point = so_far[place]
    return points


def _survival(follow_up: FollowUp, rows: Array, rates: Array, clock: Array, place: int) -> float:
    """The share of these rows that outlive the time at ``place``. A censored stay counts with its chance of that."""
    ended = np.searchsorted(follow_up.times, follow_up.time[rows])
    unobserved = clock[place] - clock[np.minimum(ended, place)]
    if_censored = np.exp(-np.sum(rates[rows] * unobserved, axis=1))
    if_ended = np.where(follow_up.event[rows] > 0, 0.0, if_censored)
    return float(np.where(ended > place, 1.0, if_ended).mean())


def _periods(follow_up: FollowUp, rates: Array, comparison: Comparison) -> dict[str, object]:
    """The group's overall hazard ratio up to a round time and after it, and the test that the two are equal."""
    cells = comparison.cells
    rows = comparison.rows
    times = follow_up.times
    minority_weights, reference_weights = follow_up.weights(rows, cells.sample.n)

    # The split is the median time of the reference's weighted events, to two digits.
    so_far = np.cumsum(reference_weights * follow_up.counts(rows[cells.sample.n :]).events)
    median = times[np.searchsorted(so_far, so_far[-1] / 2)]
    split = float(f"{median:.2g}")
    windows = {"early": times <= split, "late": times > split}

    row: dict[str, object] = {"ethnicity": comparison.group}
    events = np.where(minority_weights > 0, follow_up.counts(rows[_compared(comparison)]).events, 0)
    fewest = min(events[window].sum() for window in windows.values())
    if fewest < LEAST_EVENTS:
        return row

    effects = {}
    for period, window in windows.items():
        sample = follow_up.sample(cells.sample, rows, rates, window)
        effects[period] = replace(cells, sample=sample).effect(None)
        columns = effects[period].columns()
        row |= {f"{period}_{name}": columns[name] for name in ("estimate", "ci_low", "ci_high")}
    early, late = effects.values()
    z = (early.estimate - late.estimate) / math.hypot(early.se, late.se)
    return row | {"split": split, "p_value": float(two_sided(np.array(z))), "fewest": fewest}
