"""Tables that check the baseline and the propensity."""

import numpy as np
import pandas as pd

from orthohet.inference.checks import overlap
from orthohet.inference.descriptive import auc
from orthohet.inference.families import Array
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge
from orthohet.results.schema import conform
from orthohet.study.characteristics import SMALLEST_SUMMARY
from orthohet.study.model import Comparison, Study


def baseline_table(study: Study, baseline: Array) -> pd.DataFrame:
    """How well the baseline predicts the reference's deaths: out of fold, except with the paper's method."""
    y, margin = study.died[study.is_reference], baseline[study.is_reference]
    risk, design = study.family.mean(margin), Design(np.column_stack([np.ones(len(y)), margin]))
    slope = 1 + fit_ridge(study.family, design, y, margin, Ridge(np.zeros(2), np.full(2, UNPENALISED))).coef[1]
    measures = {"auc": auc(y, margin), "brier": np.mean((y - risk) ** 2), "calibration_slope": slope}
    return pd.DataFrame([measures | {"observed_over_expected": y.sum() / risk.sum()}])


def calibration_table(study: Study, baseline: Array) -> pd.DataFrame:
    """The reference by tenths of predicted risk. Neighbours are merged until each is large enough to show."""
    y, risk = study.died[study.is_reference], study.family.mean(baseline[study.is_reference])

    def large_enough(rows: Array) -> bool:
        return len(rows) >= 20 and min(y[rows].sum(), len(rows) - y[rows].sum()) >= study.options.min_cell

    bands: list[Array] = []
    for tenth in np.array_split(np.argsort(risk, kind="stable"), 10):
        bands.append(tenth if not bands or large_enough(bands[-1]) else np.concatenate([bands.pop(), tenth]))
    if len(bands) > 1 and not large_enough(bands[-1]):
        bands[-2:] = [np.concatenate(bands[-2:])]
    rows = [(len(band), risk[band].mean(), y[band].mean()) for band in bands if large_enough(band)]
    return pd.DataFrame(rows, columns=["stays", "predicted", "observed"])


def overlap_row(study: Study, comparison: Comparison) -> pd.DataFrame:
    """How far the covariates tell this ethnicity from the reference, and how much of the reference resembles it."""
    odds, n, least = comparison.cells.sample.odds, comparison.cells.sample.n, study.options.min_cell
    row: dict[str, object] = {"ethnicity": comparison.ethnicity}
    if n >= max(least, SMALLEST_SUMMARY):
        unlike = overlap.unsupported(odds, n)
        if (share := unlike.mean()) > overlap.TOLERATED and unlike.sum() >= least:
            rows = np.concatenate([comparison.rows[:n][unlike], comparison.rows[n:]])
            row["causes"] = "; ".join(overlap.most_different(study.covariates.iloc[rows], int(unlike.sum())))
        row |= {
            "auc": auc(np.arange(len(odds)) < n, odds),
            "effective_reference": odds[n:].mean() ** 2 / np.mean(odds[n:] ** 2),
            "unsupported": np.nan if 0 < n * min(share, 1 - share) < least - 0.5 else share,
        }
    return conform("overlap", [row])
