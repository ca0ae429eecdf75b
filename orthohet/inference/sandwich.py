"""Widen a score test where the model does not fix the variance: in clusters, counts and continuous outcomes."""

import math
from dataclasses import replace

import numpy as np

from orthohet.inference.effect import Effect
from orthohet.inference.families import Array
from orthohet.inference.scoretest import Score, ScoreTest
from orthohet.status import Status

TOO_FEW = Effect(Status.TOO_FEW_CLUSTERS)


def infer(test: ScoreTest, guess: float, clusters: Array) -> tuple[Effect, Array]:
    """The effect, and a vector whose products with other targets' give their correlation.

    ``clusters`` is that of every row of the comparison, of which ``test`` may hold only some. The variance is the
    sandwich at ``guess``, corrected for leverage, with Satterthwaite's degrees of freedom.
    """
    sample, n, size = test.sample, test.sample.n, clusters.max() + 1
    terms = test.terms(guess)
    model = np.bincount(sample.clusters, terms.weights**2 * terms.slope, size)
    if sample.link.name == "logit" and np.bincount(sample.clusters).max() == 1:
        return test.effect(guess), np.bincount(sample.clusters, terms.weights * np.sqrt(terms.slope), size)

    leverage = model / model.sum()
    df, fitted = 1 / (leverage @ leverage) - 1, 0 if test.others is None else test.others.shape[1]
    if not test.edge and (df < 0.9 or n <= fitted + 1):
        return TOO_FEW, np.zeros(size)
    scores = terms.weights * terms.residuals
    scores[:n] *= math.sqrt(n / max(n - fitted, 1))
    influence = np.bincount(sample.clusters, scores, size) / np.sqrt(np.maximum(1 - leverage, 1e-12))
    test = replace(test, copies=_copies(test, scores))
    if not test.edge:
        dispersion = float(influence @ influence / (terms.weights**2 * terms.slope @ test.copies))
        floor = {"identity": 1e-12, "logit": 1.0, "log": _overdispersion(terms)}[sample.link.name]
        test = replace(test, dispersion=max(dispersion, floor), df=df)
    return test.effect(guess), influence


def _copies(test: ScoreTest, scores: Array) -> Array:
    """How many rows count as one: 1 + (m − 1)ρ, for m rows of a cluster in one group and at one level of the target.

    ρ is the correlation of those rows' scores, for each group. The sandwich cannot see it where outcomes hardly vary,
    and where they separate nothing can, so it is 1. Otherwise only a binary outcome needs it.
    """
    if test.sample.link.name != "logit" and not test.edge:
        return np.ones(len(scores))
    level = test.target == test.target.max() if len(np.unique(test.target)) == 2 else 0
    copies = []
    for part in (slice(test.sample.n), slice(test.sample.n, None)):
        _, block, sizes = np.unique((2 * test.sample.clusters + level)[part], return_inverse=True, return_counts=True)
        sums, squares = np.bincount(block, scores[part]), np.bincount(block, scores[part] ** 2)
        correlation = np.sum(sums**2 - squares) / max((sizes - 1) @ squares, 1e-300)
        separated = test.edge and not part.start
        copies.append(1 + (sizes[block] - 1) * (1.0 if separated else np.clip(correlation, 0, 1)))
    return np.concatenate(copies)


def _overdispersion(terms: Score) -> float:
    """The dispersion if counts have the variance μ + αμ², with α from all rows.

    A few large counts rule the sandwich, so in a small group it is usually too low, and this is its floor.
    """
    mean, squares = terms.slope, terms.weights**2
    alpha = max(0.0, float(np.sum(terms.residuals**2 / mean - 1) / mean.sum()))
    return 1 + alpha * float(squares @ mean**2 / (squares @ mean))
