"""The kinds of outcome, as GLM families. Code asks a family what it needs to know, and never its name."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

TINY = 1e-300
"""Stands in for a denominator or a variance of zero. It is too small to move any other."""
LARGEST_LOG_ODDS = 30.0
"""Keeps a risk from being exactly 0 or 1, where σ' would vanish and κ be 0/0."""
SMALLEST_RISK = 1e-6
"""Keeps the log odds of an observed share finite, when the share is 0 or 1."""
SMALLEST_MEAN = 1e-12
"""Does the same for the logarithm of an observed mean."""
LOG_MEAN_RANGE = (-40.0, 60.0)
"""Keeps a count's mean above zero and its square finite, however far a search strays."""
LARGEST_TRUSTED_HAZARD = 3.2
"""A stay has a chance of 4% to outlive this cumulative hazard. No baseline is trusted to say that it has less."""


class Family(ABC):
    """An exponential family with its canonical link. ``eta`` is a linear predictor: a value on the link scale."""

    low = -math.inf
    """The least that the mean can be."""
    high = math.inf
    """The most that the mean can be."""
    requirement = ""
    """What an outcome must be, if not every number will do."""
    linear = False
    """Whether the link is the identity, so that one Newton step is exact and the outcome has a unit of its own."""
    fixed_variance = False
    """Whether the mean decides the variance of independent rows."""
    needs_wald_test = False
    """Whether Wald's test must reject too, since a few long-tailed values can fool the score test."""
    has_exposure = False
    """Whether the mean can be a rate times a time at risk."""
    objective: str
    """XGBoost's name for the loss."""
    regression_loss: str | None = None
    """The name of the loss in scikit-learn's network. Without one, the network is a classifier."""

    @abstractmethod
    def inv_link(self, eta: Array) -> Array:
        """The mean: the paper's σ(η)."""

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """The linear predictor that gives this mean, kept finite."""

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """The variance function. With a canonical link it is also the derivative σ'(η)."""

    @abstractmethod
    def third_cumulant(self, mean: Array) -> Array:
        """The third central moment, which is σ''(η)."""

    @abstractmethod
    def cumulant(self, eta: Array) -> Array:
        """The cumulant function Ψ, whose derivative is σ."""

    def half_deviance(self, eta: Array, y: Array) -> float:
        """The negative log likelihood, up to a constant."""
        return float(np.sum(self.cumulant(eta) - y * eta))

    @property
    def longest_step(self) -> float:
        """The longest Newton step that is safe, on the link scale."""
        return math.inf if self.linear else 1.0

    def dispersion(self, mean: Array) -> Array | float:
        """A row's variance, as a multiple of the variance function."""
        return 1.0

    def accepts(self, y: Array) -> bool:
        """Whether these outcomes meet the ``requirement``."""
        return bool(self.low <= y.min() and y.max() <= self.high)

    def events(self, y: Array) -> float:
        """How many rows tell of an effect."""
        return len(y)


class Binary(Family):
    """An outcome of 0 or 1, with the logit link."""

    low = 0.0
    high = 1.0
    fixed_variance = True
    objective = "binary:logistic"
    requirement = "must be 0 or 1 for the logit link. Recode it, or change the link."

    def inv_link(self, eta: Array) -> Array:
        return 1 / (1 + np.exp(-_bounded(eta, -LARGEST_LOG_ODDS, LARGEST_LOG_ODDS)))

    def link(self, mean: Array) -> Array:
        mean = np.clip(mean, SMALLEST_RISK, 1 - SMALLEST_RISK)
        return np.log(mean / (1 - mean))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def third_cumulant(self, mean: Array) -> Array:
        return mean * (1 - mean) * (1 - 2 * mean)

    def cumulant(self, eta: Array) -> Array:
        return np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))  # log(1 + exp(η)), without overflow

    def accepts(self, y: Array) -> bool:
        return bool(np.isin(y, (0, 1)).all())

    def events(self, y: Array) -> float:
        """The number with the rarer outcome."""
        return float(min(y.sum(), len(y) - y.sum()))


class Count(Family):
    """Poisson's family, with the log link."""

    low = 0.0
    has_exposure = True
    objective = "count:poisson"
    regression_loss = "poisson"
    requirement = "has negative values, which the log link cannot fit."

    def inv_link(self, eta: Array) -> Array:
        return np.exp(_bounded(eta, *LOG_MEAN_RANGE))

    def link(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, SMALLEST_MEAN))

    def variance(self, mean: Array) -> Array:
        return mean

    def third_cumulant(self, mean: Array) -> Array:
        return mean

    def cumulant(self, eta: Array) -> Array:
        return self.inv_link(eta)

    def events(self, y: Array) -> float:
        """The number of counts above zero."""
        return float(np.count_nonzero(y))


class Continuous(Family):
    """The normal family, with the identity link."""

    linear = True
    objective = "reg:squarederror"
    regression_loss = "squared_error"

    def inv_link(self, eta: Array) -> Array:
        return eta

    def link(self, mean: Array) -> Array:
        return mean

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def third_cumulant(self, mean: Array) -> Array:
        return np.zeros_like(mean)

    def cumulant(self, eta: Array) -> Array:
        return eta**2 / 2


@dataclass(frozen=True)
class Overdispersed(Count):
    """A count or a length of stay, with the variance ``base``·μ + ``growth``·μ². ``dispersion.py`` fits the two."""

    base: float = 1.0
    growth: float = 0.0
    needs_wald_test = True

    def dispersion(self, mean: Array) -> Array:
        return self.base + self.growth * mean


class Measurement(Continuous):
    """A continuous outcome in a study, whose cells are too small to take it for normal."""

    needs_wald_test = True


class Hazard(Count):
    """An event in a time at risk. Its mean is the row's cumulative hazard."""

    fixed_variance = True
    needs_wald_test = True
    requirement = "must be 1 for an event and 0 for censoring, since a time is given. Recode it."

    def dispersion(self, mean: Array) -> Array:
        return np.maximum(1.0, mean / LARGEST_TRUSTED_HAZARD)

    def accepts(self, y: Array) -> bool:
        return bool(np.isin(y, (0, 1)).all())


def _bounded(values: Array, low: float, high: float) -> Array:
    return np.minimum(np.maximum(values, low), high)  # np.clip takes several times as long on a short array


BINARY = Binary()
HAZARD = Hazard()
KINDS: dict[str, Family] = {"binary": BINARY, "count": Overdispersed(), "continuous": Measurement(), "time": HAZARD}
"""The family of each kind of outcome in a study."""
LINKS: dict[str, Family] = {"logit": BINARY, "identity": Continuous(), "log": Count()}
"""Each family by the name of its link, as users choose it."""
