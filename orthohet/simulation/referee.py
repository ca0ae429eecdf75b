"""What a run says of the designs in ``designs.py``, beside the truth."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from orthohet.inference.multiplicity import FINDING, benjamini_hochberg
from orthohet.results.readings import Reading
from orthohet.screening.leakage import unfit
from orthohet.simulation.designs import COVARIATES
from orthohet.simulation.rates import Measures, mean, rate
from orthohet.study.cohort import Cohort
from orthohet.study.effects import cell_effects, effects_table, overall_effect, overall_table
from orthohet.study.gap import gap_table
from orthohet.study.model import FitOptions, Study
from orthohet.study.slopes import slope_rows


def study_of(stays: pd.DataFrame, seed: int = 0) -> Study:
    """A design's table as a study with the GLM, less any covariate that a run would take for leakage."""
    kept = [name for name in COVARIATES if name in stays and not unfit(stays[name], stays["died"].to_numpy(float))]
    stays = stays.assign(outcome=stays["died"], person=stays.get("person", stays.index))
    cohort = Cohort.of(stays, ["diagnosis", *kept], [name for name in kept if name != "payer"])
    return Study(cohort, FitOptions("A", learner="glm", seed=seed))


def replicate(
    draw: Callable[[np.random.Generator], pd.DataFrame], rng: np.random.Generator, seed: int
) -> list[dict[str, Any]]:
    """One row: the study's overall figures, what its cells say, and the truth."""
    stays = draw(rng)
    study = study_of(stays, seed)
    baseline, hospitals, (comparison,) = study.fit()
    cells = effects_table(cell_effects(study, comparison))
    overall = overall_table(overall_effect(study, comparison)).iloc[0]
    slopes = slope_rows(study, comparison, overall).set_index("covariate")["p_value"]
    remaining = gap_table(study, baseline, hospitals, [comparison]).set_index("part").loc["remaining"]
    own = stays[(stays["group"] == "B") & stays["diagnosis"].isin(stays["diagnosis"][stays["group"] == "A"])]
    excess = 100 * (expit(own["risk"] + own["effect"]) - expit(own["risk"]))
    truths = cells["diagnosis"].map(excess.groupby(own["diagnosis"]).mean())
    with_age = pd.Series(benjamini_hochberg(slopes.to_numpy(dtype=float)), slopes.index).get("age", np.nan)
    return [
        overall.drop(["ethnicity", "status"]).to_dict()
        | {f"remaining_{name}": remaining[name] for name in ("estimate", "ci_low", "ci_high")}
        | {"truth": own["effect"].mean(), "true_excess": excess.mean(), "kept": "severity" in study.cohort.covariates}
        | {"finding": (cells["q_value"] < FINDING).any(), "holds": cells["holds"].eq(True).any()}
        | {"firm": (cells["reading"] == Reading.FIRM).any(), "severity_p_value": slopes["severity"], "age_q": with_age}
        | {"excess_covered": truths.between(cells["excess_ci_low"], cells["excess_ci_high"])[truths.notna()].mean()}
    ]


def measures(rows: pd.DataFrame) -> Measures:
    """Work out the rates and biases, from the estimates within hospitals if the design has any."""
    prefix = "within_" if rows["within_stays"].notna().any() else ""
    error = rows[prefix + "estimate"] - rows["truth"]
    varies = rows["heterogeneity_p_value"] < FINDING
    hits = {
        "studies with a finding": rows["finding"],
        "with a finding that holds": rows["holds"] if prefix else None,
        "with a firm finding": rows["firm"],
        "with a firm overall difference": rows["reading"] == Reading.FIRM,
        "overall p < 0.05": rows[prefix + "p_value"] < FINDING,
        "overall estimate cannot be made": error.isna(),
        "coverage of remaining": rows["true_excess"].between(rows["remaining_ci_low"], rows["remaining_ci_high"]),
        "said to vary with diagnosis": varies & ~((rows["age_q"] < FINDING) & (rows["diagnosis_p_value"] >= FINDING)),
        "said to vary with severity": rows["severity_p_value"] < FINDING,
        "said to vary with age": rows["age_q"] < FINDING if rows["age_q"].notna().any() else None,
        "score kept": rows["kept"],
    }
    for measure, values in hits.items():
        if values is not None:
            yield "calibrated", measure, rate(values, rows["replicate"])
    if not prefix:  # the excess is not within hospitals
        yield "calibrated", "coverage of the cells' excess", mean(rows["excess_covered"])
    if error.notna().any():
        yield "calibrated", "bias of the overall log odds ratio", mean(error.dropna())
        yield "calibrated", "standard error over the true spread", mean((rows[prefix + "se"] / error.std()).dropna())
        yield "calibrated", "bias of remaining", mean((rows["remaining_estimate"] - rows["true_excess"]).dropna() / 100)
