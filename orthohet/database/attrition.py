"""Find which stays are left after each of a cohort's rules."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from orthohet.database.connection import literal
from orthohet.database.opening import Database

Mask = NDArray[np.bool_]
"""For every stay, in order of id, whether it is in a set."""


class Rule(NamedTuple):
    name: str
    left: Mask


class Roster:
    """All stays in order of id, with numbers for their hospitals and their ethnicities as recorded."""

    def __init__(self, database: Database) -> None:
        catalog = database.catalog
        self.connection = database.connection
        self.key = database.catalog.stay
        self.groups = [
            *(catalog.groups or catalog.tables[catalog.stays.lower()].choices[catalog.group]),
            "Not recorded",
        ]
        cases = " ".join(f"WHEN {literal(name)} THEN {i}" for i, name in enumerate(self.groups))
        group = f"CASE {catalog.group} {cases} ELSE {len(self.groups) - 1} END"
        query = f"SELECT {self.key}, {catalog.hospital}, {group} FROM {catalog.roster or catalog.stays}"
        found = self.connection.sql(query).fetchnumpy()
        ids, hospitals, ethnicities = map(np.asarray, found.values())
        order = ids.argsort()
        self.ids = pd.Index(ids[order])
        self.hospital = hospitals[order]
        self.ethnicity = ethnicities[order]

    def positions(self, ids: Any) -> NDArray[np.intp]:
        """The place of each id in the roster, or −1 if it is no stay's."""
        return self.ids.get_indexer(pd.Index(np.asarray(ids)))

    def among(self, query: str) -> Mask:
        """The stays that a query returns."""
        ids = f"SELECT id FROM (SELECT TRY_CAST({self.key} AS BIGINT) AS id FROM ({query})) WHERE id IS NOT NULL"
        mask = np.zeros(len(self.ids) + 1, bool)
        mask[self.positions(self.connection.execute(ids).fetchnumpy()["id"])] = True
        return mask[:-1]


def own_rules(roster: Roster, steps: list[str]) -> list[Rule]:
    """All stays, and then the longest run of steps that each keep part of the one before and all of the cohort.

    Other steps are helpers, such as a table of lab results, and are no rule. The final SELECT is one if it drops more.
    """
    cohort = roster.among("FROM selected")
    start = Rule("all unit stays", np.ones(len(roster.ids), bool))
    chains = [[start]]
    for i, step in enumerate(steps):
        left = roster.among(f"FROM results WHERE __step = {i}")
        if (cohort <= left).all():
            before = max((chain for chain in chains if (left <= chain[-1].left).all()), key=len)
            chains.append([*before, Rule(step.replace("_", " "), left)])
    chain = max(reversed(chains), key=len)
    if len(chain) > 1 and (chain[-1].left == cohort).all():
        return chain
    return [*chain, Rule("selected by the cohort", cohort)]


def attrition_table(roster: Roster, rules: list[Rule]) -> pd.DataFrame:
    """Count the stays left after each rule, by ethnicity as recorded, which every stay has at every step."""
    counts = [np.bincount(roster.ethnicity[rule.left], minlength=len(roster.groups)) for rule in rules]
    rows = [[rule.name, n.sum(), *n] for rule, n in zip(rules, counts, strict=True)]
    return pd.DataFrame(rows, columns=["rule", "stays", *roster.groups])
