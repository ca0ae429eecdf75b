"""Whether a group's difference changes with each column of V, such as age."""

import math

import numpy as np
import pandas as pd

from orthohet.inference.effect import Z_95, Effect
from orthohet.inference.families import Array
from orthohet.inference.features import numbers
from orthohet.results.schema import conform
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study

OWN_RANGE = 100
"""From this many stays, the typical values are the group's own. In fewer they could be one patient's."""


def slope_rows(study: Study, comparison: Comparison, overall: pd.Series) -> pd.DataFrame:
    """A row for each column of V, before the adjustment for many tests. ``overall`` is the group's row of that table.

    Each slope rests on the stays that have all of V, and allows for hospitals.
    """
    rows = []
    for j, name in enumerate(study.cohort.adjusters):
        row: dict[str, object] = {"ethnicity": comparison.group, "covariate": name}
        effect = comparison.slope(j)
        if math.isfinite(effect.estimate):
            values = numbers(study.cohort.adjusters[name])
            row |= _slope_columns(effect, values, study.unit, comparison, overall)
        rows.append(row)
    return conform("slopes", rows)


def _slope_columns(
    effect: Effect, values: Array, unit: float, comparison: Comparison, overall: pd.Series
) -> dict[str, float]:
    """The slope in the user's units, and the group's difference at a low and a high value of the covariate."""
    sample = comparison.recorded.in_hospitals.sample
    own = values[comparison.recorded.rows[: sample.n]]
    scale = unit / np.nanstd(values)
    columns = effect.columns(scale)
    del columns["se"]

    # The group's overall difference holds at this centre.
    centre = np.average(own, weights=sample.baseline_variance[: sample.n])
    prefix = "within_" if pd.notna(overall.get("within_estimate")) else ""
    low, high = _typical(own if len(own) >= OWN_RANGE else values)
    for end, value in {"low": low, "high": high}.items():
        distance = scale * (value - centre)
        difference = overall[prefix + "estimate"] + effect.estimate * distance
        half = Z_95 * math.hypot(overall[prefix + "se"], effect.se * distance)
        columns[end] = value
        columns[f"{end}_estimate"] = difference
        columns[f"{end}_ci_low"] = difference - half
        columns[f"{end}_ci_high"] = difference + half
    return columns


def _typical(values: Array) -> list[float]:
    """The 10th and 90th percentiles, rounded to a fifth of the distance or so. For a 0/1 column, 0 and 1."""
    values = values[~np.isnan(values)]
    ends = np.quantile(values, [0.1, 0.9])
    if np.isin(values, (0, 1)).all():
        return [0.0, 1.0]
    if ends[0] == ends[1]:
        ends = values.mean() + np.array([0, 2 * values.std()])
    places = -math.floor(math.log10(np.ptp(ends) / 3))
    return [round(float(end), places) + 0.0 for end in ends]  # adding 0.0 turns −0.0 into 0.0
