"""What each hospital adds to the baseline, learnt from the reference.

    log odds = ξ + a[hospital] + b[hospital, diagnosis],   a ~ N(level, PRIOR_SD²),   b ~ spread · t₄

A *service* is one diagnosis in one hospital. Services nest in hospitals, so each Newton step has a closed form.
The t prior is a normal one with a variance for each service. It keeps a lone poor service from being shrunk away.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from orthohet.inference.families import LOGIT, Array
from orthohet.inference.scoretest import ScoreTest

PRIOR_SD = 1.0
"""Wide, so that hospitals' effects are nearly fixed effects, yet finite in a hospital with no deaths."""
DEGREES = 4


@dataclass(frozen=True)
class Hospitals:
    """``service`` is each stay's service. The other arrays are each service's: ``prior`` is the variance of its b.

    ``spread`` is the SD, in log odds, with which a hospital's effect varies between diagnoses.
    """

    service: Array
    hospital: Array
    effect: Array
    information: Array
    prior: Array
    spread: float

    def shift(self, stays: Array) -> Array:
        """What their hospitals add to these stays' log odds."""
        return self.effect[self.service[stays]]

    def variance(self, stays: Array, pull: Array) -> float:
        """The posterior variance of Σ pull·shift over these stays."""
        return self._variance(self.service[stays], pull)

    def _variance(self, service: Array, pull: Array) -> float:
        total, kept = np.bincount(service, pull, len(self.effect)), 1 / (1 + self.prior * self.information)
        precision = np.bincount(self.hospital, kept * self.information) + PRIOR_SD**-2
        shared = np.bincount(self.hospital, kept * total)
        return float(shared**2 @ (1 / precision) + (self.prior * kept) @ total**2)

    def within(self, test: ScoreTest, stays: Array) -> ScoreTest:
        """The same test within hospitals, with the uncertainty of their effects. ``stays`` are the test's rows."""
        service = self.service[stays]
        sample = replace(test.sample, baseline=test.sample.baseline + self.effect[service])
        return replace(test, sample=sample, baseline_variance=lambda pull: self._variance(service, pull))


def fit_hospitals(hospitals: Array, strata: Array, known: Array, y: Array, baseline: Array, people: Array) -> Hospitals:
    """``hospitals`` and ``strata`` are every stay's codes. The other arrays are of the stays numbered in ``known``.

    A person's stays in one hospital count as one.
    """
    width = int(strata.max()) + 1
    everyone, codes = pd.factorize(hospitals.astype(np.int64) * width + strata)
    hospital, size, service = codes // width, len(codes), everyone[known]
    weights, person, home = np.ones(len(y)), np.arange(len(y)), service
    if np.bincount(people).max() > 1:
        visit = pd.factorize(people.astype(np.int64) * size + pd.factorize(hospital)[0][service])[0]
        person, keys = pd.factorize(people.astype(np.int64) * size + service)
        weights, home = 1 / np.bincount(visit)[visit], keys % size

    def fit(effect: Array, prior: Array) -> tuple[Array, Array, Array]:
        """The effects, and each row's weighted residual and information."""
        for _ in range(50):
            mean = LOGIT.mean(baseline + effect[service])
            residuals, slopes = weights * (y - mean), weights * LOGIT.slope(mean)
            information = np.bincount(service, slopes, size)
            target = np.bincount(service, residuals, size) + information * effect
            step = np.add(*_solve(hospital, target, information, prior)) - effect
            effect = effect + np.clip(step, -1, 1)
            if np.abs(step).max() < 1e-3:
                break
        return effect, residuals, slopes

    prior, spread = np.zeros(size), 0.0
    effect, residuals, slopes = fit(np.zeros(size), prior)
    if width > 1:
        own = (np.bincount(home, np.bincount(person, values) ** 2, size) for values in (residuals, slopes))
        spread = _spread(hospital, np.bincount(service, residuals, size), np.bincount(service, slopes, size), *own)
    if spread:
        effect, residuals, slopes = fit(effect, prior + spread**2)
        information = np.bincount(service, slopes, size)
        prior = _prior(hospital, np.bincount(service, residuals, size) + information * effect, information, spread)
        effect, _, slopes = fit(effect, prior)
    return Hospitals(everyone, hospital, effect, np.bincount(service, slopes, size), prior, spread)


def _solve(hospital: Array, target: Array, information: Array, prior: Array) -> tuple[Array, Array]:
    """Each service's posterior means of a and b, had it been observed at target / information with that precision."""
    kept = 1 / (1 + prior * information)
    total, precision = np.bincount(hospital, kept * target), np.bincount(hospital, kept * information)
    shrink = 1 / (1 + PRIOR_SD**2 * precision)
    level = shrink @ total / (shrink @ precision + 1e-6)
    common = (level + PRIOR_SD**2 * shrink * (total - precision * level))[hospital]
    return common, prior * kept * (target - information * common)


def _prior(hospital: Array, target: Array, information: Array, spread: float) -> Array:
    """The normal variance that stands for the t prior in each service, by EM. With no information it is spread²."""
    prior = np.full(len(target), spread**2)
    for _ in range(20):
        square = _solve(hospital, target, information, prior)[1] ** 2 + prior / (1 + prior * information)
        prior = (DEGREES * spread**2 + square) / (DEGREES + 1)
    return prior


def _spread(hospital: Array, residual: Array, information: Array, own_residual: Array, own_information: Array) -> float:
    """The SD of b by moments: how much the residuals of different people in one service agree.

    The arguments are sums over each service after a fit without b; ``own`` ones are sums of each person's square.
    """
    variance = 1 / (np.bincount(hospital, information) + PRIOR_SD**-2)[hospital]
    pairs, left = information**2 - own_information, (1 - information * variance) ** 2
    agreement = residual**2 - own_residual + variance * pairs  # fitting the hospital's effect took the last term away
    gain = pairs * (left + variance**2 * (np.bincount(hospital, information**2)[hospital] - information**2))
    square = 0.0
    for _ in range(4):
        weights = left / (1 + square * information) ** 2
        square = float(np.clip(weights @ agreement / max(weights @ gain, 1.0), 0, PRIOR_SD**2))
    return square**0.5
