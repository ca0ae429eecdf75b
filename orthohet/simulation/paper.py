"""The simulation of the paper's section 3, in the design of its authors' code."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from orthohet import __version__
from orthohet.errors import InputError, suggest
from orthohet.inference.effect import Z_95, Effect
from orthohet.inference.families import BINARY, Array
from orthohet.inference.features import encode
from orthohet.inference.fits import glmnet
from orthohet.inference.fits.authors_learners import SIMULATION_TREES, log_odds
from orthohet.inference.fits.nuisance import Regression, default_splits, minority_odds
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge
from orthohet.inference.methods import authors, calibrated, paper
from orthohet.inference.score import Sample
from orthohet.parallel import Job
from orthohet.status import Status

ROWS = 30_000
COLUMNS = 20
BETA = 0.5
DELTA = 0.5
SHARES = (0.1, 0.2, 0.4)
REPLICATES = {"glm": 1000, "xgboost": 100, "neural": 100}
"""The authors' code has 1,000 of each, and their paper 100. The flexible learners are several times slower."""
SCENARIOS = {"linear": tuple(REPLICATES), "nonlinear": ("glm",)}
"""The baselines that each scenario is fitted with. The second is there to make the GLM wrong."""
INDICATORS = {3: 0.5, 4: 0.4, 5: 0.3, 11: 0.5}
"""The means of the binary columns, counted from 1. Column 13 is 0, 1 or 2, and the rest are standard normal."""
TRUE_BASELINE = "true baseline"
ORACLE_REPLICATES = 100


def plan(replicates: int | None, seed: int, scenarios: list[str] | None) -> dict[str, Job]:
    """Each job, by a name that says all that its result depends on."""
    for name in set(scenarios or []) - set(SCENARIOS):
        raise InputError(f"There is no scenario '{name}'.{suggest(name, SCENARIOS)} Choose {' or '.join(SCENARIOS)}.")
    jobs: dict[str, Job] = {}
    for learner, default in REPLICATES.items():
        chosen = [name for name in SCENARIOS if learner in SCENARIOS[name] and name in (scenarios or SCENARIOS)]
        for index, share in product(range(replicates or default) if chosen else [], SHARES):
            name = "-".join(map(str, [__version__, f"seed{seed}", share, index, learner, *chosen]))
            jobs[name] = partial(replicate, share, index, seed, learner, chosen)
    return jobs


def draw(share: float, index: int, seed: int) -> tuple[Array, dict[str, tuple[Array, Array]]]:
    """Covariates, the minority's rows first, and each scenario's true baseline and outcomes."""
    rng = np.random.default_rng([seed, round(100 * share), index])
    x = rng.normal(size=(ROWS, COLUMNS))
    for column, mean in INDICATORS.items():
        x[:, column - 1] = rng.random(ROWS) < mean
    x[:, 12] = rng.integers(3, size=ROWS)
    linear = np.log(0.1 / 0.9) - 0.3 * x[:, :10].sum(axis=1)
    truths = {"linear": linear, "nonlinear": linear + 0.25 * x[:, 5] * x[:, 6] + 0.25 * (x[:, 7] ** 2 - 1)}
    shift = (np.arange(ROWS) < round(ROWS * share)) * (BETA * x[:, 0] + DELTA * x[:, 1])
    return x, {
        name: (truth, 1.0 * (rng.random(ROWS) < BINARY.inv_link(truth + shift))) for name, truth in truths.items()
    }


