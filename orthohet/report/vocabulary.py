"""What a run's groups, diagnoses and outcome are called: in eICU's words, or in those of the user's table."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

Record = dict[str, Any]
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Vocabulary:
    """The defaults are eICU's.

    Attributes:
        group: What the groups are. For a table, this and the next two are its own columns' names.
        diagnosis: None if there is none, so that each group is one cell.
        outcome: What the odds are of.
        hospitals: Whether stays have a hospital.
        names: Each diagnosis's name, by its code.
    """

    reference: str = "Caucasian"
    table: bool = False
    group: str = "ethnicity"
    diagnosis: str | None = "diagnosis"
    outcome: str = "death"
    hospitals: bool = True
    names: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, record: Record) -> "Vocabulary":
        """Needs only ``settings``. Runs of the first format lack most keys."""
        settings, replaced = record["settings"], record.get("replaced", [])
        if not settings.get("table"):
            return cls(
                settings["reference"],
                group="group" if "ethnicity" in replaced else "ethnicity",
                outcome="death" if record.get("outcome_is_death", "died" not in replaced) else "the outcome",
                names=record.get("diagnosis_names") or {},
            )
        events = settings.get("event")
        outcome = settings["outcome"] + (f" = {' or '.join(events)}" if events else "")
        return cls(
            settings["reference"], True, settings["group"], settings["diagnosis"], outcome, bool(settings["hospital"])
        )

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
        """A table's label may be anything, such as 2 or no, so it comes with its column."""
        return f"patients with {self.group} = {group}" if self.table else f"{group} patients"

    def name(self, diagnosis: str) -> str:
        return self.names.get(diagnosis, diagnosis)

    def order(self, diagnosis: str) -> str:
        """A key that sorts diagnoses by name, after the row for all of them."""
        return "" if diagnosis == "All" else self.name(diagnosis).casefold()

    def status(self, text: str) -> str:
        """The tables' ``status`` speaks of deaths, whatever the outcome is."""
        for word, general in (("deaths", "events"), ("survivors", "non-events"), ("all died", "all had the event")):
            text = text if self.fatal else text.replace(word, general)
        return text

    def labels(self, group: str, diagnosis: str) -> list[str]:
        """What stands under the ``headings``."""
        return [group, self.name(diagnosis)] if self.diagnosis else [group]

    def cell(self, group: str, diagnosis: str) -> str:
        labels = self.labels(group, diagnosis)
        return ", ".join(map("{} = {}".format, self.headings, labels) if self.table else labels)
