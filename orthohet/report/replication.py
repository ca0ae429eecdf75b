"""What is said of one run's findings, once they are looked up in a run on other data."""

from enum import StrEnum

import pandas as pd

from orthohet.report.formatting.sheets import Sheet
from orthohet.report.view import interval
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import plural, probability
from orthohet.results.evidence import Row
from orthohet.results.schema import ALL


class Fate(StrEnum):
    """The values are the codes in ``replication.csv``."""

    AGAIN = "again"
    SMALLER = "again_smaller"
    CONTRADICTED = "contradicted"
    UNSETTLED = "unsettled"
    NOT_SEEN = "not_seen"
    TOO_LITTLE_DATA = "too_little_data"
    ABSENT = "absent"
    HIDDEN = "hidden"


WORDS: dict[str, str] = {
    Fate.AGAIN: "seen again",
    Fate.SMALLER: "seen again, but smaller",
    Fate.CONTRADICTED: "contradicted",
    Fate.UNSETTLED: "unsettled, as the second run's checks do not all agree",
    Fate.NOT_SEEN: "not seen, despite enough data",
    Fate.TOO_LITTLE_DATA: "too little data to judge",
    Fate.ABSENT: "not in the second run",
    Fate.HIDDEN: "hidden by small counts",
}
CAPTION = (
    "The first run's findings in the second. One is seen again, or contradicted, if a one-sided test says so at 5%, "
    "allowing for all that were looked up (Holm); p is that in the finding's direction. It is smaller, or not seen, "
    "only if the second 95% interval rules out all of the first. The test must pass within hospitals and without "
    "missing values too. This assumes that the runs share no patients."
)


def sentence(table: pd.DataFrame, names: list[str], hidden: int) -> str:
    """How many of the findings met each fate. ``hidden`` more were hidden in the first run."""
    unseen = f" Small counts hide {plural(hidden, 'finding')} of the first run, not looked up." if hidden else ""
    if table.empty:
        return f"The first run ({names[0]}) shows no finding to look up in the second ({names[1]}).{unseen}"
    tally = table["fate"].value_counts()
    parts = "; ".join(f"{text}: {tally[fate]}" for fate, text in WORDS.items() if fate in tally)
    return f"Looked up {plural(len(table), 'finding')} of {names[0]} in {names[1]}. {parts.capitalize()}.{unseen}"


def replication(table: pd.DataFrame, names: list[str], terms: Vocabulary) -> Sheet:
    def line(row: Row) -> list[str]:
        label = terms.label(row["ethnicity"], row["diagnosis"])
        return [
            f"{label}, overall" if row["diagnosis"] == ALL else label,
            terms.reading(row["reading"]),
            terms.kind.interval(*interval(row)),
            terms.kind.interval(*interval(row, "second_")),
            probability(row["p_again"]),
            WORDS[row["fate"]],
        ]

    header = ["Finding", "In the first run", *(f"{name}: {terms.kind.measure}" for name in names), "p", "Reading"]
    return Sheet(CAPTION, header, [line(Row(row)) for row in table.to_dict("records")], labels=2, prose=[5])
