"""Orthogonality, by numerical derivatives of the score's exact expectation."""

import numpy as np
import pytest

from orthohet.inference.families import LINKS
from orthohet.inference.score import Sample, kappa, projection, score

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
    y = link.mean(np.concatenate([truth, XI]))

    def sample(xi, pi):
        return Sample(link, N, y, np.tile(xi, 2), np.tile((1 - pi) / pi, 2), np.arange(2 * N))

    slope = link.slope(link.mean(truth))
    fitted = projection(U, V, (1 - PI) * kappa(sample(XI, PI), np.tile(slope, 2))[:N] * slope)
    shift = np.tile(beta * U + V @ delta, 2)
    weight = kappa(sample(xi, pi), link.slope(link.mean(np.tile(xi, 2) + shift)))
    direction, weight = (U - V @ fitted, weight) if orthogonal else (U, np.ones(2 * N))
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
