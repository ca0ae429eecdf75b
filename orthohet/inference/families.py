"""The kinds of outcome. Code asks a family what it needs to know, and never its name."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Family(ABC):
    """An exponential family with its canonical link. A ``margin`` is a value on the link scale."""

    low, high = -math.inf, math.inf
    """The range of the mean."""
    requirement = ""
    """What an outcome must be, if not every number will do."""
    linear = False
    """Whether the mean is the margin, so that one Newton step is exact and the outcome has a unit of its own."""
    fixed_variance = False
    """Whether the mean decides the variance of independent rows."""
    guarded = False
    """Whether a test must also pass by the rows' own sandwich, since a few long-tailed values can fool the model."""
    has_exposure = False
    objective: str
    """XGBoost's."""
    regression_loss: str | None = None
    """That of scikit-learn's network. Without one, the network is a classifier."""

    @abstractmethod
    def mean(self, margin: Array) -> Array:
        """The paper's σ."""

    @abstractmethod
    def inverse(self, mean: Array) -> Array:
        """The link, kept finite."""

    @abstractmethod
    def slope(self, mean: Array) -> Array:
        """σ', as a function of the mean."""

    @abstractmethod
    def bend(self, mean: Array) -> Array:
        """σ'', likewise."""

    @abstractmethod
    def cumulant(self, margin: Array) -> Array:
        """Ψ, with Ψ' = σ."""

    def loss(self, margin: Array, y: Array) -> float:
        """The negative log likelihood, up to a constant."""
        return float(np.sum(self.cumulant(margin) - y * margin))

    @property
    def stride(self) -> float:
        """The longest Newton step that is safe."""
        return math.inf if self.linear else 1.0

    def dispersion(self, mean: Array) -> Array | float:
        """A row's variance, as a multiple of σ'."""
        return 1.0

    def accepts(self, y: Array) -> bool:
        return bool(self.low <= y.min() and y.max() <= self.high)

    def events(self, y: Array) -> float:
        """How many rows tell of an effect."""
        return len(y)

    def least_dispersion(self, mean: Array, residuals: Array, squared_weights: Array) -> float:
        """The floor under a sandwich's variance, as a multiple of the model's."""
        return 1.0 if self.fixed_variance else 1e-12


class Binary(Family):
    low, high, fixed_variance, objective = 0.0, 1.0, True, "binary:logistic"
    requirement = "must be 0 or 1 for the logit link. Recode it, or change the link."

    def mean(self, margin: Array) -> Array:
        # Bounded so that a mean is never exactly 0 or 1, where σ' would vanish and κ be 0/0.
        return 1 / (1 + np.exp(-np.minimum(np.maximum(margin, -30.0), 30.0)))

    def inverse(self, mean: Array) -> Array:
        mean = np.clip(mean, 1e-6, 1 - 1e-6)
        return np.log(mean / (1 - mean))

    def slope(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def bend(self, mean: Array) -> Array:
        return mean * (1 - mean) * (1 - 2 * mean)

    def cumulant(self, margin: Array) -> Array:
        return np.maximum(margin, 0) + np.log1p(np.exp(-np.abs(margin)))

    def accepts(self, y: Array) -> bool:
        return bool(np.isin(y, (0, 1)).all())

    def events(self, y: Array) -> float:
        return float(min(y.sum(), len(y) - y.sum()))


class Count(Family):
    low, has_exposure, objective, regression_loss = 0.0, True, "count:poisson", "poisson"
    requirement = "has negative values, which the log link cannot fit."

    def mean(self, margin: Array) -> Array:
        return np.exp(np.minimum(np.maximum(margin, -40.0), 60.0))

    def inverse(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, 1e-12))

    def slope(self, mean: Array) -> Array:
        return mean

    bend, cumulant = slope, mean

    def events(self, y: Array) -> float:
        return float(np.count_nonzero(y))

    def least_dispersion(self, mean: Array, residuals: Array, squared_weights: Array) -> float:
        """That of the variance μ + αμ². A few large counts rule the sandwich, so in a small group it is too low."""
        alpha = max(0.0, float(np.sum(residuals**2 / mean - 1) / mean.sum()))
        return 1 + alpha * float(squared_weights @ mean**2 / (squared_weights @ mean))


class Continuous(Family):
    linear, objective, regression_loss = True, "reg:squarederror", "squared_error"

    def mean(self, margin: Array) -> Array:
        return margin

    def inverse(self, mean: Array) -> Array:
        return mean

    def slope(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def bend(self, mean: Array) -> Array:
        return np.zeros_like(mean)

    def cumulant(self, margin: Array) -> Array:
        return margin**2 / 2


@dataclass(frozen=True)
class Overdispersed(Count):
    """A count or a length of stay, with the variance ``base``·μ + ``growth``·μ²."""

    base: float = 1.0
    growth: float = 0.0
    guarded = True

    def dispersion(self, mean: Array) -> Array:
        return self.base + self.growth * mean


class Measurement(Continuous):
    guarded = True


class Hazard(Count):
    """An event, whose mean is the row's cumulative hazard."""

    fixed_variance, guarded = True, True
    requirement = "must be 1 for an event and 0 for censoring, since a time is given. Recode it."

    def dispersion(self, mean: Array) -> Array:
        """Whatever the baseline says, a stay has a chance of 4% to outlive its hazard."""
        return np.maximum(1.0, mean / 3.2)

    def accepts(self, y: Array) -> bool:
        return bool(np.isin(y, (0, 1)).all())

    def least_dispersion(self, mean: Array, residuals: Array, squared_weights: Array) -> float:
        return 1.0


BINARY, HAZARD = Binary(), Hazard()
KINDS: dict[str, Family] = {"binary": BINARY, "count": Overdispersed(), "continuous": Measurement(), "time": HAZARD}
"""The family of each kind of outcome in a study."""
LINKS: dict[str, Family] = {"logit": BINARY, "identity": Continuous(), "log": Count()}
"""Each family by the name of its link, as users choose it."""
