"""eICU's tables, as ``schema.toml`` declares them."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

DECLARATION = files("orthohet.sources.eicu").joinpath("schema.toml").read_text(encoding="utf-8")
CORE = ("admissionDx", "apachePatientResult", "patient", "apachePredVar", "apacheApsVar", "hospital")
"""The tables that the concepts read, the largest first."""
STAY = "patientunitstayid"
AGES = ["> 89", *map(str, range(126))]


@dataclass(frozen=True)
class Table:
    name: str
    link: str
    key: list[str]
    filled: list[str]
    needed: list[str]
    numbers: list[str]
    text: list[str]
    choices: dict[str, list[str]]
    decides: list[str]
    standard: list[str] | None
    rows: int | None

    def kind(self, column: str) -> str:
        """One of "integer", "number" and "text"."""
        if column.endswith(("id", "offset")) and column not in self.text:
            return "integer"
        return "number" if column in self.numbers else "text"


def _table(name: str, entry: dict[str, Any]) -> Table:
    key, filled, needed, numbers, text, decides = (
        entry.get(k, "").split() for k in ("key", "filled", "needed", "numbers", "text", "decides")
    )
    link = "hospitalid" if name == "hospital" else STAY
    filled = list(dict.fromkeys([link, *key, *filled]))
    choices = entry.get("choices", {}) | ({"age": AGES} if name == "patient" else {})
    standard = [*filled, *needed, *entry["standard"].split()] if "standard" in entry else None
    return Table(name, link, key, filled, filled + needed, numbers, text, choices, decides, standard, entry.get("rows"))


TABLES = {name.lower(): _table(name, entry) for name, entry in tomllib.loads(DECLARATION).items()}
