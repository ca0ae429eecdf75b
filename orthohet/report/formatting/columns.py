"""Build a formatted table from rows and a list of columns."""

from collections.abc import Callable
from typing import Any, NamedTuple

from orthohet.report.formatting.sheets import Sheet
from orthohet.report.view import INTERVAL
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import capital
from orthohet.results.evidence import Row


class Column(NamedTuple):
    """``show`` writes a row's cell. The column is sorted by ``key``, and left out if no row has that figure."""

    heading: str
    key: str
    show: Callable[[Row], str]
    is_text: bool = False

    def has_figure(self, row: Row) -> bool:
        return row.has(self.key) or row.has(self.key.replace("estimate", "ci_low"))  # an effect may have only a limit


def plain(heading: str, key: str, show: Callable[[Any], str], is_text: bool = False) -> Column:
    """A column of one figure."""
    return Column(heading, key, lambda row: show(row[key]), is_text)


def effect(terms: Vocabulary, heading: str = "", prefix: str = "") -> Column:
    """A column of estimates with their intervals."""
    return Column(
        heading or f"{capital(terms.kind.measure)} (95% CI)",
        prefix + "estimate",
        lambda row: terms.kind.interval(*(row[prefix + name] for name in INTERVAL)),
    )


def within(terms: Vocabulary, heading: str, rows: list[Row]) -> Column:
    """The column of estimates within hospitals. It stays if none could be made, so as to say that."""
    column = effect(terms, heading, "within_")

    def is_apart(row: Row) -> bool:
        return 0 in (row["within_stays"], row["within_share"])

    def show(row: Row) -> str:
        return "cannot be estimated" if is_apart(row) else column.show(row)

    return Column(heading, "ethnicity" if any(map(is_apart, rows)) else column.key, show)


def tabulate(
    caption: str, rows: list[Row], labels: list[Column], figures: list[Column], sortable: bool = False
) -> Sheet:
    """Make a table of the ``labels``, and of those ``figures`` that some row has."""
    columns = labels + [column for column in figures if any(map(column.has_figure, rows))]
    order = {}
    for i, column in enumerate(columns):
        keys = [row[column.key] for row in rows]
        if sortable and not column.is_text and not any(isinstance(key, str) for key in keys):
            order[i] = keys
    return Sheet(
        caption,
        header=[column.heading for column in columns],
        rows=[[column.show(row) for column in columns] for row in rows],
        labels=len(labels),
        order=order,
        prose=[i for i, column in enumerate(columns) if column.is_text],
    )


def group_label(terms: Vocabulary) -> list[Column]:
    return [plain(terms.headings[0], "ethnicity", str, is_text=True)]


def cell_labels(terms: Vocabulary) -> list[Column]:
    if not terms.diagnosis:
        return group_label(terms)
    return [*group_label(terms), plain(terms.headings[1], "diagnosis", terms.name, is_text=True)]
