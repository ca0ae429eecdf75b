"""Where each ethnicity's crude difference in the outcome comes from."""

import numpy as np
import pandas as pd

from orthohet.inference.checks.gap import PARTS, Gap
from orthohet.inference.checks.hospitals import Hospitals
from orthohet.inference.families import Array
from orthohet.results.schema import conform
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study

LIMITS = ["estimate", "ci_low", "ci_high"]


def gap_table(
    study: Study, baseline: Array, hospitals: Hospitals | None, comparisons: list[Comparison]
) -> pd.DataFrame:
    """The parts, per 100 stays. The baseline must be cross-fitted. Without hospitals, their part is blank.

    Only stays with a comparator are split. If none has one in its own hospital, only the case mix can be estimated.
    """
    reference, rows = np.flatnonzero(study.is_reference), []
    gap = Gap(study.family, study.y, baseline, reference, study.people, study.adjusters.T, study.strata, hospitals)
    for comparison in comparisons:
        cells, within, n = comparison.cells, comparison.within, comparison.cells.sample.n
        everyone, compared, matching = comparison.rows[:n], np.isin(cells.strata[:n], cells.comparable), None
        if within and within.matched.any():
            services = np.bincount(comparison.rows, within.services, len(study.outcome))
            compared, matching = within.matched, (within.hospitals.likeness[n:], services)
        parts = gap.split(everyone, everyone[compared], cells.sample.reference_weights(len(reference) ** 0.5), matching)
        blank = set() if matching else {"hospitals", "remaining"} if within else {"hospitals"}
        split, rest = study.fewest(everyone[compared]), study.fewest(everyone[~compared])
        if not cells.enough(np.flatnonzero(compared)):
            blank = set(PARTS)
        elif not compared.all() and not cells.enough(np.flatnonzero(~compared)):
            blank |= {"no_comparator", "case_mix"}
        # The case mix would give the part with no comparator by subtraction.
        fewest = {"crude": np.inf} | dict.fromkeys(("no_comparator", "case_mix"), min(split, rest))
        shares = {"crude": 1.0, "no_comparator": 1 - compared.mean()}
        for part in PARTS[: 4 if compared.all() else 5]:
            values = 100 * study.scale.unit * np.array([np.nan] * 3 if part in blank else parts.get(part, [np.nan] * 3))
            values = values.clip(-100 * study.family.high, 100 * study.family.high)
            row = {"ethnicity": comparison.group, "part": part, "share": shares.get(part, compared.mean())}
            rows.append(row | {"fewest": fewest.get(part, split)} | dict(zip(LIMITS, values, strict=True)))
    return conform("gap", rows)
