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
        for result, figures in figures_by_result(list(judged), view).items():
            lines = [capital(f"{who}: {figure}" if who else figure) for who, figure in figures]
            rows.append([title, question, RESULTS[result], "\n".join(lines)])
            title = question = ""
    looks = ["failed" if row[2] == RESULTS[Result.FAILED] else "" for row in rows]
    return Sheet("", ["Check", "Question", "Result", "Figure"], rows, labels=2, prose=[2, 3], looks=looks)


def figures_by_result(judged: list[Checked], view: View) -> dict[Result, list[tuple[str, str]]]:
    """Give one check's figures, each with the patients that it is of. Rows with the same figure are named together."""
    found = {}
    for result in RESULTS:
        alike: dict[str, list[Checked]] = {}
        for each in judged:
            if each.verdict.result == result:
                alike.setdefault(fill(each.verdict.figure, view.terms, each.row), []).append(each)
        figures = [(_together(members, view), figure) for figure, members in alike.items()]
        if len(figures) > MOST_LINES + 1:
            more = sum(map(len, list(alike.values())[MOST_LINES:]))
            figures[MOST_LINES:] = [(f"{more:,} more", "see the table of every check")]
        if figures:
            found[result] = figures
    return found


def _who(checked: Checked, view: View) -> str:
    if checked.check.scope == Scope.STUDY:
        return ""
    return view.terms.who(checked.row["ethnicity"], checked.row["diagnosis"])


def _together(members: list[Checked], view: View) -> str:
    if len(members) == 1 or not all(each.row.is_whole_group for each in members):
        return some([_who(each, view) for each in members], MOST_LINES)
    if len(members) == len(view.groups):
        return "every group"
    return view.terms.patients(*(each.row["ethnicity"] for each in members))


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


def failures(view: View) -> list[str]:
    """Give the figure behind each check that failed, a line for each."""
    lines = []
    for check, judged in groupby(view.checks, key=lambda each: each.check):
        title = capital(fill(check.title, view.terms))
        for who, figure in figures_by_result(list(judged), view).get(Result.FAILED, []):
            lines.append(f"{title}, failed for {who or 'the study'}: {figure}.")
    return lines
