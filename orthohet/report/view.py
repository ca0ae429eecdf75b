"""A run as the report sees it: its tables with names for codes, its words, and its rows with their checks."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from orthohet.report.vocabulary import DOUBTFUL, Record, Vocabulary
from orthohet.results import evidence
from orthohet.results.checks import Checked, Scope, make_checks
from orthohet.results.evidence import Row
from orthohet.results.readings import FINDINGS, Reading
from orthohet.results.schema import ALL, Tables, crude_of
from orthohet.status import Status

MOST_FINDINGS = 10
"""The first screen shows this many subgroups, and says how many more follow."""
INTERVAL = ("estimate", "ci_low", "ci_high")


@dataclass(frozen=True)
class View:
    """Every part of the report is made from this, for a run of any release."""

    tables: Tables
    record: Record
    terms: Vocabulary

    @classmethod
    def of(cls, tables: Tables, record: Record) -> "View":
        terms = Vocabulary.of(record, tables)
        return cls(terms.named(tables), record, terms)

    @property
    def synthetic(self) -> bool:
        return bool(self.record["data_kind"] == "synthetic")

    @property
    def min_cell(self) -> int:
        return int(self.record["settings"].get("min_cell") or 0)

    @property
    def about_paper(self) -> bool:
        """Whether the paper's own tests and estimates belong on the page."""
        return self.terms.published or "paper" in self.tables

    @cached_property
    def crude(self) -> list[Row]:
        """The crude table's rows, in each group by the names of their diagnoses."""
        return self._by_name([Row(row) for row in crude_of(self.tables).to_dict("records")])

    @cached_property
    def totals(self) -> dict[str, Row]:
        """Each group's crude row, with the reference first. Its size may be shown though its outcomes are not."""
        sizes = self.tables["attrition"].iloc[-1, 2:]
        totals = {row["ethnicity"]: Row(row) for row in self.crude if row.is_whole_group}
        for name, row in totals.items():
            if not row.has("total") and name in sizes and "ethnicity" not in self.record.get("returned", []):
                row["total"] = sizes[name]
        return totals

    @cached_property
    def groups(self) -> list[Row]:
        """Each minority as a whole."""
        return evidence.group_rows(self.tables, self.record)

    @cached_property
    def cells(self) -> list[Row]:
        """Each cell of a minority, in each group by the names of their diagnoses."""
        return self._by_name(evidence.cell_rows(self.tables))

    def _by_name(self, rows: list[Row]) -> list[Row]:
        groups = list(dict.fromkeys(row["ethnicity"] for row in rows))
        return sorted(rows, key=lambda row: (groups.index(row["ethnicity"]), self.terms.order(row["diagnosis"])))

    def group_of(self, cell: Row) -> Row:
        return next(group for group in self.groups if group["ethnicity"] == cell["ethnicity"])

    @cached_property
    def checks(self) -> list[Checked]:
        return make_checks(self.groups, self.cells, self.record)

    @cached_property
    def _failures(self) -> dict[tuple[str, str], list[Checked]]:
        failures = defaultdict(list)
        for checked in self.checks:
            if checked.failed and checked.check.scope == Scope.DIFFERENCE:
                failures[checked.row["ethnicity"], checked.row["diagnosis"]].append(checked)
        return failures

    def failed(self, row: Row) -> list[Checked]:
        """The checks that this row's difference failed, the most important first."""
        return self._failures.get((row["ethnicity"], row["diagnosis"] if self.terms.diagnosis else ALL), [])

    @cached_property
    def differing(self) -> list[Row]:
        """The subgroups that differ. Those that passed their checks come first, and then the strongest."""
        if not self.terms.diagnosis:
            return []

        def rank(cell: Row) -> tuple[bool, bool, float]:
            p_value = cell["within_p_value" if cell["reading"] == Reading.WITHIN_ONLY else "p_value"]
            return is_artefact(cell), bool(self.failed(cell)), p_value

        return sorted((cell for cell in self.cells if cell.differs), key=rank)

    @cached_property
    def findings(self) -> list[Row]:
        """Those of them that say more than their group's overall result does."""
        return [cell for cell in self.differing if not self._repeats_group(cell)]

    def _repeats_group(self, cell: Row) -> bool:
        """Whether the whole group differs in this way, as surely, and with no sign that the diagnosis matters."""
        group = self.group_of(cell)
        if not group.differs or group["side"] != cell["side"] or group["varies"]:
            return False
        # Only the retests behind a reading are corrected for many cells. Of the others, some cell passes by chance.
        group_is_doubtful = group["reading"] in (Reading.BETWEEN_HOSPITALS, Reading.MISSING_DATA)
        return not (group_is_doubtful and cell["reading"] == Reading.FIRM and not self.failed(cell))

    def as_drawn(self, row: Row) -> Row:
        """The row with the reading that a figure gives it. An artefact says no more than too few data do."""
        if is_artefact(row):
            return Row(row, reading=Reading.TOO_LITTLE_DATA)
        is_doubtful = row["reading"] in FINDINGS and self.failed(row)
        return Row(row, reading=DOUBTFUL) if is_doubtful else row

    def rows(self, name: str) -> list[Row]:
        """The rows of a table, if the run has it."""
        return [Row(row) for row in self.tables.get(name, pd.DataFrame()).to_dict("records")]


def is_artefact(row: Row) -> bool:
    return bool(row["status"] == Status.ARTEFACT)


def interval(row: Row, prefix: str = "") -> tuple[float, float, float]:
    """An estimate and its limits, as a figure or a summary may show them. An artefact has none."""
    if not prefix and is_artefact(row):
        return math.nan, math.nan, math.nan
    estimate, low, high = (float(row[prefix + name]) for name in INTERVAL)
    return estimate, low, high
