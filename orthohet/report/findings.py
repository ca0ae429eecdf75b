"""What is said of single cells."""

from typing import NamedTuple

import pandas as pd

from orthohet.report.headline import CLEAR, group_rows
from orthohet.report.vocabulary import Record, Row, Tables, Vocabulary
from orthohet.report.words import capital, count, interval, number, percent, plural, ratio, stated
from orthohet.results.readings import Reading, readings
from orthohet.status import Status

SELECTED = "A cell picked as a finding tends to overstate, and so does its interval."


class Finding(NamedTuple):
    """``risks`` is the finding in absolute terms, and ``odds`` gives its odds ratios and tests."""

    cell: str
    risks: str
    odds: str


def findings(tables: Tables, record: Record) -> tuple[list[Finding], list[Finding]]:
    """The cells to lead with, and the others that are worth naming, each with the strongest first.

    A firm cell leads only if its group's diagnoses differ. If they do not, and the cell only repeats its group's
    overall difference, it is not named at all.
    """
    terms = Vocabulary.of(record)
    groups, effects = group_rows(tables, record).set_index("ethnicity"), tables["effects"]
    cells = effects.assign(reading=readings(effects)).sort_values("p_value", kind="stable").to_dict("records")
    leading, others = [], []
    for reading, cell in ((r, c) for r in CLEAR for c in cells if c["reading"] == r):
        group, name = groups.loc[cell["ethnicity"]], terms.cell(cell["ethnicity"], cell["diagnosis"])
        special = group["varies"] or not terms.diagnosis
        said = _risks(cell, terms), _odds(cell, terms)
        if special and reading == Reading.FIRM:
            leading.append(Finding(name, *said))
        elif special or group["reading"] not in CLEAR or group["side"] != _side(cell):
            doubt = terms.reading(reading) + f", but {terms.diagnosis} may not matter" * (reading == Reading.FIRM)
            others.append(Finding(f"{name} ({doubt})", *said))
    return leading, others


def undecided(effects: pd.DataFrame, terms: Vocabulary) -> str:
    """The cells that are no finding."""
    tally = readings(effects).value_counts()
    sentences = {
        Reading.SUGGESTIVE: "In {} the interval excludes 1, but q is not below 0.05.",
        Reading.NO_CLEAR_DIFFERENCE: "In {} the interval lies between a third and 3: no clear difference.",
        Reading.TOO_LITTLE_DATA: "In {} there is too little data, which is no evidence of equal risk.",
        Reading.HIDDEN: "Small counts hide {}.",
    }
    return " ".join(text.format(plural(tally[key], terms.unit)) for key, text in sentences.items() if key in tally)


def _side(cell: Row) -> int:
    prefix = "within_" * (cell["reading"] == Reading.WITHIN_ONLY)
    return 1 if cell[prefix + "estimate"] > 0 or cell[prefix + "ci_low"] > 0 else -1


def _risks(cell: Row, terms: Vocabulary) -> str:
    """Say a cell's difference in absolute terms.

    The published test can call the odds higher where nobody died, so its direction is not stated as a fact.
    """
    n, way = cell["n"], "higher" if _side(cell) > 0 else "lower"
    seen = f"{capital(terms.risk)} was {percent(cell['deaths'] / n)} ({count(cell['deaths'])} of {plural(n, 'stay')})"
    if cell["reading"] == Reading.WITHIN_ONLY:
        return f"{way} {terms.within}. {seen}."
    text = f"{'flagged as ' * terms.published}{way}. {seen}"
    if pd.isna(cell.get("excess")):
        risk = cell["expected"] / n
        return f"{text}, against {percent(risk) if risk >= 0.0005 else 'under 0.1%'} expected."
    sign = 1 if cell["excess"] >= 0 else -1
    size, *limits = (sign * cell[name] for name in ("excess", "excess_ci_low", "excess_ci_high"))
    span = " to ".join(number(limit, 1) for limit in sorted(limits))
    return f"{text}: {number(size, 1)} {'more' if sign > 0 else 'fewer'} per 100 ({span})."


def _odds(cell: Row, terms: Vocabulary) -> str:
    def test(prefix: str) -> str:
        limits = (cell[prefix + name] for name in ("estimate", "ci_low", "ci_high"))
        return f"{interval(*limits)}, {stated('q', cell[prefix + 'q_value'])}"

    text = f"Odds ratio {test('')}"
    if pd.notna(cell.get("within_q_value")):
        text += f"; {terms.within} {test('within_')}"
    elif cell.get("within_stays") == 0:
        text += f"; {terms.within} it cannot be estimated"
    if cell["reading"] == Reading.MISSING_DATA and pd.notna(cell["recorded_q_value"]):
        text += f"; among recorded stays {test('recorded_')}"
        if pd.notna(both := cell["recorded_within_q_value"]):
            text += f", and {terms.within} too, {stated('q', both)}"
    text += "." if cell["status"] == Status.OK else f". Caution: {terms.status(cell['status'])}."
    if "planted" in cell:
        text += f" Planted: {ratio(cell['planted'])}." if cell["planted"] else " None was planted: it is false."
    return text
