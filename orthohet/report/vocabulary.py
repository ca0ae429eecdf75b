"""What a run's groups, diagnoses and outcome are called: in its database's words, or in those of the user's table."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from orthohet.report.kinds import DEATH, Kind, kind_for
from orthohet.report.words import capital, listed
from orthohet.results.readings import Reading
from orthohet.results.schema import ALL, CELL
from orthohet.status import Status

Record = Mapping[str, Any]
Row = dict[str, Any]
Tables = dict[str, pd.DataFrame]
HOSPITAL = re.compile(
    r"(.*[\W_])?(hosp(ital)?|facility|site|cent(er|re))[\W_]?(id|name|code|no|number)?", re.IGNORECASE
)
"""The names of a column that holds hospitals. Any other is called by its own name."""
ADJECTIVES = ("ethnicity", "race", "sex", "ethnicity and sex", "race and sex", "group")
"""The groupings of a database whose labels can stand before "patients"."""
STATUSES = {
    Status.NO_EVENTS: "no {events}: upper limit only",
    Status.NO_EVENTS_OPEN: "no {events}: the interval is open at both ends",
    Status.ALL_EVENTS: "no {others}: lower limit only",
    Status.ALL_EVENTS_OPEN: "no {others}: the interval is open at both ends",
    Status.NO_REFERENCE_EVENTS: "no reference {events}: rests on the baseline model",
    Status.NO_REFERENCE_EVENTS_OPEN: "no reference {events}: the interval is open",
    Status.ALL_REFERENCE_EVENTS: "no reference {others}: rests on the baseline model",
    Status.ALL_REFERENCE_EVENTS_OPEN: "no reference {others}: the interval is open",
    Status.UNRELIABLE: "few {events} or {others}: Wald's interval is unreliable",
    Status.ARTEFACT: "no {events} or no {others}: this root is an artefact of the reference's residuals",
    Status.TOO_FEW_FOR_LASSO: "no estimate: the lasso needs two {events} and two {others} in the group",
}
"""The words for each status that speaks of the outcome. The others read well as they are."""


@dataclass(frozen=True)
class Vocabulary:
    """The defaults are eICU's.

    Attributes:
        group: What the groups are. For a table, this and the next two are its own columns' names or labels.
        diagnosis: None if there is none, so that each group is one cell.
        outcome: Its name, and ``kind`` the words for its kind.
        fatal: Whether the outcome is known to be a death. A table's never is.
        time: What the time to it is called.
        mimic: Whether the data are MIMIC-IV's, from one hospital.
        usual: Whether V is eICU's usual one: age, sex and severity.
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
    usual: bool = True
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
        """The words of the run with this record. Only ``settings`` and ``reference`` are needed.

        With the run's ``tables``, means get the digits that suit their unit.
        """
        question, sd = record.get("question") or {}, math.nan
        if tables and "sd" in tables.get("crude", ()):
            sd = tables["crude"]["sd"].iloc[0]
        terms = cls._of_source(record, question)
        kind = kind_for(record.get("kind", "binary"), terms.fatal, "outcome" in question and not terms.table)
        time = question.get("time") or record["settings"].get("time") or "time"
        return replace(terms, kind=kind.sized(sd, question.get("unit", "")), time=time)

    @classmethod
    def _of_source(cls, record: Record, question: Record) -> "Vocabulary":
        settings, replaced = record["settings"], record.get("replaced", [])
        shared = {"covariates": record.get("covariate_names", {}), "incomplete": record.get("incomplete", [])}
        shared["published"] = settings["method"] != "calibrated"
        if not settings.get("table"):
            death = record.get("outcome_is_death", "died" not in replaced)
            outcome = question.get("outcome") or ("death" if death else "the outcome")
            mimic = record.get("source") == "mimic"
            return cls(
                record["reference"],
                group=question.get("group") or ("group" if "ethnicity" in replaced else "ethnicity"),
                diagnosis=question.get("diagnosis") or "diagnosis",
                outcome=outcome,
                fatal=bool(question.get("fatal", death and outcome == "death")),
                mimic=mimic,
                usual=not mimic and not question.get("left_out"),
                hospitals=not mimic,
                names=record.get("diagnosis_names") or {},
                **shared,
            )
        columns, values = (record.get("labels", {}).get(key, {}) for key in ("columns", "values"))
        group, diagnosis, hospital, outcome = (settings[key] for key in ("group", "diagnosis", "hospital", "outcome"))
        events, groups, place = settings.get("event") or [], values.get(group, {}), columns.get(hospital, hospital)
        if outcome in (settings.get("labels") or {}).get("columns", {}):
            events = []  # the user's own name for the outcome is that of the event
        events = [values.get(outcome, {}).get(code, code) for code in ([events] if isinstance(events, str) else events)]
        return cls(
            groups.get(record["reference"], record["reference"]),
            table=True,
            fatal=False,
            usual=False,
            group=columns.get(group, group),
            diagnosis=columns.get(diagnosis, diagnosis),
            outcome=columns.get(outcome, outcome) + f" = {' or '.join(events)}" * bool(events),
            hospitals=bool(hospital),
            hospital="hospital" if not place or HOSPITAL.fullmatch(place) else place,
            names=values.get(diagnosis, {}),
            groups=groups,
            columns=columns,
            values=values,
            **shared,
        )

    def named(self, tables: Tables) -> Tables:
        """The tables with names in place of the codes of groups, levels and columns.

        The figures among survivors join those that they stand beside.
        """
        tables = {
            key: table.assign(ethnicity=table["ethnicity"].replace(self.groups)) if "ethnicity" in table else table
            for key, table in tables.items()
        }
        if "survivors" in tables:
            survivors = tables["survivors"].set_index(CELL).add_prefix("survivors_")
            tables["effects"] = tables["effects"].join(survivors, on=CELL)
            tables["overall"] = (
                tables["overall"].assign(diagnosis=ALL).join(survivors, on=CELL).drop(columns="diagnosis")
            )
        if self.values and len(levels := tables.get("levels", pd.DataFrame())):
            names = [self.values.get(row.covariate, {}).get(row.level, row.level) for row in levels.itertuples()]
            tables["levels"] = levels.assign(level=names)
        if "attrition" in tables:
            headings = list(tables["attrition"])
            names = headings[:2] + [self.groups.get(code, code) for code in headings[2:]]
            rules = {f"{column} recorded": f"{name} recorded" for column, name in self.columns.items()}
            tables["attrition"] = tables["attrition"].replace({"rule": rules}).set_axis(names, axis=1)
        return tables

    @property
    def within(self) -> str:
        return "within hospitals" if self.hospital == "hospital" else f"within the same {self.hospital}"

    @property
    def unrecorded(self) -> str:
        if self.usual:
            return "age, sex or severity"
        return " or ".join(self._incomplete) or "a covariate"

    @property
    def recorded(self) -> str:
        """The stays that have all of V."""
        if self.usual:
            return "stays with age, sex and severity recorded"
        return f"stays with {listed(self._incomplete) or 'V'} recorded"

    @property
    def _incomplete(self) -> list[str]:
        """In a database, all of V but age and sex stands for severity."""
        plain = {"age": "age", "female": "sex"}
        return [*dict.fromkeys(self.covariate(n) if self.table else plain.get(n, "severity") for n in self.incomplete)]

    def covariate(self, name: str) -> str:
        return self.covariates.get(name, name)

    def reading(self, code: str) -> str:
        return {
            Reading.FIRM: "firm finding",
            Reading.BETWEEN_HOSPITALS: f"finding, not confirmed {self.within}",
            Reading.MISSING_DATA: "finding, possibly from missing values",
            Reading.WITHIN_ONLY: f"differs only {self.within}",
            Reading.SUGGESTIVE: f"interval excludes {self.kind.null}, but q is not below 0.05",
            Reading.NO_CLEAR_DIFFERENCE: "no clear difference",
            Reading.TOO_LITTLE_DATA: "too little data",
            Reading.HIDDEN: "hidden: small counts",
        }[Reading(code)]

    @property
    def hospital_death(self) -> bool:
        return self.fatal and self.outcome == "death"

    @property
    def title(self) -> str:
        title = self.kind.title.format(outcome=self.outcome.removeprefix("the ") if self.kind.means else self.outcome)
        title = "Hospital mortality" if self.hospital_death and self.kind.name == "binary" else capital(title)
        joint = ", and by" if " and " in self.group else " and"
        return f"{title} by {self.group}" + f"{joint} {self.diagnosis}" * bool(self.diagnosis)

    @property
    def effects(self) -> str:
        """What the estimates are, such as "odds ratios of death"."""
        return f"{self.kind.measures} {self.kind.of} {self.outcome}"

    @property
    def gap_unit(self) -> str:
        return (self.kind.unit or f"units of {self.outcome}") if self.kind.means else f"{self.events} per 100 stays"

    @property
    def calibrated(self) -> str:
        """What the calibration's figure compares."""
        return f"{self.events} per stay" if self.kind.name == "time" else self.kind.crude

    @property
    def score(self) -> str:
        return "OASIS" if self.mimic else "APACHE"

    @property
    def keyed(self) -> bool:
        """Whether a group's label needs its column's name beside it."""
        return self.table or self.group not in ADJECTIVES

    @property
    def events(self) -> str:
        return self.kind.events

    @property
    def unit(self) -> str:
        return "cell" if self.diagnosis else "group"

    @property
    def comparable(self) -> str:
        return f"comparable {self.patients(self.reference)}"

    @property
    def headings(self) -> list[str]:
        """Those of the columns that name a cell."""
        return [name if self.table else capital(name) for name in (self.group, self.diagnosis) if name]

    def patients(self, group: str) -> str:
        """Name a group's patients. A table's label may be anything, such as 2, so it comes with its column."""
        return f"patients with {self.group} = {group}" if self.keyed else f"{group} patients"

    def name(self, diagnosis: str) -> str:
        return self.names.get(diagnosis, diagnosis)

    def order(self, diagnosis: str) -> str:
        """A key that sorts diagnoses by name, after the row for all of them."""
        return "" if diagnosis == "All" else self.name(diagnosis).casefold()

    def status(self, code: str) -> str:
        if code == Status.TOO_FEW_CLUSTERS and self.kind.name != "binary":
            return "no estimate: too few people"
        return STATUSES[Status(code)].format(events=self.events, others=self.kind.others) if code in STATUSES else code

    def labels(self, group: str, diagnosis: str) -> list[str]:
        """What stands under the ``headings``."""
        return [group, self.name(diagnosis)] if self.diagnosis else [group]

    def cell(self, group: str, diagnosis: str) -> str:
        labels = self.labels(group, diagnosis)
        return ", ".join(map("{} = {}".format, self.headings, labels) if self.keyed else labels)
