"""Whether a group's difference changes with each column of V, such as age."""

import math

import numpy as np
import pandas as pd

from orthohet.inference.effect import Z_95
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
    rows, recorded = [], comparison.recorded
    cells, prefix = recorded.in_hospitals, "within_" * pd.notna(overall.get("within_estimate"))
    own = recorded.rows[: cells.sample.n]
    for j, name in enumerate(study.cohort.adjusters):
        effect, values = comparison.slope(j), numbers(study.cohort.adjusters[name])
        row: dict[str, object] = {"ethnicity": comparison.group, "covariate": name}
        if math.isfinite(effect.estimate):
            sd, centre = np.nanstd(values), np.average(values[own], weights=cells.sample.baseline_variance[: len(own)])
            row |= {key: value for key, value in effect.columns(study.unit / sd).items() if key != "se"}
            for end, value in zip(
                ("low", "high"), _typical(values[own] if len(own) >= OWN_RANGE else values), strict=True
            ):
                distance = study.unit * (value - centre) / sd
                level = overall[prefix + "estimate"] + effect.estimate * distance
                half = Z_95 * math.hypot(overall[prefix + "se"], effect.se * distance)
                row |= {
                    end: value,
                    f"{end}_estimate": level,
                    f"{end}_ci_low": level - half,
                    f"{end}_ci_high": level + half,
                }
        rows.append(row)
    return conform("slopes", rows)


def _typical(values: Array) -> list[float]:
    """The 10th and 90th percentiles, rounded to a fifth of the distance or so. For a 0/1 column, 0 and 1."""
    values = values[~np.isnan(values)]
    ends = np.quantile(values, [0.1, 0.9])
    if np.isin(values, (0, 1)).all():
        return [0.0, 1.0]
    if ends[0] == ends[1]:
        ends = values.mean() + np.array([0, 2 * values.std()])
    places = -math.floor(math.log10(np.ptp(ends) / 3))
    return [round(float(end), places) + 0.0 for end in ends]
