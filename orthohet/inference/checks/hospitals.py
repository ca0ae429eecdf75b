"""What each hospital adds to the baseline, learnt from the reference.

    η = ξ + γ'X + a[hospital] + s[hospital, diagnosis],   a ~ N(common level, HOSPITAL_PRIOR_SD²),   s ~ spread · t₄

γ lets the baseline shed what it has learnt of hospitals through the covariates.
A *service* is one diagnosis in one hospital. Services nest in hospitals, so each Newton step has a closed form.
The t prior is a normal one with a variance for each service. It keeps a lone poor service from being shrunk away.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from orthohet.inference.families import Array, Family
from orthohet.inference.features import Features
from orthohet.inference.fits.newton import newton
from orthohet.inference.fits.ridge import UNPENALISED, Design, tuned_within_sites

HOSPITAL_PRIOR_SD = 1.0
"""Wide, so that hospitals' effects are nearly fixed effects, yet finite in a hospital with no deaths."""
SERVICE_DF = 4
"""The degrees of freedom of the t prior on s. This fit predicts each service's effect from the reference alone.

Its tails need only keep a poor service from being shrunk away. The test of β has heavier ones: see ``TEST_SERVICE_DF``.
"""
MOST_SPREAD_ERROR = 0.09
"""The most that the doubt about spread² adds to it: an SD of 0.3. With few pairs of stays, it would swamp any test."""
LEAST_PAIR_INFORMATION = 1.0
"""A floor under the information about spread². It draws the spread to 0 where hardly two people share a service."""
SPREAD_ROUNDS = 4
"""The estimate of the spread weights the services by the spread itself, and is repeated this often to let it settle."""
EM_ROUNDS = 20
"""The rounds of EM that turn the t prior into a variance for each service."""
TOLERANCE = 1e-3
"""The effects are fitted until none moves by more, on the link scale."""


@dataclass(frozen=True)
class Hospitals:
    """The model, with a value for each stay.

    Attributes:
        site: The hospital's code.
        eta: ξ + γ'X.
        level: a.
        effect: a + s.
        prior: The prior variance of s.
        posterior_share: The share of that variance which is left, given the reference's outcomes and a.
        spread_error: The standard error of spread².
        likeness: What the covariates add to the log odds of belonging to one minority, within a hospital.
    """

    site: Array
    eta: Array
    level: Array
    effect: Array
    prior: Array
    posterior_share: Array
    spread_error: Array
    likeness: Array

    def take(self, rows: Array) -> "Hospitals":
        return replace(self, **{name: values[rows] for name, values in vars(self).items()})


def refitted(family: Family, features: Features, y: Array, baseline: Array, known: Array, sites: Array) -> Array:
    """ξ + γ'X for every stay, learnt from those numbered in ``known`` beside a level for each hospital."""
    prior = np.full(sites.max() + 1, HOSPITAL_PRIOR_SD**2)
    coef = tuned_within_sites(family, features.take(known), y[known], baseline[known], sites[known], prior)
    return baseline + Design.of(features).times(coef)


def service_variance(variance: Array, service: Array, sensitivity: Array) -> float:
    """The variance of Σ sensitivity·s. Each array has a value for each stay; ``variance`` is that of its service."""
    return float((variance * sensitivity) @ np.bincount(service, sensitivity)[service])


def posterior_share(prior: Array, information: Array) -> Array:
    """The share of a normal prior's variance that is left after data with this information."""
    return 1 / (1 + prior * information)


def t_prior_variance(df: int, scale_squared: Array | float, mean: Array, variance: Array) -> Array:
    """One EM step for a t prior: the normal variance that stands for it, given the effect's posterior moments."""
    return (df * scale_squared + (mean**2 + variance)) / (df + 1)


def fit_hospitals(
    family: Family, hospitals: Array, strata: Array, known: Array, y: Array, eta: Array, people: Array
) -> Hospitals:
    """Fit a and s to the stays numbered in ``known``, of which a person's in one hospital count as one.

    The other arrays have a value for every stay.
    """
    shape = (int(hospitals.max()) + 1, int(strata.max()) + 1)
    service, codes = pd.factorize(np.ravel_multi_index((hospitals, strata), shape))
    hospital_of_service, _ = np.unravel_index(codes, shape)
    model = _Model(family, y[known], eta[known], service[known], hospital_of_service, people[known])

    # First the hospitals alone. What is left in each service then tells how far services differ.
    prior = np.zeros(len(codes))
    effect = model.fit(np.zeros(len(codes)), prior)
    spread = model.spread(effect) if strata.max() > 0 else _Spread(0.0, 0.0)
    if spread.sd:
        effect = model.fit(effect, prior + spread.sd**2)
        prior = _service_priors(model.working(effect), spread.sd)
        effect = model.fit(effect, prior)

    working = model.working(effect)
    level, _ = _posterior_means(working, prior)
    return Hospitals(
        site=hospitals,
        eta=eta,
        level=level[service],
        effect=effect[service],
        prior=prior[service],
        posterior_share=posterior_share(prior, working.information)[service],
        spread_error=np.full(len(eta), spread.error),
        likeness=np.zeros(len(eta)),
    )


