"""A run's answer in a few sentences: each group's overall difference first, then what it depends on, then the cells."""

from itertools import groupby

import numpy as np
import pandas as pd

from orthohet.report.vocabulary import Record, Row, Tables, Vocabulary
from orthohet.report.words import capital, figure, listed, percent, plural, stated
from orthohet.results.readings import FINDINGS, Reading, readings, side
from orthohet.results.retests import LEVEL, ONE_SIDED_LEVEL

CLEAR = (*FINDINGS, Reading.WITHIN_ONLY)
MOST_SLOPES = 2


def headline(tables: Tables, record: Record) -> str:
    terms, groups = Vocabulary.of(record, tables), group_rows(tables, record)
    allowing = f" and allowing for {len(groups)} groups" if len(groups) > 1 else ""
    first, *rest = _overall(groups, terms)
    sentences = [f"Overall, against {terms.comparable}{allowing}, {first}.", *(f"{capital(text)}." for text in rest)]
    sentences += _among_survivors(groups, terms)
    slopes = slope_sentences(tables, terms)
    sentences += slopes[:MOST_SLOPES]
    if terms.diagnosis:
        anything = slopes or len(unsteady(tables)) or groups["reading"].isin([*CLEAR, Reading.HIDDEN]).any()
        sentences += _cells(tables, record, nothing_else=not anything)
    if hidden := record.get("hidden_findings", 0):
        sentences.append(f"{plural(hidden, 'finding')} cannot be shown, because of small counts.")
    return " ".join(sentences)


def group_rows(tables: Tables, record: Record) -> pd.DataFrame:
    """Each group's overall row, with its ``reading``, its ``side``, and whether it ``varies`` with the diagnosis.

    It does not if the diagnoses differ only as their patients' V does. Without diagnoses, a group is its one cell.
    """
    terms = Vocabulary.of(record)
    table = tables["overall" if terms.diagnosis else "effects"]
    reading, blank = readings(table), pd.Series(np.nan, table.index)
    differs = table.get("heterogeneity_p_holm", len(table) * table.get("heterogeneity_p_value", blank)) < LEVEL
    explained = table["ethnicity"].isin(changing(tables)["ethnicity"]) & (table.get("diagnosis_p_holm", 0) >= LEVEL)
    uneven, tested = (
        differs | table["ethnicity"].isin([*changing(tables)["ethnicity"], *unsteady(tables)["ethnicity"]]),
        table.get("heterogeneity_p_value", blank).notna(),
    )
    scope = np.select([uneven, tested], [" on the whole" if terms.kind.means else " on average", " in general"], "")
    direction = side(table)
    if "within_ci_low" in table:
        direction = direction.mask(reading == Reading.WITHIN_ONLY, side(table, "within_"))
    return table.assign(reading=reading, side=direction, differs=differs, varies=differs & ~explained, scope=scope)


def changing(tables: Tables) -> pd.DataFrame:
    """The slopes that are findings, the strongest first."""
    slopes = tables.get("slopes", pd.DataFrame(columns=["ethnicity", "p_value", "q_value"]))
    return slopes[slopes["q_value"] < LEVEL].sort_values("p_value", kind="stable")


def unsteady(tables: Tables) -> pd.DataFrame:
    """The groups whose hazards are clearly not proportional to the reference's."""
    hazards = tables.get("hazards", pd.DataFrame(columns=["ethnicity", "p_holm"]))
    return hazards[hazards["p_holm"] < LEVEL]


def proportionality(tables: Tables, terms: Vocabulary) -> str:
    """What the check of proportional hazards found for each group."""
    names, p = tables["hazards"]["ethnicity"], tables["hazards"]["p_holm"]
    clauses = {
        "it clearly does": p < LEVEL,
        "there is no clear sign that it does, though two periods can hide a change": p >= LEVEL,
        f"that is not checked: the {terms.events} in one period are too few, or hidden": p.isna(),
    }
    said = [f"For {terms.patients(listed([*names[rows]]))} {text}." for text, rows in clauses.items() if rows.any()]
    return " ".join(["Hazards are proportional unless their ratio changes with time.", *said]) + unadjusted_hazards(
        terms
    )


def unadjusted_hazards(terms: Vocabulary) -> str:
    """What follows any word on proportional hazards, if stays have hospitals."""
    place = terms.hospital
    return f" This check is not adjusted for {place}, so a change may come from timing that differs by {place}." * (
        terms.hospitals
    )


