"""Time to an event, as a count with exposure.

    hazard = λ(t, X) in the reference,   λ(t, X)·exp(β'U + δ'V) in another group
    Y = w(T) if the event was seen, else 0,   σ(ξ) = ∫ w(t) λ(t, X) dt up to T

λ is constant within a few pieces of time, on a clock that runs at the pace of everybody's events. So, as in Cox's
model, only the order of the times matters. w thins each group's follow-up wherever the other's is shorter. Both then
have the same censoring, and an error in how λ changes with time cancels from the score.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from orthohet.inference.families import TINY, Array
from orthohet.inference.features import Features
from orthohet.inference.fits.nuisance import Regression, default_splits
from orthohet.inference.fits.ridge import tuned_glm
from orthohet.inference.methods import Method
from orthohet.inference.score import Sample

MOST_PIECES = 8
"""The baseline hazard has at most this many pieces. The clock already follows the hazard's shape, so few are needed."""
EVENTS_IN_PIECE = 30
"""The reference has a piece for each this many of its events."""
FADING = 5
"""This many of the strongest numeric covariates may have an effect that changes with time, as severity's does."""
NEAR_ZERO = 1e-9
"""Stands in for an exposure, an expected count or a share of zero, whose logarithm is needed."""
MOST_EXPECTED = 10.0
"""A stay is censored once the baseline expects this many events of it, as only an extreme covariate makes it do."""
TIED = 0.02
"""Where more than this share has the event at one time, it matters that their rates differ."""
MOST_STRETCH = 100.0
"""The correction for such ties multiplies a step of the clock by at most this."""


class Counts(NamedTuple):
    """At each distinct time, how many rows are at risk, have the event, and are censored."""

    at_risk: Array
    events: Array
    censored: Array


