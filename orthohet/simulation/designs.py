"""Small synthetic studies that are ordinary in disparity research, and on which a careless check says too much.

Unless a design says otherwise there are four diagnoses, one severity score, about 10% mortality and no ethnic effect.
Each gives a table with the groups A, the reference, and B. Its column ``risk`` is each stay's true log odds in the
reference group, and ``effect`` what belonging to B adds. Neither is a covariate.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.special import expit

from orthohet.inference.families import Array

COVARIATES = ["age", "severity", "payer"]
"""Those of them that a design has."""


def _patients(rng: Generator, minority: Array, diagnoses: int = 4, sicker: float = 0.0) -> pd.DataFrame:
    diagnosis = rng.integers(diagnoses, size=len(minority))
    severity = rng.normal(sicker * minority)
    risk = -2.55 + np.linspace(-0.4, 0.4, diagnoses)[diagnosis] + severity
    columns = {"group": np.where(minority, "B", "A"), "diagnosis": diagnosis, "severity": severity}
    return pd.DataFrame(columns | {"risk": risk})


def _with_deaths(rng: Generator, stays: pd.DataFrame, more_risk: ArrayLike = 0, effect: ArrayLike = 0) -> pd.DataFrame:
    stays = stays.assign(risk=stays["risk"] + more_risk, effect=effect * (stays["group"] == "B") + 0.0)
    died = rng.random(len(stays)) < expit(stays["risk"] + stays["effect"])
    return stays.assign(died=died.astype(int), diagnosis="d" + stays["diagnosis"].astype(str))


def segregated(rng: Generator, shared: int, sicker: float = 0.0, effect: float = 0.0) -> pd.DataFrame:
    """200 hospitals of 100 stays. 60 serve the minority, have ``shared`` reference stays, and are worse for all."""
    hospital, place = np.divmod(np.arange(20_000), 100)
    stays = _patients(rng, (hospital < 60) & (place >= shared), sicker=sicker).assign(hospital=hospital)
    return _with_deaths(rng, stays, np.log(1.65) * (hospital < 60), effect)


def many_hospitals(rng: Generator) -> pd.DataFrame:
    """1,000 hospitals of 40 stays, whose log odds rise by half the minority's share."""
    hospital = np.arange(40_000) // 40
    share = rng.beta(0.3, 1.2, 1_000)[hospital]
    return _with_deaths(rng, _patients(rng, rng.random(len(share)) < share).assign(hospital=hospital), share / 2)


def masked(rng: Generator) -> pd.DataFrame:
    """An odds ratio of 1.6 in every hospital, hidden because the minority attends the better ones."""
    hospital = np.arange(20_000) // 500
    better = hospital < 20
    stays = _patients(rng, rng.random(len(better)) < np.where(better, 0.35, 0.05)).assign(hospital=hospital)
    return _with_deaths(rng, stays, np.where(better, -0.45, 0.45), np.log(1.6))


def hospital_proxy(rng: Generator) -> pd.DataFrame:
    """A harmless covariate, the payer, goes with poor hospitals, and within each hospital with the minority."""
    hospital = np.arange(20_000) // 500
    poor = hospital < 12
    minority = rng.random(len(hospital)) < 0.2
    payer = np.where(rng.random(len(poor)) < expit(-2 + 3 * poor + 2 * minority), "public", "private")
    return _with_deaths(rng, _patients(rng, minority).assign(hospital=hospital, payer=payer), 0.8 * poor - 0.3)


def missing(rng: Generator, in_reference: float, hospitals: bool = False) -> pd.DataFrame:
    """The minority is sicker, and 30% of its scores are missing. It may also attend worse hospitals."""
    hospital = np.arange(20_000) // 500
    worse = hospitals & (hospital < 10)
    minority = rng.random(len(worse)) < np.where(worse, 0.6, 0.2 - 0.13 * hospitals)
    stays = _with_deaths(rng, _patients(rng, minority, sicker=0.6), 0.6 * worse)
    stays["severity"] = stays["severity"].mask(rng.random(len(stays)) < np.where(minority, 0.3, in_reference))
    return stays.assign(hospital=hospital) if hospitals else stays


def good_score(rng: Generator) -> pd.DataFrame:
    """55,000 stays, 3.8% mortality, and an admission score with an AUC of 0.94. The minority is sicker."""
    stays = _patients(rng, rng.random(55_000) < 0.15, sicker=0.25).assign(age=rng.integers(20, 90, 55_000))
    return _with_deaths(rng, stays, 1.7 * stays["severity"] - 3.3)


