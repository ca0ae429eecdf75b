"""Design effects: how far the rows of one cluster, such as a person's stays, depend on each other.

A row's design effect is 1 + Σρ, summed over the other rows of its cluster. Pairs of rows are of several kinds, such as
those that share all their covariates and those that share only the person. Each kind has a correlation ρ of its own,
so exact copies count as one row even among genuine returns.
"""

import numpy as np
import pandas as pd

from orthohet.inference.families import Array

BINARY_RESIDUAL_SD = 1 / 3
"""The priors below are set for residuals of this size, which a binary outcome has. Others are scaled to it."""
REFERENCE_PRIOR_WEIGHT = 1.0
"""In squared residuals, the weight of ρ = 1 in the reference's estimate. With few pairs, tests then err on caution."""
MINORITY_PRIOR_WEIGHT = 10.0
"""Likewise, the weight of the reference's ρ in the minority's estimate, which has few pairs of its own."""
WORKING_CORRELATION = 0.1
"""Weights the clusters in the estimate of ρ, so that the largest does not decide it."""


def design_effects(residuals: Array, n: int, clusters: Array, *keys: Array) -> list[Array]:
    """Each row's design effect, counting ever more kinds of pairs. The minority's ``n`` rows come first.

    Each of ``keys`` divides the clusters further. The first array counts only the pairs that share every key, the next
    also those that share all but the last, and the last all pairs.
    """
    minority = np.arange(len(clusters)) < n
    whole = _split(clusters, minority)
    levels = [whole]
    for key in keys:
        levels.append(_split(levels[-1], key))
    finest = levels[-1]
    rows = _sum_within(whole)
    distinct_rows = _sum_within(whole, 1 / _sum_within(finest))  # so that copying rows changes no other ρ

    effects = [np.ones(len(clusters))]
    # The size and the residuals' sum of the level below, which at first is the row itself.
    inner_size = np.ones(len(clusters))
    inner_sum = residuals
    for level in reversed(levels):
        size = _sum_within(level)
        residual_sum = _sum_within(level, residuals)
        partners = size - inner_size
        units = rows if level is finest else distinct_rows
        weights = (units / rows / (1 + WORKING_CORRELATION * (units - 1))) ** 2
        products = weights * residuals * (residual_sum - inner_sum)
        squares = weights * residuals**2 * partners
        effects.append(effects[-1] + partners * _correlations(products, squares, minority))
        inner_size = size
        inner_sum = residual_sum
    return effects[1:]


def _correlations(products: Array, squares: Array, minority: Array) -> Array:
    """Each row's ρ: its group's products of paired residuals over their squares, drawn towards a prior.

    The minority's is never below the reference's.
    """

    def estimate(rows: Array, prior: float, prior_weight: float) -> float:
        return float((products[rows].sum() + prior_weight * prior) / (squares[rows].sum() + prior_weight))

    of_reference = float(np.clip(estimate(~minority, 1.0, REFERENCE_PRIOR_WEIGHT), 0, 1))
    of_minority = float(np.clip(estimate(minority, of_reference, MINORITY_PRIOR_WEIGHT), of_reference, 1))
    return np.where(minority, of_minority, of_reference)


def _split(codes: Array, key: Array) -> Array:
    """A code for each combination of ``codes`` and ``key``."""
    return pd.factorize(codes.astype(np.int64) * len(key) + pd.factorize(key)[0])[0]


def _sum_within(codes: Array, values: Array | None = None) -> Array:
    """At each row, the sum of the values of the rows that share its code. Without values, their number."""
    return np.bincount(codes, values)[codes]


def fully_dependent(design_effect: Array, n: int, clusters: Array) -> Array:
    """These design effects, with ρ = 1 in the minority. Outcomes that are all alike cannot show any less."""
    return np.concatenate([_sum_within(clusters[:n]), design_effect[n:]])
