"""Tables that check the baseline and the propensity."""

import numpy as np
import pandas as pd

from orthohet.inference.checks import overlap
from orthohet.inference.descriptive import auc
from orthohet.inference.families import BINARY, Array
from orthohet.inference.fits.ridge import UNPENALISED, Design, Ridge, fit_ridge
from orthohet.results.schema import conform
from orthohet.study.characteristics import SMALLEST_SUMMARY
from orthohet.study.model import Comparison, Study


def baseline_table(study: Study, baseline: Array) -> pd.DataFrame:
    """How well the baseline predicts the reference's outcomes: out of fold, except with the paper's method."""
    known, family = study.is_reference, study.family
    y, margin = study.y[known], study.margin(baseline)[known]
    design = Design(np.column_stack([np.ones(len(y)), _score(study, baseline)]))
    slope = 1 + fit_ridge(family, design, y, margin, Ridge(np.zeros(2), np.full(2, UNPENALISED))).coef[1]
    mean = family.mean(margin)
    measures, error = {"calibration_slope": slope}, np.mean((y - mean) ** 2)
    if not family.linear:
        measures["observed_over_expected"] = y.sum() / mean.sum()
    if family is BINARY:
        measures |= {"auc": auc(y, margin), "brier": error}
    elif not study.follow_up:
        measures |= {"explained": 1 - error / y.var(), "sd": study.died[known].std()}
    if family is not BINARY:
        expected = pd.Series(study.scale[1] * mean)
        measures["masking"] = (expected - expected.groupby(study.diagnoses[0][known]).transform("mean")).var(ddof=0)
    return conform("baseline", [measures])


def _score(study: Study, baseline: Array) -> Array:
    """The reference's predictions on the link scale. For a time, the first rate, which no later outcome decides."""
    known = baseline[study.is_reference]
    return study.family.inverse(known[:, 0]) if study.follow_up else known


def calibration_table(study: Study, baseline: Array) -> pd.DataFrame:
    """The reference by tenths of its predictions. Neighbours are merged until each is large enough to show."""
    known, (centre, unit) = np.flatnonzero(study.is_reference), study.scale
    y, risk = study.died[known], centre + unit * study.family.mean(study.margin(baseline)[known])

    def large_enough(rows: Array) -> bool:
        return len(rows) >= 20 and study.fewest(known[rows]) >= study.options.min_cell

    bands: list[Array] = []
    for tenth in np.array_split(np.argsort(study.family.mean(_score(study, baseline)), kind="stable"), 10):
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
