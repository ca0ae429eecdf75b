"""Say what a reader must know beside the answer, and what whoever ran the study can do about it."""

from orthohet.report.text.slots import fill
from orthohet.report.view import View
from orthohet.report.vocabulary import Record
from orthohet.report.words import capital, percent, plural, some
from orthohet.results.checks import FEWEST_DRAWS
from orthohet.results.evidence import Row
from orthohet.results.readings import Reading

PUBLISHED = {
    "paper": "This run uses the method as it was published. Where there are few {events}, its test finds differences "
    "that are not there far more often than it should.",
    "authors": "This run follows the code of the method's authors. Its tests are one-sided, and where there are few "
    "{events} they find differences that are not there. A subgroup's odds ratio sets it against the rest of its own "
    "group as well as against the reference.",
}
EARLIER = (
    "An earlier release wrote this run. Its check within hospitals passed false findings, and it made none for "
    "missing values. Run the study again before you quote it."
)
ONE_HOSPITAL = "MIMIC-IV is one hospital, so a result need not hold elsewhere."
NO_HOSPITALS = (
    "Patients were not compared within the same hospital, so differences between hospitals could distort the results."
)
OFTEN_MISSING = 0.2
"""A table's covariate is named if some group lacks it in more than this share of stays."""
ENOUGH_DRAWS = 100


def warnings(view: View, with_advice: bool = False) -> list[str]:
    """Give what can change the answer, and so comes before it."""
    terms = view.terms
    said = [] if "reading" in view.tables["effects"] else [EARLIER]
    for _, row, verdict in reversed(view.checks):  # the negative control is declared last, and matters most
        if verdict.warning:
            said.append(fill(verdict.warning, terms, row))
    if terms.published:
        said.append(PUBLISHED[view.record["settings"]["method"]].format(events=terms.events))
    grave = tuple(notice["text"] for notice in view.record.get("notices", []) if notice["grave"])
    if with_advice:  # a warning begins with its notice
        return said + [warning for warning in view.record.get("warnings", []) if warning.startswith(grave)]
    return [*said, *grave]


def doubts(view: View) -> list[str]:
    """Give the main reasons to doubt the answer that no check can remove."""
    return [*limits_of_design(view), last_word([*view.groups, *view.cells])]


def limits_of_design(view: View) -> list[str]:
    """Give those that hold whatever the results are."""
    terms = view.terms
    said = asked_caveats(view.record)
    if view.record.get("guessed"):
        said.append("The characteristics were chosen automatically, and some may be known only after admission.")
    if terms.table and not terms.hospitals:
        said.append(NO_HOSPITALS)
    if "survivors" in view.tables:
        said.append("A short stay can mean an early death.")
    return said


def last_word(rows: list[Row]) -> str:
    if any(row.differs for row in rows):
        return "These are associations: something that was not recorded could explain them."
    return "A real difference could have been missed."


def asked_caveats(record: Record) -> list[str]:
    """Give those that follow from the source and the question, whatever the results are."""
    caveats = list((record.get("question") or {}).get("caveats", []))
    return [ONE_HOSPITAL, *caveats] if record["source"] == "mimic" else caveats


def lesser_notes(view: View) -> list[str]:
    """Give what comes with the checks: who was not recorded, and how the data were read."""
    notices = [notice["text"] for notice in view.record.get("notices", []) if not notice["grave"]]
    return [*_often_missing(view), *_unknown_group(view), *notices]


def _often_missing(view: View) -> list[str]:
    """Name a table's covariates that are often missing, and that the check for missing data leaves alone."""
    terms = view.terms
    worst = view.tables["characteristics"].groupby("covariate", sort=False)["missing"].max()
    names = [terms.covariate(name) for name in worst.index[worst > OFTEN_MISSING] if name not in terms.incomplete]
    if not terms.table or not names:
        return []
    return [f"Over a fifth of some group lacks {some(names, 5)}. That is not checked, and can make a difference."]


def _unknown_group(view: View) -> list[str]:
    """Give the mortality of the stays that were dropped for an unknown group, which can go with dying early."""
    terms = view.terms
    shown = [row for row in view.totals.values() if row.has("expired")]
    sentences = []
    for row in view.rows("unknown_group"):
        if not row.has("mortality"):
            continue
        dropped = f"the {plural(row['stays'], 'stay')} left out for an unknown {terms.group}"
        sentences.append(f"{capital(terms.kind.crude)} was {percent(row['mortality'])} in {dropped}.")
        if shown:
            share = sum(group["expired"] for group in shown) / sum(group["total"] for group in shown)
            sentences[-1] += f" In the groups shown it was {percent(share)}."
    return sentences


def advice(view: View) -> list[str]:
    """Give the flags that would answer some of the doubts. This is for the terminal, and never for the page."""
    terms = view.terms
    record = view.record
    said = []
    if record.get("guessed") or record.get("left_out"):
        said.append("To choose the covariates yourself, name them with --covariates.")
    if terms.table and not terms.hospitals:
        said.append("If the stays come from several hospitals, name that column with --hospital.")
    if terms.published:
        said.append("Check any finding with the default method, by leaving --method out.")
    if record.get("placebo", {}).get("draws", FEWEST_DRAWS) < FEWEST_DRAWS:
        said.append(f"For a negative control that can pass, try --placebo {ENOUGH_DRAWS}.")
    if any(cell["reading"] == Reading.FIRM for cell in view.cells) and not record["settings"].get("robustness"):
        said.append("To see how the findings move with the learner and the seed, run again with --robustness.")
    return said
