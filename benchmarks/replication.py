"""How often a finding is "seen again" in other data: `python benchmarks/replication.py [STUDIES]`. All is synthetic.

The first database has a true odds ratio of 1.6. In the second, either that holds too, or the minority only goes to
worse hospitals, so that every "seen again" is false.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import orthohet
from orthohet.runs.across.replication import replication_table

STAYS = 6_000
HOSPITALS = 20
EFFECT = np.log(1.6)
ROLES = {"outcome": "died", "group": "group", "reference": "A", "hospital": "hospital", "covariates": ["severity"]}


def study(rng: np.random.Generator, effect: float, of_hospitals: float):
    """A hospital's log odds rise by ``of_hospitals`` from one with no minority patient to one with only those."""
    hospital = rng.integers(HOSPITALS, size=STAYS)
    share = rng.uniform(0.02, 0.6, HOSPITALS)[hospital]
    minority = rng.random(STAYS) < share
    severity = rng.normal(size=STAYS)
    died = rng.random(STAYS) < expit(-2.5 + severity + effect * minority + of_hospitals * share)
    stays = {"group": np.where(minority, "B", "A"), "hospital": hospital, "severity": severity, "died": 1 * died}
    return orthohet.run(table=pd.DataFrame(stays), **ROLES, learner="glm", placebo=0)


if __name__ == "__main__":
    studies = int(sys.argv[1]) if sys.argv[1:] else 400
    first = study(np.random.default_rng(0), EFFECT, 0)
    for name, design in {"only the hospitals differ": (0, 2.5), "the same effect": (EFFECT, 0)}.items():
        fates = []
        for seed in range(1, studies + 1):
            second = study(np.random.default_rng(seed), *design)
            fates += replication_table(first.tables, second.tables, second.record)["fate"].tolist()
        print(name, (pd.Series(fates).value_counts() / studies).to_dict(), flush=True)
