"""Split rows at random, keeping clusters whole and outcomes balanced."""

import numpy as np

from orthohet.inference.families import Array


def fold_tickets(y: Array, clusters: Array, seed: int) -> Array:
    """A ticket for each row, shared within a cluster; ``ticket % k`` gives k folds.

    Clusters are shuffled and then dealt in order of their total outcome, so that each fold gets its share of events.
    """
    cluster = np.unique(clusters, return_inverse=True)[1]
    totals = np.bincount(cluster, weights=y)
    shuffled = np.random.default_rng(seed).permutation(len(totals))
    ticket = np.empty(len(totals), dtype=int)
    dealt = shuffled[np.argsort(totals[shuffled], kind="stable")]
    ticket[dealt] = np.arange(len(totals))
    return ticket[cluster]
