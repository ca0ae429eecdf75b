"""Time a study of a whole registry, with many diagnoses and hospitals. The placebo is off.

    python benchmarks/registry.py [sparcs_elective.csv.gz]

Needs the `benchmark` extra, and Linux or macOS. Each measurement runs once, in a process of its own. The synthetic
studies are timed from a data frame to the tables, and SPARCS from the file to the report, imports aside.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

SPARCS = ["age", "Gender", "deathrisk"]
SPARCS_ROLES = {"group": "Race", "diagnosis": "CCSR.Diagnosis.Code", "hospital": "Hospital.County"}
NURSING_HOME = "Skilled Nursing Home"


def registry(stays: int, diagnoses: int) -> pd.DataFrame:
    """Synthetic: 200 hospitals, and three minorities with 30% of the stays. A few diagnoses are common."""
    rng = np.random.default_rng(0)
    group = rng.choice(list("ABCD"), stays, p=[0.7, 0.15, 0.1, 0.05])
    hospital = rng.integers(200, size=stays)
    age = rng.normal(60, 15, stays).round()
    score = rng.normal(size=stays)
    share = 1 / (np.arange(diagnoses) + 10)
    diagnosis = rng.choice(diagnoses, stays, p=share / share.sum())
    margin = -2.5 + 0.02 * (age - 60) + 0.8 * score + rng.normal(0, 0.3, 200)[hospital]
    margin += rng.normal(0, 0.5, diagnoses)[diagnosis]
    columns = {"died": 1 * (rng.logistic(size=stays) < margin), "group": group, "age": age, "score": score}
    labels = {"diagnosis": diagnosis, "hospital": hospital}
    return pd.DataFrame(columns | labels).assign(female=rng.integers(2, size=stays))


def synthetic(stays: str, diagnoses: str) -> float:
    from orthohet import run

    table = registry(int(stays), int(diagnoses))
    roles = {name: name for name in ("group", "diagnosis", "hospital")}
    start = time.perf_counter()
    run(table=table, outcome="died", reference="A", placebo=0, **roles)
    return time.perf_counter() - start


def sparcs(path: str) -> float:
    from orthohet import run

    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        outcome = {"outcome": "Patient.Disposition", "event": NURSING_HOME}
        run(table=path, reference="White", covariates=SPARCS, placebo=0, out=f"{folder}/run", **outcome, **SPARCS_ROLES)
        return time.perf_counter() - start


def with_pyfixest(path: str) -> float:
    """Reading the file, and one logistic regression with fixed effects and a term for each group."""
    import pyfixest

    start = time.perf_counter()
    names = [*SPARCS_ROLES.values(), *SPARCS, "Patient.Disposition"]
    data = pd.read_csv(path, usecols=names)[names].set_axis([*SPARCS_ROLES, "a", "b", "c", "y"], axis=1).dropna()
    data = data.assign(y=1 * (data["y"] == NURSING_HOME))
    pyfixest.feglm("y ~ C(group) + C(a) + C(b) + C(c) | diagnosis + hospital", data, family="logit")
    return time.perf_counter() - start


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds, and peak memory in GB."""
    command = [sys.executable, __file__, "--one", *map(str, arguments)]
    seconds, peak = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()[-2:]
    return float(seconds), float(peak) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def show(work: str, ours: tuple[float, float], beside: str, theirs: tuple[float, float]) -> None:
    ratio = ours[0] / theirs[0]
    print(f"| {work} | {ours[0]:.1f} s, {ours[1]:.1f} GB | {beside}: {theirs[0]:.1f} s | {ratio:.1f} |", flush=True)


if __name__ == "__main__" and sys.argv[1:2] == ["--one"]:
    print(globals()[sys.argv[2]](*sys.argv[3:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
elif __name__ == "__main__":
    many = measure("synthetic", 200_000, 450)
    show("450 diagnoses", many, "20 diagnoses", measure("synthetic", 200_000, 20))
    show("2 million stays", measure("synthetic", 2_000_000, 450), "200,000", many)
    for path in map(Path, sys.argv[1:]):
        show("SPARCS", measure("sparcs", path), "pyfixest", measure("with_pyfixest", path))
