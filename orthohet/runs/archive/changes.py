"""Say in sentences how one run differs from an earlier one."""

from typing import Any

from orthohet.report.vocabulary import Vocabulary
from orthohet.results.record import Cell, Previous, Record

NAMES_AND_PLACES = ("data", "table", "cohort", "queries", "name")
"""These settings can change while the run does not. What they point to is compared instead."""


def since(old: Record, new: Record, hidden: list[Cell]) -> Previous:
    """All that has changed since the ``old`` run. Nothing is said of the cells that are now ``hidden``."""
    findings = finding_changes(old, new, hidden)
    return {
        "started": old.get("started"),
        "changes": [*input_changes(old, new), *setting_changes(old, new), *version_changes(old, new), *findings],
        "finding_changes": findings,
        "findings_changed": bool(findings),
    }


def input_changes(old: Record, new: Record) -> list[str]:
    """Changes in the data's files and in the cohort's SQL."""
    before = _checksums(old)
    after = _checksums(new)
    lines = []
    if tables := [name for name in before | after if before.get(name) != after.get(name)]:
        lines.append(f"Inputs: the files of {', '.join(tables)} differ.")
    if old["cohort_sql"] != new["cohort_sql"] or old["queries"] != new["queries"]:
        lines.append("Cohort: its SQL differs.")
    return lines


def setting_changes(old: Record, new: Record) -> list[str]:
    """Changes in the settings."""
    settings = {name: value for name, value in new["settings"].items() if name not in NAMES_AND_PLACES}
    return _value_changes("Settings", old["settings"], settings)


def version_changes(old: Record, new: Record) -> list[str]:
    """Changes in the software."""
    return _value_changes("Versions", old["versions"], new["versions"])


def finding_changes(old: Record, new: Record, hidden: list[Cell]) -> list[str]:
    """Findings gained and lost, and those that began or ceased to hold."""
    before = old["findings"]
    after = new["findings"]
    terms = Vocabulary.of(new)
    changes = [(cell, "is new") for cell in after if cell not in before]
    changes += [(cell, "is no longer one") for cell in before if cell not in after and cell not in hidden]
    if old["holding"] is not None and new["holding"] is not None:
        for cell in after:
            holds = cell in new["holding"]
            held = cell in old["holding"]
            if cell in before and holds != held:
                changes.append((cell, f"{'now' if holds else 'no longer'} holds {terms.within}"))
    return [
        f"Findings: {terms.label(terms.groups.get(group, group), diagnosis)} {change}."
        for (group, diagnosis), change in changes
    ]


def _checksums(record: Record) -> dict[str, str]:
    return {name: file["sha256"] for name, file in record["inputs"].items()}


def _value_changes(heading: str, before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """A sentence for each name that both have, with different values."""
    return [
        f"{heading}: {name} was {_shown(before[name])} and is now {_shown(value)}."
        for name, value in after.items()
        if name in before and before[name] != value
    ]


def _shown(value: Any) -> Any:
    return "not set" if value is None else value
