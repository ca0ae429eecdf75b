"""Adjustments for many tests. A missing p-value is no test, and stays missing."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import false_discovery_control

from orthohet.inference.families import Array

FINDING = 0.05
"""A finding is a cell whose q-value is below this."""


def two_sided(z: Array) -> Array:
    return 2 * ndtr(-np.abs(z))


def benjamini_hochberg(p: Array) -> Array:
    """Give the q-values, which control the share of findings that are false."""
    tested = ~np.isnan(p)
    q = np.full(len(p), np.nan)
    q[tested] = false_discovery_control(p[tested])
    return q


def holm(p: Array) -> Array:
    """Give Holm's adjusted p-values, which control the chance of any false finding."""
    tests = np.count_nonzero(~np.isnan(p))
    order = np.argsort(p, kind="stable")[:tests]  # NaN sorts last
    scaled = p[order] * np.arange(tests, 0, -1)
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return adjusted


def finding_threshold(p: Array, index: int) -> float:
    """The p-value at which test ``index`` would stop being a finding, with the others as they are."""
    best_case = p.copy()
    best_case[index] = 0.0
    findings = np.count_nonzero(benjamini_hochberg(best_case) < FINDING)
    return FINDING * findings / np.count_nonzero(~np.isnan(p))
