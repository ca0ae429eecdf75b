"""The simulation of the paper's section 3."""

from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from orthohet.inference import calibrated, paper
from orthohet.inference.effect import Effect
from orthohet.inference.features import encode
from orthohet.inference.links import LOGIT
from orthohet.inference.nuisance import Regression, default_splits, minority_odds
from orthohet.inference.score import Sample

ROWS, COLUMNS, BETA, DELTA = 30_000, 20, 0.5, 0.5
SHARES = (0.1, 0.2, 0.4)
LEARNERS = ("glm", "xgboost", "neural")


def replicate(share: float, index: int, seed: int, with_paper: bool) -> list[dict[str, Any]]:
    """One synthetic data set, and a row for each learner and method. The three learners see the same data."""
    rng = np.random.default_rng([seed, round(100 * share), index])
    n, x = round(ROWS * share), rng.normal(size=(ROWS, COLUMNS))
    is_reference, rows = np.arange(ROWS) >= n, np.arange(ROWS)
    truth = np.log(0.1 / 0.9) + 0.3 * x[:, :10].sum(axis=1)
    y = (rng.random(ROWS) < LOGIT.mean(truth + ~is_reference * (BETA * x[:, 0] + DELTA * x[:, 1]))).astype(float)
    features, terms = encode(pd.DataFrame(x)), np.column_stack([x, np.ones(ROWS)])
    regression = Regression(LOGIT, features, y, is_reference, np.zeros(ROWS))
    effects = {}
    with threadpool_limits(1):
        odds = minority_odds(features, is_reference, "glm", rows, index)
        baselines = {k: regression.cross_fitted(k, rows, index, *default_splits(ROWS - n)) for k in LEARNERS}
        for learner, baseline in (baselines | {"true baseline": truth}).items():
            first = calibrated.first_step(Sample(LOGIT, n, y, baseline, odds, rows), terms, 1, 1, intercept=True)
            effects[learner, "calibrated"] = calibrated.infer(first, 0, clustered=False)[0]
        for learner in LEARNERS if with_paper else ():
            sample = Sample(LOGIT, n, y, regression.in_sample(learner, index), odds, rows)
            start = paper.linear_adjustment(sample, terms, True, index)
            effects[learner, "linear adjustment"] = Effect("", float(start[0]))
            effects[learner, "paper"] = paper.debias(sample, terms, start, 0, intercept=True)[0]
    return [
        {"share": share, "replicate": index, "learner": learner, "method": method, "truth": BETA} | effect.columns()
        for (learner, method), effect in effects.items()
    ]


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Bias, spread and coverage. ``width_ratio`` is against the true baseline's intervals on the same data sets."""
    rows = rows.assign(width=rows.ci_high - rows.ci_low, covered=(rows.ci_low <= BETA) & (rows.ci_high >= BETA))
    oracle = rows[rows.learner == "true baseline"].set_index(["share", "replicate"]).width
    results = []
    for (share, learner, method), part in rows.groupby(["share", "learner", "method"]):
        count, spread = len(part), part.estimate.std()
        coverage = part.covered.mean() if part.width.notna().any() else np.nan
        results.append(
            {"share": share, "learner": learner, "method": method, "replicates": count}
            | {"bias": part.estimate.mean() - BETA, "bias_mc_error": spread / np.sqrt(count), "sd": spread}
            | {"mean_se": part.se.mean(), "coverage": coverage}
            | {"coverage_mc_error": np.sqrt(coverage * (1 - coverage) / count)}
            | {"width_ratio": part.width.mean() / oracle[share][part.replicate].mean()}
        )
    return pd.DataFrame(results)
