"""Count the stays behind each estimate that rests on part of a cell, for disclosure control. None is ever written."""

import math

import numpy as np

from orthohet.inference.families import Array
from orthohet.inference.features import numbers
from orthohet.results.schema import Tables
from orthohet.study.model import Comparison, Study


def with_fewest(study: Study, comparison: Comparison, tables: Tables) -> Tables:
    """One ethnicity's tables, with the private columns whose names end in ``fewest``."""
    effects, overall, slopes = tables["effects"], tables["overall"], tables["slopes"]
    cells = [_fewest(study, comparison, study.diagnoses[1].index(name)) for name in effects["diagnosis"]]
    return tables | {
        "effects": effects.assign(**{name: [cell[name] for cell in cells] for name in cells[0]}),
        "overall": overall.assign(**_fewest(study, comparison, None)),
        "slopes": slopes.assign(fewest=[_fewest_for_slope(study, comparison, name) for name in slopes["covariate"]]),
    }


def _fewest(study: Study, comparison: Comparison, stratum: int | None) -> dict[str, float]:
    """Count the rarer outcome behind each of a cell's estimates.

    An estimate among recorded stays also tells of those that it leaves out, beside the plain one.
    """
    rows, n = comparison.cells.rows(stratum), comparison.cells.sample.n
    own, other, complete = rows[rows < n], rows[rows >= n], comparison.complete
    matched = own[comparison.within.matched[own]] if comparison.within else own
    left_out = np.sum(~complete[own]) or np.sum(~complete[other]) or math.inf

    def rarer(part: Array) -> float:
        return study.fewest(comparison.rows[part])

    return {
        "fewest": rarer(own),
        "within_fewest": rarer(matched),
        "recorded_fewest": min(rarer(own[complete[own]]), rarer(other[complete[other]]), left_out),
        "recorded_within_fewest": rarer(matched[complete[matched]]),
    }


def _fewest_for_slope(study: Study, comparison: Comparison, name: str) -> float:
    """Count the rarer outcome behind a slope.

    A slope contrasts the stays that have the commonest value with the rest, if there are only two values.
    """
    cells = comparison.recorded.cells
    rows = cells.rows(None)
    own = comparison.recorded.rows[rows[rows < cells.sample.n]]
    values = numbers(study.cohort.stays[name])[own]
    levels, counts = np.unique(values, return_counts=True)
    if not len(levels):
        return math.inf
    common = values == levels[counts.argmax()]
    return min(study.fewest(own[~common]), study.fewest(own[common] if len(levels) <= 2 else own))
