"""Where each group's crude difference in the outcome comes from."""

import math

import numpy as np
import pandas as pd

from orthohet.inference.cells import Cells
from orthohet.inference.checks.gap import PARTS, Gap, Interval, Matching
from orthohet.inference.checks.hospitals import Hospitals
from orthohet.inference.excess import PER
from orthohet.inference.families import Array
from orthohet.results.schema import conform
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study

BLANK = Interval(math.nan, math.nan, math.nan)


def gap_table(
    study: Study, baseline: Array, hospitals: Hospitals | None, comparisons: list[Comparison]
) -> pd.DataFrame:
    """The parts, per 100 stays. The baseline must be cross-fitted. Without hospitals, their part is blank.

    Only stays with a comparator are split. If none has one in its own hospital, only the case mix can be estimated.
    """
    reference = np.flatnonzero(study.is_reference)
    gap = Gap(study.family, study.y, baseline, reference, study.people, study.adjusters.T, study.strata, hospitals)
    rows = []
    for comparison in comparisons:
        rows += _group_rows(study, gap, comparison)
    return conform("gap", rows)


def _group_rows(study: Study, gap: Gap, comparison: Comparison) -> list[dict[str, object]]:
    """A row for each part of one group's gap."""
    cells = comparison.cells
    everyone = comparison.rows[: cells.sample.n]
    compared, matching = _comparators(study, comparison)
    # Cutting the weights at the root of the number of rows bounds their variance, at a bias that vanishes.
    odds = cells.sample.reference_weights(most=len(gap.reference) ** 0.5)
    parts = gap.split(everyone, everyone[compared], odds, matching)

    blank = _of_too_few(cells, compared)
    if matching is None:
        blank.add("hospitals")
        if comparison.within:  # hospitals are known, but cannot be told from the group
            blank.add("remaining")

    shares = dict.fromkeys(PARTS, compared.mean())
    shares["crude"] = 1.0
    shares["no_comparator"] = 1 - compared.mean()
    fewest = _fewest(study, everyone[compared], everyone[~compared])
    most = PER * study.family.high

    rows: list[dict[str, object]] = []
    for part in PARTS:
        if part == "no_comparator" and compared.all():
            continue
        interval = BLANK if part in blank else parts.get(part, BLANK)
        estimate, low, high = np.clip(PER * study.scale.unit * np.array(interval), -most, most)
        rows.append(
            {
                "ethnicity": comparison.group,
                "part": part,
                "share": shares[part],
                "fewest": fewest[part],
                "estimate": estimate,
                "ci_low": low,
                "ci_high": high,
            }
        )
    return rows


def _comparators(study: Study, comparison: Comparison) -> tuple[Array, Matching | None]:
    """Which of the minority's stays have a comparator, and how to match them if any has one in its own hospital."""
    cells = comparison.cells
    n = cells.sample.n
    within = comparison.within
    if within is None or not within.matched.any():
        return np.isin(cells.strata[:n], cells.comparable), None
    services = np.zeros(len(study.outcome))
    services[comparison.rows] = within.services
    return within.matched, Matching(within.hospitals.likeness[n:], services)


def _of_too_few(cells: Cells, compared: Array) -> set[str]:
    """The parts that would rest on too few people. The case mix would give ``no_comparator`` by subtraction."""
    if not cells.enough(np.flatnonzero(compared)):
        return set(PARTS)
    if not compared.all() and not cells.enough(np.flatnonzero(~compared)):
        return {"no_comparator", "case_mix"}
    return set()


def _fewest(study: Study, compared: Array, left_out: Array) -> dict[str, float]:
    """The smallest count behind each part, for disclosure control. The crude gap has none but the group's own."""
    of_compared = study.fewest(compared)
    of_either = min(of_compared, study.fewest(left_out))
    return {
        "crude": math.inf,
        "case_mix": of_either,  # it would give `no_comparator` by subtraction
        "hospitals": of_compared,
        "remaining": of_compared,
        "no_comparator": of_either,
    }
