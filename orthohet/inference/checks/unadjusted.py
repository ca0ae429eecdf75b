"""Compare two groups with no adjustment, by the methods that a reader would use on the printed counts.

Each function takes ``minority``, which marks one group's rows, and each row's person. If people have several stays,
the variance is multiplied by their design effect.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, stdtrit

from orthohet.inference.descriptive import clustered_variance
from orthohet.inference.effect import Z_95
from orthohet.inference.families import Array
from orthohet.inference.fits.newton import newton


class Unadjusted(NamedTuple):
    """An effect on the link scale, with its 95% interval. It is blank where the data give none."""

    estimate: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan


def log_odds_ratio(y: Array, minority: Array, people: Array) -> Unadjusted:
    """Woolf's interval. There is none if a group has no events, or only events."""
    counts = np.bincount(2 * minority + y.astype(int), minlength=4).reshape(2, 2)
    if not counts.all():
        return Unadjusted()
    log_odds = np.log(counts[:, 1] / counts[:, 0])
    share = expit(log_odds)[minority.astype(int)]
    influence = _mean_influence(y, minority) / (share * (1 - share))
    variance = np.sum(1 / counts) * _design_effect(influence, people)
    return _interval(log_odds[1] - log_odds[0], Z_95 * math.sqrt(variance))


def difference_in_means(y: Array, minority: Array, people: Array) -> Unadjusted:
    """Welch's interval."""
    return _welch(y[minority].mean() - y[~minority].mean(), y, minority, people)


def log_ratio_of_means(y: Array, minority: Array, people: Array) -> Unadjusted:
    """Welch's interval, by the delta method. There is none if a group's mean is 0."""
    own = y[minority].mean()
    reference = y[~minority].mean()
    if not own or not reference:
        return Unadjusted()
    return _welch(math.log(own / reference), y / np.where(minority, own, reference), minority, people)


def log_hazard_ratio(event: Array, time: Array, minority: Array, people: Array) -> Unadjusted:
    """Cox's model with the group alone, and Efron's rule for ties.

    There is no estimate unless each group has an event while the other is still followed.
    """
    for group in (minority, ~minority):
        if not np.any(event[group] * (time[group] <= time[~group].max())):
            return Unadjusted()
    event_times, own, others = _risk_sets(event, time, minority)

    def minority_chance(b: float) -> Array:
        """For each event, the chance that it was the minority's."""
        return own * math.exp(b) / (own * math.exp(b) + others)

    def information(b: float) -> float:
        return float(minority_chance(b) @ (1 - minority_chance(b)))

    def step(b: float) -> float:
        return float(event[minority].sum() - minority_chance(b).sum()) / information(b)

    estimate = newton(step, 0.0, tolerance=1e-9)

    # Each stay's event, less its cumulative hazard, tells how far one person's stays move together.
    hazard = np.append(0, np.cumsum(1 / (own * math.exp(estimate) + others)))
    residuals = event - hazard[np.searchsorted(event_times, time, "right")] * np.exp(estimate * minority)
    influence = residuals * (minority - minority_chance(estimate).mean())
    return _interval(estimate, Z_95 * math.sqrt(_design_effect(influence, people) / information(estimate)))


def _risk_sets(event: Array, time: Array, minority: Array) -> tuple[Array, Array, Array]:
    """For each event in order: its time, and the stays at risk in the minority and in the reference.

    The k-th of d tied events finds k/d of those d stays gone.
    """
    event_times = np.sort(time[event > 0])
    earlier = np.searchsorted(event_times, event_times, "left")
    tied = np.searchsorted(event_times, event_times, "right") - earlier
    gone = (np.arange(len(event_times)) - earlier) / tied

    def at_risk(group: Array) -> Array:
        followed = group.sum() - np.searchsorted(np.sort(time[group]), event_times)
        own = np.sort(time[group & (event > 0)])
        tied_here = np.searchsorted(own, event_times, "right") - np.searchsorted(own, event_times, "left")
        return followed - gone * tied_here

    return event_times, at_risk(minority), at_risk(~minority)


def _welch(estimate: float, y: Array, minority: Array, people: Array) -> Unadjusted:
    """An interval about the estimate, as wide as Welch's for the difference in the means of ``y``."""
    groups = (minority, ~minority)
    df = np.array([len(np.unique(people[group])) - 1 for group in groups])
    if not df.all():
        return Unadjusted(estimate)
    variances = np.array([y[group].var(ddof=1) / group.sum() for group in groups])
    if not variances.all():
        return Unadjusted(estimate)
    satterthwaite = variances.sum() ** 2 / np.sum(variances**2 / df)
    variance = variances.sum() * _design_effect(_mean_influence(y, minority), people)
    return _interval(estimate, float(stdtrit(satterthwaite, 0.975)) * math.sqrt(variance))


def _mean_influence(y: Array, minority: Array) -> Array:
    """What each row adds to the error in the difference of the two means."""
    own = (y - y[minority].mean()) / minority.sum()
    reference = (y - y[~minority].mean()) / (~minority).sum()
    return np.where(minority, own, -reference)


def _design_effect(influence: Array, people: Array) -> float:
    """The variance by person over that by stay. It is never taken to be below 1."""
    by_stay = float(influence @ influence)
    return max(clustered_variance(influence, people) / by_stay, 1.0) if by_stay else 1.0


def _interval(estimate: float, half: float) -> Unadjusted:
    return Unadjusted(float(estimate), float(estimate - half), float(estimate + half))
