"""Where each ethnicity's crude difference in mortality comes from."""

import numpy as np
import pandas as pd

from orthohet.inference.checks.gap import Gap
from orthohet.inference.families import Array
from orthohet.study.model import Comparison, Study

LIMITS = ["estimate", "ci_low", "ci_high"]


def gap_table(study: Study, baseline: Array, comparisons: list[Comparison]) -> pd.DataFrame:
    """In deaths per 100 stays. The baseline must be cross-fitted. Without hospitals, their part is blank."""
    stays = study.cohort.stays
    sites = study.hospitals if "hospital" in stays else np.zeros(len(stays), dtype=int)
    reference, shared = np.flatnonzero(study.is_reference), study.adjusters.T
    gap, rows = Gap(study.died, baseline, reference, study.people, shared, study.diagnoses[0], sites), []
    for comparison in comparisons:
        sample = comparison.cells.sample
        parts = gap.split(comparison.rows[: sample.n], sample.odds[sample.n :])
        rows += [(comparison.ethnicity, part, *(100 * np.array(values))) for part, values in parts.items()]
    table = pd.DataFrame(rows, columns=["ethnicity", "part", *LIMITS])
    if "hospital" not in stays:
        table.loc[table["part"] == "hospitals", LIMITS] = np.nan
    return table
