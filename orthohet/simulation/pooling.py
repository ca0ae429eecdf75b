"""Whether the diagnosis matters: the heterogeneity test's level and power, and the pooled estimates' error."""

from typing import Any

import numpy as np
import pandas as pd

from orthohet.inference.checks.heterogeneity import heterogeneity
from orthohet.inference.checks.pooling import pooled
from orthohet.simulation.cohorts import EFFECTS, Setup, by_stratum, draw_cohort, redrawn
from orthohet.simulation.rates import Measures, error_ratio, rate
from orthohet.study.model import FitOptions, Study

ARMS = ["no effect"] * 4 + ["common effect"] * 2 + ["spread effects", "planted effects"]
"""The minorities' outcomes are drawn once for each of these, with one reference group."""
COMMON = 0.5
SPREAD = 0.3


def replicate(design: Setup, rng: np.random.Generator, seed: int) -> list[dict[str, Any]]:
    """A row for each cell of each draw, and one for each p-value of heterogeneity or of a slope."""
    cohort, truth, _ = draw_cohort(rng, design.sizes, design.twist, {})
    study = Study(cohort, FitOptions(learner=design.learner, seed=seed))
    rows = []
    for comparison in study.fit().comparisons:
        ethnicity = comparison.group
        planted = by_stratum(study, comparison.group, EFFECTS)
        truths = {
            "no effect": np.zeros(len(planted)),
            "common effect": np.full(len(planted), COMMON),
            "spread effects": rng.normal(0, SPREAD, len(planted)),
            "planted effects": planted,
        }
        for draw, arm in enumerate(ARMS):
            drawn = redrawn(rng, comparison, truth, truths[arm])
            cells = drawn.cells
            tests = list(cells.tests.values())
            shared = {"draw": draw, "arm": arm, "ethnicity": ethnicity}
            estimates = [test.estimate(0.0) for test in tests]
            for s, estimate, (mean, low, high) in zip(cells.tests, estimates, pooled(tests, estimates), strict=True):
                cell = {"diagnosis": study.diagnoses[s], "truth": truths[arm][s], "estimate": estimate}
                rows.append(shared | cell | {"pooled_estimate": mean, "pooled_ci_low": low, "pooled_ci_high": high})
            p_value = heterogeneity(drawn.in_hospitals, drawn.within)
            rows.append(shared | {"diagnosis": "All", "p_value": p_value})
            for j, name in enumerate(cohort.adjusters):
                rows.append(shared | {"covariate": name, "p_value": drawn.slope(j).p_value})
    return rows


def measures(rows: pd.DataFrame) -> Measures:
    """Work out the rates. Errors are compared on the cells that have a finite estimate of their own."""
    for arm, part in rows.groupby("arm", sort=False):
        tests = part[part.diagnosis == "All"]
        cells = part[part.truth.notna()]
        slopes = part[part.covariate.notna()]
        if len(slopes := slopes.dropna(subset="p_value")):
            yield "slopes", f"{arm}: p < 0.05", rate(slopes.p_value < 0.05, slopes.replicate)
        for level in (0.05, 0.01):
            yield "heterogeneity", f"{arm}: p < {level}", rate(tests.p_value < level, tests.replicate)
        both = cells[np.isfinite(cells.estimate) & cells.pooled_estimate.notna()]
        errors = both.pooled_estimate - both.truth, both.estimate - both.truth
        yield "pooled", f"{arm}: error against the raw estimates'", error_ratio(*errors, both.replicate)
        covered = (cells.pooled_ci_low <= cells.truth) & (cells.truth <= cells.pooled_ci_high)
        yield "pooled", f"{arm}: coverage", rate(covered, cells.replicate)
        if arm == "planted effects":
            large = cells.truth > 1.5
            yield "pooled", f"{arm}: coverage of the three largest", rate(covered[large], cells.replicate[large])
