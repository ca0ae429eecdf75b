"""What a reader must know beside the findings: failed checks, guesses, and what could not be checked."""

import math

import pandas as pd

from orthohet.report.headline import unadjusted_hazards, unsteady
from orthohet.report.vocabulary import Record, Row, Tables, Vocabulary
from orthohet.report.words import capital, count, figure, listed, percent
from orthohet.results.retests import LEVEL

METHODS = {
    "paper": "This run uses the method as published. Its Wald tests give false findings in cells with few {events}, "
    "far more often than 5% of the time. Check any finding with the default method.",
    "authors": "This run follows the authors' code. Its Wald tests are one-sided, and give false findings in cells "
    "with few {events}. Its odds ratios contrast a cell with the rest of its group, not with the reference alone. "
    "Check any finding with the default method.",
}
EARLIER = (
    "An earlier release wrote this run. Its check within hospitals passed false findings, and it made none for "
    "missing values. Run the study again before you quote it."
)
ONE_HOSPITAL = "MIMIC-IV is one hospital, so nothing is checked within hospitals, and a result need not hold elsewhere."
MANY, MOST_NAMED = 0.1, 40
"""The share of a group without a comparator that is worth saying, and how many columns a sentence names."""


def placebo(record: Record) -> str:
    """The verdict, and what it cannot see. Empty if no placebo was drawn."""
    if not (check := record.get("placebo")):
        return ""
    terms, draws, allowed = Vocabulary.of(record), check["draws"], check["allowed"]
    found = check.get("with_holding", check["with_finding"])
    result = f"{found} of {draws:,} placebo {'study' if draws == 1 else 'studies'} gave a finding"
    result += " that holds" * ("with_holding" in check)
    result += f" ({percent(found / draws, 1).replace('.0%', '%')}; {percent(allowed, 0)} is allowed)"
    if check["with_finding"] > max(found, draws * allowed):
        result += f", and {check['with_finding']} gave one before the check {terms.within}"
    if check["failed"]:
        return f"The placebo check failed: {result}. On these data the test finds differences where there are none."
    if draws * allowed < 1:
        result += f". So few can show only a gross fault; try --placebo {math.ceil(5 / allowed)}"
    elif found > draws * allowed:
        result += ". That excess is within chance"
    verdict = "did not fail" if draws * allowed < 1 else "passed"
    text = f"The placebo check {verdict}: {result}. "
    text += "It relabels reference patients, so it cannot see what its matching misses, or was not recorded."
    if (own := check.get("own_hospitals", 1)) < 1 - MANY:
        text += f" Only {percent(own, 0)} of its stays could come from their group's own {terms.hospital}."
    return text


def placebo_failed(record: Record) -> bool:
    return bool((record.get("placebo") or {}).get("failed"))


def warnings(tables: Tables, record: Record) -> list[str]:
    """What must be read before the findings."""
    terms, method = Vocabulary.of(record), record["settings"]["method"]
    notes = [EARLIER] * ("reading" not in tables["effects"]) + [placebo(record)] * placebo_failed(record)
    for row in tables["overlap"].query("unsupported > 0.1").to_dict("records"):
        causes = row["causes"].split("; ") if pd.notna(row.get("causes")) else []
        notes.append(
            f"{capital(terms.patients(row['ethnicity']))} lack overlap with the reference: "
            f"{percent(row['unsupported'], 0)} are unlike any reference patient"
            + f", most of all in {listed([*map(terms.covariate, causes)])}" * bool(causes)
            + ", so their estimates are extrapolations."
            + " The authors' propensity is fitted in sample, which exaggerates this." * (method == "authors")
        )
    if groups := [row["ethnicity"] + _periods(row, terms) for row in unsteady(tables).to_dict("records")]:
        notes.append(
            f"Hazards are not proportional for {terms.patients(listed(groups))}. "
            "A single hazard ratio is then an average over time, and depends on the length of follow-up."
            + unadjusted_hazards(terms)
        )
    return notes + ([METHODS[method].format(events=terms.events)] if method in METHODS else [])


def _periods(row: Row, terms: Vocabulary) -> str:
    if pd.isna(row["split"]):
        return ""
    early, late = (terms.kind.value(row[f"{period}_estimate"]) for period in ("early", "late"))
    return f" (ratio {early} up to {terms.time} = {figure(row['split'])}, and {late} afterwards)"


def question(record: Record) -> str:
    """What a named outcome is, and what was not adjusted for because of the question."""
    asked, terms = record.get("question") or {}, Vocabulary.of(record)
    names = "; ".join(map(terms.covariate, asked.get("left_out", [])))
    left_out = [f"Not adjusted for: {names}.", asked.get("why_left_out")] if names else []
    return " ".join(filter(None, [asked.get("measured"), *left_out]))


def skipped(tables: Tables, record: Record) -> str:
    """The checks that this outcome does not get."""
    terms = Vocabulary.of(record)
    asked = "outcome" in (record.get("question") or {}) and not {"severity_score", "limits"} & set(tables)
    objections = " The severity score's accuracy and limits on treatment are not checked for this outcome."
    return (terms.kind.skipped + objections * (asked and not terms.table)).strip()