class _Working(NamedTuple):
    """The normal approximation of a Newton step: each service is seen at total / information, with that precision."""

    hospital: Array
    total: Array
    information: Array


class _Spread(NamedTuple):
    """The SD of s, and the standard error of its square."""

    sd: float
    error: float


class _Model:
    """The likelihood of the reference's stays. An ``effect`` is a + s, with a value for each service."""

    def __init__(self, family: Family, y: Array, eta: Array, service: Array, hospital: Array, people: Array) -> None:
        """``hospital`` has a value for each service, and the other arrays one for each stay."""
        self.family = family
        self.y = y
        self.eta = eta
        self.service = service
        self.hospital = hospital
        if np.bincount(people).max() == 1:
            self.weights = np.ones(len(y))
            self.patient = np.arange(len(y))
        else:
            in_hospital = _pair_codes(people, hospital[service])
            self.weights = 1 / np.bincount(in_hospital)[in_hospital]
            self.patient = _pair_codes(people, service)  # one person in one service

    def _by_stay(self, effect: Array) -> tuple[Array, Array]:
        """Each stay's weighted residual and information."""
        mean = self.family.inv_link(self.eta + effect[self.service])
        return self.weights * (self.y - mean), self.weights * self.family.variance(mean)

    def _by_service(self, values: Array) -> Array:
        return np.bincount(self.service, values, len(self.hospital))

    def _own_squares(self, values: Array) -> Array:
        """In each service, the sum over people of the square of each one's total."""
        return self._by_service(values * np.bincount(self.patient, values)[self.patient])

    def working(self, effect: Array) -> _Working:
        residual, information = map(self._by_service, self._by_stay(effect))
        return _Working(self.hospital, residual + information * effect, information)

    def fit(self, start: Array, prior: Array) -> Array:
        """The posterior mode, given each service's ``prior`` variance."""

        def step(effect: Array) -> Array:
            a, s = _posterior_means(self.working(effect), prior)
            return a + s - effect

        return newton(step, start, TOLERANCE, self.family.longest_step)

    def spread(self, effect: Array) -> _Spread:
        """Estimate the SD of s by moments: how far the residuals of different people in one service agree.

        ``effect`` is from a fit without s.
        """
        stay_residuals, stay_information = self._by_stay(effect)
        information = self._by_service(stay_information)

        def in_hospital(values: Array) -> Array:
            return np.bincount(self.hospital, values)[self.hospital]

        # Sums over the pairs of different people in each service.
        residual_products = self._by_service(stay_residuals) ** 2 - self._own_squares(stay_residuals)
        information_products = information**2 - self._own_squares(stay_information)

        # Fitting a makes a hospital's residuals disagree, and takes up a part of each s.
        variance_of_a = 1 / (in_hospital(information) + HOSPITAL_PRIOR_SD**-2)
        agreement = residual_products + variance_of_a * information_products
        own_share = (1 - information * variance_of_a) ** 2
        from_other_services = variance_of_a**2 * (in_hospital(information**2) - information**2)
        expected = information_products * (own_share + from_other_services)  # the mean agreement, over spread²

        square = 0.0
        for _ in range(SPREAD_ROUNDS):
            weights = own_share / (1 + square * information) ** 2
            pair_information = max(float(weights @ expected), LEAST_PAIR_INFORMATION)
            square = float(np.clip(weights @ agreement / pair_information, 0, HOSPITAL_PRIOR_SD**2))
        return _Spread(square**0.5, min((2 / pair_information) ** 0.5, MOST_SPREAD_ERROR))


def _pair_codes(first: Array, second: Array) -> Array:
    """A code for each combination of two codes."""
    return pd.factorize(np.ravel_multi_index((first, second), (first.max() + 1, second.max() + 1)))[0]


def _posterior_means(working: _Working, prior: Array) -> tuple[Array, Array]:
    """Each service's a and s, in the normal approximation: first the common level, then a, and then s."""
    hospital, total, information = working
    share = posterior_share(prior, information)
    hospital_total = np.bincount(hospital, share * total)
    hospital_information = np.bincount(hospital, share * information)
    hospital_share = 1 / (1 + HOSPITAL_PRIOR_SD**2 * hospital_information)

    common = hospital_share @ hospital_total / (hospital_share @ hospital_information + UNPENALISED)
    deviation = HOSPITAL_PRIOR_SD**2 * hospital_share * (hospital_total - hospital_information * common)
    a = (common + deviation)[hospital]
    return a, prior * share * (total - information * a)


def _service_priors(working: _Working, spread: float) -> Array:
    """The normal variance that stands for the t prior in each service, by EM. With no information it is spread²."""
    prior = np.full(len(working.total), spread**2)
    for _ in range(EM_ROUNDS):
        _, s = _posterior_means(working, prior)
        prior = t_prior_variance(SERVICE_DF, spread**2, s, prior * posterior_share(prior, working.information))
    return prior