def slope_sentences(tables: Tables, terms: Vocabulary) -> list[str]:
    """What each clear slope says. It turns about the group's estimate within hospitals, if there is one."""
    overall = tables["overall"].reindex(columns=["ethnicity", "within_estimate"])
    local = set(overall.dropna()["ethnicity"])

    def sentence(row: Row) -> str:
        name, way = terms.covariate(row["covariate"]), "rises" if row["estimate"] > 0 else "falls"
        text = f"For {terms.patients(row['ethnicity'])} the {terms.kind.measure} "
        text += f"{terms.within} " * (row["ethnicity"] in local)
        if pd.isna(row["low_estimate"]):
            return f"{text}{way} with {name}."
        low, high = terms.kind.value(row["low_estimate"]), terms.kind.value(row["high_estimate"])
        if (row["low"], row["high"]) == (0, 1):
            return f"{text}is about {high} with “{name}”, and {low} without."
        return f"{text}{way} with {name}, from about {low} at {figure(row['low'])} to {high} at {figure(row['high'])}."

    return [sentence(row) for row in changing(tables).to_dict("records")]


def heterogeneity(tables: Tables, record: Record) -> str:
    """Whether diagnoses differ. Empty if there was no test."""
    terms, groups = Vocabulary.of(record, tables), group_rows(tables, record)
    if "heterogeneity_p_value" not in groups or groups["heterogeneity_p_value"].isna().all():
        return ""
    groups["p"] = groups.get("heterogeneity_p_holm", (len(groups) * groups["heterogeneity_p_value"]).clip(upper=1))
    if not groups["differs"].any():
        least = stated("adjusted p", groups["p"].min())
        claim = f"{terms.kind.measure} varies with {terms.diagnosis}"
        return f"There is no clear sign that a group's {claim} (smallest {least})."
    sentences = []
    for varies, part in groups[groups["differs"]].groupby("varies", sort=False):
        names = listed([f"{row.ethnicity} ({stated('adjusted p', row.p)})" for row in part.itertuples()])
        causes = changing(tables).merge(part["ethnicity"])["covariate"].unique() if not varies else []
        cause = f", but {listed([*map(terms.covariate, causes)])} can account for that" if len(causes) else ""
        sentences.append(f"The {terms.kind.measure} varies with {terms.diagnosis} for {names}{cause}.")
    return " ".join(sentences)


def _overall(groups: pd.DataFrame, terms: Vocabulary) -> list[str]:
    """A clause for each set of groups that are read alike, the firmest first."""
    rows = [(list(Reading).index(r["reading"]), _pattern(r, terms), r) for r in groups.to_dict("records")]
    clauses = []
    for (_, (before, after)), alike in groupby(sorted(rows, key=lambda row: row[:2]), lambda row: row[:2]):
        members = [row for *_, row in alike]
        if members[0]["reading"] not in CLEAR:
            names = terms.patients(listed([row["ethnicity"] for row in members]))
        elif terms.keyed:
            names = terms.patients(listed([row["ethnicity"] + _figures(row, terms) for row in members]))
        else:
            names = listed([terms.patients(row["ethnicity"]) + _figures(row, terms) for row in members])
        if members[0]["reading"] == Reading.NO_CLEAR_DIFFERENCE and terms.kind.means:
            # A mean can differ by much and still lie within the bound.
            low, high = min(row["ci_low"] for row in members), max(row["ci_high"] for row in members)
            reach = "the intervals reach" if members[1:] else "the interval reaches"
            after = f" ({reach} from {terms.kind.limit(low)} to {terms.kind.limit(high)})"
        clauses.append(before + names + after)
    return clauses


def _among_survivors(groups: pd.DataFrame, terms: Vocabulary) -> list[str]:
    """Says so if a finding in a length of stay is not there without the deaths."""
    if "survivors_ci_low" not in groups:
        return []
    found = groups["reading"].isin(FINDINGS) & groups["survivors_ci_low"].notna()
    names = listed([*groups["ethnicity"][found & (side(groups, "survivors_") != groups["side"])]])
    return [
        f"The finding for {terms.patients(names)} is not confirmed among survivors, so it may come from deaths."
    ] * bool(names)


def _figures(row: Row, terms: Vocabulary) -> str:
    """A group's estimates, to follow its name."""

    def shown(prefix: str) -> str:
        values = [row.get(prefix + name, np.nan) for name in ("estimate", "ci_low", "ci_high")]
        return terms.kind.interval(*values) if pd.isna(values[0]) else terms.kind.value(values[0])

    within = f"; {terms.within} {shown('within_')}" if pd.notna(row.get("within_ci_low")) else ""
    if within and row.get("within_share", 1) < 0.5:
        within += f", from {percent(row['within_share'], 0)} of its stays"
    survivors = f"; among survivors {shown('survivors_')}" if pd.notna(row.get("survivors_ci_low")) else ""
    return f" ({terms.kind.measure} {shown('')}{within}{survivors})"


