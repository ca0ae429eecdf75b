"""Say what was studied: the data, the patients, and what makes two of them comparable."""

import re

import pandas as pd

from orthohet.report.view import View
from orthohet.report.vocabulary import Record, Vocabulary
from orthohet.report.words import listed, plural, readable, some

DATA = {
    "synthetic": "Synthetic data. These patients were made up, and say nothing about real people.",
    "demo": "Real patients: a public sample of eICU, a US intensive care database. It is too small to settle anything.",
    "full": "The eICU Collaborative Research Database (files with the stays and people of version 2.0).",
    "table": "The data are a table that was given to the study, with a row for each stay.",
    "other": "Files in eICU's format that are neither the whole database nor its demo.",
    "mimic_demo": "Real patients: a public sample of MIMIC-IV, from a US hospital. It can settle nothing.",
    "mimic_2": "MIMIC-IV (files with the ICU stays and people of version 2.2).",
    "mimic_3": "MIMIC-IV (files with the ICU stays and people of version 3.0 or 3.1).",
    "mimic_other": "Files in MIMIC-IV's format that are neither a whole release from 2.2 to 3.1 nor its demo.",
}
MOST_COMPARED = 6
"""The first screen names this many covariates, and counts the rest."""
MOST_NAMED = 40
SEVERITY = re.compile(r"apache|oasis|physiology_points")
"""The names of a database's severity scores."""
SECOND_READING = " (as categories)"
"""How the name ends of a table's column that is read both as a number and as categories."""


def data_notice(record: Record) -> str:
    """Say what the data are, with their credit."""
    return " ".join(filter(None, [*files(record), notice_for_readers(record)]))


def notice_for_readers(record: Record) -> str:
    """Say the same without the names of files, which tell a reader nothing. It may be empty."""
    notice = "" if record["data_kind"] == "table" else DATA[record["data_kind"]]
    return " ".join(filter(None, [notice, record["settings"].get("credit")]))


def files(record: Record) -> list[str]:
    """Name the files of a user's own table."""
    if record["data_kind"] != "table":
        return []
    return [f"Data: {', '.join(entry['file'] for entry in record['inputs'].values())}."]


def population(view: View) -> str:
    """Count the stays, the patients and the hospitals, and give the years, as far as they are known."""
    terms = view.terms
    known = view.record.get("population", {})
    stays = view.tables["attrition"]["stays"].iloc[-1]
    stay = "stay" if terms.table else "ICU stay"
    if pd.isna(stays):
        text = f"an undisclosed number of {stay}s"
    elif known.get("people") == stays:
        text = f"{plural(stays, 'patient')} with one {stay} each"
    elif "people" in known:
        text = f"{plural(stays, stay)} of {plural(known['people'], 'patient')}"
    else:
        text = plural(stays, stay)

    if terms.mimic:
        text += " in one hospital"
    elif "hospitals" in known and terms.hospital.isascii() and terms.hospital.isalpha():
        text += f" in {plural(known['hospitals'], terms.hospital.lower().removesuffix('s'))}"
    elif "hospitals" in known:
        text += f" in {plural(known['hospitals'], 'place')} ({terms.hospital})"
    if "years" in known:
        text += ", " + " to ".join(str(year) for year in dict.fromkeys(known["years"]))
    return text


def covariates(view: View) -> list[str]:
    """The covariates that were adjusted for, by their codes. The diagnosis is not among them."""
    names = view.record.get("covariates") or list(dict.fromkeys(view.tables["characteristics"]["covariate"]))
    return [name for name in names if name != "diagnosis" and not name.endswith(SECOND_READING)]


def comparable(view: View) -> str:
    """Say on what patients were compared."""
    terms = view.terms
    names = covariates(view)
    if terms.table:
        named = [readable(terms.covariate(name)) for name in names]
        named = named if len(named) <= MOST_COMPARED + 2 else named[:MOST_COMPARED]
        others = len(names) - len(named)
    else:
        scores = [name for name in names if SEVERITY.match(name)]
        plain = {"age": "age", "female": "sex"} | dict.fromkeys(scores, "severity of illness")
        named = list(dict.fromkeys(word for name, word in plain.items() if name in names))
        others = len(set(names) - set(plain))
    if terms.diagnosis:
        named.insert(0, terms.diagnosis)
    if not named and not others:
        return "Nothing was adjusted for, so the groups may differ in many other ways."
    if others:
        named.append(plural(others, "other characteristic" if named else "characteristic"))
    return f"“Comparable” means after adjustment for {listed(named)}."


def question(record: Record) -> list[str]:
    """Say what a named outcome is, and what was not adjusted for because of the question."""
    asked = record.get("question") or {}
    sentences = [asked["measured"]] if "measured" in asked else []
    if asked.get("left_out"):
        names = map(Vocabulary.of(record).covariate, asked["left_out"])
        sentences.append(f"Not adjusted for: {'; '.join(names)}.")
        sentences.append(asked["why_left_out"])
    return sentences


def column_notes(record: Record) -> list[str]:
    """Say how a table's columns were read, where nobody had said."""
    sentences = []
    if record.get("guessed"):
        terms = Vocabulary.of(record)
        names = [terms.covariate(name) for name in record["covariates"] if name != "diagnosis"]
        sentences.append(f"Nobody named the covariates, so they were guessed: {some(names, MOST_NAMED) or 'none'}.")
    by_reason: dict[str, list[str]] = {}
    for name, reason in record.get("left_out", {}).items():
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        subject = "each" if len(names) > 1 else "it"
        sentences.append(f"Left out, since {subject} {reason}: {some(names, MOST_NAMED)}.")
    return sentences + record.get("notes", [])


def hiding(view: View) -> str:
    """Say why some figures are hidden. It is empty if there is no minimum count."""
    if not view.min_cell:
        return ""
    return f"For privacy, results that could reveal a count of fewer than {view.min_cell} patients are hidden."
