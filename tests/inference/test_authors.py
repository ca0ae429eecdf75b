import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from orthohet.inference.cells import Cells
from orthohet.inference.families import BINARY
from orthohet.inference.features import encode
from orthohet.inference.fits import glmnet
from orthohet.inference.fits.authors_learners import log_odds
from orthohet.inference.fits.nuisance import Regression
from orthohet.inference.methods import authors
from orthohet.inference.score import Sample
from orthohet.status import Status

STRATA = 6


def cells(n, reference=2500):
    """Like eICU: a full set of indicators, which adds up to the intercept, and one stratum with a large effect."""
    rng, size = np.random.default_rng(0), n + reference
    strata, minority = rng.integers(STRATA, size=size), np.arange(size) < n
    covariates = np.column_stack([rng.normal(size=(size, 4)) * [1, 1, 15, 0.1], rng.random((size, 2)) < 0.2])
    covariates[:, 0] += 0.3 * strata - 0.4 * minority
    baseline = -2.5 + 0.8 * covariates[:, 0] - 0.2 * strata
    y = 1.0 * (rng.random(size) < expit(baseline + minority * (1.5 * (strata == 2) + 0.3 * covariates[:, 1])))
    odds = n / reference * np.exp(-0.4 * (covariates[:, 0] - 0.3 * strata + 0.2))
    sample = Sample(BINARY, n, y, baseline, odds, np.arange(size))
    return SimpleNamespace(sample=sample, strata=strata, covariates=covariates)


def fitted(given):
    """The linear adjustment, and the cells' effects."""
    sample, rows = given.sample, np.arange(len(given.strata))
    regression = Regression(BINARY, encode(pd.DataFrame(given.covariates)), sample.y, rows >= sample.n, 0.0 * rows)
    method = authors.Authors(regression, rows, "glm", 0, given.strata)
    cells = Cells(sample, given.strata, given.covariates[:, :1])
    start = method.linear_adjustment(cells, rows)
    return start, list(method.cell_effects(cells, rows, start).values())


@pytest.mark.parametrize("n", [500, 2500], ids=["few deaths", "ample deaths"])
def test_it_agrees_with_r_and_glmnet(rscript, n, tmp_path):
    given = cells(n)
    sample, size = given.sample, len(given.strata)
    x = np.hstack([np.eye(STRATA)[given.strata], given.covariates])
    pd.DataFrame(x).add_prefix("x").assign(
        minority=1 * (np.arange(size) < n),
        died=sample.y,
        baseline=sample.baseline,
        propensity=1 / (1 + sample.odds),
        minority_fold=np.resize(glmnet.draw_folds(n, 0), size),
        fold=glmnet.draw_folds(size, 0),
    ).to_csv(tmp_path / "in.csv", index=False)
    script = Path(__file__).with_name("authors.R")
    subprocess.run(["Rscript", script, tmp_path / "in.csv", tmp_path / "out.csv", str(STRATA)], check=True)

    expected, (start, effects) = pd.read_csv(tmp_path / "out.csv"), fitted(given)
    found = pd.DataFrame([effect.columns() for effect in effects])
    found = found.assign(linear_adjustment=start[:STRATA])[expected.columns]
    assert expected.linear_adjustment[2] > 0.5
    pd.testing.assert_frame_equal(found, expected, atol=2e-4, rtol=0)


def test_a_group_that_cannot_be_fitted_says_why():
    given = cells(500)
    given.sample.y[:500] = np.arange(500) == 0
    assert {e.status for e in fitted(given)[1]} == {Status.TOO_FEW_FOR_LASSO}
    given = cells(500)
    given.strata[:] = 0
    assert [e.status for e in fitted(given)[1]] == [Status.ALONE]


def test_age_is_banded_and_a_detailed_diagnosis_is_left_out():
    frame = pd.DataFrame({"age": [21, 29, 35, 38], "detail": list("aabb"), "source": list("xyxy")})
    matrix = authors.authors_covariates(frame, np.array([0, 0, 1, 1]))
    assert matrix.tolist() == [[1, 0, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 0, 1]]


@pytest.mark.parametrize("learner", ["xgboost", "glm", "neural"])
def test_each_learner_predicts_rows_that_it_did_not_see(learner):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 4))
    truth = -1.5 + 1.5 * x[:, 0]
    y, known = 1.0 * (rng.random(3000) < expit(truth)), np.arange(3000) < 2000
    margin = log_odds(learner, x, np.where(known, y, np.nan), known, 0)[~known]
    assert roc_auc_score(y[~known], margin) > roc_auc_score(y[~known], truth[~known]) - 0.03
