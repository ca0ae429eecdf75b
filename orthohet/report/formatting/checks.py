"""The checks as tables. Nothing here knows any one of them."""

from collections import Counter
from itertools import groupby

from orthohet.report.formatting.sheets import Sheet
from orthohet.report.text.slots import fill
from orthohet.report.view import View
from orthohet.report.words import capital, some
from orthohet.results.checks import Checked, Scope
from orthohet.results.retests import Result

RESULTS = {Result.FAILED: "Failed", Result.PASSED: "Passed", Result.NOT_MADE: "Not made"}
MOST_LINES = 5
"""A check's row gives this many figures for each result. The table of every check has the rest."""


def summary(view: View) -> Sheet:
    """Give each check its question, its results, and the figures behind them. Failures come first."""
    rows = []
    for check, judged in groupby(view.checks, key=lambda each: each.check):
        question = fill(check.question, view.terms)
        title = capital(fill(check.title, view.terms))
        for result, lines in figures_by_result(list(judged), view).items():
            rows.append([title, question, RESULTS[result], "\n".join(lines)])
            title = question = ""
    return Sheet("", ["Check", "Question", "Result", "Figure"], rows, labels=2, prose=[2, 3])


def figures_by_result(judged: list[Checked], view: View) -> dict[Result, list[str]]:
    """Write one check's figures, a line for each. Rows with the same figure share a line."""
    figures = {}
    for result in RESULTS:
        names: dict[str, list[str]] = {}
        for each in judged:
            if each.verdict.result == result:
                names.setdefault(fill(each.verdict.figure, view.terms, each.row), []).append(_who(each, view))
        lines = [_line(who, figure) for figure, who in names.items()]
        if len(lines) > MOST_LINES + 1:
            more = sum(map(len, list(names.values())[MOST_LINES:]))
            lines[MOST_LINES:] = [f"The same result for {more:,} more."]
        if lines:
            figures[result] = lines
    return figures


def _who(checked: Checked, view: View) -> str:
    if checked.check.scope == Scope.STUDY:
        return ""
    return view.terms.who(checked.row["ethnicity"], checked.row["diagnosis"])


def _line(who: list[str], figure: str) -> str:
    return capital(f"{some(who, MOST_LINES)}: {figure}" if any(who) else figure)


def every_check(view: View) -> Sheet:
    """Give a row for each check and each group or subgroup that it judged."""
    rows = [
        [
            capital(fill(each.check.title, view.terms)),
            capital(_who(each, view) or "the whole study"),
            RESULTS[each.verdict.result],
            capital(fill(each.verdict.figure, view.terms, each.row)),
        ]
        for each in view.checks
    ]
    caption = "Every check, for each group or subgroup that it applies to."
    return Sheet(caption, ["Check", "Patients", "Result", "Figure"], rows, labels=2, prose=[2, 3])


def tally(view: View) -> Sheet:
    """Count each check's results, for the terminal."""
    rows = []
    for check, judged in groupby(view.checks, key=lambda each: each.check):
        results = Counter(each.verdict.result for each in judged)
        counts = [str(results[result] or "") for result in RESULTS]
        rows.append([capital(fill(check.title, view.terms)), *counts])
    return Sheet("", ["Check", *RESULTS.values()], rows, title="Checks")
