"""The heterogeneity test and the pooled estimates, on cells that are two-by-two tables."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.linalg import toeplitz
from scipy.special import expit, logit

from orthohet.inference.cells import Cells
from orthohet.inference.checks.heterogeneity import heterogeneity_p_value
from orthohet.inference.checks.pooling import pooled
from orthohet.inference.families import BINARY
from orthohet.inference.score import Sample


def tables(deaths, sizes, risks, reference):
    """Each stratum has ``reference`` patients, who die at exactly its risk."""
    count, n = len(sizes), sum(sizes)
    strata = np.r_[np.repeat(range(count), sizes), np.repeat(range(count), reference)]
    y = [np.arange(size) < d for d, size in zip(deaths, sizes, strict=True)]
    y += [np.arange(reference) < round(risk * reference) for risk in risks]
    odds, rows = (np.array(sizes) / reference)[strata], np.arange(len(strata))
    return Cells(
        Sample(BINARY, n, 1.0 * np.concatenate(y), logit(risks)[strata], odds, rows), strata, rows[:, None][:, :0]
    )


def p_value(cells):
    return heterogeneity_p_value(list(cells.tests.values()), cells.test(cells.rows(None)).estimate(0.0))


def pool(cells):
    tests = list(cells.tests.values())
    return pooled(tests, [test.estimate(0.0) for test in tests])


@pytest.mark.parametrize("deaths", [(48, 80, 125, 190), (60, 80, 110, 200), (66, 75, 110, 200)])
def test_in_large_cells_it_is_the_likelihood_ratio_test_of_the_interaction(deaths):
    risks = np.array([0.08, 0.15, 0.25, 0.4])
    events, sizes = np.r_[deaths, 1_000 * risks], np.repeat([400, 1_000], 4)
    x = np.column_stack([np.tile(np.eye(4), (2, 1)), sizes == 400])
    deviance = sm.GLM(np.column_stack([events, sizes - events]), x, sm.families.Binomial()).fit().deviance
    expected = stats.chi2.sf(deviance, 3)
    found = p_value(tables(deaths, [400] * 4, risks, 1_000))
    assert found == pytest.approx(expected, abs=3 * np.sqrt(expected * (1 - expected) / 4_000), rel=0.1)


def test_in_tiny_cells_its_exact_level_is_at_most_the_stated_one_and_it_has_power():
    sizes, risks = [2, 3, 5], np.array([0.05, 0.3, 0.1])
    outcomes = np.array(list(itertools.product(*(range(size + 1) for size in sizes))))
    p = np.array([p_value(tables(deaths, sizes, risks, 200)) for deaths in outcomes])

    def rejected(effects):
        return stats.binom.pmf(outcomes, sizes, expit(logit(risks) + effects)).prod(axis=1) @ (p < 0.05)

    assert all(0 < rejected(common) <= 0.05 for common in (-1, 0, 1, 2))
    assert rejected(np.array([5, -2, 0])) > 0.5


def test_one_cell_or_no_death_gives_no_test_and_one_cell_nothing_to_pool():
    lone = tables([3], [10], [0.1], 100)
    assert np.isnan(p_value(lone))
    assert np.isnan(pool(lone)).all()
    assert np.isnan(p_value(tables([0, 0], [10, 10], [0.1, 0.2], 100)))


@pytest.mark.parametrize("deaths", [(0, 1, 3, 9), (0, 0, 0, 0), (4, 1, 14, 9)])
def test_pooled_estimates_are_the_posterior_of_the_exact_binomial_model(deaths):
    sizes, risks = np.array([4, 12, 25, 40]), np.array([0.1, 0.05, 0.12, 0.2])
    beta, posterior = np.linspace(-12, 12, 601), np.zeros((4, 601))
    likelihood = stats.binom.pmf(deaths, sizes, expit(logit(risks) + beta[:, None])).T
    common = beta[np.argmax(likelihood.prod(axis=0) * stats.norm.pdf(beta))]
    likelihood *= np.abs(beta - common) <= 10
    for scale in np.arange(0.01, 2.5, 0.02):
        prior = toeplitz(np.diff(stats.t.cdf(0.04 * (np.arange(602) - 0.5), 3, scale=scale)))
        evidence = likelihood @ prior
        joint = evidence.prod(axis=0) * stats.norm.pdf(beta) * stats.halfnorm.pdf(scale, scale=0.5)
        posterior += likelihood * ((joint / evidence) @ prior)
    posterior /= posterior.sum(axis=1, keepdims=True)
    limits = [np.interp([0.025, 0.975], cumulative, beta + 0.02) for cumulative in posterior.cumsum(axis=1)]
    found = pool(tables(deaths, sizes, risks, 10_000))
    mean = posterior @ beta
    errors = np.abs(found - np.column_stack([mean, limits])) / np.sqrt(posterior @ beta**2 - mean**2)[:, None]
    assert errors[:, 0].max() < 0.05
    assert errors[:, 1:].max() < 0.15


def test_pooling_leaves_large_cells_where_they_are():
    cells = tables([500, 2_000, 1_500], [5_000] * 3, [0.2] * 3, 20_000)
    own = [[effect.estimate, effect.ci_low, effect.ci_high] for effect in map(cells.effect, cells.present)]
    assert pool(cells) == pytest.approx(np.array(own), abs=0.02)
