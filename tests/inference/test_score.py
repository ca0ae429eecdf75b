"""Orthogonality, by numerical derivatives of the score's exact expectation."""

import numpy as np
import pytest

from orthohet.inference.cells import Cells
from orthohet.inference.families import BINARY, LINKS
from orthohet.inference.score import Sample, kappa_weights, projection, score
from orthohet.inference.scoretest import ScoreTest

N = 400
rng = np.random.default_rng(0)
V = rng.normal(size=(N, 2))
U = 0.6 * V[:, 0] + rng.normal(size=N)
XI = -1 + 0.5 * U + np.sin(V[:, 1])
PI = 1 / (1 + np.exp(-1 - 0.7 * V[:, 0]))
BETA, DELTA = 0.7, np.array([0.4, -0.3])


def expected_score(link, beta=BETA, delta=DELTA, xi=XI, pi=PI, orthogonal=True):
    """Each point of X appears once in each group, weighted by its true chance, with Y at its true mean."""
    truth = XI + BETA * U + V @ DELTA
    y = link.inv_link(np.concatenate([truth, XI]))

    def sample(xi, pi):
        return Sample(link, N, y, np.tile(xi, 2), np.tile((1 - pi) / pi, 2), np.arange(2 * N))

    slope = link.variance(link.inv_link(truth))
    fitted = projection(U, V, (1 - PI) * kappa_weights(sample(XI, PI), np.tile(slope, 2))[:N] * slope)
    shift = np.tile(beta * U + V @ delta, 2)
    weight = kappa_weights(sample(xi, pi), link.variance(link.inv_link(np.tile(xi, 2) + shift)))
    direction, weight = (U - V @ fitted, weight) if orthogonal else (U, np.repeat([1.0, 0.0], N))
    return np.concatenate([1 - PI, PI]) @ score(sample(xi, pi), np.tile(direction, 2), shift, weight) / N


def derivative(link, name, centre, direction, **options):
    ahead, behind = (expected_score(link, **{name: centre + h * direction}, **options) for h in (1e-5, -1e-5))
    return (ahead - behind) / 2e-5


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_score_responds_to_the_target_alone(link):
    assert expected_score(link) == pytest.approx(0, abs=1e-12)
    assert derivative(link, "beta", BETA, 1) > 0.01
    for name, centre, direction in [("xi", XI, U + 1), ("xi", XI, V[:, 1] ** 2), ("delta", DELTA, np.array([1, 0.5]))]:
        assert derivative(link, name, centre, direction) == pytest.approx(0, abs=1e-7)
    assert derivative(link, "pi", PI, PI * (1 - PI) * U) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_the_plain_likelihood_score_is_not_orthogonal(link):
    assert abs(derivative(link, "xi", XI, U + 1, orthogonal=False)) > 0.01
    assert abs(derivative(link, "delta", DELTA, np.array([1, 0.5]), orthogonal=False)) > 0.003


class Population:
    """The same points as whole rows, as the default method takes them: each has a few in either group.

    The numbers of rows give the true π exactly. With ``ratio`` of 5 or more the reference is ample, and with less the
    baseline's level is fitted to both groups.
    """

    def __init__(self, link, ratio):
        in_minority, in_reference = 1 + (V[:, 0] < 0) + (U > 1), ratio * (1 + (V[:, 1] > 0))
        self.link, self.n = link, in_minority.sum()
        self.points = np.concatenate([np.repeat(np.arange(N), in_minority), np.repeat(np.arange(N), in_reference)])
        self.log_odds = np.log(in_minority / in_reference)

    def sample(self, effect, xi=XI, pi_error=0.0):
        """Y is at its true mean, so a sum over the rows is an expectation."""
        points, minority = self.points, np.arange(len(self.points)) < self.n
        y = self.link.inv_link(XI[points] + minority * effect[points])
        odds = np.exp(self.log_odds + pi_error)[points]
        return Sample(self.link, self.n, y, xi[points], odds, np.arange(len(points)))

    def score_test(self, delta=DELTA, **errors):
        u, v = U[self.points], V[self.points]
        sample = self.sample(BETA * U + V @ DELTA, **errors)
        return ScoreTest(sample, u, lambda b: b * u + v @ delta, np.ones(len(u)), 0, v)

    def cell_test(self, **errors):
        """One stratum, whose effect is BETA at every point."""
        sample = self.sample(np.full(N, BETA), **errors)
        cells = Cells(sample, np.zeros(len(sample.y), dtype=int), np.zeros((len(sample.y), 0)))
        return cells.tests[0]


