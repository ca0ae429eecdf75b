"""How far the rows of one cluster, such as a person's stays, depend on each other.

Pairs of rows are of several kinds, such as those that share all their covariates and those that share only the
person. Each kind has a correlation ρ of its own, so exact copies count as one row even among genuine returns.
"""

import numpy as np
import pandas as pd

from orthohet.inference.families import Array

DOUBT, BORROWED = 1.0, 10.0
"""In squared residuals: the weight of ρ = 1 in the reference's estimate, and of that estimate in the minority's."""


def copies(residuals: Array, n: int, clusters: Array, *keys: Array) -> list[Array]:
    """How many rows count as one: 1 + Σρ over the rows that each row is paired with. The minority's ``n`` come first.

    Each of ``keys`` divides the clusters further. The first array counts only the pairs that share every key, the next
    also those that share all but the last, and the last all pairs. The minority's ρ is never below the reference's.
    """
    minority = np.arange(len(clusters)) < n
    blocks = [pd.factorize(2 * clusters.astype(np.int64) + minority)[0]]
    for key in keys:
        blocks.append(pd.factorize(blocks[-1] * len(key) + pd.factorize(key)[0])[0])
    rows = np.bincount(blocks[0])[blocks[0]]
    distinct = np.bincount(blocks[0], 1 / np.bincount(blocks[-1])[blocks[-1]])[blocks[0]]
    counted, size, total = [np.ones(len(clusters))], np.ones(len(clusters)), residuals
    for block in reversed(blocks):
        # The largest cluster must not decide ρ, and copying rows must not change it.
        units = rows if block is blocks[-1] else distinct
        weights = (units / rows / (1 + 0.1 * (units - 1))) ** 2
        wider, wider_total = np.bincount(block)[block], np.bincount(block, residuals)[block]
        products = np.bincount(minority, weights * residuals * (wider_total - total), 2)
        squares = np.bincount(minority, weights * residuals**2 * (wider - size), 2)
        reference = np.clip((products[0] + DOUBT) / (squares[0] + DOUBT), 0, 1)
        own = np.clip((products[1] + BORROWED * reference) / (squares[1] + BORROWED), reference, 1)
        counted.append(counted[-1] + (wider - size) * np.where(minority, own, reference))
        size, total = wider, wider_total
    return counted[1:]


def fully_dependent(alike: Array, n: int, clusters: Array) -> Array:
    """These copies, with ρ = 1 in the minority. Outcomes that separate cannot show any less."""
    return np.concatenate([np.bincount(clusters[:n])[clusters[:n]], alike[n:]])
