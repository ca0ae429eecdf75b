"""The concept views of ``sql/``."""

import csv
from importlib.resources import files

from orthohet.database.connection import literal
from orthohet.errors import Caution

CONCEPTS = ("stays", "ethnicity", "mortality", "admission_diagnosis", "severity")
"""The standard concepts. None may read another."""
GROUPS = "diagnosis_groups"
OPTIONAL: dict[str, tuple[str, ...]] = {
    "comorbidities": ("pastHistory",),
    "first_day_labs": ("lab",),
    "hospital_traits": ("hospital",),
    "treatment_limits": ("carePlanGeneral",),
    "vasopressors": ("infusionDrug", "treatment"),
    "ventilation": ("carePlanGeneral",),
    "sofa_without_platelets": ("infusionDrug", "treatment", "vitalAperiodic"),
    "sofa": ("infusionDrug", "treatment", "vitalAperiodic", "lab"),
}
"""The concepts that are defined only when named, and the tables that each reads."""
BUILT_ON = {"sofa_without_platelets": ("vasopressors",), "sofa": ("sofa_without_platelets", "first_day_labs")}
KNOWN_BY = {
    "comorbidities": "charlson",
    "first_day_labs": "coalesce(creatinine_max, sodium_max, hemoglobin_max, lactate_max)",
    "hospital_traits": "teaching_hospital",
    "treatment_limits": "early_limit",
    "vasopressors": "vasopressor",
    "ventilation": "any_ventilation",
    "sofa_without_platelets": "sofa_five_organs",
    "sofa": "sofa_score",
}
"""For each optional concept, a value that is NULL throughout a hospital that does not record it."""
UNTRIED = {"first_day_labs": "The concept first_day_labs", "sofa": "The platelets' part of the concept sofa"}


def tables_behind(names: list[str]) -> list[str]:
    """The tables that these tables and optional concepts need."""
    return list(dict.fromkeys(table for name in names for table in OPTIONAL.get(name, (name,))))


def in_order(names: list[str]) -> list[str]:
    """The optional concepts among ``names``, each after those that it reads."""
    needed = (n for name in names if name in OPTIONAL for n in (*in_order(list(BUILT_ON.get(name, ()))), name))
    return list(dict.fromkeys(needed))


def untried(names: list[str]) -> list[Caution]:
    return [
        Caution(f"{what} was tried on synthetic rows only, never on a real lab table. Check its values on yours.")
        for name, what in UNTRIED.items()
        if name in names
    ]


def concept_sql(name: str) -> str:
    if name != GROUPS:
        return _text(f"{name}.sql")
    header, *groups = csv.reader(_text(f"{GROUPS}.csv").splitlines())
    values = ", ".join(f"({', '.join(map(literal, row))})" for row in groups)
    return f"FROM (VALUES {values}) AS groups({', '.join(header)})"


def definitions() -> bytes:
    """All that defines the concepts, to tell when it has changed."""
    found = sorted(files("orthohet.sql").iterdir(), key=lambda file: file.name)
    return b"".join(file.read_bytes() for file in found if file.is_file())


def diagnosis_names() -> dict[str, str]:
    """What clinicians call each diagnosis group, worded to follow "admitted with"."""
    return {row["diagnosis"]: row["name"] for row in csv.DictReader(_text("diagnosis_names.csv").splitlines())}


def _text(name: str) -> str:
    return files("orthohet.sql").joinpath(name).read_text(encoding="utf-8")
