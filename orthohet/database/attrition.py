"""Which stays are left after each of a cohort's rules."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from orthohet.database.catalog import STAY, TABLES
from orthohet.database.connection import literal
from orthohet.database.selection import Connection

Mask = NDArray[np.bool_]
"""For every stay, in order of id, whether it is in a set."""
RECORDED = [*TABLES["patient"].choices["ethnicity"], "Not recorded"]


class Rule(NamedTuple):
    name: str
    left: Mask


class Everyone:
    """All unit stays in order of id, with numbers for their hospitals and their ethnicities as recorded."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        cases = " ".join(f"WHEN {literal(name)} THEN {i}" for i, name in enumerate(RECORDED))
        found = connection.execute(
            f"SELECT {STAY}, hospitalid, CASE ethnicity {cases} ELSE {len(RECORDED) - 1} END AS ethnicity FROM patient"
        ).fetchnumpy()
        ids, hospitals, ethnicities = map(np.asarray, found.values())
        order = ids.argsort()
        self.ids, self.hospital, self.ethnicity = pd.Index(ids[order]), hospitals[order], ethnicities[order]

    def positions(self, ids: Any) -> NDArray[np.intp]:
        """−1 for an id that is no stay's."""
        return self.ids.get_indexer(pd.Index(np.asarray(ids)))

    def among(self, query: str) -> Mask:
        """The stays that a query returns."""
        ids = f"SELECT stay FROM (SELECT TRY_CAST({STAY} AS BIGINT) AS stay FROM ({query})) WHERE stay IS NOT NULL"
        mask = np.zeros(len(self.ids) + 1, bool)
        mask[self.positions(self.connection.execute(ids).fetchnumpy()["stay"])] = True
        return mask[:-1]


def own_rules(everyone: Everyone, steps: list[str]) -> list[Rule]:
    """All stays, and then the longest run of steps that each keep part of the one before and all of the cohort.

    Other steps are helpers, such as a table of lab results, and are no rule. The final SELECT is one if it drops more.
    """
    cohort, start = everyone.among("FROM selected"), Rule("all unit stays", np.ones(len(everyone.ids), bool))
    chains = [[start]]
    for i, step in enumerate(steps):
        left = everyone.among(f"FROM results WHERE __step = {i}")
        if (cohort <= left).all():
            before = max((chain for chain in chains if (left <= chain[-1].left).all()), key=len)
            chains.append([*before, Rule(step.replace("_", " "), left)])
    chain = max(reversed(chains), key=len)
    if len(chain) > 1 and (chain[-1].left == cohort).all():
        return chain
    return [*chain, Rule("selected by the cohort", cohort)]


def attrition_table(everyone: Everyone, rules: list[Rule]) -> pd.DataFrame:
    """Counts are by ethnicity as recorded, which every stay has at every step."""
    counts = [np.bincount(everyone.ethnicity[rule.left], minlength=len(RECORDED)) for rule in rules]
    rows = [[rule.name, n.sum(), *n] for rule, n in zip(rules, counts, strict=True)]
    return pd.DataFrame(rows, columns=["rule", "stays", *RECORDED])
