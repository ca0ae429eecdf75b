"""What a run found, in sentences. The page, the terminal, notebooks and Prefect all say the same."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from orthohet.report.vocabulary import Record, Tables, Vocabulary
from orthohet.report.words import capital, count, interval, percent, plural, ratio, stated

HOLDS, BETWEEN, FINDING = "finding that holds", "finding, possibly between hospitals", "finding"
NOMINAL = "interval excludes 1, but q is not below 0.05"
CLEAR, WEAK, HIDDEN = "no clear difference", "too little data", "hidden: small counts"
FINDINGS = (HOLDS, BETWEEN, FINDING)
METHOD_CAUTIONS = {
    "paper": "This run uses the method as published. Its Wald tests give false findings in cells with few {events}, "
    "far more often than 5% of the time. Check any finding with the default method.",
    "authors": "This run follows the authors' code. Its Wald tests are one-sided, and give false findings in cells "
    "with few {events}. Its odds ratios contrast a cell with the rest of its group, not with the reference alone. "
    "Check any finding with the default method.",
}


class Finding(NamedTuple):
    """``risks`` is the finding in absolute terms, and ``odds`` gives its odds ratios and tests."""

    cell: str
    risks: str
    odds: str
    reading: str


def readings(cells: pd.DataFrame) -> pd.Series:
    """What may be said of each cell. The interval decides, also in old runs whose ``verdict`` it did not."""
    found, holds = cells["verdict"] == FINDING, cells.get("holds", pd.Series(np.nan, cells.index))
    unreliable = cells.get("status", pd.Series("", cells.index)).astype(str).str.contains("unreliable|artefact")
    rules = {
        HIDDEN: cells["verdict"] == HIDDEN,
        HOLDS: found & holds.eq(True),
        BETWEEN: found & holds.eq(False),
        FINDING: found,
        NOMINAL: (cells["ci_low"] > 0) | (cells["ci_high"] < 0),
        CLEAR: (cells["ci_high"] < math.log(3)) & ~unreliable,
    }
    return pd.Series(np.select(list(rules.values()), list(rules), WEAK), cells.index, dtype=str)


def headline(effects: pd.DataFrame, record: Record) -> str:
    terms, tally, hidden = Vocabulary.of(record), readings(effects).value_counts(), record.get("hidden_findings", 0)
    holding, between, plain = (int(tally.get(reading, 0)) for reading in FINDINGS)
    cells, published = plural(len(effects), terms.unit), record["settings"]["method"] != "calibrated"
    if not holding + between + plain + hidden:
        subject = f"none of the {cells} differs" if len(effects) > 1 else f"the one {terms.unit} does not differ"
        allowing = ", once the number of tests is allowed for" if NOMINAL in tally else ""
        return f"No findings: {subject} clearly from {terms.comparable}{allowing}."
    if first := holding + plain:
        text = f"In {first} of {cells}, the odds of {terms.outcome} differ from those of {terms.comparable}"
        if published:
            text = f"The published test flags {first} of {cells} as differing from {terms.comparable}"
        holds = f", and {'this finding holds' if first == 1 else 'these findings hold'} within hospitals."
        sentences = [text + (holds if holding else ".")]
    else:
        shown = f"No finding {'that can be shown ' if hidden else ''}holds within hospitals."
        sentences = [shown] if between else []
    more = "more " * bool(first)
    if between:
        doubt = "false, or " * published + ("a difference" if between == 1 else "differences")
        among = "" if first else f" among the {cells}" * (len(effects) > 1)
        sentences.append(f"{plural(between, more + 'finding')}{among} may be {doubt} between hospitals.")
    if hidden:
        some = plural(hidden, "more finding") if sentences else f"{plural(hidden, 'finding')} among the {cells}"
        sentences.append(f"{some} cannot be shown, because of small counts.")
    return " ".join(sentences)


def others(effects: pd.DataFrame, terms: Vocabulary) -> str:
    """The cells that are no finding."""
    tally = readings(effects).value_counts()
    sentences = {
        NOMINAL: "In {} the interval excludes 1, but q is not below 0.05.",
        CLEAR: "In {} there is no clear difference, and the interval rules out a tripling of the odds.",
        WEAK: "In {} there is too little data to rule out even a tripling of the odds: "
        "that is no evidence of equal risk.",
        HIDDEN: "Small counts hide {}.",
    }
    return " ".join(text.format(plural(tally[key], terms.unit)) for key, text in sentences.items() if key in tally)


def findings(effects: pd.DataFrame, record: Record) -> list[Finding]:
    """Those that hold come first, and then the strongest."""
    terms, published = Vocabulary.of(record), record["settings"]["method"] != "calibrated"
    cells = effects.assign(reading=readings(effects)).sort_values("p_value", kind="stable").to_dict("records")
    return [
        Finding(terms.cell(c["ethnicity"], c["diagnosis"]), _risks(c, terms, published), _odds(c, terms), reading)
        for reading in FINDINGS
        for c in cells
        if c["reading"] == reading
    ]


def _risks(cell: dict[str, Any], terms: Vocabulary, published: bool) -> str:
    """The published test can call the odds higher where nobody died, so its direction is not stated as a fact."""
    n, side = cell["n"], "higher" if cell["estimate"] > 0 or cell["ci_low"] > 0 else "lower"
    risk = cell["expected"] / n
    return (
        f"{'flagged as ' * published}{side}. {capital(terms.risk)} was {percent(cell['deaths'] / n)} "
        f"({count(cell['deaths'])} of {plural(n, 'stay')}), "
        f"against {percent(risk) if risk >= 0.0005 else 'under 0.1%'} expected."
    )


def _odds(cell: dict[str, Any], terms: Vocabulary) -> str:
    text = f"Odds ratio {interval(cell['estimate'], cell['ci_low'], cell['ci_high'])}, {stated('q', cell['q_value'])}"
    if pd.notna(cell.get("within_q_value")):
        within = interval(cell["within_estimate"], cell["within_ci_low"], cell["within_ci_high"])
        text += f"; within hospitals {within}, {stated('q', cell['within_q_value'])}"
    text += "." if cell["status"] == "ok" else f". Caution: {terms.status(cell['status'])}."
    if "planted" in cell:
        text += f" Planted: {ratio(cell['planted'])}." if cell["planted"] else " None was planted: it is false."
    return text


def placebo(record: Record) -> str:
    """Empty if none was drawn."""
    if not (check := record.get("placebo")):
        return ""
    draws, found, allowed = check["draws"], check["with_finding"], check["allowed"]
    result = f"{found} of {draws:,} placebo {'study' if draws == 1 else 'studies'} gave a finding"
    result += f" ({percent(found / draws, 1).replace('.0%', '%')}; {percent(allowed, 0)} is allowed)."
    if check["failed"]:
        return f"The placebo check failed: {result} On these data the test finds differences where there are none."
    if draws * allowed < 1:
        result += f" So few can show only a gross fault; try --placebo {math.ceil(5 / allowed)}."
    elif found > draws * allowed:
        result += " That excess is within chance."
    return f"The placebo check {'did not fail' if draws * allowed < 1 else 'passed'}: {result}"


def cautions(tables: Tables, record: Record) -> list[str]:
    """What must be read before the findings."""
    terms = Vocabulary.of(record)
    notes = [placebo(record)] if placebo_failed(record) else []
    in_sample = " The authors' propensity is fitted in sample, which exaggerates this."
    advice = (
        in_sample if record["settings"]["method"] == "authors" else " Look for a covariate that tells the groups apart."
    )
    notes += [
        f"{capital(terms.patients(row.ethnicity))} lack overlap with the reference: {percent(row.unsupported, 0)} are "
        "unlike any reference patient, so their estimates are extrapolations." + advice
        for row in tables["overlap"].itertuples()
        if row.unsupported > 0.1
    ]
    method = METHOD_CAUTIONS.get(record["settings"]["method"])
    return notes + ([method.format(events=terms.events)] if method else [])


def placebo_failed(record: Record) -> bool:
    return bool((record.get("placebo") or {}).get("failed"))


def left_out(terms: Vocabulary) -> str:
    if terms.hospitals:
        return ""
    return (
        "With no --hospital, these checks were left out: the estimates within hospitals, leaving out each hospital, "
        "and the hospitals' part of the gap. If the stays come from several, a difference may be one between hospitals."
    )


def heterogeneity(overall: pd.DataFrame, terms: Vocabulary) -> str:
    """Empty if there was no test."""
    if "heterogeneity_p_value" not in overall or (tested := overall.dropna(subset="heterogeneity_p_value")).empty:
        return ""
    low = tested[tested["heterogeneity_p_value"] < 0.05]
    if low.empty:
        least = stated("p", tested["heterogeneity_p_value"].min())
        return f"There is no clear sign that a group's odds ratio varies with {terms.diagnosis} (smallest {least})."
    groups = ", ".join(f"{r.ethnicity} ({stated('p', r.heterogeneity_p_value)})" for r in low.itertuples())
    allowing = f" These tests do not allow for there being {len(tested)} of them." if len(tested) > 1 else ""
    return f"The odds ratio seems to vary with {terms.diagnosis} for: {groups}.{allowing}"