def without_curve(tables: Tables, terms: Vocabulary) -> str:
    drawn = set(tables["survival"]["ethnicity"])
    if not (names := [name for name in tables["overall"]["ethnicity"] if name not in drawn]):
        return ""
    return f"No curve is shown for {terms.patients(listed(names))}: the counts are too small, or hidden."


def deaths_in_stay(tables: Tables) -> str:
    """How a length of stay treats those who die. Empty for any other outcome."""
    if "survivors" not in tables:
        return ""
    text = "Those who die count with their stay until death, so a short stay can be an early death. "
    if tables["survivors"]["ci_low"].isna().all():
        return text + "No figure among survivors is given: the counts are too small, or hidden."
    return text + "Figures among survivors leave them out, though who survives may itself differ between groups."


def guesses(record: Record) -> str:
    """How the columns were read, where nobody said."""
    terms, sentences = Vocabulary.of(record), []
    reasons: dict[str, list[str]] = {}
    if record.get("guessed"):
        names = [terms.covariate(name) for name in record["covariates"] if name != "diagnosis"]
        sentences.append(f"Nobody named the covariates, so they were guessed: {_some(names) or 'none'}.")
    for name, reason in record.get("left_out", {}).items():
        reasons.setdefault(reason, []).append(name)
    if reasons:
        parts = [f"{_some(names)} ({'each ' * (len(names) > 1)}{reason})" for reason, names in reasons.items()]
        sentences.append(f"Left out: {'; '.join(parts)}. To use one, name it in --covariates.")
    return " ".join([*sentences, *record.get("notes", [])])


def _some(names: list[str], most: int = MOST_NAMED) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def caveats(tables: Tables, record: Record) -> str:
    """Who could not be compared, or was not recorded."""
    terms = Vocabulary.of(record)
    parts = [part(tables, terms) for part in (_hospitals, _unrecorded, _unchecked, _unknown_group)]
    return " ".join(filter(None, [deaths_in_stay(tables), *asked_caveats(record), *parts]))


def asked_caveats(record: Record) -> list[str]:
    """Those that follow from the source and the question, whatever the results are."""
    return [ONE_HOSPITAL] * (record.get("source") == "mimic") + (record.get("question") or {}).get("caveats", [])


def caveats_are_grave(tables: Tables, record: Record) -> bool:
    """Whether the question, hospitals or missing values may hide something, so that the caveats must stand out."""
    return any([*asked_caveats(record), *(part(tables, Vocabulary.of(record)) for part in (_hospitals, _unrecorded))])


def _hospitals(tables: Tables, terms: Vocabulary) -> str:
    if terms.mimic:
        return ""
    if not terms.hospitals:
        return (
            "With no --hospital, nothing was checked within hospitals. "
            "If the stays come from several, a difference may be one between hospitals."
        )
    overall = tables["overall"].reindex(columns=["ethnicity", "within_share", "service_share"])
    sentences = []
    if len(few := overall[overall["within_share"] < 1 - MANY]):
        shares = listed([f"{row.ethnicity} ({percent(1 - row.within_share, 0)})" for row in few.itertuples()])
        sentences.append(
            f"Many stays have no reference patient in their own {terms.hospital}: {shares}. "
            f"Figures {terms.within} say nothing of those."
        )
    if len(apart := overall[overall["service_share"] < overall["within_share"] / 2]):
        sentences.append(
            f"For {listed([*apart['ethnicity']])}, most stays meet no reference patient with the same "
            f"{terms.diagnosis} in their {terms.hospital}, so the figures {terms.within} assume that it does about "
            "as well with one as with another."
        )
    return " ".join(sentences)


def _unchecked(tables: Tables, terms: Vocabulary) -> str:
    """A table's covariates that are often missing, and that the check among recorded stays leaves alone."""
    worst = tables["characteristics"].groupby("covariate", sort=False)["missing"].max()
    names = [terms.covariate(name) for name in worst.index[worst > 2 * MANY] if name not in terms.incomplete]
    if not terms.table or not names:
        return ""
    return f"Over a fifth of some group lacks {_some(names, 5)}. That is not checked, and can make a difference."


def _unrecorded(tables: Tables, terms: Vocabulary) -> str:
    if "unrecorded" not in tables:
        return ""
    shares = tables["unrecorded"].set_index("ethnicity")
    unlike = shares[shares["p_value"] * (len(shares) - 1) < LEVEL]
    if unlike.empty:
        return ""
    groups = [f"{name} {percent(shares['share'][name], 0)}" for name in (terms.reference, *unlike.index)]
    detail = ", ".join(groups) if shares["share"][[terms.reference, *unlike.index]].notna().all() else ""
    return f"The groups differ in how often {terms.unrecorded} is missing: {detail or listed([*unlike.index])}."


def _unknown_group(tables: Tables, terms: Vocabulary) -> str:
    if "unknown_group" not in tables or pd.isna((row := tables["unknown_group"].iloc[0])["mortality"]):
        return ""
    totals = tables["mortality"].query("diagnosis == 'All'")[["expired", "total"]].sum()
    against = f", against {percent(totals['expired'] / totals['total'])} in the groups shown" if totals["total"] else ""
    return (
        f"{capital(terms.kind.crude)} was {percent(row['mortality'])} in the {count(row['stays'])} "
        f"{'stay' if row['stays'] == 1 else 'stays'} dropped for an unknown {terms.group}{against}."
    )
