"""The crude outcome in every cell: the paper's Tables 1 and 2 if it is binary, and otherwise means or rates."""

import numpy as np
import pandas as pd

from orthohet.results.schema import ALL, CELL, LEAST_PEOPLE, Tables, conform
from orthohet.study.cohort import Cohort

SMALLEST_SUMMARY, SMALLEST_FOR_QUARTILES = 5, 11
"""A summary of fewer stays than this is close to a patient's own values, and is never given."""


def crude_tables(cohort: Cohort, reference: str) -> Tables:
    """The table ``mortality`` for a binary outcome, and ``crude`` for any other."""
    if cohort.kind == "binary":
        return {"mortality": mortality_table(count_outcomes(cohort.stays, reference), reference)}
    return {"crude": crude_counts(cohort, reference)}


def crude_counts(cohort: Cohort, reference: str) -> pd.DataFrame:
    """A row for each cell, with the counts by which a minimum count judges it, for any kind of outcome."""
    if cohort.kind == "binary":
        return count_outcomes(cohort.stays, reference)
    stays = cohort.stays[[*CELL, "died", "person"]].assign(time=cohort.stays[cohort.time or "died"].astype(float))
    censoring, rows = bool(stays["died"].eq(0).any()), []
    for name, group in sorted(stays.groupby("ethnicity"), key=lambda pair: pair[0] != reference):
        withheld = _withheld(group)
        for diagnosis, cell in [(ALL, group), *group.groupby("diagnosis")]:
            shown = diagnosis not in withheld
            figures = _rate(cell, shown, censoring) if cohort.time else _mean(cell, shown, cohort.kind == "count")
            note = "ok" if shown else "withheld: it would give the values of one or two people"
            rows.append({"ethnicity": name, "diagnosis": diagnosis, "total": len(cell), "note": note} | figures)
    table = pd.DataFrame(rows)
    if not cohort.time:
        is_reference = table["ethnicity"] == reference
        base = table["diagnosis"].map(table[is_reference].set_index("diagnosis")["mean"]).mask(is_reference)
        if cohort.kind == "count":
            table["ratio"] = table["mean"] / base.where(base > 0)
        else:
            table["difference"] = table["mean"] - base
    return conform("crude", table)


def _withheld(group: pd.DataFrame) -> list[str]:
    """A group's cells of one or two people, and enough others that its total less the rest rests on three."""
    people = group.groupby("diagnosis")["person"].nunique().sort_values(kind="stable")
    names = list(people.index[people < LEAST_PEOPLE])
    for spare in [*people.index[len(names) :], ALL]:
        if not names or group["person"][group["diagnosis"].isin(names)].nunique() >= LEAST_PEOPLE:
            break
        names.append(spare)
    return names


def _rate(cell: pd.DataFrame, shown: bool, censoring: bool) -> dict[str, float]:
    """Events and time at risk. That nobody is censored is no secret if that holds for the whole cohort."""
    events, time = int(cell["died"].sum()), cell["time"].sum() if shown else np.nan
    counts: dict[str, float] = {"events": events, "fewest": events, "others": len(cell) - events * censoring}
    return counts | {"follow_up": time, "rate": events / time if time else np.nan}


def _mean(cell: pd.DataFrame, shown: bool, is_count: bool) -> dict[str, float]:
    """The mean and spread. Where most stays share one value, they count the few that do not."""
    y = cell["died"].to_numpy(dtype=float)
    unusual = len(y) - np.unique(y, return_counts=True)[1].max()
    fewest = min(unusual if 2 * unusual <= len(y) else len(y), np.count_nonzero(y) if is_count else len(y))
    figures = dict.fromkeys(("mean", "sd", "median", "q1", "q3"), np.nan)
    figures |= {"fewest": int(fewest), "others": len(y)}
    if shown:
        figures |= {"mean": y.mean(), "sd": y.std(ddof=1) if len(y) >= SMALLEST_SUMMARY else np.nan}
        if len(y) >= SMALLEST_FOR_QUARTILES:
            figures |= zip(("median", "q1", "q3"), np.quantile(y, [0.5, 0.25, 0.75]), strict=True)
    return figures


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