@dataclass(frozen=True)
class FollowUp:
    """Every row's time, whether it ended in the ``event``, and whether it is of the reference.

    ``rates`` below are λ, with a row for each of these rows and a column for each piece.
    """

    time: Array
    event: Array
    is_reference: Array

    @cached_property
    def times(self) -> Array:
        """The distinct times, in order."""
        return np.unique(self.time)

    @cached_property
    def _place(self) -> Array:
        """Each row's index into ``times``."""
        return np.searchsorted(self.times, self.time)

    @property
    def _everyone(self) -> Array:
        return np.arange(len(self.time))

    def _by_time(self, rows: Array, values: Array | None = None) -> Array:
        """Count the rows that end at each distinct time, or sum their values."""
        return np.bincount(self._place[rows], values, len(self.times))

    def _at_risk(self, rows: Array, values: Array | None = None) -> Array:
        """Count the rows that are still followed at each distinct time, or sum their values."""
        return self._by_time(rows, values)[::-1].cumsum()[::-1]

    def counts(self, rows: Array) -> Counts:
        events = self._by_time(rows, self.event[rows])
        return Counts(self._at_risk(rows), events, censored=self._by_time(rows) - events)

    # The clock, and its pieces.

    @cached_property
    def _ticks(self) -> Array:
        """The clock's step at each time: its events, over the stays at risk.

        Tied events fall at unknown moments of their step, so each is at risk for half of it, as in a life table.
        """
        counts = self.counts(self._everyone)
        return counts.events / (counts.at_risk - counts.events / 2)

    @cached_property
    def _piece(self) -> Array:
        """The piece of each distinct time. Pieces hold about equal numbers of the reference's events."""
        event_places = self._place[self.is_reference & (self.event > 0)]
        count = int(np.clip(len(event_places) // EVENTS_IN_PIECE, 1, MOST_PIECES))
        ends = np.unique(np.quantile(event_places, np.arange(1, count) / count, method="lower"))
        ends = ends[ends < event_places.max()]
        return np.searchsorted(ends, np.arange(len(self.times)))

    def _accumulate(self, steps: Array) -> Array:
        """Sum the steps up to each distinct time. The result has a column for each piece."""
        in_piece = self._piece[:, None] == np.arange(self._piece[-1] + 1)
        return (steps[:, None] * in_piece).cumsum(axis=0)

    def exposure(self, rows: Array, weights: Array | float = 1.0) -> Array:
        """Give ∫ w dt over these rows' follow-up, within each piece."""
        place = self._place[rows]
        steps = weights * self._ticks
        exposure = self._accumulate(steps)[place]
        last_piece = self._piece[place]
        exposure[np.arange(len(rows)), last_piece] -= self.event[rows] * steps[place] / 2
        return exposure

    def expected(self, rates: Array) -> Array:
        """Give each row's cumulative hazard: the events that the baseline expects of it."""
        return np.sum(rates * self.exposure(self._everyone), axis=1).clip(NEAR_ZERO, MOST_EXPECTED)

    def own_clock(self, rates: Array, rows: Array, weights: Array) -> Array:
        """Make a clock on which the rates expect just these rows' weighted events, at each time.

        Only the survival curves use it. Had these rows all one rate, exp(−rates·clock) would be Kaplan and Meier's.
        """
        rates = rates[rows]
        at_risk = self._at_risk(rows, weights) + NEAR_ZERO
        rates_at_risk = np.array([self._at_risk(rows, weights * rate) for rate in rates.T]) + NEAR_ZERO
        mean_rate = rates_at_risk[self._piece, np.arange(len(self.times))] / at_risk
        event_share = self._by_time(rows, weights * self.event[rows]) / at_risk
        steps = -np.log1p(-np.minimum(event_share, 1 - NEAR_ZERO)) / mean_rate

        for place in np.flatnonzero((event_share > TIED) & (event_share < 1 - NEAR_ZERO)):
            followed = self._place[rows] >= place
            hazards = steps[place] * rates[followed, self._piece[place]]
            shares = weights[followed] / weights[followed].sum()
            steps[place] *= _stretch(hazards, shares, surviving=1 - event_share[place])
        return self._accumulate(steps)

    # The baseline: a Poisson regression on a row for each stay and piece.

    def fit(self, method: Method) -> Array:
        """Learn the rates from the reference. Its own are 0 after its follow-up."""
        family = method.regression.family
        exposure = self.exposure(self._everyone)
        row, piece = np.nonzero((exposure > 0) | ~self.is_reference[:, None])
        known = self.is_reference[row]
        offset = np.log(np.where(known, exposure[row, piece], 1.0))
        ends_here = self._piece[self._place[row]] == piece
        y = np.where(ends_here, self.event[row], 0.0)
        features = self._features_with_time(method, exposure, row, piece)

        folds, repeats = default_splits(int(self.is_reference.sum()))
        by_piece = replace(
            method,
            regression=Regression(family, features, y, known, offset),
            clusters=method.clusters[row],
            folds=method.folds or folds,
            repeats=method.repeats or repeats,
        )
        rates = np.zeros(exposure.shape)
        rates[row, piece] = family.inv_link(by_piece.baseline() - offset)
        return rates

    def _features_with_time(self, method: Method, exposure: Array, row: Array, piece: Array) -> Features:
        """The features of each row and piece: the row's, the piece, and the piece crossed with what matters most."""
        features = method.regression.features.take(row)
        pieces = exposure.shape[1]
        if pieces == 1:
            return features
        lateness = (2 * piece / (pieces - 1) - 1)[:, None]  # from −1 in the first piece to 1 in the last
        fading = lateness * features.dense[:, self._strongest(method.regression, exposure)]
        codes = [piece]
        if method.strata is not None:
            in_later_half = 2 * piece >= pieces
            codes.append(2 * method.strata[row] + in_later_half)  # two levels for each diagnosis
        return replace(
            features,
            dense=np.hstack([features.dense, lateness, fading]),
            codes=np.column_stack([features.codes, *codes]).astype(np.int32),
            levels=(*features.levels, *(int(code.max()) + 1 for code in codes)),
        )

    def _strongest(self, regression: Regression, exposure: Array) -> Array:
        """The numeric features with the largest coefficients in a model of proportional hazards."""
        known = np.flatnonzero(self.is_reference)
        offset = np.log(np.maximum(exposure[known].sum(axis=1), NEAR_ZERO))
        coef = tuned_glm(regression.family, regression.features.take(known), self.event[known], offset).coef
        slopes = coef[1 : 1 + regression.features.dense.shape[1]]
        return np.argsort(-np.abs(slopes), kind="stable")[:FADING]

    # The sample that the score test takes.

    def weights(self, rows: Array, n: int) -> tuple[Array, Array]:
        """Give w at each distinct time, for the first ``n`` of these rows and for the rest."""
        minority = self._uncensored(rows[:n])
        reference = self._uncensored(rows[n:])
        shared = np.minimum(minority, reference)
        return shared / np.maximum(minority, TINY), shared / np.maximum(reference, TINY)

    def _uncensored(self, rows: Array) -> Array:
        """Kaplan and Meier's estimate of the chance of not being censored before each distinct time."""
        counts = self.counts(rows)
        staying = 1 - counts.censored / np.maximum(counts.at_risk - counts.events, 1)
        return np.concatenate([[1.0], staying[:-1].cumprod()])

    def sample(self, sample: Sample, rows: Array, rates: Array, window: Array | float = 1.0) -> Sample:
        """Give the sample with Y and ξ as in the formula above. ``window`` marks the distinct times that count."""
        n = sample.n
        minority_weights, reference_weights = self.weights(rows, n)
        minority = self._as_counts(rows[:n], rates, minority_weights * window)
        reference = self._as_counts(rows[n:], rates, reference_weights * window)
        y, baseline, dispersion = np.hstack([minority, reference])
        return replace(sample, y=y, baseline=baseline, extra_dispersion=dispersion)

    def _as_counts(self, rows: Array, rates: Array, weights: Array) -> Array:
        """Give these rows' Y, their ξ, and the ratio of Y's variance to its mean."""
        mean = np.sum(rates[rows] * self.exposure(rows, weights), axis=1) + NEAR_ZERO
        variance = np.sum(rates[rows] * self.exposure(rows, weights**2), axis=1) + NEAR_ZERO
        y = np.where(mean < MOST_EXPECTED, self.event[rows] * weights[self._place[rows]], 0.0)
        return np.array([y, np.log(np.minimum(mean, MOST_EXPECTED)), variance / mean])


def _stretch(hazards: Array, shares: Array, surviving: float) -> float:
    """Find the factor on these hazards at which the share ``surviving`` would survive."""

    def excess(factor: float) -> float:
        return float(shares @ np.exp(-factor * hazards)) - surviving

    if excess(1) <= 0:
        return 1.0
    if excess(MOST_STRETCH) >= 0:
        return MOST_STRETCH
    return float(brentq(excess, 1, MOST_STRETCH, xtol=1e-9))