def replicate(share: float, index: int, seed: int, learner: str, scenarios: list[str]) -> list[dict[str, Any]]:
    """One learner's row for each scenario and method. Every learner and method sees the same data."""
    x, outcomes = draw(share, index, seed)
    n = round(ROWS * share)
    rows = np.arange(ROWS)
    is_reference = rows >= n
    features = encode(pd.DataFrame(x))
    terms = np.column_stack([x, np.ones(ROWS)])
    effects: dict[tuple[str, str, str], Effect] = {}
    with threadpool_limits(1):
        odds = minority_odds(features, is_reference, "glm", rows, index)
        their_odds = np.exp(log_odds("glm", x, 1.0 - is_reference, np.ones(ROWS, dtype=bool), index))
        for scenario in scenarios:
            truth, y = outcomes[scenario]
            regression = Regression(BINARY, features, y, is_reference, np.zeros(ROWS))
            cross_fitted = regression.cross_fitted(learner, rows, index, *default_splits(ROWS - n))
            oracle = {TRUE_BASELINE: truth} if learner == "glm" and index < ORACLE_REPLICATES else {}
            for name, baseline in ({learner: cross_fitted} | oracle).items():
                first = calibrated.first_step(Sample(BINARY, n, y, baseline, odds, rows), terms, 1, 1, intercept=True)
                test, guess = calibrated.score_test(first, 0)
                effects[scenario, name, "calibrated"] = test.effect(guess)

            sample = Sample(BINARY, n, y, regression.in_sample(learner, index), odds, rows)
            start = paper.linear_adjustment(sample, terms, True, index)
            effects[scenario, learner, "paper"] = paper.debias(sample, terms, start, 0, intercept=True)[0]

            baseline = log_odds(learner, x, y, is_reference, index, SIMULATION_TREES)
            sample = Sample(BINARY, n, y, baseline, their_odds, rows)
            start = authors.linear_adjustment(sample, x, glmnet.draw_folds(n, index))
            effects[scenario, learner, "linear adjustment"] = Effect(Status.OK, float(start[1]))
            effects[scenario, learner, "unpenalised"] = _unpenalised(terms[:n], y[:n], baseline[:n])
            folds = glmnet.draw_folds(ROWS, index)
            effects[scenario, learner, "authors"] = authors.debias(sample, x, start, [0], folds)[0]
    return [
        {"share": share, "replicate": index, "learner": name, "method": method, "truth": BETA}
        | effect.columns()
        | {"scenario": scenario}
        for (scenario, name, method), effect in effects.items()
    ]


def _unpenalised(x: Array, y: Array, baseline: Array) -> Effect:
    """The authors' benchmark: a plain GLM on the minority, which takes the baseline for the truth."""
    design = Design(x)
    width = x.shape[1]
    coef = fit_ridge(BINARY, design, y, baseline, Ridge(np.zeros(width), np.full(width, UNPENALISED))).coef
    information = design.gram(BINARY.variance(BINARY.inv_link(baseline + x @ coef)))
    beta = float(coef[0])
    se = float(np.sqrt(np.linalg.inv(information)[0, 0]))
    return Effect(Status.OK, beta, se, beta - Z_95 * se, beta + Z_95 * se, beta / se)


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Bias, spread and coverage. ``width_ratio`` is against the true baseline's intervals on the same data sets."""
    rows = rows.assign(width=rows.ci_high - rows.ci_low, covered=(rows.ci_low <= BETA) & (rows.ci_high >= BETA))
    data_set = ["scenario", "share", "replicate"]
    rows = rows.join(rows[rows.learner == TRUE_BASELINE].set_index(data_set).width.rename("oracle"), on=data_set)
    results = []
    for (scenario, share, learner, method), part in rows.groupby(["scenario", "share", "learner", "method"]):
        count = len(part)
        spread = part.estimate.std()
        coverage = part.covered.mean() if part.width.notna().any() else np.nan
        results.append(
            {"share": share, "learner": learner, "method": method, "replicates": count}
            | {"bias": part.estimate.mean() - BETA, "bias_mc_error": spread / np.sqrt(count), "sd": spread}
            | {"mean_se": part.se.mean(), "coverage": coverage}
            | {"coverage_mc_error": np.sqrt(coverage * (1 - coverage) / count)}
            | {"width_ratio": (part.width / part.oracle).mean()}
            | {"scenario": scenario}
        )
    return pd.DataFrame(results)
