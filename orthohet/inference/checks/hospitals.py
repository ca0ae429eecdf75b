"""What each hospital adds to the baseline, learnt from the reference.

    log odds = ξ + γ'X + a[hospital] + b[hospital, diagnosis],   a ~ N(level, PRIOR_SD²),   b ~ spread · t₄

γ lets the baseline shed what it has learnt of hospitals through the covariates.
A *service* is one diagnosis in one hospital. Services nest in hospitals, so each Newton step has a closed form.
The t prior is a normal one with a variance for each service. It keeps a lone poor service from being shrunk away.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from orthohet.inference.families import Array, Family
from orthohet.inference.features import Features
from orthohet.inference.fits.newton import newton
from orthohet.inference.fits.ridge import Design, tuned_within_sites

PRIOR_SD = 1.0
"""Wide, so that hospitals' effects are nearly fixed effects, yet finite in a hospital with no deaths."""
DEGREES, MOST_DOUBT = 4, 0.09


@dataclass(frozen=True)
class Hospitals:
    """The model, with a value for each stay.

    Attributes:
        site: The hospital's code.
        margin: ξ + γ'X.
        level: a.
        effect: a + b.
        prior: The prior variance of b.
        kept: The share of that variance which is left, given the reference's outcomes and a.
        error: The standard error of spread².
        likeness: What the covariates add to the log odds of belonging to one minority, within a hospital.
    """

    site: Array
    margin: Array
    level: Array
    effect: Array
    prior: Array
    kept: Array
    error: Array
    likeness: Array

    def take(self, rows: Array) -> "Hospitals":
        return replace(self, **{name: values[rows] for name, values in vars(self).items()})


def refitted(family: Family, features: Features, y: Array, baseline: Array, known: Array, sites: Array) -> Array:
    """ξ + γ'X for every stay, learnt from those numbered in ``known`` beside a level for each hospital."""
    prior = np.full(sites.max() + 1, PRIOR_SD**2)
    coef = tuned_within_sites(family, features.take(known), y[known], baseline[known], sites[known], prior)
    return baseline + Design.of(features).times(coef)


def service_variance(variance: Array, service: Array, pull: Array) -> float:
    """The variance of Σ pull·b. Each array has a value for each stay, and ``variance`` is that of its service's b."""
    return float((variance * pull) @ np.bincount(service, pull)[service])


def fit_hospitals(
    family: Family, hospitals: Array, strata: Array, known: Array, y: Array, margin: Array, people: Array
) -> Hospitals:
    """Fit a and b to the stays numbered in ``known``, of which a person's in one hospital count as one.

    The other arrays have a value for every stay.
    """
    y, baseline, people = y[known], margin[known], people[known]
    width = int(strata.max()) + 1
    everyone, codes = pd.factorize(hospitals.astype(np.int64) * width + strata)
    hospital, size, service = codes // width, len(codes), everyone[known]
    weights, person, home = np.ones(len(y)), np.arange(len(y)), service
    if np.bincount(people).max() > 1:
        visit = pd.factorize(people.astype(np.int64) * size + pd.factorize(hospital)[0][service])[0]
        person, keys = pd.factorize(people.astype(np.int64) * size + service)
        weights, home = 1 / np.bincount(visit)[visit], keys % size

    def rows(effect: Array) -> tuple[Array, Array]:
        mean = family.inv_link(baseline + effect[service])
        return weights * (y - mean), weights * family.variance(mean)

    def fit(start: Array, prior: Array) -> tuple[Array, Array, Array]:
        """The effects, and each row's weighted residual and information."""

        def step(effect: Array) -> Array:
            residual, information = (np.bincount(service, values, size) for values in rows(effect))
            return np.add(*_solve(hospital, residual + information * effect, information, prior)) - effect

        effect = newton(step, start, 1e-3, family.longest_step)
        return effect, *rows(effect)

    prior, spread, error = np.zeros(size), 0.0, 0.0
    effect, residuals, slopes = fit(np.zeros(size), prior)
    if width > 1:
        own = (np.bincount(home, np.bincount(person, values) ** 2, size) for values in (residuals, slopes))
        spread, error = _spread(
            hospital, np.bincount(service, residuals, size), np.bincount(service, slopes, size), *own
        )
    if spread:
        effect, residuals, slopes = fit(effect, prior + spread**2)
        information = np.bincount(service, slopes, size)
        prior = _prior(hospital, np.bincount(service, residuals, size) + information * effect, information, spread)
        effect, residuals, slopes = fit(effect, prior)
    information = np.bincount(service, slopes, size)
    level = _solve(hospital, np.bincount(service, residuals, size) + information * effect, information, prior)[0]
    kept = 1 / (1 + prior * information)
    by_stay = [values[everyone] for values in (level, effect, prior, kept, np.full(size, error))]
    by_stay.append(np.zeros(len(margin)))
    return Hospitals(hospitals, margin, *by_stay)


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


def _spread(
    hospital: Array, residual: Array, information: Array, own_residual: Array, own_information: Array
) -> tuple[float, float]:
    """The SD of b by moments: how much the residuals of different people in one service agree.

    Also returns the standard error of its square, up to MOST_DOUBT.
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
    return square**0.5, min((2 / max(float(weights @ gain), 1.0)) ** 0.5, MOST_DOUBT)