def returning(rng: Generator, effect: float) -> pd.DataFrame:
    """8,000 people with Zipf(2.2) stays each, up to 200, who differ by an SD of 0.7."""
    person = np.repeat(np.arange(8_000), np.minimum(rng.zipf(2.2, 8_000), 200))
    stays = _patients(rng, person < 2_000).assign(person=person)
    return _with_deaths(rng, stays, rng.normal(-0.15, 0.7, 8_000)[person], effect)


def varied_services(rng: Generator) -> pd.DataFrame:
    """Hospitals differ by diagnosis, with an SD of 0.3, and the minority attends 3 of the 40."""
    minority = np.arange(24_000) < 4_000
    hospital = rng.integers(np.where(minority, 3, 40))
    stays = _patients(rng, minority).assign(hospital=hospital)
    return _with_deaths(rng, stays, rng.normal(0, 0.3, (40, 4))[hospital, stays["diagnosis"]])


def poor_service(rng: Generator) -> pd.DataFrame:
    """One hospital of ten does badly with one diagnosis, for everybody, and most of the minority is there for it."""
    minority = np.arange(11_000) < 4_500
    hospital = np.where(minority & (rng.random(11_000) < 0.75), 0, rng.integers(10, size=11_000))
    stays = _patients(rng, minority).assign(hospital=hospital)
    stays = stays[~minority | (stays["diagnosis"] == 0) | (rng.random(len(stays)) < 0.1)].reset_index(drop=True)
    return _with_deaths(rng, stays, 1.0 * ((stays["hospital"] == 0) & (stays["diagnosis"] == 0)))


def steep_hospital(rng: Generator) -> pd.DataFrame:
    """Severity counts for more, for everybody, in the one hospital of ten that treats most of the minority."""
    minority = np.arange(8_000) < 1_500
    hospital = np.where(minority & (rng.random(8_000) < 0.75), 0, rng.integers(10, size=8_000))
    stays = _patients(rng, minority).assign(hospital=hospital)
    return _with_deaths(rng, stays, 0.4 * (hospital == 0) * stays["severity"])


def age(rng: Generator) -> pd.DataFrame:
    """The difference depends on age alone, and the diagnoses differ in age."""
    stays = _patients(rng, np.arange(20_000) < 4_000)
    years = rng.normal(45 + 10 * stays["diagnosis"], 10).round()
    return _with_deaths(rng, stays.assign(age=years), 0.01 * (years - 60), 0.3 - 0.03 * (years - 60))


def no_comparator(rng: Generator) -> pd.DataFrame:
    """8% of the minority has a mild diagnosis that no reference patient has."""
    stays = _patients(rng, np.arange(20_000) < 4_000)
    mild = (stays["group"] == "B") & (rng.random(len(stays)) < 0.08)
    return _with_deaths(rng, stays.assign(diagnosis=stays["diagnosis"].mask(mild, 4)), -3.0 * mild)


def uniform(rng: Generator) -> pd.DataFrame:
    """An odds ratio of 1.5 in all of 30 diagnoses, among 1,200 minority stays."""
    return _with_deaths(rng, _patients(rng, np.arange(20_000) < 1_200, 30), 0, np.log(1.5))


DESIGNS: dict[str, Callable[[Generator], pd.DataFrame]] = {
    **{f"segregated_{shared}": partial(segregated, shared=shared) for shared in (5, 10, 20)},
    "segregated_wholly": partial(segregated, shared=0),
    "segregated_sicker": partial(segregated, shared=10, sicker=0.6, effect=0.4),
    "many_hospitals": many_hospitals,
    "masked": masked,
    "hospital_proxy": hospital_proxy,
    "missing_unequally": partial(missing, in_reference=0.05),
    "missing_equally": partial(missing, in_reference=0.3),
    "missing_and_hospitals": partial(missing, in_reference=0.3, hospitals=True),
    "good_score": good_score,
    "returning": partial(returning, effect=np.log(1.4)),
    "returning_no_effect": partial(returning, effect=0.0),
    "varied_services": varied_services,
    "age": age,
    "no_comparator": no_comparator,
    "uniform": uniform,
    "poor_service": poor_service,
    "steep_hospital": steep_hospital,
}