def bias_per_error(test_with):
    """How far the root of the default score moves, for each unit of a small error in a nuisance function."""
    ahead, behind = (test_with(h).terms(BETA) for h in (1e-4, -1e-4))
    return (ahead.total - behind.total) / 2e-4 / ahead.information


@pytest.mark.parametrize("ratio", [1, 8], ids=["small reference", "ample reference"])
@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_the_default_score_responds_to_the_target_alone(link, ratio):
    world = Population(link, ratio)
    for test in (world.score_test, world.cell_test):
        assert test().estimate(0.0) == pytest.approx(BETA, abs=1e-5)
        assert bias_per_error(lambda h, test=test: test(xi=XI + h * (U + 1))) == pytest.approx(0, abs=1e-6)
        assert bias_per_error(lambda h, test=test: test(xi=XI + h * V[:, 1] ** 2)) == pytest.approx(0, abs=1e-6)
        assert bias_per_error(lambda h, test=test: test(pi_error=h * U)) == pytest.approx(0, abs=1e-6)
    assert bias_per_error(lambda h: world.score_test(DELTA + h * np.array([1, 0.5]))) == pytest.approx(0, abs=1e-6)


def test_with_a_wrong_propensity_the_balance_still_cancels_an_error_in_the_baselines_level():
    world = Population(BINARY, 8)

    def wrong(xi):
        return world.cell_test(xi=xi, pi_error=1 + V[:, 1])

    assert bias_per_error(lambda h: wrong(XI + h)) == pytest.approx(0, abs=1e-6)
    assert abs(bias_per_error(lambda h: wrong(XI + h * V[:, 1]))) > 0.1
    ahead, behind = (wrong(XI + h).plain(BETA) for h in (1e-4, -1e-4))
    assert abs(ahead.total - behind.total) / 2e-4 / ahead.information > 0.1


def test_centring_frees_a_cell_of_an_error_in_the_slopes():
    """The centring uses the first step's ridge fit and not the truth, so a small part of the error is left."""
    world = Population(BINARY, 8)
    v = V[world.points] + 1
    sample = world.sample(np.full(N, BETA))
    cells = Cells(sample, np.zeros(len(v), dtype=int), v)
    rows, error = cells.rows(0), np.array([1, 0.5])
    # Slopes that are fitted to slightly other outcomes are an error in δ, centred as the default centres it.
    mistaken = Cells(world.sample(BETA + V @ error / 50), cells.strata, v).adjustment * 50
    assert mistaken.std() > 0.5
    assert abs(bias_per_error(lambda h: cells.test(rows, h * mistaken))) < 0.01
    assert abs(bias_per_error(lambda h: cells.test(rows, h * v @ error))) > 1


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
def test_the_default_score_is_the_papers_but_for_the_scale_of_the_references_part(link):
    test, b = Population(link, 8).score_test(xi=XI + 0.3 * V[:, 0], pi_error=0.5), 0.2
    sample, n, shift = test.sample, test.sample.n, test.shift(b)
    variance = link.variance(link.inv_link(sample.baseline + shift))
    pi = 1 / (1 + sample.odds)
    kappa = pi * sample.baseline_variance / (pi * sample.baseline_variance + (1 - pi) * variance)
    root = np.sqrt(kappa * variance)[:n]
    fit = np.linalg.lstsq(root[:, None] * test.others[:n], root * test.target[:n], rcond=None)[0]
    t = np.arange(len(pi)) >= n
    bracket = ~t * kappa * (link.inv_link(sample.baseline + shift) - sample.y)
    bracket -= t * (1 - kappa) * (sample.baseline_mean - sample.y)
    papers = (test.target - test.others @ fit) * bracket

    plain, tested = test.plain(b), test.terms(b)
    assert -plain.weights * plain.residuals == pytest.approx(papers)
    assert score(sample, plain.direction, shift, kappa_weights(sample, variance)) == pytest.approx(papers)
    scale = tested.weights / plain.weights
    assert scale[:n] == pytest.approx(1)
    assert scale[n:] == pytest.approx(scale[-1])
    assert scale[-1] != pytest.approx(1, abs=0.1)
