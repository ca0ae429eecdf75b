"""Search for the inclusion rules that give the paper's twelve counts."""

import re
import tomllib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from orthohet.database.cohortfile import CohortFile
from orthohet.database.connection import identifier, literal
from orthohet.database.opening import Database
from orthohet.database.selection import explained
from orthohet.errors import InputError
from orthohet.inference.families import Array
from orthohet.paper.published import COUNTS
from orthohet.paper.search import nearest
from orthohet.results.schema import ALL
from orthohet.results.storage import read_table
from orthohet.sources.eicu.catalog import CATALOG

SECTIONS: dict[str, dict[str, str]] = tomllib.loads(
    files("orthohet.paper").joinpath("reconcile.toml").read_text("utf-8")
)
RULES = {name: condition for section in SECTIONS.values() for name, condition in section.items()}
JOINED = "stays" + "".join(f"\n    JOIN {concept} USING (patientunitstayid)" for concept in CATALOG.standard[1:])
NAMES = [f"{ethnicity}, {diagnosis}, {outcome}" for ethnicity, diagnosis in COUNTS for outcome in ("alive", "expired")]
APACHE_OUTCOME = "outcome from the APACHE table"
APACHE_DIED = """SELECT patientunitstayid,
        max(CASE upper(actualhospitalmortality) WHEN 'EXPIRED' THEN 1 WHEN 'ALIVE' THEN 0 END) AS apache_died
    FROM apachePatientResult GROUP BY patientunitstayid"""
KEPT = 100
"""The length of the ranking."""


def tables_of(rule: str) -> set[str]:
    names = re.findall(r"from (\w+)", RULES[rule].lower())
    return {CATALOG.tables[name].name for name in names if name in CATALOG.tables}


def possible_rules(has_table: Callable[[str], bool]) -> list[str]:
    return [rule for rule in RULES if all(map(has_table, tables_of(rule)))]


def target_counts(mortality: Path | None) -> Array:
    """The paper's counts, or the same twelve from a ``mortality.csv``."""
    if mortality is None:
        return np.ravel(list(COUNTS.values()))
    table = read_table(mortality)
    try:
        return (
            table.set_index(["ethnicity", "diagnosis"])
            .loc[list(COUNTS), ["alive", "expired"]]
            .astype(int)
            .to_numpy()
            .ravel()
        )
    except (KeyError, ValueError):
        cells = "; ".join(", ".join(cell) for cell in COUNTS)
        raise InputError(f"{mortality} must have the columns of mortality.csv, with counts for: {cells}.") from None


def rank(database: Database, target: Array, rules: list[str]) -> tuple[pd.DataFrame, int]:
    """The nearest combinations of ``rules``, and how many were tried. Of those that tie, the shortest stands for all.

    The distance is the root mean square of log((obtained + 1) / (target + 1)), so small counts weigh as much as large.
    """
    flags = ", ".join(f"coalesce({RULES[rule]}, false) AS rule{i}" for i, rule in enumerate(rules))
    tallies = ", ".join(
        f"count(*) FILTER (ethnicity = {literal(ethnicity)} AND {outcome} = {died}"
        + (")" if diagnosis == ALL else f" AND diagnosis = {literal(diagnosis)})")
        for outcome in ("died", "apache_died")
        for ethnicity, diagnosis in COUNTS
        for died in (0, 1)
    )
    query = f"""
        SELECT COLUMNS('^rule'), {tallies} FROM (
            SELECT ethnicity, diagnosis, died, apache_died, {flags}
            FROM {JOINED} LEFT JOIN ({APACHE_DIED}) USING (patientunitstayid) WHERE diagnosis IS NOT NULL
        ) GROUP BY ALL"""
    with explained(database, CohortFile("The rules of reconcile", "")):
        patterns = database.connection.execute(query).df().to_numpy(dtype=int)
    passes, by_patient, by_apache = np.split(patterns, [len(rules), len(rules) + len(NAMES)], axis=1)

    # Each pattern stands twice, once with each outcome, so that the outcome is chosen like any rule.
    masks = dict(zip(rules, np.tile(passes.T.astype(bool), 2), strict=True))
    everyone = np.ones(2 * len(patterns), dtype=bool)
    from_apache = np.repeat([False, True], len(patterns))
    sections = [{"": ~from_apache, APACHE_OUTCOME: from_apache}]
    sections += [{"": everyone} | {rule: masks[rule] for rule in part if rule in masks} for part in SECTIONS.values()]
    table = nearest(sections, np.vstack([by_patient, by_apache]), target, KEPT)
    table[NAMES] = np.array(table.pop("counts").tolist())
    return table[["distance", "rules", *NAMES, "ties"]], int(np.prod([len(section) for section in sections]))


def fits(obtained: Array, target: Array) -> bool:
    """Whether each count is within 1%, or one stay. Among millions of combinations, looser matches arise by chance."""
    return bool(np.all(np.abs(obtained - target) <= np.maximum(1, 0.01 * target)))


def cohort_sql(rules: list[str], comment: str) -> str:
    steps = [f"_stays AS (\n    SELECT * FROM {JOINED}\n)"]
    previous = "_stays"
    if APACHE_OUTCOME in rules:
        steps.append(f"_outcome AS (\n    {APACHE_DIED}\n)")
    for name in rules:
        rule = f"WHERE {RULES[name]}" if name in RULES else "JOIN _outcome USING (patientunitstayid)"
        steps.append(f"{identifier(name)} AS (\n    SELECT * FROM {previous}\n    {rule}\n)")
        previous = identifier(name)
    columns = "patientunitstayid" + (", apache_died AS died" if APACHE_OUTCOME in rules else "")
    return f"-- {comment}\nWITH " + ",\n\n".join(steps) + f"\n\nSELECT {columns} FROM {previous}\n"
