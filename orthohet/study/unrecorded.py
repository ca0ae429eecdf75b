"""Who was not recorded: the stays that lack some of V, and those dropped for an unknown group."""

import math

import numpy as np

from orthohet.inference.descriptive import clustered_variance
from orthohet.inference.multiplicity import two_sided
from orthohet.results.schema import Tables, conform
from orthohet.study.characteristics import UNRECORDED, Shown
from orthohet.study.model import Study


def unrecorded_tables(study: Study, shown: Shown) -> Tables:
    """Tabulate the stays that lack some of V, and those dropped for an unknown group, if there are any."""
    tables = {}
    if not study.recorded.all():
        groups = (study.options.reference, *study.minorities)
        table = conform("unrecorded", [_lacking(study, name) for name in groups])
        safe = np.array([shown[UNRECORDED, name].all() for name in groups])
        share, p_value = table["share"].where(safe), table["p_value"].where(safe & safe[0])
        tables["unrecorded"] = table.assign(share=share, p_value=p_value)
    stays, deaths = study.cohort.unknown_group or (0, 0)
    if stays and study.cohort.kind == "binary":
        tables["unknown_group"] = conform(
            "unknown_group", [{"stays": stays, "deaths": deaths, "mortality": deaths / stays}]
        )
    return tables


def _lacking(study: Study, name: str) -> dict[str, object]:
    """The group's share that lacks some of V, and a test against the reference's, clustered by person."""
    member, reference, lacks = study.member(name), study.is_reference, ~study.recorded
    contrast = member / member.sum() - reference / reference.sum()
    share = lacks[member | reference].mean()
    variance = max(
        clustered_variance(contrast * (lacks - share), study.people), share * (1 - share) * contrast @ contrast
    )
    p_value = two_sided(contrast @ lacks / math.sqrt(variance)) if variance else np.nan
    return {"ethnicity": name, "share": lacks[member].mean(), "p_value": float(p_value)}
