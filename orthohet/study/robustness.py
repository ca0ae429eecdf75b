"""Does each finding hold?"""

from dataclasses import replace

import numpy as np
import pandas as pd

from orthohet.inference.checks import sensitivity
from orthohet.inference.families import BINARY
from orthohet.inference.multiplicity import benjamini_hochberg, finding_threshold
from orthohet.results.schema import CELL, TABLES, conform
from orthohet.study.model import Comparison, FitOptions, Study

OTHER_SEEDS = 4


def robustness_table(study: Study, effects: pd.DataFrame, comparisons: dict[str, Comparison]) -> pd.DataFrame:
    """A row for each finding. The checks use the score test under either method."""
    results = []
    for index, finding in effects[effects["verdict"] == "finding"].iterrows():
        comparison = comparisons[finding["ethnicity"]]
        cells = comparison.cells
        rows = cells.rows(study.diagnoses[1].index(finding["diagnosis"]))
        test, without = cells.test(rows), (np.nan,) * 3
        if study.sites is not None:
            start = float(np.nan_to_num(finding["estimate"])) / study.unit
            low, high, p_value = sensitivity.leave_one_site_out(cells, rows, study.sites[comparison.rows], start)
            without = study.unit * low, study.unit * high, p_value
        higher = finding["estimate"] > 0 or finding["ci_low"] > 0
        names = "without_hospital_low", "without_hospital_high", "without_hospital_p_value"
        row = finding[finding.index.intersection([*CELL, *TABLES["robustness"].columns])].to_dict()
        row |= zip(names, without, strict=True)
        results.append(row)
        if study.family is not BINARY:
            continue
        row["deaths_to_undo"] = sensitivity.fragility(test, finding_threshold(effects["p_value"].to_numpy(), index))
        limit, side = (finding["ci_low"], 1) if higher else (finding["ci_high"], -1)
        row["e_value"], row["e_value_interval"] = sensitivity.e_values(test.sample, limit, side)
    return conform("robustness", results).astype(dict.fromkeys(CELL, str))


def alternatives(options: FitOptions) -> list[tuple[str, int]]:
    """The learners and seeds to fit again with."""
    learners = [(learner, options.seed) for learner in ("xgboost", "glm", "neural") if learner != options.learner]
    return learners + [(options.learner, (options.seed + k + 1) % 2**31) for k in range(OTHER_SEEDS)]


def refit(study: Study, learner: str, seed: int) -> pd.DataFrame:
    """Every cell's effect under another learner or seed."""
    other = Study(study.cohort, replace(study.options, learner=learner, seed=seed))
    baseline, rows = other.fit_baseline(), []
    for name in other.minorities:
        comparison = other.compare(name, baseline)
        for stratum, effect in other.method.cell_effects(comparison.cells, comparison.rows).items():
            rows.append({"ethnicity": name, "diagnosis": other.diagnoses[1][stratum]} | effect.columns(other.unit))
    table = pd.DataFrame(rows).drop(columns="se").assign(learner=learner, seed=seed)
    return conform("refits", table.assign(q_value=benjamini_hochberg(table["p_value"].to_numpy())))
