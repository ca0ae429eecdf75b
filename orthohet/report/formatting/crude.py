"""The tables of crude outcomes, which are adjusted for nothing."""

import pandas as pd

from orthohet.report.formatting.answer import observed
from orthohet.report.formatting.columns import Column, cell_labels, plain, tabulate
from orthohet.report.formatting.sheets import Sheet
from orthohet.report.view import View
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import NOTHING, capital, count, number, percent, significant
from orthohet.results.evidence import Row
from orthohet.results.schema import ALL


def _rows(view: View) -> list[Row]:
    return [row for row in view.crude if view.terms.diagnosis or row.is_whole_group]


def mortality(view: View) -> Sheet:
    """The crude table of a binary outcome. The paper's one-sided tests are given only in a study of the paper."""
    terms = view.terms
    crude = terms.kind.crude
    figures = [
        plain("Survived" if terms.fatal else "No event", "alive", count),
        plain("Died" if terms.fatal else "Event", "expired", count),
        plain("Total", "total", count),
        plain(capital(crude), "mortality", lambda share: percent(share, 2)),
        plain("Difference", "difference", lambda value: number(value, 4)),
    ]
    caption = f"Crude {crude}, adjusted for nothing."
    if view.about_paper:
        figures.append(plain("p (z-test)", "p_value", lambda value: number(value, 4)))
        figures.append(plain("p (exact)", "p_exact", lambda value: number(value, 4)))
        caption += (
            f" Both p-values are one-sided, for {crude} lower than the reference's. "
            f"With few {terms.events}, prefer the exact test."
        )
    return tabulate(caption, _rows(view), cell_labels(terms), figures, sortable=True)


def crude(view: View) -> Sheet:
    """The crude table of any other outcome."""
    terms = view.terms
    amount = terms.kind.amount
    figures = [
        plain("Stays", "total", count),
        plain("Mean", "mean", amount),
        plain("SD", "sd", amount),
        Column("Median (quartiles)", "median", lambda row: quartiles(row, terms)),
        plain("Ratio of means", "ratio", number),
        plain("Difference in means", "difference", amount),
        plain(capital(terms.events), "events", count),
        plain(f"Sum of {terms.time}", "follow_up", lambda value: significant(value, 4)),
        plain("Rate for one unit", "rate", significant),
    ]
    caption = f"Crude figures for {terms.outcome}, adjusted for nothing."
    return tabulate(caption, _rows(view), cell_labels(terms), figures, sortable=True).explaining_dashes()


def quartiles(row: Row, terms: Vocabulary) -> str:
    """Write the outcome's median and quartiles."""
    if not row.has("median"):
        return NOTHING
    values = [row[name] for name in ("median", "q1", "q3")]
    show = count if all(value % 1 == 0 for value in values) else terms.kind.amount
    return "{} ({} to {})".format(*map(show, values))


def counts(view: View) -> Sheet:
    """The crude table in a fifth of its length: a row for each diagnosis, and a column for each group."""
    terms = view.terms

    def show(row: Row) -> str:
        if not row.has("total"):
            return "hidden"
        return f"{observed(row, terms)} ({count(row['total'])})" if terms.kind.means else observed(row, terms)

    texts = {(row["ethnicity"], row["diagnosis"]): show(row) for row in view.crude}
    codes = sorted({row["diagnosis"] for row in view.crude}, key=terms.order)
    rows = [[terms.name(code), *(texts.get((group, code), "no stays") for group in view.totals)] for code in codes]
    caption = "Mean (stays), adjusted for nothing." if terms.kind.means else f"{capital(terms.events)} and stays."
    if any(NOTHING in text for text in texts.values()):
        caption += " A dash would give the values of one or two people."
    return Sheet(caption, [terms.headings[-1], *view.totals], rows)


def cell_sizes(crude_counts: pd.DataFrame, hidden: set[tuple[str, str]], terms: Vocabulary) -> Sheet:
    """Count each cell's events and stays, before any run."""
    table = crude_counts
    if "alive" in table:
        table = table.assign(events=table["expired"], total=table["alive"] + table["expired"])
    counted = [name for name in ("events", "total") if name in table]
    sizes = {
        cell: "hidden" if cell in hidden else " / ".join(map(count, row))
        for cell, row in table.set_index(["ethnicity", "diagnosis"])[counted].iterrows()
    }
    groups = list(dict.fromkeys(table["ethnicity"]))
    diagnoses = list(dict.fromkeys(table["diagnosis"])) if terms.diagnosis else [ALL]
    rows = [[terms.name(code), *(sizes.get((group, code), NOTHING) for group in groups)] for code in diagnoses]
    what = f"{capital(terms.events)} / stays" if "events" in table else "Stays"
    header = [terms.headings[-1], *(terms.groups.get(code, code) for code in groups)]
    return Sheet(f"{what} in each {terms.unit}.", header, rows)
