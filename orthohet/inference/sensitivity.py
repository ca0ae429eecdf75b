"""Whether a cell's finding holds: within sites, without each site, and with outcomes changed."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from orthohet.inference.cells import Cells
from orthohet.inference.links import LOGIT, Array
from orthohet.inference.ridge import UNPENALISED, Design, Ridge, fit_ridge
from orthohet.inference.scoretest import ScoreTest

SITE_PRIOR_SD = 1.0
"""Wide, so that site effects are nearly fixed effects, yet finite at a site with no deaths."""


class WithinSites:
    """Cells whose baseline has an effect for each site, learnt from all the reference's rows there."""

    def __init__(self, cells: Cells, sites: Array) -> None:
        sample, n, count = cells.sample, cells.sample.n, sites.max() + 1
        rows = len(sites) - n
        indicators = sparse.csr_array((np.ones(rows), sites[n:], np.arange(rows + 1)), shape=(rows, count))
        penalty = np.concatenate([[UNPENALISED], np.full(count, SITE_PRIOR_SD**-2)])
        design = Design(np.ones((rows, 1)), indicators)
        coef = fit_ridge(LOGIT, design, sample.y[n:], sample.baseline[n:], Ridge(0 * penalty, penalty)).coef
        adjusted = replace(sample, baseline=sample.baseline + coef[0] + coef[1:][sites])
        self.cells, self.sites = replace(cells, sample=adjusted), sites
        self.variances = 1 / (np.bincount(sites[n:], adjusted.baseline_slope[n:], count) + penalty[1:])

    def test(self, rows: Array) -> ScoreTest:
        """The test of ``rows``, with the uncertainty of the site effects in its variance."""
        sites = self.sites[rows]
        return self.cells.test(rows, lambda pull: self.variances @ np.bincount(sites, pull, len(self.variances)) ** 2)


def p_value(test: ScoreTest) -> float:
    return float(2 * ndtr(-abs(test.z(0.0))))


def leave_one_site_out(cells: Cells, rows: Array, sites: Array, start: float) -> tuple[float, float, float]:
    """The lowest and highest estimate and the largest p-value, with the nuisance functions held fixed.

    If one site holds all of either group, nothing is left without it: the p-value is then 1.
    """
    estimates, p_values, sites = [], [], sites[rows]
    for site in np.unique(sites):
        kept = rows[sites != site]
        if len(kept) and kept[0] < cells.sample.n <= kept[-1]:
            test = cells.test(kept)
            estimates.append(test.estimate(start))
            p_values.append(p_value(test))
        else:
            p_values.append(1.0)
    return min(estimates, default=math.nan), max(estimates, default=math.nan), max(p_values)


def fragility(test: ScoreTest, threshold: float) -> int:
    """How many of the minority's outcomes must change, the most telling first, for p to reach ``threshold``."""
    n, side = test.sample.n, np.sign(test.z(0.0))
    telling = np.flatnonzero(test.sample.y[:n] == (side > 0))
    y = test.sample.y.copy()
    changed = 0
    for row in telling[np.argsort(-test.terms(0.0).weights[telling], kind="stable")]:
        z = replace(test, sample=replace(test.sample, y=y), edge=0 if changed else test.edge).z(0.0)
        if 2 * ndtr(-side * z) >= threshold:
            break
        y[row], changed = 1 - y[row], changed + 1
    return changed


def e_value(log_odds_ratio: float, risk: float) -> float:
    """VanderWeele and Ding's E-value, RR + √(RR (RR − 1)), for the risk ratio implied at the reference's ``risk``."""
    if log_odds_ratio == -math.inf:
        return math.inf
    ratio = 1 / (risk + (1 - risk) * math.exp(-log_odds_ratio))
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))
