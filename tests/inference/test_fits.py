import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse
from sklearn.linear_model import Lasso
from statsmodels.stats.multitest import multipletests

from orthohet.inference.families import BINARY, LINKS
from orthohet.inference.fits.folds import fold_tickets
from orthohet.inference.fits.lasso import cross_validated_lasso, glm_lasso
from orthohet.inference.fits.ridge import Design, Ridge, fit_ridge
from orthohet.inference.multiplicity import benjamini_hochberg, finding_threshold, holm

FAMILIES = {"logit": sm.families.Binomial(), "identity": sm.families.Gaussian(), "log": sm.families.Poisson()}


@pytest.mark.parametrize("name", LINKS)
def test_unpenalised_ridge_is_the_glm(name):
    rng = np.random.default_rng(0)
    x, offset, levels = rng.normal(size=(500, 3)), rng.normal(size=500) / 3, np.eye(4)[rng.integers(4, size=500)]
    y = (rng.random(500) < BINARY.inv_link(x[:, 0])).astype(float)
    start = Ridge(np.zeros(7), np.zeros(7))
    fitted = fit_ridge(LINKS[name], Design(x, sparse.csr_array(levels)), y, offset, start, tol=1e-10)
    assert fitted.coef == pytest.approx(
        sm.GLM(y, np.hstack([x, levels]), FAMILIES[name], offset).fit().params, abs=1e-6
    )


def test_lasso_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    x, offset = sm.add_constant(rng.normal(size=(600, 8))), rng.normal(size=600)
    y = (rng.random(600) < BINARY.inv_link(offset + x[:, 1])).astype(float)
    other = sm.GLM(y, x, FAMILIES["logit"], offset).fit_regularized(alpha=np.r_[0, [20 / 600] * 8], cnvrg_tol=1e-10)
    coef = glm_lasso(BINARY, Design(x), y, offset, np.r_[0, [20] * 8], np.zeros(9))
    assert coef == pytest.approx(other.params, abs=1e-3)
    assert 0 < np.count_nonzero(coef[1:]) < 8


@pytest.mark.parametrize(("rows", "columns"), [(200, 12), (30, 80)])
@pytest.mark.parametrize("penalty", [0.05, 1, 10])
def test_lasso_reaches_scikit_learns_optimum_with_repeated_and_empty_columns(rows, columns, penalty):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(rows, columns))
    x[:, 1], x[:, 2], x[:, 3] = -x[:, 0], 0, x[:, 4] + x[:, 5]
    y = x[:, 0] + x[:, 4] + rng.normal(size=rows)
    other = Lasso(penalty / rows, fit_intercept=False, tol=1e-10, max_iter=1_000_000).fit(x, y).coef_
    for start in (np.zeros(columns), rng.normal(size=columns)):
        coef = glm_lasso(LINKS["identity"], Design(x), y, np.zeros(rows), np.full(columns, penalty), start)
        assert x @ coef == pytest.approx(x @ other, abs=1e-4)
        assert np.abs(coef).sum() == pytest.approx(np.abs(other).sum(), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_lasso_on_codes_equals_the_one_on_their_indicators(seed):
    rng = np.random.default_rng(seed)
    codes = np.r_[np.arange(40), rng.integers(30, size=1500)]  # ten levels have one row, which one fold lacks
    v, offset = rng.normal(size=(len(codes), 2)) + codes[:, None] / 20, rng.normal(size=len(codes))
    y = 1.0 * (rng.logistic(size=len(codes)) < offset + rng.normal(size=40)[codes] + 0.3 * v[:, 0])
    dense = cross_validated_lasso(BINARY, Design(np.hstack([v, np.eye(40)[codes]])), y, offset, 0, 0)
    assert cross_validated_lasso(BINARY, Design(v, sites=codes), y, offset, 0, 0) == pytest.approx(dense, abs=1e-6)
    assert 10 < np.count_nonzero(dense) < 42


def test_folds_keep_clusters_whole_and_share_the_deaths():
    clusters = np.repeat(np.arange(100), 3)
    died = (clusters < 10).astype(float)
    fold = fold_tickets(died, clusters, 0) % 5
    assert (fold.reshape(100, 3).std(axis=1) == 0).all()
    assert np.bincount(fold, died).tolist() == [6] * 5


def test_adjustments_agree_with_statsmodels_and_skip_untested_cells():
    p = np.random.default_rng(0).random(40) ** 4
    for adjust, name in ((benjamini_hochberg, "fdr_bh"), (holm, "holm")):
        adjusted = adjust(np.r_[np.nan, p])
        assert np.isnan(adjusted[0])
        assert adjusted[1:] == pytest.approx(multipletests(p, method=name)[1])


def test_finding_threshold_is_where_q_crosses():
    p = np.random.default_rng(0).random(40) ** 4
    edge = finding_threshold(p, 0)
    below, above = (multipletests(np.r_[edge * k, p[1:]], method="fdr_bh")[1][0] for k in (0.999, 1.001))
    assert below < 0.05 < above
