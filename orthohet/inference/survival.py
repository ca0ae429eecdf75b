"""Time to an event, as a count with exposure.

    hazard = λ(t, X) in the reference,   λ(t, X)·exp(β'U + δ'V) in another group
    Y = w(T) if the event was seen, else 0,   σ(ξ) = ∫ w(t) λ(t, X) dt up to T

λ is constant within a few pieces of time, on a clock that runs at the pace of everybody's events. So, as in Cox's
model, only the order of the times matters. w thins each group's follow-up wherever the other's is shorter. Both then
have the same censoring, and an error in how λ changes with time cancels from the score.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from orthohet.inference.families import Array
from orthohet.inference.features import Features
from orthohet.inference.fits.nuisance import Regression, default_splits
from orthohet.inference.fits.ridge import tuned_glm
from orthohet.inference.methods import Method
from orthohet.inference.score import Sample

MOST_PIECES, EVENTS_IN_PIECE = 8, 30
FADING = 5
"""This many of the strongest numeric covariates may have an effect that changes with time, as severity's does."""
TINY = 1e-9
MOST_EXPECTED = 10.0
"""A stay is censored once the baseline expects this many events of it, as only an extreme covariate makes it do."""
TIED = 0.02
"""Where more than this share has the event at one time, it matters that their rates differ."""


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
        return np.searchsorted(self.times, self.time)

    def counts(self, rows: Array) -> tuple[Array, Array, Array]:
        """At each distinct time, how many of these rows are at risk, have the event, and are censored."""
        leaving, events = (np.bincount(self._place[rows], w, len(self.times)) for w in (None, self.event[rows]))
        return leaving[::-1].cumsum()[::-1], events, leaving - events

    @cached_property
    def _ticks(self) -> Array:
        """The clock's step at each time. An event is at risk for half of its own step, which is how ties are met."""
        at_risk, events, _ = self.counts(np.arange(len(self.time)))
        return events / (at_risk - events / 2)

    @cached_property
    def _piece(self) -> Array:
        """The piece of each distinct time. Pieces hold about equal numbers of the reference's events."""
        seen = self._place[self.is_reference & (self.event > 0)]
        count = int(np.clip(len(seen) // EVENTS_IN_PIECE, 1, MOST_PIECES))
        ends = np.unique(np.quantile(seen, np.arange(1, count) / count, method="lower"))
        return np.searchsorted(ends[ends < seen.max()], np.arange(len(self.times)))

    def clock(self, weights: Array | float = 1.0) -> Array:
        """∫ w dt up to each distinct time, within each piece."""
        return self._by_piece(weights * self._ticks)

    def _by_piece(self, steps: Array) -> Array:
        return (steps[:, None] * (self._piece[:, None] == np.arange(self._piece[-1] + 1))).cumsum(0)

    def exposure(self, rows: Array, weights: Array | float = 1.0) -> Array:
        """∫ w dt over these rows' follow-up, within each piece."""
        place = self._place[rows]
        exposure = self.clock(weights)[place]
        exposure[np.arange(len(rows)), self._piece[place]] -= self.event[rows] * (weights * self._ticks)[place] / 2
        return exposure

    def expected(self, rates: Array) -> Array:
        """Each row's cumulative hazard: the events that the baseline expects of it."""
        return np.sum(rates * self.exposure(np.arange(len(rates))), axis=1).clip(TINY, MOST_EXPECTED)

    def own_clock(self, rates: Array, rows: Array, weights: Array) -> Array:
        """Like ``clock``, but with the steps at which the rates expect just these rows' weighted events, at each time.

        So, had these rows all one rate, exp(−rates·clock) would be Kaplan and Meier's curve.
        """
        place, own, size = self._place[rows], rates[rows], len(self.times)
        sums = np.array([np.bincount(place, weights * v, size)[::-1].cumsum()[::-1] for v in (*own.T, 1.0)]) + TINY
        share = np.bincount(place, weights * self.event[rows], size) / sums[-1]
        steps = -np.log1p(-np.minimum(share, 1 - TINY)) * sums[-1] / sums[self._piece, np.arange(size)]
        for j in np.flatnonzero((share > TIED) & (share < 1 - TIED)):
            hazards, w = steps[j] * own[place >= j, self._piece[j]], weights[place >= j]
            steps[j] *= _stretch(hazards, w / w.sum(), 1 - share[j])
        return self._by_piece(steps)

    def fit(self, method: Method) -> Array:
        """Learn the rates from the reference. Its own are 0 after its follow-up."""
        regression, exposure = method.regression, self.exposure(np.arange(len(self.time)))
        row, piece = np.nonzero((exposure > 0) | ~self.is_reference[:, None])
        known = self.is_reference[row]
        offset = np.log(np.where(known, exposure[row, piece], 1.0))
        y = self.event[row] * (self._piece[self._place[row]] == piece)
        features = self._with_time(method, exposure, row, piece)
        folds, repeats = default_splits(int(self.is_reference.sum()))
        margin = replace(
            method,
            regression=Regression(regression.family, features, y, known, offset),
            clusters=method.clusters[row],
            folds=method.folds or folds,
            repeats=method.repeats or repeats,
        ).baseline()
        rates = np.zeros(exposure.shape)
        rates[row, piece] = regression.family.inv_link(margin - offset)
        return rates

    def _with_time(self, method: Method, exposure: Array, row: Array, piece: Array) -> Features:
        """The features of each row and piece: the row's, the piece, and the piece crossed with what matters most."""
        features, count = method.regression.features, exposure.shape[1]
        expanded, known = features.take(row), np.flatnonzero(self.is_reference)
        if count == 1:
            return expanded
        offset = np.log(np.maximum(exposure[known].sum(axis=1), TINY))
        coef = tuned_glm(method.regression.family, features.take(known), self.event[known], offset).coef
        strongest = np.argsort(-np.abs(coef[1 : 1 + features.dense.shape[1]]), kind="stable")[:FADING]
        late = (2 * piece / (count - 1) - 1)[:, None]
        codes = [piece] if method.strata is None else [piece, 2 * method.strata[row] + (2 * piece >= count)]
        return replace(
            expanded,
            dense=np.hstack([expanded.dense, late, late * expanded.dense[:, strongest]]),
            codes=np.column_stack([expanded.codes, *codes]).astype(np.int32),
            levels=(*features.levels, *(int(code.max()) + 1 for code in codes)),
        )

    def weights(self, rows: Array, n: int) -> list[Array]:
        """w at each distinct time, for the first ``n`` of these rows and for the rest."""
        followed = []
        for at_risk, events, censored in map(self.counts, (rows[:n], rows[n:])):
            staying = 1 - censored / np.maximum(at_risk - events, 1)
            followed.append(np.concatenate([[1.0], staying[:-1].cumprod()]))
        return [np.minimum(*followed) / np.maximum(own, 1e-300) for own in followed]

    def sample(self, sample: Sample, rows: Array, rates: Array, window: Array | float = 1.0) -> Sample:
        """The sample with Y and ξ as above. ``window`` marks the distinct times that count."""
        n, parts = sample.n, []
        for own, weights in zip((rows[:n], rows[n:]), self.weights(rows, n), strict=True):
            weights = weights * window
            mean, variance = (np.sum(rates[own] * self.exposure(own, w), axis=1) + TINY for w in (weights, weights**2))
            y = self.event[own] * weights[self._place[own]] * (mean < MOST_EXPECTED)
            parts.append([y, np.log(np.minimum(mean, MOST_EXPECTED)), variance / mean])
        y, baseline, noise = np.hstack(parts)
        return replace(sample, y=y, baseline=baseline, extra_dispersion=noise)


def _stretch(hazards: Array, weights: Array, surviving: float) -> float:
    """The factor on these hazards, from 1 to 100, at which that share would survive."""

    def excess(factor: float) -> float:
        return float(weights @ np.exp(-factor * hazards)) - surviving

    return 1.0 if excess(1) <= 0 else 100.0 if excess(100) >= 0 else float(brentq(excess, 1, 100, xtol=1e-9))
