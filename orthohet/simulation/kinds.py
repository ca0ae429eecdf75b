"""Error rates for counts, measurements and times to an event, on eICU-like patients at the paper's sizes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.multiplicity import FINDING, benjamini_hochberg, two_sided
from orthohet.simulation.cohorts import PAPER_SIZES, draw_cohort
from orthohet.simulation.population import HOSPITALS, Twist
from orthohet.simulation.rates import Measures, rate
from orthohet.study.cohort import Cohort, Kind
from orthohet.study.model import FitOptions, Study

DRAWS = 16
"""How often the minorities' outcomes are drawn for each reference group, whose fit is the slow part."""
REFERENCE = "Caucasian"
FIVE = ("CHF", "Trauma", "Asthma-Emphys", "GIBleed")
"""In each minority these diagnoses are cut to five patients."""
EFFECTS = {
    ("Native American", "Overdose"): 0.7,
    ("Asian", "CardiacArrest"): 0.5,
    ("Hispanic", "DKA"): 1.0,
    ("Hispanic", "Sepsis"): -0.4,
    ("Asian", "CHF"): 0.8,
    ("Native American", "GIBleed"): -0.6,
}
Draw = Callable[[np.random.Generator, pd.DataFrame, Array, Array], dict[str, Array]]
"""Draws the outcome of these stays, given each one's severity (about −3 to 4) and its effect."""


def _days(rng: np.random.Generator, stays: pd.DataFrame, severity: Array, effect: Array) -> dict[str, Array]:
    """Log-normal: the longest stay in a thousand is twenty times the median."""
    return {"outcome": np.exp(0.7 + 0.2 * severity + effect + rng.normal(size=len(stays)))}


def _visits(rng: np.random.Generator, stays: pd.DataFrame, severity: Array, effect: Array) -> dict[str, Array]:
    """Negative binomial with the variance μ + 3μ². Five in six patients have none, and so do many cells."""
    return {"outcome": 1.0 * rng.poisson(np.exp(-1.7 + 0.4 * severity + effect) * rng.gamma(1 / 3, 3, len(stays)))}


def _wider_days(rng: np.random.Generator, stays: pd.DataFrame, severity: Array, effect: Array) -> dict[str, Array]:
    """Log-normal, with the same mean in every group, but twice the spread of logs in the minorities."""
    spread = np.where(stays["origin"] == REFERENCE, 0.6, 1.2)
    return {"outcome": np.exp(1.2 + 0.2 * severity + effect + spread * rng.normal(size=len(stays)) - spread**2 / 2)}


def _level(rng: np.random.Generator, stays: pd.DataFrame, severity: Array, effect: Array) -> dict[str, Array]:
    """Skewed with long tails on both sides, and three times as spread in one diagnosis."""
    noise = 0.5 * rng.standard_t(4, len(stays)) + 0.6 * (rng.exponential(size=len(stays)) - 1)
    return {"outcome": 7 + 0.3 * severity + effect + noise * np.where(stays["diagnosis"] == "DKA", 3, 1)}


def _survival(level: float) -> Draw:
    """Severity matters most in the first two days. Each group is followed for a time of its own."""

    def draw(rng: np.random.Generator, stays: pd.DataFrame, severity: Array, effect: Array) -> dict[str, Array]:
        early, late = (np.exp(level + effect + start + slope * severity) for start, slope in ((1, 0.9), (0, 0.4)))
        needed = rng.exponential(size=len(stays))
        time = np.where(needed < 2 * early, needed / early, 2 + (needed - 2 * early) / late)
        followed = stays["origin"].map({REFERENCE: 15, "Hispanic": 3, "Asian": 60, "Native American": 15}).to_numpy()
        censored = followed * rng.exponential(size=len(stays))
        return {"outcome": 1.0 * (time <= censored), "time": np.minimum(time, censored)}

    return draw


@dataclass(frozen=True)
class Outcome:
    """``hospital_sd`` is in units of the effect. If it is not 0, each minority attends few hospitals."""

    kind: Kind
    draw: Draw
    hospital_sd: float = 0.0


OUTCOMES = {
    "long_stays": Outcome("count", _days),
    "rare_counts": Outcome("count", _visits),
    "measurement": Outcome("continuous", _level),
    "rare_events": Outcome("time", _survival(-5.7)),
    "common_events": Outcome("time", _survival(-2.7)),
}
OUTCOMES |= {
    f"{name}_hospitals": replace(OUTCOMES[name], hospital_sd=0.3)
    for name in ("long_stays", "measurement", "common_events")
}
OUTCOMES["wider_minority"] = Outcome("count", _wider_days)


