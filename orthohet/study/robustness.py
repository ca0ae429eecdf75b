"""Does each finding hold?"""

from dataclasses import replace

import numpy as np
import pandas as pd

from orthohet.inference.checks import sensitivity
from orthohet.inference.multiplicity import finding_threshold
from orthohet.study.effects import cell_effects, effects_table
from orthohet.study.model import Comparison, Options, Study

COLUMNS = (
    "ethnicity diagnosis within_estimate within_se within_ci_low within_ci_high within_p_value "
    "without_hospital_low without_hospital_high without_hospital_p_value deaths_to_undo e_value e_value_interval"
)
OTHER_SEEDS = 4


def robustness_table(study: Study, effects: pd.DataFrame, comparisons: dict[str, Comparison]) -> pd.DataFrame:
    """A row for each finding. The checks use the score test under either method."""
    results = []
    for index, finding in effects[effects["verdict"] == "finding"].iterrows():
        comparison = comparisons[finding["ethnicity"]]
        cells = comparison.cells
        rows = cells.rows(study.diagnoses[1].index(finding["diagnosis"]))
        test, without = cells.test(rows), (np.nan,) * 3
        if "hospital" in study.cohort.stays:
            start = float(np.nan_to_num(finding["estimate"]))
            without = sensitivity.leave_one_site_out(cells, rows, study.hospitals[comparison.rows], start)
        higher = finding["estimate"] > 0 or finding["ci_low"] > 0
        results.append(
            [
                *finding[COLUMNS.split()[:7]],
                *without,
                sensitivity.fragility(test, finding_threshold(effects["p_value"].to_numpy(), index)),
                *sensitivity.e_values(test.sample, finding["ci_low" if higher else "ci_high"], 1 if higher else -1),
            ]
        )
    return pd.DataFrame(results, columns=COLUMNS.split())


def alternatives(options: Options) -> list[tuple[str, int]]:
    """The learners and seeds to fit again with."""
    learners = [(learner, options.seed) for learner in ("xgboost", "glm", "neural") if learner != options.learner]
    return learners + [(options.learner, (options.seed + k + 1) % 2**31) for k in range(OTHER_SEEDS)]


def refit(study: Study, learner: str, seed: int) -> pd.DataFrame:
    """Every cell's effect under another learner or seed."""
    other = Study(study.cohort, replace(study.options, learner=learner, seed=seed))
    baseline = other.fit_baseline()
    effects = effects_table([cell_effects(other, other.compare(name, baseline)) for name in other.minorities])
    columns = ["ethnicity", "diagnosis", "learner", "seed", "estimate", "ci_low", "ci_high", "p_value", "q_value"]
    return effects.assign(learner=learner, seed=seed)[columns]
