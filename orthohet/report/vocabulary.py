"""What a run's groups, diagnoses and outcome are called: in its database's words, or in those of the user's table."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from orthohet.report.kinds import DEATH, Kind, kind_for
from orthohet.report.words import capital, listed, quoted, readable
from orthohet.results.evidence import has_hospitals
from orthohet.results.readings import Reading
from orthohet.results.schema import ALL, Tables
from orthohet.status import Status

Record = Mapping[str, Any]
HOSPITAL = re.compile(r"(?i)(.*[\W_])?(hosp(ital)?|facility|site|cent(er|re))[\W_]?(id|name|code|no|number)?")
"""The names of a column that holds hospitals. Any other is called by its own name."""
DESCRIBES_PEOPLE = re.compile(r"(?i)ethni|etni|ra[cçz][ea]|\bsex|gender")
"""The labels of such a grouping can stand before "patients". Those of language or insurance cannot."""
LEVEL = re.compile(r" \(level \d+\)$")
"""A category among the adjusters has a column for each level, whose name ends so."""
CODE = re.compile(r"[A-Za-z]{0,2}[-\d.]*")
ANSWER = re.compile(r"(?i)yes|no|true|false|none")
CATCH_ALL = re.compile(r"(?i)\b(others?|unknown|unable|not|declined|missing|rare|more)\b")
DOUBTFUL = "doubtful"
"""In a figure, this stands for the reading of a difference that failed any check."""
STATUSES = {
    Status.NO_EVENTS: "no {events}: upper limit only",
    Status.NO_EVENTS_OPEN: "no {events}: the interval is open at both ends",
    Status.ALL_EVENTS: "no {others}: lower limit only",
    Status.ALL_EVENTS_OPEN: "no {others}: the interval is open at both ends",
    Status.NO_REFERENCE_EVENTS: "no reference {events}: rests on the model",
    Status.NO_REFERENCE_EVENTS_OPEN: "no reference {events}: the interval is open",
    Status.ALL_REFERENCE_EVENTS: "no reference {others}: rests on the model",
    Status.ALL_REFERENCE_EVENTS_OPEN: "no reference {others}: the interval is open",
    Status.UNRELIABLE: "few {events} or {others}: the interval is unreliable",
    Status.ARTEFACT: "no {events} or no {others}: the estimate is an artefact",
    Status.TOO_FEW_FOR_LASSO: "no estimate: the lasso needs two {events} and two {others} in the group",
    Status.OPEN: "the interval is open at both ends",
    Status.HALF_OPEN: "the interval is open",
}
"""The words for each status whose code does not read well as it is."""


@dataclass(frozen=True)
class Vocabulary:
    """A run's words. The defaults are eICU's.

    Attributes:
        reference: The reference group's name.
        table: Whether the data are the user's own table.
        group: What the groups are. For a table, this and the next two are its own columns' names or labels.
        diagnosis: None if there is none, so that each group is one cell.
        outcome: Its name, and ``kind`` the words for its kind.
        fatal: Whether the outcome is known to be a death. A table's never is.
        time: What the time to it is called.
        mimic: Whether the data are MIMIC-IV's, from one hospital.
        hospitals: Whether stays have a hospital.
        hospital: What one is called, such as "county".
        names: Each diagnosis's name, by its code. ``groups`` and ``covariates`` are likewise.
        columns: The name of each of a table's columns that has one.
        values: For each column, the names of its values.
        incomplete: The columns of V that some stays lack.
        published: Whether the method is one of the two published ones, whose test is not to be trusted.
    """

    reference: str = "Caucasian"
    table: bool = False
    group: str = "ethnicity"
    diagnosis: str | None = "diagnosis"
    outcome: str = "death"
    kind: Kind = DEATH
    fatal: bool = True
    time: str = "time"
    mimic: bool = False
    hospitals: bool = True
    hospital: str = "hospital"
    names: dict[str, str] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    covariates: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    values: dict[str, dict[str, str]] = field(default_factory=dict)
    incomplete: list[str] = field(default_factory=list)
    published: bool = False

    @classmethod
    def of(cls, record: Record, tables: Tables | None = None) -> "Vocabulary":
        """Give the words of the run with this record. With its ``tables``, means get digits that suit their unit."""
        question = record.get("question") or {}
        terms = _of_table(record) if record["source"] == "table" else _of_database(record)
        kind = kind_for(record.get("kind", "binary"), terms.fatal, named="outcome" in question and not terms.table)
        sd = tables["crude"]["sd"].iloc[0] if tables and "sd" in tables.get("crude", ()) else math.nan
        return replace(
            terms,
            kind=kind.sized(sd, question.get("unit", "")),
            time=readable(question.get("time") or record["settings"].get("time") or "time"),
            hospitals=has_hospitals(record),
            covariates=record.get("covariate_names", {}),
            incomplete=record.get("incomplete", []),
            published=record["settings"]["method"] != "calibrated",
        )

    def named(self, tables: Tables) -> Tables:
        """Give the tables with names in place of the codes of groups, levels and columns."""
        tables = {
            key: table.assign(ethnicity=table["ethnicity"].replace(self.groups)) if "ethnicity" in table else table
            for key, table in tables.items()
        }
        levels = tables.get("levels", pd.DataFrame())
        if self.values and len(levels):
            names = [self.values.get(row.covariate, {}).get(row.level, row.level) for row in levels.itertuples()]
            tables["levels"] = levels.assign(level=names)
        if "attrition" in tables:
            headings = list(tables["attrition"])
            names = headings[:2] + [self.groups.get(code, code) for code in headings[2:]]
            rules = {f"{column} recorded": f"{name} recorded" for column, name in self.columns.items()}
            tables["attrition"] = tables["attrition"].replace({"rule": rules}).set_axis(names, axis=1)
        return tables

    # The question.

    @property
    def hospital_death(self) -> bool:
        return self.fatal and self.outcome == "death" and self.kind.name == "binary"

    @property
    def title(self) -> str:
        outcome = self.outcome.removeprefix("the ") if self.kind.means else self.outcome
        what = "Death in hospital" if self.hospital_death else capital(self.kind.title.format(outcome=outcome))
        if not self.diagnosis:
            return f"{what}, by {self.group}"
        joint = ", and by" if " and " in self.group else " and"
        return f"{what}, by {self.group}{joint} {self.diagnosis}"

    @property
    def subject(self) -> str:
        """What is higher or lower in a group."""
        if self.hospital_death:
            return "mortality"
        outcome = self.outcome.removeprefix("the ") if self.kind.means else self.outcome
        return self.kind.subject.format(outcome=outcome)

    @property
    def effects(self) -> str:
        """What the estimates are, such as "odds ratios of death"."""
        return f"{self.kind.measures} {self.kind.of} {self.outcome}"

    @property
    def events(self) -> str:
        return self.kind.events

    @property
    def gap_unit(self) -> str:
        if self.kind.means:
            return self.kind.unit or f"units of {self.outcome}"
        return f"{self.events} per 100 stays"

    # The patients.

    def patients(self, *groups: str) -> str:
        """Name one group's patients, or several groups'."""
        if all(map(self._is_adjective, groups)):
            return f"{listed(groups)} patients"
        if all(map(CODE.fullmatch, groups)):
            return f"{'groups' if len(groups) > 1 else 'group'} {listed(groups)}"
        names = [self._before_group(name) for name in groups]
        return f"the {listed(names)} {'groups' if len(groups) > 1 else 'group'}"

    def _is_adjective(self, name: str) -> bool:
        is_word = not (CODE.fullmatch(name) or ANSWER.fullmatch(name) or CATCH_ALL.search(name))
        return is_word and name[:1].isalpha() and bool(DESCRIBES_PEOPLE.search(self.group))

    def _before_group(self, name: str) -> str:
        if ANSWER.fullmatch(name):
            return quoted(f"{self.group}: {name}")
        return name if name[:1].isalpha() and not CATCH_ALL.search(name) else quoted(name)

    @property
    def reference_patients(self) -> str:
        patients = self.patients(self.reference)
        return patients if self._is_adjective(self.reference) else f"patients in {patients}"

    @property
    def comparable(self) -> str:
        return f"comparable {self.reference_patients}"

    def who(self, group: str, diagnosis: str) -> str:
        """Name a subgroup or a whole group in a sentence. A database's own names are worded to follow "with"."""
        if diagnosis == ALL or not self.diagnosis:
            return self.patients(group)
        if diagnosis in self.names and not self.table:
            return f"{self.patients(group)} with {self.name(diagnosis)}"
        return f"{self.patients(group)} with {self.diagnosis} {quoted(self.name(diagnosis))}"

    def label(self, group: str, diagnosis: str = ALL) -> str:
        """Name a subgroup or a whole group in a table or a figure."""
        name = f"Group {group}" if CODE.fullmatch(group) else group
        return name if diagnosis == ALL or not self.diagnosis else f"{name}, {self.name(diagnosis)}"

    @property
    def unit(self) -> str:
        """What one test is of."""
        return "subgroup" if self.diagnosis else "group"

    @property
    def headings(self) -> list[str]:
        """Those of the columns that name a cell."""
        return [capital(name) for name in (self.group, self.diagnosis) if name]

    def name(self, diagnosis: str) -> str:
        return self.names.get(diagnosis, diagnosis)

    def order(self, diagnosis: str) -> str:
        """A key that sorts diagnoses by name, after the row for all of them."""
        return "" if diagnosis == ALL else self.name(diagnosis).casefold()

    def covariate(self, name: str) -> str:
        return self.covariates.get(name, name)

    # The checks.

    @property
    def within(self) -> str:
        return f"within the same {self.hospital}"

    @property
    def places(self) -> str:
        """What may explain a difference that is not there within hospitals."""
        return "differences between hospitals" if self.hospital == "hospital" else f"differences by {self.hospital}"

    @property
    def unrecorded(self) -> str:
        """What some stays lack. In a database, all of V but age and sex stands for severity."""
        plain = {"age": "age", "female": "sex"}
        columns = [LEVEL.sub("", name) for name in self.incomplete]
        names = [self.covariate(name) if self.table else plain.get(name, "severity") for name in columns]
        return listed(list(dict.fromkeys(names)), "or") or "a covariate"

    @property
    def score(self) -> str:
        return "OASIS" if self.mimic else "APACHE"

    def reading(self, code: str) -> str:
        """Put a reading into words, for a legend."""
        differs = "flagged" if self.published else "differs"
        return {
            Reading.FIRM: differs,
            Reading.BETWEEN_HOSPITALS: f"{differs}, but not clearly {self.within}",
            Reading.MISSING_DATA: f"{differs}, but missing data may explain it",
            Reading.WITHIN_ONLY: f"differs only {self.within}",
            Reading.SUGGESTIVE: "may differ, but could be chance",
            Reading.NO_CLEAR_DIFFERENCE: "no clear difference",
            Reading.TOO_LITTLE_DATA: "too few data to judge",
            Reading.HIDDEN: "hidden to protect a small count",
            DOUBTFUL: f"{differs}, but failed a check",
        }[code]

    def status(self, code: str) -> str:
        if code == Status.TOO_FEW_CLUSTERS and self.kind.name != "binary":
            return "no estimate: too few people"
        if code in STATUSES:
            return STATUSES[Status(code)].format(events=self.events, others=self.kind.others)
        return code


