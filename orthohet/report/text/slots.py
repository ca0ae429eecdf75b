"""Fill the slots in a check's words. A user's text only ever fills a slot, and is never read for slots itself."""

import re

from orthohet.report import words
from orthohet.report.view import interval
from orthohet.report.vocabulary import Vocabulary
from orthohet.results.evidence import Row

SLOT = re.compile(r"\{(\w+)(?::(\w+))?\}")
UNIT_OF_TIME = re.compile(r"(?<![a-z])(hour|day|week|month|year)s(?![a-z])")


def fill(template: str, terms: Vocabulary, row: Row | None = None) -> str:
    """Fill ``{name}`` with a word of the study, and ``{name:form}`` with one of the row's figures."""
    figures = row or Row()

    def filled(slot: re.Match[str]) -> str:
        name, form = slot.groups()
        return _figure(figures, name, form, terms) if form else _word(name, terms, figures)

    return SLOT.sub(filled, template)


def _word(name: str, terms: Vocabulary, row: Row) -> str:
    if name == "patients":
        return terms.who(row["ethnicity"], row["diagnosis"])
    return {
        "diagnosis": terms.diagnosis or "diagnosis",
        "hospital": terms.hospital,
        "measure": terms.kind.measure,
        "places": terms.places,
        "reference": terms.reference_patients,
        "score": terms.score,
        "unrecorded": terms.unrecorded,
        "within": terms.within,
    }[name]


def _until(time: float, name: str) -> str:
    """Name the period up to a time, in its unit if the time's name gives just one."""
    units = UNIT_OF_TIME.findall(name.lower())
    if len(units) != 1:
        return f"until {words.quoted(name)} reached {words.figure(time)}"
    return f"in the first {units[0]}" if time == 1 else f"in the first {words.figure(time)} {units[0]}s"


def _figure(row: Row, name: str, form: str, terms: Vocabulary) -> str:
    value = row[name]
    match form:
        case "interval":
            return terms.kind.interval(*interval(row, name.removesuffix("estimate")))
        case "effect":
            return terms.kind.value(value)
        case "percent":
            return words.whole_percent(value)
        case "count":
            return words.count(value)
        case "p":
            return words.stated("p", value)
        case "until":
            return _until(value, terms.time)
        case "covariates":
            return words.listed([terms.covariate(code) for code in value.split("; ")])
    raise LookupError(f"A check's words have the unknown form {form}.")