def draw_study(design: Outcome, rng: np.random.Generator, options: FitOptions, sizes: dict[str, int]) -> Study:
    """A reference, and each minority's patients DRAWS times over with no effect, and as often with EFFECTS."""
    cohort, truth, _ = draw_cohort(rng, sizes, Twist(sicker=0.3, spread=0.05 if design.hospital_sd else 0.3), {})
    stays = cohort.covariates.assign(
        **cohort.stays, origin=cohort.stays["group"], severity=truth - truth.mean(), effect=0.0
    )
    own = stays[stays["origin"] != REFERENCE]
    own = own[~own["diagnosis"].isin(FIVE) | (own.groupby(["origin", "diagnosis"]).cumcount() < 5)]
    planted = [EFFECTS.get(cell, 0.0) for cell in zip(own["origin"], own["diagnosis"], strict=True)]
    copies = [
        own.assign(group=own["origin"] + f"|{arm}|{draw}", effect=effect)
        for arm, effect in (("null", 0.0), ("planted", planted))
        for draw in range(DRAWS)
    ]
    stays = pd.concat([stays[stays["origin"] == REFERENCE], *copies], ignore_index=True)
    effect = stays["effect"].to_numpy() + rng.normal(0, design.hospital_sd, HOSPITALS)[stays["hospital"]]
    stays = stays.assign(person=stays.index, **design.draw(rng, stays, stays["severity"].to_numpy(), effect))
    stays = stays if design.hospital_sd else stays.drop(columns="hospital")
    return Study(Cohort.of(stays, list(cohort.covariates), list(cohort.adjusters), kind=design.kind), options)


def replicate(design: Outcome, rng: np.random.Generator, seed: int) -> list[dict[str, Any]]:
    """A row for each cell and group of the studies with no effect, and for each planted cell of the others."""
    study = draw_study(design, rng, FitOptions(seed=seed), PAPER_SIZES)
    hospitals = study.fit_hospitals(baseline := study.fit_baseline())
    rows = []
    fits = {}
    for name in study.minorities:
        origin, arm, draw = name.split("|")
        if origin not in fits:
            fits[origin] = study.fit_propensity(name), study.fit_likeness(name)
        comparison = study.compare(name, baseline, hospitals, *fits[origin])
        head = {"arm": arm, "draw": int(draw)}
        cells = comparison.cells
        within = comparison.within
        for stratum in (None, *cells.testable):
            cell = origin, "All" if stratum is None else study.diagnoses[stratum]
            own = cells.rows(stratum)
            row = head | {"ethnicity": origin, "diagnosis": cell[1], "n": int(np.sum(own < cells.sample.n))}
            if arm == "null":
                rows.append(row | {"z": cells.test(own).z(0.0), "within_z": comparison.within_z(stratum)})
            elif cell in EFFECTS:
                rows.append(row | {"truth": EFFECTS[cell]} | (within or cells).effect(stratum).columns(study.unit))
    return rows


def measures(rows: pd.DataFrame) -> Measures:
    """With hospitals, the tests and intervals are those within them. A cell with no interval there is left out."""
    null = rows[rows["arm"] == "null"]
    planted = rows[rows["ci_low"].notna()]
    within = null["within_z"].notna().any()
    null = null.assign(p=two_sided(null["within_z" if within else "z"].to_numpy()), plain=two_sided(null.z.to_numpy()))
    cells = null[null["diagnosis"] != "All"]
    overall = null[null["diagnosis"] == "All"]
    studies = [cells["replicate"], cells["draw"]]
    found = cells.groupby(studies)[["p", "plain"]].transform(lambda p: benjamini_hochberg(p.to_numpy())) < FINDING
    covered = planted["truth"].between(planted["ci_low"], planted["ci_high"])
    hits = {f"null p < {level}": cells["p"] < level for level in (0.05, 0.001)} | {
        "null p < 0.05, cells of five": cells["p"][cells["n"] <= 5] < 0.05,
        "null p < 0.05, all diagnoses together": overall["p"] < 0.05,
        "null studies with a finding": found.all(axis=1).groupby(studies).transform("any"),
        "coverage": covered,
        "power": planted["p_value"] < 0.05,
    }
    hits["null studies with a finding"] = hits["null studies with a finding"][~cells.duplicated(["replicate", "draw"])]
    hits |= {f"coverage of {truth:g}": part for truth, part in covered.groupby(planted["truth"])}
    for measure, values in hits.items():
        yield "within hospitals" if within else "calibrated", measure, rate(values, rows["replicate"][values.index])