def _of_database(record: Record) -> Vocabulary:
    question = record.get("question") or {}
    replaced = record.get("replaced", [])
    death = record.get("outcome_is_death", "died" not in replaced)
    outcome = question.get("outcome") or ("death" if death else "the outcome")
    return Vocabulary(
        record["reference"],
        group=question.get("group") or ("group" if "ethnicity" in replaced else "ethnicity"),
        diagnosis=question.get("diagnosis") or "diagnosis",
        outcome=outcome,
        fatal=bool(question.get("fatal", death and outcome == "death")),
        mimic=record["source"] == "mimic",
        names=record.get("diagnosis_names") or {},
    )


def _of_table(record: Record) -> Vocabulary:
    settings = record["settings"]
    columns = record.get("labels", {}).get("columns", {})
    values = record.get("labels", {}).get("values", {})
    groups = values.get(settings["group"], {})
    place = columns.get(settings["hospital"], settings["hospital"])
    return Vocabulary(
        groups.get(record["reference"], record["reference"]),
        table=True,
        fatal=False,
        group=readable(columns.get(settings["group"], settings["group"])),
        diagnosis=settings["diagnosis"] and readable(columns.get(settings["diagnosis"], settings["diagnosis"])),
        outcome=_outcome_of_table(settings, columns, values),
        hospital="hospital" if not place or HOSPITAL.fullmatch(place) else readable(place),
        names=values.get(settings["diagnosis"], {}),
        groups=groups,
        columns=columns,
        values=values,
    )


def _outcome_of_table(settings: Record, columns: dict[str, str], values: dict[str, dict[str, str]]) -> str:
    """The user's own name for the outcome, which is that of the event too. Any other name is in quotation marks."""
    column: str = settings["outcome"]
    name = readable(columns.get(column, column))
    if column in (settings.get("labels") or {}).get("columns", {}):
        return str(name)
    events = [values.get(column, {}).get(code, code) for code in settings.get("event") or []]
    return quoted(f"{name}: {listed(events, 'or')}" if events else name)
