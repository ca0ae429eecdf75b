"""The rules that follow every cohort's own: a stay needs a known outcome, group and diagnosis."""

import copy
from typing import cast

import numpy as np
import pandas as pd

from orthohet.database.attrition import Mask, Roster, Rule
from orthohet.database.cohortfile import CohortFile
from orthohet.database.dialects.prepare import DialectCaution
from orthohet.errors import Caution
from orthohet.sources.icu.gathering import Columns
from orthohet.sources.icu.question import Question

CHANCE = 0.01
"""How often chance alone may make any hospital look as if it never recorded a treatment."""


def standard_rules(columns: Columns, question: Question, stays: pd.DataFrame, chosen: Mask) -> list[Rule]:
    """The rules that follow every cohort's own. ``stays`` are the ``chosen`` ones."""
    filters = [(variable.known, stays[role].notna()) for role, variable in question.roles.items()]
    if question.outcome.recorded:
        recording = pd.Series(_recording(columns)[chosen])
        filters.insert(0, (question.outcome.recorded, recording))
        stays["died"] = stays["died"].where(recording)
    rules: list[Rule] = []
    for name, passed in filters:
        rules.append(further_rule(name, rules[-1].left if rules else chosen, chosen, passed))
    return rules


def further_rule(name: str, before: Mask, chosen: Mask, passed: pd.Series) -> Rule:
    """The rule that keeps, of the stays left ``before`` it, those of the ``chosen`` that have ``passed``."""
    left = before.copy()
    left[chosen] &= passed.to_numpy()
    return Rule(name, left)


def _recording(columns: Columns) -> Mask:
    """The stays of the hospitals that record the outcome, judged by all their stays, in the cohort or not.

    One does not if the outcome is always unknown there, or is never 1 in more stays than chance would allow.
    """
    hospitals = columns.roster.hospital
    given = columns.gather(["died"], np.ones(len(hospitals), bool))["died"].astype(float)
    by_hospital = given.groupby(np.asarray(hospitals), dropna=False)
    known = by_hospital.transform("count")
    events = by_hospital.transform("sum")
    possible = (1 - given.mean()) ** known >= CHANCE / by_hospital.ngroups
    return cast(Mask, ((known > 0) & ((events > 0) | possible)).to_numpy())


def check_left(file: CohortFile, own: list[Rule], standard: list[Rule], cautions: list[Caution]) -> None:
    """Refuse an empty cohort, and name the rule that emptied it."""
    if empty := [rule.name for rule in (*own, *standard) if not rule.left.any()]:
        remedy = "Widen the cohort, or ask what its stays record." if own[-1].left.any() else "Loosen that rule."
        if ambiguous := [caution for caution in cautions if isinstance(caution, DialectCaution)]:
            remedy = ambiguous[0].in_full
        raise file.fault(f"the cohort is empty: no stay is left after '{empty[0]}'. {remedy}")


def roster_by_group(columns: Columns, roster: Roster, question: Question) -> Roster:
    """The roster with the named groups. A cohort's own are known only for its stays, so those go by ethnicity."""
    if "ethnicity" in question.own or "ethnicity" not in question.replaced(columns.catalog):
        return roster
    codes, names = pd.factorize(columns.gather(["ethnicity"], np.ones(len(roster.ids), bool))["ethnicity"], sort=True)
    roster = copy.copy(roster)
    roster.groups = [*names, roster.groups[-1]]
    roster.ethnicity = np.where(codes < 0, len(names), codes)
    return roster
