"""Crude mortality: the paper's Tables 1 and 2, for every ethnicity and diagnosis."""

import numpy as np
import pandas as pd

from orthohet.results.schema import ALL


def count_outcomes(stays: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Alive and expired in each cell, after each ethnicity's overall row. The reference comes first."""
    cells = stays.groupby(["ethnicity", "diagnosis"])["died"].agg(expired="sum", total="size").reset_index()
    overall = cells.groupby("ethnicity")[["expired", "total"]].sum().reset_index().assign(diagnosis=ALL)
    counts = pd.concat([overall, cells]).astype({"expired": int})
    counts = counts.assign(alive=counts["total"] - counts["expired"], later=counts["ethnicity"] != reference)
    counts = counts.sort_values(["later", "ethnicity"], kind="stable", ignore_index=True)
    return counts[["ethnicity", "diagnosis", "alive", "expired"]]


def mortality_table(counts: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Add each row's mortality, and its crude tests against the reference.

    ``p_value`` is the paper's: a one-sided, unpooled z-test that mortality is lower than the reference's.

    Where a group has no deaths or no survivors, that test takes its variance for zero and calls anything significant,
    so it is left out. ``p_exact`` is Fisher's test of the same side, which holds for any counts.
    """
    from scipy.special import ndtr  # here, so that `orthohet check` need not wait for SciPy
    from scipy.stats import hypergeom

    table = counts.assign(total=counts["alive"] + counts["expired"])
    table["mortality"] = table["expired"] / table["total"]
    is_reference = table["ethnicity"] == reference
    base = table[is_reference].set_index("diagnosis").reindex(table["diagnosis"]).set_index(table.index)
    compared = ~is_reference & base["total"].notna()
    rarest = pd.concat([part[["alive", "expired"]] for part in (table, base)], axis=1).min(axis=1)
    variance = sum(part["mortality"] * (1 - part["mortality"]) / part["total"] for part in (table, base))
    table["difference"] = (table["mortality"] - base["mortality"]).where(compared)
    table["p_value"] = ndtr(table["difference"] / np.sqrt(variance)).where(rarest > 0)
    own, other = table[compared], base[compared]
    exact = hypergeom.cdf(
        own["expired"], own["total"] + other["total"], own["expired"] + other["expired"], own["total"]
    )
    table["p_exact"] = pd.Series(exact, own.index)
    notes = {
        "reference": is_reference,
        "no reference patients": ~compared,
        "a group has no deaths or no survivors: see p_exact": rarest == 0,
        "few deaths or survivors: prefer p_exact": rarest < 5,
    }
    return table.assign(note=np.select(list(notes.values()), list(notes), "ok"))
