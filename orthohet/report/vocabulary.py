"""What a run's groups, diagnoses and outcome are called: in eICU's words, or in those of the user's table."""

import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from orthohet.report.words import listed
from orthohet.results.readings import Reading
from orthohet.status import Status

Record = dict[str, Any]
Row = dict[str, Any]
Tables = dict[str, pd.DataFrame]
HOSPITAL = re.compile(
    r"(.*[\W_])?(hosp(ital)?|facility|site|cent(er|re))[\W_]?(id|name|code|no|number)?", re.IGNORECASE
)
"""The names of a column that holds hospitals. Any other is called by its own name."""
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
        outcome: What the odds are of.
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
    def of(cls, record: Record) -> "Vocabulary":
        """The words of the run with this record. Only ``settings`` is needed, as earlier releases lack most keys."""
        settings, replaced = record["settings"], record.get("replaced", [])
        shared = {"covariates": record.get("covariate_names", {}), "incomplete": record.get("incomplete", [])}
        shared["published"] = settings["method"] != "calibrated"
        if not settings.get("table"):
            return cls(
                settings["reference"],
                group="group" if "ethnicity" in replaced else "ethnicity",
                outcome="death" if record.get("outcome_is_death", "died" not in replaced) else "the outcome",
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
            groups.get(settings["reference"], settings["reference"]),
            table=True,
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
        """The tables with names in place of the codes of groups, levels and columns."""
        tables = {
            key: table.assign(ethnicity=table["ethnicity"].replace(self.groups)) if "ethnicity" in table else table
            for key, table in tables.items()
        }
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
        return "within hospitals" if self.hospital == "hospital" else f"within each {self.hospital}"

    @property
    def unrecorded(self) -> str:
        if not self.table:
            return "age, sex or severity"
        return " or ".join(dict.fromkeys(map(self.covariate, self.incomplete))) or "a covariate"

    @property
    def recorded(self) -> str:
        """The stays that have all of V."""
        if not self.table:
            return "stays with age, sex and severity recorded"
        return f"stays with {listed([*dict.fromkeys(map(self.covariate, self.incomplete))]) or 'V'} recorded"

    def covariate(self, name: str) -> str:
        return self.covariates.get(name, name)

    def reading(self, code: str) -> str:
        return {
            Reading.FIRM: "firm finding",
            Reading.BETWEEN_HOSPITALS: f"finding, not confirmed {self.within}",
            Reading.MISSING_DATA: "finding, possibly from missing values",
            Reading.WITHIN_ONLY: f"differs only {self.within}",
            Reading.SUGGESTIVE: "interval excludes 1, but q is not below 0.05",
            Reading.NO_CLEAR_DIFFERENCE: "no clear difference",
            Reading.TOO_LITTLE_DATA: "too little data",
            Reading.HIDDEN: "hidden: small counts",
        }[Reading(code)]

    @property
    def fatal(self) -> bool:
        """Whether the outcome is known to be death. A table's never is."""
        return self.outcome == "death" and not self.table

    @property
    def events(self) -> str:
        return "deaths" if self.fatal else "events"

    @property
    def risk(self) -> str:
        return "mortality" if self.fatal else "risk"

    @property
    def unit(self) -> str:
        return "cell" if self.diagnosis else "group"

    @property
    def comparable(self) -> str:
        return f"comparable {self.patients(self.reference)}"

    @property
    def headings(self) -> list[str]:
        """Those of the columns that name a cell."""
        return [name if self.table else name.capitalize() for name in (self.group, self.diagnosis) if name]

    def patients(self, group: str) -> str:
        """Name a group's patients. A table's label may be anything, such as 2, so it comes with its column."""
        return f"patients with {self.group} = {group}" if self.table else f"{group} patients"

    def name(self, diagnosis: str) -> str:
        return self.names.get(diagnosis, diagnosis)

    def order(self, diagnosis: str) -> str:
        """A key that sorts diagnoses by name, after the row for all of them."""
        return "" if diagnosis == "All" else self.name(diagnosis).casefold()

    def status(self, code: str) -> str:
        others = "survivors" if self.fatal else "non-events"
        return STATUSES[Status(code)].format(events=self.events, others=others) if code in STATUSES else code

    def labels(self, group: str, diagnosis: str) -> list[str]:
        """What stands under the ``headings``."""
        return [group, self.name(diagnosis)] if self.diagnosis else [group]

    def cell(self, group: str, diagnosis: str) -> str:
        labels = self.labels(group, diagnosis)
        return ", ".join(map("{} = {}".format, self.headings, labels) if self.table else labels)
