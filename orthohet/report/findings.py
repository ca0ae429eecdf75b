"""What is said of single cells."""

from typing import NamedTuple

import pandas as pd

from orthohet.report.formatting.results import effect
from orthohet.report.headline import CLEAR, group_rows
from orthohet.report.kinds import Difference
from orthohet.report.vocabulary import Record, Row, Tables, Vocabulary
from orthohet.report.words import capital, count, number, percent, plural, stated
from orthohet.results.readings import Reading, readings
from orthohet.status import Status

SELECTED = "A cell picked as a finding tends to overstate, and so does its interval."


class Finding(NamedTuple):
    """``seen`` is the finding in absolute terms, and ``tests`` gives its estimates and tests."""

    cell: str
    seen: str
    tests: str


def findings(tables: Tables, record: Record) -> tuple[list[Finding], list[Finding]]:
    """The cells to lead with, and the others that are worth naming, each with the strongest first.

    A firm cell leads only if its group's diagnoses differ. If they do not, and the cell only repeats its group's
    overall difference, it is not named at all.
    """
    terms = Vocabulary.of(record, tables)
    groups, effects = group_rows(tables, record).set_index("ethnicity"), tables["effects"]
    cells = effects.assign(reading=readings(effects)).sort_values("p_value", kind="stable").to_dict("records")
    leading, others = [], []
    for reading, cell in ((r, c) for r in CLEAR for c in cells if c["reading"] == r):
        group, name = groups.loc[cell["ethnicity"]], terms.cell(cell["ethnicity"], cell["diagnosis"])
        special = group["varies"] or not terms.diagnosis
        said = _seen(cell, terms), _tests(cell, terms)
        if special and reading == Reading.FIRM:
            leading.append(Finding(name, *said))
        elif special or group["reading"] not in CLEAR or group["side"] != _side(cell):
            doubt = terms.reading(reading) + f", but {terms.diagnosis} may not matter" * (reading == Reading.FIRM)
            others.append(Finding(f"{name} ({doubt})", *said))
    return leading, others


def undecided(effects: pd.DataFrame, terms: Vocabulary) -> str:
    """The cells that are no finding."""
    tally, kind = readings(effects).value_counts(), terms.kind
    sentences = {
        Reading.SUGGESTIVE: f"the interval excludes {kind.null}, but q is not below 0.05",
        Reading.NO_CLEAR_DIFFERENCE: f"the interval lies {kind.band}: no clear difference",
        Reading.TOO_LITTLE_DATA: f"there is too little data, which is no evidence of equal {kind.equal}",
    }
    said = [f"In {plural(tally[key], terms.unit)} {text}." for key, text in sentences.items() if key in tally]
    if Reading.HIDDEN in tally:
        said.append(f"Small counts hide {plural(tally[Reading.HIDDEN], terms.unit)}.")
    return " ".join(said)


def _side(cell: Row) -> int:
    prefix = "within_" * (cell["reading"] == Reading.WITHIN_ONLY)
    return 1 if cell[prefix + "estimate"] > 0 or cell[prefix + "ci_low"] > 0 else -1


def _seen(cell: Row, terms: Vocabulary) -> str:
    """Say a cell's difference in absolute terms.

    The published test can call the odds higher where nobody died, so its direction is not stated as a fact.
    """
    n, way = cell["n"], "higher" if _side(cell) > 0 else "lower"
    kind, seen = terms.kind, _crude(cell, terms)
    if cell["reading"] == Reading.WITHIN_ONLY:
        return f"{way} {terms.within}. {seen}."
    text = f"{'flagged as ' * terms.published}{way}. {seen}"
    if isinstance(kind, Difference) or (pd.isna(cell.get("excess")) and kind.name != "binary"):
        return f"{text}."
    if pd.isna(cell.get("excess")):
        risk = cell["expected"] / n
        return f"{text}, against {percent(risk) if risk >= 0.0005 else 'under 0.1%'} expected."
    sign = 1 if cell["excess"] >= 0 else -1
    size, *limits = (sign * cell[name] / kind.per for name in ("excess", "excess_ci_low", "excess_ci_high"))
    span = " to ".join(number(limit, kind.places) for limit in sorted(limits))
    more, less = ("more per stay", "less per stay") if kind.means else ("more per 100", "fewer per 100")
    return f"{text}: {number(size, kind.places)} {more if sign > 0 else less} ({span})."


def _crude(cell: Row, terms: Vocabulary) -> str:
    kind, total, stays = terms.kind, cell["deaths"], plural(cell["n"], "stay")
    if kind.name == "time":
        return f"Its {stays} had {plural(total, kind.events.removesuffix('s'))}"
    if not kind.means:
        return f"{capital(kind.crude)} was {percent(total / cell['n'])} ({count(total)} of {stays})"
    return f"The mean of {stays} " + (
        "is withheld" if pd.isna(total) else f"was {kind.amount(total / cell['n'])}{kind.units}"
    )


def _tests(cell: Row, terms: Vocabulary) -> str:
    def test(prefix: str) -> str:
        return f"{effect(cell, terms, prefix)}, {stated('q', cell[prefix + 'q_value'])}"

    text = f"{capital(terms.kind.measure)} {test('')}"
    if pd.notna(cell.get("within_q_value")):
        text += f"; {terms.within} {test('within_')}"
    elif cell.get("within_stays") == 0:
        text += f"; {terms.within} it cannot be estimated"
    if cell["reading"] == Reading.MISSING_DATA and pd.notna(cell["recorded_q_value"]):
        text += f"; among recorded stays {test('recorded_')}"
        if pd.notna(both := cell["recorded_within_q_value"]):
            text += f", and {terms.within} too, {stated('q', both)}"
    if pd.notna(cell.get("survivors_ci_low")):
        text += f"; among survivors {effect(cell, terms, 'survivors_')}"
    text += "." if cell["status"] == Status.OK else f". Caution: {terms.status(cell['status'])}."
    if "planted" in cell:
        text += (
            f" Planted: {terms.kind.value(cell['planted'])}." if cell["planted"] else " None was planted: it is false."
        )
    return text
