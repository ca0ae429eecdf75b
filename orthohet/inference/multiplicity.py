"""Adjustments for many tests. A missing p-value is no test, and stays missing."""

import numpy as np
from scipy.special import ndtr

from orthohet.inference.families import Array

FINDING = 0.05
"""A finding is a cell whose q-value is below this."""


def two_sided(z: Array) -> Array:
    return 2 * ndtr(-np.abs(z))


def holding(q: Array, within_q: Array, same_sign: Array) -> Array:
    """A finding holds if it is a finding within hospitals too, in the same direction."""
    return (q < FINDING) & (within_q < FINDING) & same_sign


def _ranked(p: Array) -> Array:
    return np.argsort(p, kind="stable")[: np.count_nonzero(~np.isnan(p))]


def benjamini_hochberg(p: Array) -> Array:
    order, q = _ranked(p), np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate((p[order] * len(order) / np.arange(1, len(order) + 1))[::-1])[::-1]
    return q


def holm(p: Array) -> Array:
    order, adjusted = _ranked(p), np.full(len(p), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def finding_threshold(p: Array, index: int) -> float:
    """The p-value at which test ``index`` would stop being a finding, with the others as they are."""
    best_case = p.copy()
    best_case[index] = 0.0
    return FINDING * np.count_nonzero(benjamini_hochberg(best_case) < FINDING) / np.count_nonzero(~np.isnan(p))
