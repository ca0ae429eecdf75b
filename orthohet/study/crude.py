"""The crude outcome in every cell: the paper's Tables 1 and 2 if it is binary, and otherwise means or rates."""

import numpy as np
import pandas as pd

from orthohet.results.schema import ALL, LEAST_PEOPLE, SMALLEST_FOR_QUARTILES, SMALLEST_SUMMARY, Tables, conform
from orthohet.study.cohort import Cohort

WITHHELD = "withheld: it would give the values of one or two people"
FEW_FOR_Z_TEST = 5
"""With fewer deaths or survivors than this, the normal approximation is poor."""


def crude_tables(cohort: Cohort, reference: str) -> Tables:
    """The table ``mortality`` for a binary outcome, and ``crude`` for any other."""
    counts = crude_counts(cohort, reference)
    if cohort.kind == "binary":
        return {"mortality": mortality_table(counts, reference)}
    return {"crude": counts}


def crude_counts(cohort: Cohort, reference: str) -> pd.DataFrame:
    """A row for each cell, with the counts by which a minimum count judges it, for any kind of outcome."""
    if cohort.kind == "binary":
        return count_outcomes(cohort.stays, reference)
    any_censored = bool(cohort.stays["outcome"].eq(0).any())
    rows = []
    for group, stays in sorted(cohort.stays.groupby("group"), key=lambda pair: pair[0] != reference):
        withheld = _withheld(stays)
        for diagnosis, cell in [(ALL, stays), *stays.groupby("diagnosis")]:
            shown = diagnosis not in withheld
            row = {"ethnicity": group, "diagnosis": diagnosis, "total": len(cell), "note": "ok" if shown else WITHHELD}
            if cohort.kind == "time":
                rows.append(row | _rate(cell, shown, any_censored))
            else:
                rows.append(row | _mean(cell, shown, is_count=cohort.kind == "count"))
    table = pd.DataFrame(rows)
    if cohort.kind == "count":
        of_reference = _reference_means(table, reference)
        table["ratio"] = table["mean"] / of_reference.where(of_reference > 0)
    elif cohort.kind == "continuous":
        table["difference"] = table["mean"] - _reference_means(table, reference)
    return conform("crude", table)


def _reference_means(table: pd.DataFrame, reference: str) -> pd.Series:
    """At each minority's row, the reference's mean in that diagnosis."""
    is_reference = table["ethnicity"] == reference
    means = table[is_reference].set_index("diagnosis")["mean"]
    return table["diagnosis"].map(means).mask(is_reference)


def _withheld(stays: pd.DataFrame) -> list[str]:
    """A group's cells of one or two people, and enough others that its total less the rest rests on three."""
    people = stays.groupby("diagnosis")["person"].nunique().sort_values(kind="stable")
    withheld = list(people.index[people < LEAST_PEOPLE])
    if not withheld:
        return []
    for spare in [*people.index[len(withheld) :], ALL]:
        if stays["person"][stays["diagnosis"].isin(withheld)].nunique() >= LEAST_PEOPLE:
            break
        withheld.append(spare)
    return withheld


def _rate(cell: pd.DataFrame, shown: bool, any_censored: bool) -> dict[str, float]:
    """Events and time at risk. That nobody is censored is no secret if that holds for the whole cohort."""
    events = int(cell["outcome"].sum())
    time = cell["time"].astype(float).sum() if shown else np.nan
    return {
        "events": events,
        "follow_up": time,
        "rate": events / time if time else np.nan,
        "fewest": events,
        "others": len(cell) - events if any_censored else len(cell),
    }


def _mean(cell: pd.DataFrame, shown: bool, is_count: bool) -> dict[str, float]:
    """The mean and the spread, as far as the cell is large enough for each."""
    y = cell["outcome"].to_numpy(dtype=float)
    figures = dict.fromkeys(("mean", "sd", "median", "q1", "q3"), np.nan)
    if shown:
        figures["mean"] = y.mean()
    if shown and len(y) >= SMALLEST_SUMMARY:
        figures["sd"] = y.std(ddof=1)
    if shown and len(y) >= SMALLEST_FOR_QUARTILES:
        figures["median"], figures["q1"], figures["q3"] = np.quantile(y, [0.5, 0.25, 0.75])
    return figures | {"fewest": _stays_behind_mean(y, is_count), "others": len(y)}


def _stays_behind_mean(y: np.ndarray, is_count: bool) -> int:
    """Where most stays share one value, such as a count of zero, a mean and an SD count the few that do not."""
    _, counts = np.unique(y, return_counts=True)
    unusual = len(y) - int(counts.max())
    behind = unusual if 2 * unusual <= len(y) else len(y)
    return min(behind, int(np.count_nonzero(y))) if is_count else behind


def count_outcomes(stays: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Alive and expired in each cell, after each group's overall row. The reference comes first."""
    cells = stays.groupby(["group", "diagnosis"])["outcome"].agg(expired="sum", total="size").reset_index()
    overall = cells.groupby("group")[["expired", "total"]].sum().reset_index().assign(diagnosis=ALL)
    counts = pd.concat([overall, cells]).astype({"expired": int})
    counts["alive"] = counts["total"] - counts["expired"]
    counts["is_minority"] = counts["group"] != reference
    counts = counts.sort_values(["is_minority", "group"], kind="stable", ignore_index=True)
    return counts.rename(columns={"group": "ethnicity"})[["ethnicity", "diagnosis", "alive", "expired"]]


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

    own = table[compared]
    pooled = own[["expired", "total"]] + base.loc[compared, ["expired", "total"]]
    exact = hypergeom.cdf(own["expired"], pooled["total"], pooled["expired"], own["total"])
    table["p_exact"] = pd.Series(exact, own.index)

    notes = {
        "reference": is_reference,
        "no reference patients": ~compared,
        "a group has no deaths or no survivors: see p_exact": rarest == 0,
        "few deaths or survivors: prefer p_exact": rarest < FEW_FOR_Z_TEST,
    }
    return table.assign(note=np.select(list(notes.values()), list(notes), "ok"))
