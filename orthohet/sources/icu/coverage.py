"""Warn when a cohort takes a table that some hospitals never fill for a fact about their patients."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import pandas as pd

from orthohet.database.attrition import Mask, Roster, Rule
from orthohet.database.catalog import Catalog
from orthohet.errors import Caution

CHANCE = 0.01
"""How often chance alone may leave any hospital looking emptied."""


def check_hospitals(catalog: Catalog, stays: Roster, rules: list[Rule], names: Sequence[str]) -> Iterator[Caution]:
    """Warn of ``rules`` that empty hospitals, and of tables and concepts among ``names`` that some never record."""
    left = [(rule, _by_hospital(stays, mask)) for rule, mask in rules]
    everyone = left[0][1]
    last = left[-1][1]
    linked = [name for name in names if name in catalog.optional or catalog.tables[name.lower()].link == catalog.stay]
    recorded = {name: _by_hospital(stays, stays.among(_recorded(catalog, name))) for name in linked}
    for (_, before), (rule, after) in pairwise(left):
        gone = before.drop(after.index)
        silent = {name: before.index.difference(counts.index) for name, counts in recorded.items()}
        causes = [name for name, hospitals in silent.items() if len(hospitals) and hospitals.isin(gone.index).all()]
        never = gone[gone.index.isin([hospital for name in causes for hospital in silent[name]])]
        if causes or _beyond_chance(before, after):
            why = (
                f"Those that never record {' or '.join(causes)} are all gone: their patients are unknown, not zero."
                if causes
                else "If they never record what it asks about, their patients are unknown, not zero."
            )
            counts = f"Hospitals emptied: {len(gone):,} of {len(before):,}. Their stays: {gone.sum():,}."
            if causes and len(never) < len(gone):
                counts += f" Only {len(never):,} of them, with {never.sum():,} stays, never recorded it."
            yield Caution(
                f"The rule '{rule}' empties whole hospitals. {why} The results speak only for the other hospitals.",
                counts,
            )
    for name, filled in recorded.items():
        silent_stays = last.drop(filled.index, errors="ignore")
        if name not in (*catalog.optional, *catalog.core) and len(silent_stays) and _beyond_chance(everyone, filled):
            yield Caution(
                f"Some of the cohort's hospitals never record {name}. There, having no row means unknown, not zero.",
                f"Hospitals: {len(silent_stays):,}. Their stays: {silent_stays.sum():,}.",
            )


def _recorded(catalog: Catalog, name: str) -> str:
    known = catalog.optional[name].known_by if name in catalog.optional else catalog.stay
    return f"SELECT DISTINCT {catalog.stay} FROM {name} WHERE {known} IS NOT NULL"


def _by_hospital(stays: Roster, mask: Mask) -> pd.Series:
    return pd.Series(stays.hospital[mask]).value_counts()


def _beyond_chance(before: pd.Series, after: pd.Series) -> bool:
    """Whether a hospital lost every stay, though it had too many for that at the rate of loss elsewhere.

    The rate leaves out each other hospital's first kept stay, which is what put it among them.
    """
    gone = before.drop(after.index)
    if gone.empty or after.empty:
        return False
    kept = (after.sum() - len(after)) / (before[after.index].sum() - len(after) + 1)
    return bool((1 - kept) ** gone.max() < CHANCE / len(before))
