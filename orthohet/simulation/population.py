"""Synthetic patients with a known risk of death, drawn from the parameters stated here.

``synthetic_diagnoses.csv`` gives each diagnosis its frequency, its risk at average severity, its mean age and its
severity in SDs. Group frequencies and demographic margins follow Pollard et al. (2018); the rest is invented.
"""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]

ETHNICITIES = {
    "Caucasian": 0.773,
    "African American": 0.106,
    "Hispanic": 0.037,
    "Asian": 0.016,
    "Native American": 0.0085,
    "Other/Unknown": 0.0475,
    "": 0.012,
}
PLANTED = {("Native American", "Overdose"): 1.65, ("Asian", "CardiacArrest"): 1.70, ("Hispanic", "DKA"): 2.18}
"""Log odds ratios against Caucasian patients. Every other cell has none."""
MORE_COMMON = {("Native American", "Overdose"): 3.0, ("Hispanic", "DKA"): 1.5}
HOSPITALS = 208
"""As many as eICU has."""

# name: median, SD of its log, change of its log with severity, decimals, the panel that it is measured in
PHYSIOLOGY = {
    "heart_rate": (100, 0.22, 0.10, 0, "vitals"),
    "mean_bp": (75, 0.35, -0.12, 0, "vitals"),
    "respiratory_rate": (25, 0.40, 0.12, 0, "vitals"),
    "temperature": (36.5, 0.02, -0.005, 1, "temperature"),
    "wbc": (10.5, 0.45, 0.18, 1, "blood count"),
    "hematocrit": (33, 0.18, -0.05, 1, "blood count"),
    "sodium": (138, 0.04, 0.0, 0, "chemistry"),
    "creatinine": (1.1, 0.55, 0.28, 2, "chemistry"),
    "bun": (20, 0.55, 0.30, 0, "chemistry"),
    "glucose": (135, 0.45, 0.10, 0, "chemistry"),
    "albumin": (2.9, 0.20, -0.10, 1, "liver"),
    "bilirubin": (0.7, 0.75, 0.20, 1, "liver"),
    "ph": (7.38, 0.011, -0.005, 2, "blood gas"),
    "pao2": (105, 0.45, -0.03, 0, "blood gas"),
    "pco2": (40, 0.26, 0.02, 0, "blood gas"),
    "fio2": (45, 0.30, 0.15, 0, "blood gas"),
    "urine": (1400, 0.75, -0.25, 0, "urine"),
}
PANELS = {
    "vitals": 0.99,
    "temperature": 0.94,
    "blood count": 0.76,
    "chemistry": 0.81,
    "liver": 0.38,
    "blood gas": 0.22,
    "urine": 0.5,
}
# name: prevalence, log odds ratio of death
ILLNESSES = {
    "aids": (0.001, 0.4),
    "hepatic_failure": (0.014, 0.5),
    "cirrhosis": (0.017, 0.4),
    "lymphoma": (0.004, 0.4),
    "leukemia": (0.007, 0.5),
    "metastatic_cancer": (0.02, 0.8),
    "immunosuppression": (0.026, 0.3),
    "diabetes": (0.22, 0.0),
    "dialysis": (0.035, 0.2),
}
SOURCES = {"Emergency Department": 0.62, "Floor": 0.21, "Direct Admit": 0.09, "Other Hospital": 0.04, "Other ICU": 0.04}


@dataclass(frozen=True)
class Twist:
    """Ways to make a study hard. None of them is an effect of ethnicity.

    Minorities are ``younger`` by years and ``sicker`` by SDs. Within each group, their share of a diagnosis goes with
    its risk to the power ``mix``. ``interaction`` multiplies age by severity, in SDs, in the log odds.
    The smaller ``spread`` is, the fewer hospitals a minority attends. ``scored`` is the chance of an APACHE score.
    """

    younger: float = 4.0
    sicker: float = 0.0
    mix: float = 0.0
    interaction: float = 0.0
    hospital_sd: float = 0.0
    spread: float = 0.3
    scored: float = 0.87


@cache
def diagnoses(edition: int = 2) -> Columns:
    """Read the synthetic diagnoses.

    Edition 1 has the shares of CHF and Trauma swapped, as the table in eICU's data paper does.
    """
    rows = list(
        csv.DictReader(files("orthohet.simulation").joinpath("synthetic_diagnoses.csv").read_text("utf-8").splitlines())
    )
    if edition == 1:
        first = {"CHF, congestive heart failure": "39", "Head only trauma": "24"}
        rows = [row | {"per_mille": first.get(row["name"], row["per_mille"])} for row in rows]
    return {k: np.array([r[k] for r in rows], dtype=object if k in ("name", "group") else float) for k in rows[0]}


def pick(rng: np.random.Generator, shares: dict[str, float], size: int) -> NDArray[Any]:
    weights = np.array(list(shares.values()))
    return np.array(list(shares), dtype=object)[rng.choice(len(shares), size, p=weights / weights.sum())]


