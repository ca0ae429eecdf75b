"""Tables that check the baseline and the propensity."""

import numpy as np
import pandas as pd

from orthohet.inference.checks import overlap
from orthohet.inference.descriptive import auc
from orthohet.inference.families import BINARY, Array
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge
from orthohet.results.schema import SMALLEST_SUMMARY, conform
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study

BANDS = 10
"""Calibration is shown in tenths of predicted risk."""
SMALLEST_BAND = 20
"""The observed outcome of fewer stays says little of calibration."""


def baseline_table(study: Study, baseline: Array) -> pd.DataFrame:
    """How well the baseline predicts the reference's outcomes: out of fold, except with the paper's method."""
    reference = study.is_reference
    family = study.family
    y = study.y[reference]
    eta = study.linear_predictor(baseline)[reference]
    mean = family.inv_link(eta)
    squared_error = np.mean((y - mean) ** 2)

    design = Design(np.column_stack([np.ones(len(y)), _risk_score(study, baseline)]))
    _, further_slope = fit_ridge(family, design, y, eta, Ridge(np.zeros(2), np.full(2, UNPENALISED))).coef
    measures = {"calibration_slope": 1 + further_slope}  # the offset has a slope of 1 already
    if not family.linear:
        measures["observed_over_expected"] = y.sum() / mean.sum()
    if family is BINARY:
        return conform("baseline", [measures | {"auc": auc(y, eta), "brier": squared_error}])
    if not study.follow_up:
        measures |= {"explained": 1 - squared_error / y.var(), "sd": study.outcome[reference].std()}
    expected = pd.Series(study.scale.unit * mean)
    measures["masking"] = (expected - expected.groupby(study.strata[reference]).transform("mean")).var(ddof=0)
    return conform("baseline", [measures])


def _risk_score(study: Study, baseline: Array) -> Array:
    """The reference's predictions on the link scale. For a time, the first hazard, which no later outcome decides."""
    predictions = baseline[study.is_reference]
    return study.family.link(predictions[:, 0]) if study.follow_up else predictions


def calibration_table(study: Study, baseline: Array) -> pd.DataFrame:
    """The reference by tenths of its predictions. Neighbours are merged until each is large enough to show."""
    reference = np.flatnonzero(study.is_reference)
    predicted = study.scale.restore(study.family.inv_link(study.linear_predictor(baseline)))
    by_risk = reference[np.argsort(study.family.inv_link(_risk_score(study, baseline)), kind="stable")]

    def large_enough(rows: Array) -> bool:
        return len(rows) >= SMALLEST_BAND and study.fewest(rows) >= study.options.min_cell

    bands: list[Array] = []
    for tenth in np.array_split(by_risk, BANDS):
        if bands and not large_enough(bands[-1]):
            bands[-1] = np.concatenate([bands[-1], tenth])
        else:
            bands.append(tenth)
    if len(bands) > 1 and not large_enough(bands[-1]):
        bands[-2:] = [np.concatenate(bands[-2:])]
    rows = [(len(band), predicted[band].mean(), study.outcome[band].mean()) for band in bands if large_enough(band)]
    return pd.DataFrame(rows, columns=["stays", "predicted", "observed"])


def overlap_row(study: Study, comparison: Comparison) -> pd.DataFrame:
    """How far the covariates tell this group from the reference, and how much of the reference resembles it."""
    odds = comparison.cells.sample.odds
    n = comparison.cells.sample.n
    least = study.options.min_cell
    row: dict[str, object] = {"ethnicity": comparison.group}
    if n < max(least, SMALLEST_SUMMARY):
        return conform("overlap", [row])
    row["auc"] = auc(np.arange(len(odds)) < n, odds)
    row["effective_reference"] = odds[n:].mean() ** 2 / np.mean(odds[n:] ** 2)  # Kish's effective share

    unsupported = overlap.unsupported(odds, n)
    count = int(unsupported.sum())
    if not 0 < min(count, n - count) < least:
        row["unsupported"] = count / n
    if count / n > overlap.TOLERATED and count >= least:
        rows = np.concatenate([comparison.rows[:n][unsupported], comparison.rows[n:]])
        row["causes"] = "; ".join(overlap.most_different(study.cohort.covariates.iloc[rows], count))
    return conform("overlap", [row])
