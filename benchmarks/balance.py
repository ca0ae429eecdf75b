"""No-effect studies in which the reference is small, on synthetic data: `python benchmarks/balance.py [STUDIES]`."""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

from orthohet.inference.multiplicity import FINDING, benjamini_hochberg
from orthohet.study.cohort import Cohort
from orthohet.study.model import FitOptions, Study

LOG_ODDS = np.linspace(-4.2, -1.5, 10)
SIZES = [(200, 40), (25, 5), (200, 200), (100, 300), (15, 15)]
"""The stays in each cell: the reference's, and the minority's."""


def has_finding(rng: np.random.Generator, sizes: tuple[int, int]) -> bool:
    cell = np.concatenate([np.repeat(range(len(LOG_ODDS)), size) for size in sizes])
    x = rng.normal(size=len(cell))
    died = rng.random(len(cell)) < expit(LOG_ODDS[cell] + 0.5 * x)
    group = np.repeat(["A", "B"], len(LOG_ODDS) * np.array(sizes))
    stays = pd.DataFrame({"outcome": 1 * died, "group": group, "diagnosis": cell.astype(str), "x": x})
    study = Study(
        Cohort.of(stays.assign(person=stays.index), ["diagnosis", "x"], ["x"]), FitOptions("A", learner="glm")
    )
    tests = study.compare("B", study.fit_baseline()).cells.tests.values()
    return bool((benjamini_hochberg(np.array([test.p_value() for test in tests])) < FINDING).any())


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    studies = int(sys.argv[1]) if sys.argv[1:] else 1000
    print("Synthetic data. No-effect studies with a finding:")
    with threadpool_limits(1):
        for sizes in SIZES:
            print(sizes, f"{np.mean([has_finding(rng, sizes) for _ in range(studies)]):.1%}", flush=True)
