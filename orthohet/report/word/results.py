"""Write the manuscript's results: the patients, the lead, the estimates and the checks, in prose."""

from itertools import groupby

from orthohet.report.formatting.answer import observed
from orthohet.report.formatting.checks import figures_by_result
from orthohet.report.text import about, lead
from orthohet.report.text.slots import fill
from orthohet.report.view import MOST_FINDINGS, View, interval
from orthohet.report.words import NOTHING, count, listed, plural
from orthohet.results.evidence import Row
from orthohet.results.retests import Result

ANSWERS = {Result.FAILED: "failed", Result.PASSED: "passed", Result.NOT_MADE: "was not made"}


def results(view: View) -> dict[str, list[str]]:
    """Give the paragraphs of the results, by their headings."""
    estimates = [_estimate(row, view) for row in (*view.groups, *view.findings[:MOST_FINDINGS])]
    paragraphs = [lead.lead(view), [*estimates, *_how_many_more(view)], lead.variation(view)]
    return {
        "Patients": [" ".join(_patients(view))],
        "Main results": [" ".join(filter(None, sentences)) for sentences in paragraphs if any(sentences)],
        "Checks": _checks(view),
    }


def _patients(view: View) -> list[str]:
    sizes = [f"{count(row['total'])} {view.terms.label(name)}" for name, row in view.totals.items() if row.has("total")]
    return [
        f"We analysed {about.population(view)} (Figure 1).",
        f"By {view.terms.group}, the stays were: {listed(sizes)}.",
        "Table 1 describes them.",
    ]


def _estimate(row: Row, view: View) -> str:
    """Give one row's outcome and its adjusted estimate. It is empty if there is no estimate."""
    terms = view.terms
    effect = _predicate(row, "", view)
    if not effect:
        return ""
    who = terms.who(row["ethnicity"], row["diagnosis"])
    seen = observed(row, terms, "observed_")
    if seen == NOTHING:
        sentence = f"In {who}, the adjusted {terms.kind.measure} {effect}."
    else:
        outcome = f"the mean was {seen}" if terms.kind.means else f"{seen} {terms.kind.observed.lower()}"
        sentence = f"In {who}, {outcome}, and the adjusted {terms.kind.measure} {effect}."
    within = _predicate(row, "within_", view)
    return f"{sentence} Also adjusted for {terms.hospital}, it {within}." if within else sentence


def _predicate(row: Row, prefix: str, view: View) -> str:
    """Say what an estimate was, in words that follow its name. It is empty if the run does not show it."""
    text = view.terms.kind.interval(*interval(row, prefix))
    if text == NOTHING:
        return ""
    if text == "cannot be estimated":
        return "could not be estimated"
    side, is_limit, limit = text.partition(" CI limit ")
    if is_limit:
        return f"could not be estimated, but its {side} 95% limit was {limit}"
    return f"was {text.replace('(', '(95% CI ')}"


def _how_many_more(view: View) -> list[str]:
    sentences = ["Table 2 and Figure 2 give these estimates, and the unadjusted ones."]
    more = len(view.differing) - len(view.findings[:MOST_FINDINGS])
    if more:
        sentences.append(f"The supplement has {plural(more, 'more subgroup')} with a difference.")
    return sentences


def _checks(view: View) -> list[str]:
    """Give each check a paragraph: its question, and the answers with their figures."""
    paragraphs = []
    for check, judged in groupby(view.checks, key=lambda each: each.check):
        sentences = [fill(check.question, view.terms)]
        for result, figures in figures_by_result(list(judged), view).items():
            for who, figure in figures:
                subject = "It" if sentences[1:] else "This check"
                verdict = f"{subject} {ANSWERS[result]} for {who}" if who else f"{subject} {ANSWERS[result]}"
                sentences.append(f"{verdict}: {figure}.")
        paragraphs.append(" ".join(sentences))
    return paragraphs
