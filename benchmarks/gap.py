"""Coverage of the gap's parts, on synthetic patients: `python benchmarks/gap.py [STUDIES [LEARNER…]]`.

Risk is not linear in the covariates, so the GLM is wrong. The minority is sicker, has other diagnoses, and is
mostly in a few of 40 hospitals. Hospitals differ (SD 0.4), also by diagnosis (SD 0.3), and some take sicker patients.
"""

import sys

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, softmax
from threadpoolctl import threadpool_limits

from orthohet.study.cohort import Cohort
from orthohet.study.gap import gap_table
from orthohet.study.model import FitOptions, Study

HOSPITALS = 40
DIAGNOSES = 8
REFERENCE = 8_000
MINORITIES = {"small": 100, "large": 1_000}


class World:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.by_hospital = rng.normal(0, 0.4, HOSPITALS)
        self.intake = rng.normal(0, 0.3, HOSPITALS)
        self.by_both = rng.normal(0, 0.3, (HOSPITALS, DIAGNOSES))
        self.hospitals = [softmax(rng.normal(0, spread, HOSPITALS)) for spread in (0.5, 2.5)]
        self.diagnoses = [softmax(rng.normal(0, 0.4, DIAGNOSES)) for _ in range(2)]

    def draw(self, n: int, minority: bool) -> pd.DataFrame:
        rng = self.rng
        hospital = rng.choice(HOSPITALS, n, p=self.hospitals[minority])
        diagnosis = rng.choice(DIAGNOSES, n, p=self.diagnoses[minority])
        severity, age, noise = rng.normal(size=(3, n))
        severity = severity + self.intake[hospital] + 0.4 * minority
        age = age - 0.4 * minority
        mix = -3.3 + 0.15 * diagnosis + 0.7 * severity + 0.2 * severity**2 + 0.4 * age - 0.25 * age * severity
        own = mix + self.by_hospital[hospital] + self.by_both[hospital, diagnosis]
        columns = {"severity": severity, "age": age, "noise": noise, "hospital": hospital, "mix": mix, "own": own}
        return pd.DataFrame(columns | {"diagnosis": diagnosis.astype(str), "risk": expit(own + 0.3 * minority)})

    def truth(self) -> dict[str, float]:
        reference = self.draw(300_000, False)
        minority = self.draw(300_000, True)
        base = reference["risk"].mean()
        own = expit(minority["own"]).mean()
        level = brentq(lambda c: expit(reference["mix"] + c).mean() - base, -2, 2)
        average = expit(minority["mix"] + level).mean()
        observed = minority["risk"].mean()
        parts = {"crude": observed - base, "case_mix": average - base, "hospitals": own - average}
        return parts | {"remaining": observed - own}


def study(seed: int) -> pd.DataFrame:
    world = World(np.random.default_rng(seed))
    sizes = {"reference": REFERENCE} | MINORITIES
    groups = [world.draw(n, name != "reference").assign(group=name) for name, n in sizes.items()]
    stays = pd.concat(groups, ignore_index=True)
    stays = stays.assign(outcome=(world.rng.random(len(stays)) < stays["risk"]).astype(int), person=stays.index)
    cohort = Cohort.of(stays, ["diagnosis", "severity", "age", "noise"], ["severity", "age"])
    tables = []
    for learner in sys.argv[2:] or ("glm", "xgboost", "neural"):
        model = Study(cohort, FitOptions("reference", learner=learner, seed=seed))
        tables.append(gap_table(model, *model.fit()).assign(learner=learner))
    table = pd.concat(tables).query("part != 'no_comparator'")
    return table.assign(truth=100 * table["part"].map(world.truth()))


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = pd.concat(map(study, range(int(sys.argv[1]) if sys.argv[1:] else 400)))
    rows["covered"] = 100 * rows["truth"].between(rows["ci_low"], rows["ci_high"])
    rows["bias"], rows["width"] = rows["estimate"] - rows["truth"], rows["ci_high"] - rows["ci_low"]
    print("Synthetic data. Coverage in %, bias and width in deaths per 100 stays.")
    print(rows.pivot_table(["covered", "bias", "width"], ["ethnicity", "part"], "learner").round(2).to_string())
