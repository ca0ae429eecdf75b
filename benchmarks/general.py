"""Coverage of RiskHeterogeneity outside eICU's cells, on synthetic data with a known truth.

python benchmarks/general.py [REPLICATES]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from orthohet import RiskHeterogeneity

BETA = 0.5
# name: link, minority rows, reference rows, columns
DESIGNS = {
    "logit, 80 minority rows": ("logit", 80, 1500, 4),
    "logit, rare binary target": ("logit", 200, 1500, 4),
    "logit, 20 hospitals with their own slopes": ("logit", 600, 2000, 4),
    "logit, 150 columns, 120 rows": ("logit", 120, 1500, 150),
    "identity, 40 rows, unequal variance": ("identity", 40, 1500, 4),
    "identity, 150 columns, 120 rows": ("identity", 120, 1500, 150),
    "log, exposure, overdispersed": ("log", 200, 1500, 4),
    "logit, target with 5 levels, 30 columns, 150 rows": ("logit", 150, 1500, 30),
    "logit, 80 people with 3 copies of each row": ("logit", 80, 500, 4),
}


def covered(name: str, index: int) -> list[bool]:
    link, n, reference, width = DESIGNS[name]
    rng = np.random.default_rng([list(DESIGNS).index(name), index])
    size = n + reference
    minority = np.arange(size) < n
    x = rng.normal(size=(size, width))
    x[:, 0] = rng.random(size) < 0.1 if "binary" in name else 0.8 * x[:, 0] + 0.5 * x[:, 1]
    if "levels" in name:  # the first level has the effect
        level = rng.integers(5, size=size)
        x[:, 0] = level == 0
    hospital = rng.integers(20, size=size)
    exposure = rng.uniform(0.5, 2, size)
    slope = BETA + ("hospitals" in name) * rng.normal(0, 0.4, 20)[hospital]
    margin = -1 + 0.3 * x[:, 0] + 0.4 * x[:, 2] + minority * (slope * x[:, 0] + 0.5 * x[:, 1])
    if link == "logit":
        y = rng.random(size) < expit(margin)
        more = {"clusters": hospital} if "hospitals" in name else {}
    elif link == "log":
        y = rng.poisson(exposure * np.exp(margin + 1.5) * rng.gamma(2, 0.5, size))
        more = {"exposure": exposure}
    else:
        y = rng.normal(margin, 0.5 + np.abs(x[:, 0]) if "unequal" in name else 1)
        more = {}
    frame = pd.DataFrame(x)
    if "levels" in name:
        frame[0] = level.astype(str)
    if "copies" in name:
        person = np.repeat(np.arange(size), 3)
        frame = frame.iloc[person]
        y = y[person]
        minority = minority[person]
        more = {"clusters": person}
    models = [RiskHeterogeneity(link, "glm", method, index, repeats=1) for method in ("calibrated", "paper")]
    rows = [model.fit(frame, y, minority, False, [0], **more).summary().iloc[0] for model in models]
    return [row.ci_low <= BETA <= row.ci_high for row in rows]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    replicates = int(sys.argv[1]) if sys.argv[1:] else 300
    print("| design (synthetic) | calibrated | paper |\n|:--|--:|--:|")
    for name in DESIGNS:
        rates = np.mean([covered(name, index) for index in range(replicates)], axis=0)
        print(f"| {name} |", *(f"{p:.1%} ± {100 * np.sqrt(p * (1 - p) / replicates):.1f} |" for p in rates), flush=True)
