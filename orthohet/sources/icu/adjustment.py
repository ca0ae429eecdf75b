"""Make the covariates follow the question: leave out what the outcome changes and what defines the groups."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from orthohet.database.catalog import Catalog
from orthohet.database.questions import Group, Outcome
from orthohet.errors import InputError
from orthohet.results.record import QuestionFacts
from orthohet.sources.icu.question import Question

Rows = NDArray[Any]
AGREEMENT = 0.5
"""Two outcomes are taken for the same if they correlate this well."""
LEAST = 20
"""Fewer stays than this show nothing."""
NO_SCORE = "No score stands for severity, so a difference may be one of severity."
OVERLAP = 0.02
"""A covariate defines a group if no more than this share of one side has values that the other has."""


@dataclass(frozen=True)
class Adjustment:
    """The covariates that the baseline sees, those among them that make up V, and those that were left out."""

    covariates: list[str]
    adjusters: list[str]
    left_out: list[str]
    why: str

    def describe(self) -> QuestionFacts:
        return {"left_out": self.left_out, "why_left_out": self.why} if self.left_out else {}


def recognise_outcome(
    catalog: Catalog, question: Question, origins: list[str], died: pd.Series, others: pd.DataFrame
) -> Outcome:
    """Give a cohort's own outcome the rules of the named ones that it is made from, or agrees with.

    ``origins`` are the columns that it is computed from, and ``others`` the named outcomes, where they are at hand.
    """
    asked = catalog.questions
    own = question.outcome
    amount = question.kind in ("count", "continuous")
    alike = [
        named
        for named in asked.outcomes.values()
        if (amount or not named.fatal)
        and named.signs
        and (
            any(re.fullmatch(named.signs, name) for name in (*origins, own.column))
            or any(_agree(died, others[name]) for name in (named.column, *named.like) if name in others)
        )
    ]
    declared = [name for named in alike for name in named.left_out]
    parts = [name for name in origins if asked.parts([name]).intersection(catalog.covariates)]
    reasons = [f"The cohort's outcome looks like {named.label}. {named.why}" for named in alike if named.why]
    if asked.parts(parts).intersection(catalog.covariates).difference(declared):
        reasons.append("The outcome is computed from a covariate, which is left out with any score that contains it.")
    return replace(
        own,
        left_out=[*declared, *parts],
        why=" ".join(reasons),
        adds=[name for named in alike for name in named.adds],
        signs="|".join(named.signs for named in alike),
        fatal=next((named.fatal for named in alike if named.fatal), ""),
    )


def recognise_group(catalog: Catalog, own: Group, groups: pd.Series, others: pd.DataFrame) -> Group:
    """Give a cohort's own groups the rules of the named ones that they are, under whatever labels."""
    for named in catalog.questions.groups.values():
        if named.left_out and named.column in others:
            pairs = pd.DataFrame({"own": groups, "named": others[named.column]}).dropna()
            labels = dict(pairs.drop_duplicates()[["named", "own"]].to_numpy())
            if len(pairs) > len(groups) * 0.9 and len(pairs.drop_duplicates()) == len(labels) == pairs["own"].nunique():
                reference = labels.get(named.reference, "")
                return replace(named, column=own.column, concept="", known=own.known, reference=reference)
    return own


def adjust(
    catalog: Catalog,
    question: Question,
    stays: pd.DataFrame,
    candidates: dict[str, list[str]],
    stand_ins: list[str],
    reference: str,
    origins: dict[str, list[str]],
) -> Adjustment:
    """Choose among the ``candidates``, each given with the columns that it is or comes from.

    ``origins`` says the same of each role that the cohort fills. One of the ``stand_ins`` replaces a score in V.
    """
    asked = catalog.questions
    outcome = question.outcome
    group = question.group
    moved = asked.parts(outcome.left_out)

    def follows(names: list[str]) -> bool:
        named = any(re.fullmatch(outcome.signs, name) for name in names if outcome.signs)
        return named or bool(asked.parts(names) & moved)

    if follows([*question.diagnosis.made_of, *origins.get("diagnosis", [])]):
        raise InputError(
            f"The cells ({question.diagnosis.label or 'diagnosis'}) are made from something that the outcome "
            f"({outcome.label or outcome.column}) changes or is part of. Choose another --diagnosis."
        )
    defining = list(group.left_out)
    if "ethnicity" in question.replaced(catalog):
        made_of = asked.parts(origins.get("ethnicity", []))
        rows = {name: np.asarray(found) for name, found in stays.groupby("ethnicity").indices.items()}
        base = rows.pop(reference, np.zeros(0, int))
        for name, sources in candidates.items():
            least = 1 if made_of.intersection(sources) else LEAST
            if _separates(stays[name], list(rows.values()), base, least):
                defining += [name, *(source for source in sources if asked.parts([source]) & catalog.covariates.keys())]
    defined = asked.parts(defining)

    def defines(names: list[str]) -> bool:
        return bool(asked.parts(names) & defined)

    after = [name for name, sources in candidates.items() if follows([name, *sources])]
    apart = [name for name, sources in candidates.items() if defines([name, *sources]) and name not in after]
    kept = [name for name in candidates if name not in (*after, *apart)]
    adjusters = [name for name in catalog.adjusters if name in kept]
    reasons = []
    if after:
        reasons.append(outcome.why or "What measures the outcome is left out.")
    if apart:
        reasons.append(group.why or "What defines the groups cannot be adjusted for, nor can a score with it.")
    if any(asked.parts([name]) != {name} for name in (*after, *apart) if name in catalog.adjusters):
        fair = [name for name in stand_ins if not follows([name]) and not defines([name])][:1]
        kept = kept + fair
        adjusters = adjusters + fair
        reasons.append(f"Severity is measured instead by {asked.extras[fair[0]].label}." if fair else NO_SCORE)
    return Adjustment(kept, adjusters, [name for name in candidates if name not in kept], " ".join(reasons))


def _agree(one: pd.Series, other: pd.Series) -> bool:
    """Whether two columns of 0 and 1 mostly say the same, or the opposite."""
    both = pd.DataFrame({"one": one, "other": other}).dropna()
    varied = len(both) >= LEAST and both.isin([0, 1]).all(axis=None) and both.mean().mul(len(both)).min() >= 5
    return bool(varied and both.nunique().min() == 2 and abs(both["one"].corr(both["other"])) >= AGREEMENT)


def _separates(column: pd.Series, others: list[Rows], reference: Rows, least: int) -> bool:
    """Whether the values of some group with ``least`` stays lie apart from the reference's."""
    numeric = column.dtype.kind == "f"
    values = column.to_numpy() if numeric else pd.factorize(column)[0]
    known = column.notna().to_numpy()
    base, *groups = (values[rows[known[rows]]] for rows in (reference, *others))

    def apart(one: Rows, other: Rows) -> bool:
        among = (one >= other.min()) & (one <= other.max()) if numeric else np.isin(one, other)
        return bool(among.mean() <= OVERLAP)

    def defined(own: Rows) -> bool:
        if numeric:  # the range of a few stays is narrow by chance
            return apart(own, base) or (len(own) >= LEAST and apart(base, own))
        return apart(own, base) and apart(base, own)

    return len(base) >= LEAST and any(defined(own) for own in groups if len(own) >= least)