def _adjusted(row: Row, test: str, absent: float) -> float:
    """A test's adjusted p-value, in a group's row or a cell's."""
    return next((float(row[test + name]) for name in ("p_holm", "q_value") if test + name in row), absent)


def _pattern(row: Row, terms: Vocabulary) -> tuple[str, str]:
    """The words before and after the groups' names."""
    way = "flagged as " * (terms.published and not terms.diagnosis) + ("higher" if row["side"] > 0 else "lower")
    claim, reading = f"{terms.kind.claim.format(outcome=terms.outcome)} {way}", row["reading"]
    if reading == Reading.FIRM:
        return f"{claim}{row['scope']} for ", f", and that holds {terms.within}" * terms.hospitals
    if reading == Reading.MISSING_DATA:
        return f"{claim} for ", f", but that is not confirmed among {terms.recorded}"
    if reading == Reading.BETWEEN_HOSPITALS:
        if 0 in (row.get("within_stays"), row.get("within_share")):
            return f"{claim} for ", f", but the difference {terms.within} cannot be estimated"
        reversed_ = row["within_ci_low"] > 0 > row["side"] or row["within_ci_high"] < 0 < row["side"]
        if reversed_ and _adjusted(row, "within_", 1) < LEVEL:
            return (
                f"{claim} for ",
                f", but {terms.within} {terms.kind.again} {'lower' if row['side'] > 0 else 'higher'}",
            )
        narrowly = row["within_ci_low"] * row["side"] > 0 and row["within_ci_high"] * row["side"] > 0
        return (
            f"{claim} for ",
            f", but that is not confirmed {terms.within}" + " once the number of tests is allowed for" * narrowly,
        )
    if reading == Reading.WITHIN_ONLY:
        doubted = _adjusted(row, "recorded_within_", 0) >= ONE_SIDED_LEVEL
        doubt = f", and that is not confirmed among {terms.recorded}" * doubted
        return f"{claim.replace('flagged as ', '')} {terms.within} for ", f", though not otherwise{doubt}"
    return {
        Reading.SUGGESTIVE: (
            "for ",
            f" the interval excludes {terms.kind.null}, but that may be chance among so many tests",
        ),
        Reading.NO_CLEAR_DIFFERENCE: ("there is no clear difference for ", ""),
        Reading.TOO_LITTLE_DATA: ("there is too little data to say for ", ""),
        Reading.HIDDEN: ("small counts hide the result for ", ""),
    }[reading]


def _cells(tables: Tables, record: Record, nothing_else: bool) -> list[str]:
    terms, effects, groups = Vocabulary.of(record), tables["effects"], group_rows(tables, record)
    reading, cells = readings(effects), plural(len(effects), "cell")
    tally, firm, varying = reading.value_counts(), reading == Reading.FIRM, groups["ethnicity"][groups["varies"]]
    sentences = [
        f"The {terms.kind.measure} varies with {terms.diagnosis} for {terms.patients(listed([*varying]))}."
    ] * bool(len(varying))
    if reading.isin(CLEAR).any():
        found = "flagged by the published test" if terms.published else "firm"
        special = int((firm & effects["ethnicity"].isin(varying)).sum())
        others = f"{found} in another group" if len(varying) else found
        counts = {
            f"{found} there": special,
            f"{others}, with no clear sign that the group's difference varies with {terms.diagnosis}": (
                int(firm.sum()) - special
            ),
            f"not confirmed {terms.within}": tally.get(Reading.BETWEEN_HOSPITALS, 0),
            f"not confirmed among {terms.recorded}": tally.get(Reading.MISSING_DATA, 0),
            f"seen only {terms.within}": tally.get(Reading.WITHIN_ONLY, 0),
        }
        parts = [f"{n} {'is' if n == 1 else 'are'} {text}" for text, n in counts.items() if n]
        return [*sentences, f"Of the differences in {cells}, {'; '.join(parts)}."] if len(effects) > 1 else []
    if record.get("hidden_findings") or effects["ci_low"].isna().all():
        return sentences
    if Reading.HIDDEN in tally:  # one of those may differ within hospitals alone
        return [*sentences, f"No cell of {len(effects):,} is a finding."]
    allowing = ", once the number of tests is allowed for" if Reading.SUGGESTIVE in tally else ""
    if nothing_else and not sentences:
        return [f"No findings: no cell of {len(effects):,} differs clearly{allowing}."]
    return [*sentences, f"No cell of {len(effects):,} differs clearly on its own{allowing}."]
