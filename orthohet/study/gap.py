"""Where each ethnicity's crude difference in mortality comes from."""

import numpy as np
import pandas as pd

from orthohet.inference.checks.gap import PARTS, Gap
from orthohet.inference.checks.hospitals import Hospitals
from orthohet.inference.families import Array
from orthohet.results.schema import conform
from orthohet.study.model import Comparison, Study
from orthohet.study.subsets import rarer

LIMITS = ["estimate", "ci_low", "ci_high"]


def gap_table(
    study: Study, baseline: Array, hospitals: Hospitals | None, comparisons: list[Comparison]
) -> pd.DataFrame:
    """The parts, in deaths per 100 stays. The baseline must be cross-fitted. Without hospitals, their part is blank.

    Only stays with a comparator are split. If none has one in its own hospital, only the case mix can be estimated.
    """
    reference, rows = np.flatnonzero(study.is_reference), []
    gap = Gap(
        study.family, study.died, baseline, reference, study.people, study.adjusters.T, study.diagnoses[0], hospitals
    )
    for comparison in comparisons:
        cells, within, n = comparison.cells, comparison.within, comparison.cells.sample.n
        everyone, compared, matching = comparison.rows[:n], np.isin(cells.strata[:n], cells.comparable), None
        if within and within.matched.any():
            services = np.bincount(comparison.rows, within.services, len(study.died))
            compared, matching = within.matched, (within.hospitals.likeness[n:], services)
        parts = gap.split(everyone, everyone[compared], cells.sample.odds[n:], matching)
        blank = set() if matching else {"hospitals", "remaining"} if within else {"hospitals"}
        split, rest = rarer(study.died[everyone[compared]]), rarer(study.died[everyone[~compared]])
        # The case mix would give the part with no comparator by subtraction.
        fewest = {"crude": np.inf} | dict.fromkeys(("no_comparator", "case_mix"), min(split, rest))
        shares = {"crude": 1.0, "no_comparator": 1 - compared.mean()}
        for part in PARTS[: 4 if compared.all() else 5]:
            values = (
                [np.nan] * 3 if part in blank or part not in parts else np.clip(100 * np.array(parts[part]), -100, 100)
            )
            row = {"ethnicity": comparison.ethnicity, "part": part, "share": shares.get(part, compared.mean())}
            rows.append(row | {"fewest": fewest.get(part, split)} | dict(zip(LIMITS, values, strict=True)))
    return conform("gap", rows)