def draw_people(rng: np.random.Generator, ethnicity: NDArray[Any], twist: Twist, edition: int = 1) -> Columns:
    """A diagnosis (as a row of the table), hospital, age and sex for each. Minorities cluster in a few hospitals.

    The simulations keep to edition 1, so that their seeds still give the published figures.
    """
    table = diagnoses(edition)
    n = len(ethnicity)
    diagnosis = np.zeros(n, dtype=int)
    hospital = np.zeros(n, dtype=int)
    sizes = rng.lognormal(0, 0.8, HOSPITALS)
    group = np.unique(table["group"], return_inverse=True)[1]
    for name in ETHNICITIES:
        rows = np.flatnonzero(ethnicity == name)
        share = table["per_mille"]
        reach = sizes
        if name != "Caucasian":
            tilted = share * table["risk"] ** twist.mix
            share = tilted * (np.bincount(group, share) / np.bincount(group, tilted))[group]
            share = share * [MORE_COMMON.get((name, g), 1.0) for g in table["group"]]
            reach = sizes * rng.gamma(0.04 if name == "Native American" else twist.spread, size=HOSPITALS)
        diagnosis[rows] = rng.choice(len(share), len(rows), p=share / share.sum())
        hospital[rows] = rng.choice(HOSPITALS, len(rows), p=reach / reach.sum())
    age = table["age"][diagnosis] + 47 - rng.gamma(9, 5, n) - twist.younger * (ethnicity != "Caucasian")
    return {
        "ethnicity": ethnicity,
        "diagnosis_row": diagnosis,
        "hospital": hospital,
        "age": np.clip(np.round(age), 18, 90),
        "female": (rng.random(n) < 0.46).astype(float),
    }


def draw_stays(rng: np.random.Generator, people: Columns, twist: Twist) -> Columns:
    """The standard covariates, NaN where not recorded, and ``baseline``: the true log odds for a Caucasian patient.

    The risk depends on recorded values alone, so the planted effects are exactly what the method should find.
    """
    table = {name: column[people["diagnosis_row"]] for name, column in diagnoses().items()}
    n = len(people["age"])
    age = people["age"] - 64

    def chance(p: Any) -> NDArray[Any]:
        return rng.random(n) < p

    severity = table["severity"] + rng.normal(size=n) + twist.sicker * (people["ethnicity"] != "Caucasian")
    bedside: Columns = {"ventilated": chance(expit(1.2 * severity - 1.5))}
    bedside["intubated"] = bedside["ventilated"] & chance(0.6)
    bedside["sedated"] = bedside["intubated"] & chance(0.08)
    glasgow = np.clip(np.round(15 - 4 * (severity + 0.7 * rng.normal(size=n) - 0.3)), 3, 15)
    bedside["glasgow"] = np.where(bedside["sedated"], np.nan, glasgow)
    measured = {panel: chance(share) for panel, share in PANELS.items()}
    for name, (median, spread, trend, decimals, panel) in PHYSIOLOGY.items():
        values = np.round(median * np.exp(trend * severity + spread * rng.normal(size=n)), decimals)
        bedside[name] = np.where(measured[panel], values, np.nan)
    bedside |= {name: chance(prevalence) for name, (prevalence, _) in ILLNESSES.items()}
    has_variables = chance(0.96)
    stays = {name: np.where(has_variables, values, np.nan) for name, values in bedside.items()}

    typical = np.log(table["risk"] / (1 - table["risk"]))
    score = np.clip(np.round(50 * np.exp(0.38 * severity + 0.1 * rng.normal(size=n)) + 0.25 * age), 3, 205)
    predicted = typical + 0.042 * (score - 55) + 0.01 * age + 0.25 * rng.normal(size=n)
    scored = has_variables & chance(twist.scored)
    stays["apache_score"] = np.where(scored, score, np.nan)
    stays["apache_log_odds"] = np.where(scored & chance(0.93), predicted, np.nan)
    stays["operative"] = table["operative"]
    stays["elective"] = table["operative"] * chance(0.85)
    stays["admission_source"] = np.where(table["operative"] == 1, "Operating Room", pick(rng, SOURCES, n))

    def known(values: NDArray[Any]) -> NDArray[Any]:
        return np.nan_to_num(values)

    excess = known(stays["apache_log_odds"] - typical)
    baseline = typical - 0.54 + 0.8 * excess + 0.012 * age + 0.3 * known(stays["ventilated"])
    baseline += 0.04 * known(15 - stays["glasgow"]) + 0.3 * (stays["mean_bp"] < 50) - 0.3 * stays["elective"]
    baseline += 0.2 * known(np.log(stays["bun"] / 20)) + 0.25 * (stays["admission_source"] == "Floor")
    baseline += sum(effect * known(stays[name]) for name, (_, effect) in ILLNESSES.items())
    baseline += twist.interaction * age / 17 * known(stays["apache_score"] - 55) / 24
    baseline += twist.hospital_sd * rng.normal(size=HOSPITALS)[people["hospital"]]
    return people | stays | {"detailed_diagnosis": table["name"], "diagnosis": table["group"], "baseline": baseline}


def draw_deaths(rng: np.random.Generator, stays: Columns, effects: dict[tuple[str, str], float]) -> NDArray[Any]:
    margin = stays["baseline"].copy()
    for (ethnicity, diagnosis), effect in effects.items():
        margin[(stays["ethnicity"] == ethnicity) & (stays["diagnosis"] == diagnosis)] += effect
    return rng.random(len(margin)) < expit(margin)


def expit(margin: NDArray[Any]) -> NDArray[Any]:
    return 1 / (1 + np.exp(-margin))
