from itertools import product

import numpy as np
import pytest
from scipy import stats

from orthohet.inference.families import BINARY, LINKS
from orthohet.inference.saddlepoint import WeightedSum


def total(risks, weights=None, variance=1e-9, copies=1):
    n = len(risks)
    return WeightedSum(
        BINARY, np.ones(n) if weights is None else weights, BINARY.link(risks), np.full(n, copies), variance
    )


def enumerate_sums(risks, weights):
    outcomes = np.array(list(product((0, 1), repeat=len(risks))))
    return (outcomes - risks) @ weights, np.where(outcomes, risks, 1 - risks).prod(axis=1)


@pytest.mark.parametrize("highest_risk", [0.005, 0.05, 0.5])
@pytest.mark.parametrize("deaths", [1, 2, 3, 6])
def test_counts_follow_the_exact_mid_p(highest_risk, deaths):
    risks = np.linspace(0.1, 1, 14) * highest_risk
    sums, chances = enumerate_sums(risks, np.ones(14))
    observed = deaths - risks.sum()
    exact = chances[sums > observed + 0.5].sum() + chances[np.isclose(sums, observed)].sum() / 2
    assert stats.norm.sf(total(risks).deviate(observed)) == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("observed", [-3.0, 2.5, 4.0])
def test_weighted_sums_with_a_normal_term_are_close_and_not_bold(observed):
    rng = np.random.default_rng(0)
    risks, weights = rng.uniform(0.15, 0.6, 16), rng.uniform(0.3, 1, 16)
    sums, chances = enumerate_sums(risks, weights)

    def tail(value):
        return chances @ stats.norm.sf(np.sign(observed) * (value - sums) / np.sqrt(0.3))

    # The sum is smooth here, so the lattice term is cautious: by no more than a mid-p over one patient's weight.
    half = weights.max() / 2
    approximate = stats.norm.sf(abs(total(risks, weights, 0.3).deviate(observed)))
    assert tail(observed) <= approximate <= (tail(observed - half) + tail(observed + half)) / 2


def test_poisson_counts():
    z = WeightedSum(LINKS["log"], np.ones(4), np.log(np.full(4, 0.5)), np.ones(4), 1e-9).deviate(7 - 2)
    assert stats.norm.sf(z) == pytest.approx(stats.poisson.sf(7, 2) + stats.poisson.pmf(7, 2) / 2, rel=0.05)


def test_no_deaths_has_half_its_chance():
    risks = np.full(30, 0.1)
    assert stats.norm.cdf(total(risks).deviate(-3, separation=-1)) == pytest.approx(0.9**30 / 2, rel=1e-3)


def test_the_reference_alone_cannot_make_a_finding_of_one_survivor():
    assert abs(total(np.array([0.01]), variance=1e-4).deviate(-0.06, separation=-1)) < 0.1


def test_copies_of_a_patient_count_once():
    risks = np.linspace(0.02, 0.2, 10)
    once = total(risks).deviate(4 - risks.sum())
    assert total(np.repeat(risks, 3), copies=3).deviate(3 * (4 - risks.sum())) == pytest.approx(once, abs=1e-5)
