"""Who was not recorded: the stays that lack some of V, and those dropped for an unknown group."""

import math

import numpy as np
import pandas as pd

from orthohet.inference.descriptive import clustered_variance
from orthohet.inference.multiplicity import two_sided
from orthohet.results.schema import Tables, conform
from orthohet.study.model import Study
from orthohet.study.showable import UNRECORDED, Shown


def unrecorded_tables(study: Study, shown: Shown) -> Tables:
    """Tabulate the stays that lack some of V, and those dropped for an unknown group, if there are any."""
    tables = {}
    if not study.recorded.all():
        tables["unrecorded"] = _unrecorded_table(study, shown)
    stays, deaths = study.cohort.unknown_group or (0, 0)
    if stays and study.cohort.kind == "binary":
        row = {"stays": stays, "deaths": deaths, "mortality": deaths / stays}
        tables["unknown_group"] = conform("unknown_group", [row])
    return tables


def _unrecorded_table(study: Study, shown: Shown) -> pd.DataFrame:
    table = conform("unrecorded", [_lacking(study, group) for group in study.groups])
    showable = np.array([shown[UNRECORDED, group].all() for group in study.groups])
    reference_is_showable = showable[0]
    table["share"] = table["share"].where(showable)
    table["p_value"] = table["p_value"].where(showable & reference_is_showable)
    return table


def _lacking(study: Study, group: str) -> dict[str, object]:
    """The group's share that lacks some of V, and a z-test against the reference's share.

    The variance is clustered by person, and never below that of independent stays.
    """
    member = study.member(group)
    reference = study.is_reference
    lacks = ~study.recorded
    contrast = member / member.sum() - reference / reference.sum()
    pooled = lacks[member | reference].mean()
    clustered = clustered_variance(contrast * (lacks - pooled), study.people)
    independent = pooled * (1 - pooled) * contrast @ contrast
    variance = max(clustered, independent)
    p_value = two_sided(contrast @ lacks / math.sqrt(variance)) if variance else np.nan
    return {"ethnicity": group, "share": lacks[member].mean(), "p_value": float(p_value)}
