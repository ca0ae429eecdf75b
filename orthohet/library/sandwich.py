"""Widen a score test where the model does not fix the variance: in clusters, counts and continuous outcomes."""

import math
from dataclasses import replace

import numpy as np

from orthohet.inference.cells import TOO_FEW
from orthohet.inference.dependence import BINARY_RESIDUAL_SD, design_effects, fully_dependent
from orthohet.inference.dispersion import least_dispersion
from orthohet.inference.effect import Effect
from orthohet.inference.families import Array
from orthohet.inference.scoretest import NEGLIGIBLE, ScoreTest

LEAST_DF = 0.9
"""With fewer degrees of freedom, one cluster carries the test, and its variance cannot be estimated."""
LEAST_RESIDUAL_SHARE = 1e-12


def infer(test: ScoreTest, guess: float, clusters: Array) -> tuple[Effect, Array]:
    """The effect, and a vector whose products with other targets' give their correlation.

    ``clusters`` is that of every row of the comparison, of which ``test`` may hold only some. The variance is the
    sandwich at ``guess``, corrected for leverage, with Satterthwaite's degrees of freedom.
    """
    sample = test.sample
    n = sample.n
    size = clusters.max() + 1
    terms = test.terms(guess)
    model_variance = np.bincount(sample.clusters, terms.weights**2 * terms.variance, size)
    if sample.family.fixed_variance and np.bincount(sample.clusters).max() == 1:
        return test.effect(guess), np.bincount(sample.clusters, terms.weights * np.sqrt(terms.variance), size)

    leverage = model_variance / model_variance.sum()
    df = 1 / (leverage @ leverage) - 1
    fitted = 0 if test.others is None else test.others.shape[1]
    if not test.separation and (df < LEAST_DF or n <= fitted + 1):
        return TOO_FEW, np.zeros(size)
    scores = terms.weights * terms.residuals
    scores[:n] *= math.sqrt(n / max(n - fitted, 1))
    influence = np.bincount(sample.clusters, scores, size) / np.sqrt(np.maximum(1 - leverage, LEAST_RESIDUAL_SHARE))
    test = replace(test, design_effect=_design_effect(test, scores))
    if not test.separation:
        expected = terms.weights**2 * terms.variance @ test.terms(guess).design_effect
        dispersion = float(influence @ influence / expected)
        floor = least_dispersion(sample.family, terms.variance, terms.residuals, terms.weights)
        test = replace(test, dispersion=max(dispersion, floor), df=df)
    return test.effect(guess), influence


def _design_effect(test: ScoreTest, scores: Array) -> Array:
    """How many rows count as one, from the correlation of a cluster's scores at one level of the target.

    The sandwich cannot see it where outcomes hardly vary. Otherwise only a binary outcome needs it.
    """
    if not test.sample.family.fixed_variance and not test.separation:
        return np.ones(len(scores))
    level = test.target == test.target.max() if len(np.unique(test.target)) == 2 else 0
    clusters = 2 * test.sample.clusters + level  # each cluster is split by the target's level
    scale = math.sqrt(np.mean(scores**2)) + NEGLIGIBLE
    alike = design_effects(scores / scale * BINARY_RESIDUAL_SD, test.sample.n, clusters)[0]
    return fully_dependent(alike, test.sample.n, clusters) if test.separation else alike
