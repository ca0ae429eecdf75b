"""The three canonical links."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Link:
    """``mean`` is the paper's σ, ``slope`` σ' as a function of the mean, and ``cumulant`` Ψ, with Ψ' = σ.

    ``bend`` is σ'' as a function of the mean.
    """

    name: str
    mean: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    cumulant: Callable[[Array], Array]
    bend: Callable[[Array], Array]

    def loss(self, margin: Array, y: Array) -> float:
        """The negative log likelihood, up to a constant."""
        return float(np.sum(self.cumulant(margin) - y * margin))


def _expit(margin: Array) -> Array:
    # Bounded so that a mean is never exactly 0 or 1, where σ' would vanish and κ be 0/0.
    return 1 / (1 + np.exp(-np.minimum(np.maximum(margin, -30.0), 30.0)))


def _logit(mean: Array) -> Array:
    mean = np.clip(mean, 1e-6, 1 - 1e-6)
    return np.log(mean / (1 - mean))


def _softplus(margin: Array) -> Array:
    return np.maximum(margin, 0) + np.log1p(np.exp(-np.abs(margin)))


def _exp(margin: Array) -> Array:
    return np.exp(np.minimum(np.maximum(margin, -40.0), 60.0))


def _log(mean: Array) -> Array:
    return np.log(np.maximum(mean, 1e-12))


def _same(values: Array) -> Array:
    return values


def _bernoulli_variance(mean: Array) -> Array:
    return mean * (1 - mean)


def _bernoulli_skew(mean: Array) -> Array:
    return mean * (1 - mean) * (1 - 2 * mean)


def _half_square(margin: Array) -> Array:
    return margin**2 / 2


LOGIT = Link("logit", _expit, _logit, _bernoulli_variance, _softplus, _bernoulli_skew)
LINKS = {
    "logit": LOGIT,
    "identity": Link("identity", _same, _same, np.ones_like, _half_square, np.zeros_like),
    "log": Link("log", _exp, _log, _same, _exp, _same),
}
