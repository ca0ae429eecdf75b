"""Gather what the tables say of each covariate, and write its summaries with fitting digits."""

import math
from dataclasses import dataclass

from orthohet.report.view import View
from orthohet.report.words import NOTHING, count, number, percent
from orthohet.results.evidence import Row

QUARTILES = ("median", "q1", "q3")
EXACT = 1e-9


@dataclass(frozen=True)
class Covariate:
    """``rows`` has each group's row of ``characteristics``, and ``levels`` each level's stays in each group."""

    name: str
    label: str
    kind: str
    rows: dict[str, Row]
    levels: dict[str, dict[str, float]]

    @property
    def largest_difference(self) -> str:
        sizes = [
            abs(row["standardised_difference"]) for row in self.rows.values() if row.has("standardised_difference")
        ]
        return number(max(sizes)) if sizes else ""

    @property
    def places(self) -> int:
        """Enough to show the spread to two or three figures, alike in all groups."""
        sd = next((row["sd"] for row in self.rows.values() if 0 < row["sd"] < math.inf), 1)
        if sd >= 2:
            return 0 if sd >= 100 else 1
        return max(2, 1 - math.floor(math.log10(sd)))

    @property
    def _places_for_quartiles(self) -> int:
        """Enough to show the distance between the quartiles to two figures."""
        spread = next((row["q3"] - row["q1"] for row in self.rows.values() if row["q3"] > row["q1"]), None)
        return self.places if spread is None else max(0, 1 - math.floor(math.log10(spread)))

    def mean(self, row: Row, is_rounded: bool) -> str:
        """Write a mean and its SD. One that a minimum count rounded to 64 is not given as 64.0."""
        if not row.has("mean"):
            return NOTHING
        places = _needed([row["mean"], row["sd"]], self.places) if is_rounded else self.places
        return f"{number(row['mean'], places)} ({number(row['sd'], places)})"

    def median(self, row: Row) -> str:
        if not row.has("median"):
            return NOTHING
        values = [each[name] for each in (row, *self.rows.values()) for name in QUARTILES]
        places = _needed(values, self._places_for_quartiles)
        return "{} ({} to {})".format(*(number(row[name], places) for name in QUARTILES))


def covariates(view: View) -> list[Covariate]:
    """Give the covariates in the run's order. The diagnoses are counted from the crude table."""
    terms = view.terms
    levels: dict[str, dict[str, dict[str, float]]] = {"diagnosis": {}}
    for cell in sorted(view.crude, key=lambda row: terms.order(row["diagnosis"])):
        if not cell.is_whole_group:
            of_groups = levels["diagnosis"].setdefault(terms.name(cell["diagnosis"]), dict.fromkeys(view.totals, 0.0))
            of_groups[cell["ethnicity"]] = cell["total"]
    for row in view.rows("levels"):
        levels.setdefault(row["covariate"], {}).setdefault(str(row["level"]), {})[row["ethnicity"]] = row["stays"]

    found: dict[str, Covariate] = {}
    for row in view.rows("characteristics"):
        name = row["covariate"]
        if name not in found:
            found[name] = Covariate(name, _label(row, view), row["kind"], {}, levels.get(name, {}))
        found[name].rows[row["ethnicity"]] = row
    return [covariate for covariate in found.values() if terms.diagnosis or covariate.name != "diagnosis"]


def _label(row: Row, view: View) -> str:
    """A 0/1 column with names for its values is called by that of 1."""
    names = view.terms.values.get(row["covariate"])
    if row["kind"] != "share" or not names:
        return str(row["label"])
    return f"{row['label']}: {names['1']}" if "1" in names else f"{row['label']}: not {names.get('0', '0')}"


def n_and_share(stays: float, of: float) -> str:
    if math.isnan(stays) or math.isnan(of) or not stays:
        return count(stays)
    return f"{count(stays)} ({percent(stays / of)})"


def _needed(values: list[float], most: int) -> int:
    """The fewest places that lose nothing of any value."""
    for places in range(most):
        if not any(abs(value - round(value, places)) > EXACT for value in values):
            return places
    return most
