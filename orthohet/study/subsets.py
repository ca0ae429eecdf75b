"""Count the stays behind each estimate that rests on part of a cell, for disclosure control. None is ever written."""

import math

import numpy as np

from orthohet.inference.families import Array
from orthohet.inference.features import numbers
from orthohet.results.schema import Tables
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study


def with_fewest(study: Study, comparison: Comparison, tables: Tables) -> Tables:
    """One group's tables, with the private columns whose names end in ``fewest``."""
    effects = tables["effects"]
    slopes = tables["slopes"]
    cells = [_fewest(study, comparison, study.diagnoses.index(name)) for name in effects["diagnosis"]]
    return tables | {
        "effects": effects.assign(**{name: [cell[name] for cell in cells] for name in cells[0]}),
        "overall": tables["overall"].assign(**_fewest(study, comparison, None)),
        "slopes": slopes.assign(fewest=[_fewest_for_slope(study, comparison, name) for name in slopes["covariate"]]),
    }


def _fewest(study: Study, comparison: Comparison, stratum: int | None) -> dict[str, float]:
    """Count the rarer outcome behind each of a cell's estimates.

    An estimate among recorded stays also tells of those that it leaves out, beside the plain one.
    """
    rows = comparison.cells.rows(stratum)
    own = comparison.cells.minority_rows(stratum)
    reference = rows[len(own) :]
    complete = comparison.complete
    matched = own[comparison.within.matched[own]] if comparison.within else own
    left_out = np.sum(~complete[own]) or np.sum(~complete[reference]) or math.inf

    def rarer(part: Array) -> float:
        return study.fewest(comparison.rows[part])

    return {
        "fewest": rarer(own),
        "within_fewest": rarer(matched),
        "recorded_fewest": min(rarer(own[complete[own]]), rarer(reference[complete[reference]]), left_out),
        "recorded_within_fewest": rarer(matched[complete[matched]]),
    }


def _fewest_for_slope(study: Study, comparison: Comparison, name: str) -> float:
    """Count the rarer outcome behind a slope.

    It rests on the stays that lack the commonest value. If there are only two values, it contrasts them with the rest.
    """
    recorded = comparison.recorded
    own = recorded.rows[recorded.cells.minority_rows(None)]
    values = numbers(study.cohort.adjusters[name])[own]
    levels, counts = np.unique(values, return_counts=True)
    if not len(levels):
        return math.inf
    commonest = values == levels[counts.argmax()]
    others = own[commonest] if len(levels) <= 2 else own
    return min(study.fewest(own[~commonest]), study.fewest(others))
