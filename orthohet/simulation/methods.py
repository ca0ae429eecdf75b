"""Error rates of each method's tests and intervals, beside those of the true baseline."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orthohet.inference.effect import Effect
from orthohet.inference.families import BINARY
from orthohet.inference.multiplicity import FINDING, benjamini_hochberg
from orthohet.simulation.cohorts import EFFECTS, Setup, draw_cohort
from orthohet.simulation.rates import Measures, rate
from orthohet.status import Status
from orthohet.study.model import FitOptions, Study


def replicate(design: Setup, rng: np.random.Generator, seed: int) -> list[dict[str, Any]]:
    """One study with no effect and one with planted effects: a row for each of their cells, by each method.

    The two share their covariates and reference outcomes, and so their nuisance fits.
    """
    cohort, truth, planted_deaths = draw_cohort(rng, design.sizes, design.twist, EFFECTS)
    options = FitOptions(learner=design.learner, seed=seed)
    study = Study(cohort, options)
    published = Study(cohort, replace(options, method="paper"))
    expected = pd.Series(BINARY.inv_link(truth)).groupby([cohort.stays.group, cohort.stays.diagnosis]).sum().to_dict()
    baseline = study.fit_baseline()
    in_sample = published.fit_baseline()
    rows = []
    for ethnicity in study.minorities:
        comparison = study.compare(ethnicity, baseline)
        cells = comparison.cells
        order = comparison.rows
        for arm, died in (
            ("null", study.outcome),
            ("planted", np.where(study.is_reference, study.outcome, planted_deaths)),
        ):
            fitted, as_published, oracle = (
                replace(cells, sample=replace(cells.sample, y=died[order], baseline=margin[order]))
                for margin in (baseline, in_sample, truth)
            )
            for method, effects in (
                ("calibrated", study.method.cell_effects(fitted, order)),
                ("paper", published.method.cell_effects(as_published, order)),
                ("true baseline", {s: Effect(Status.OK, z=test.z(0.0)) for s, test in oracle.tests.items()}),
            ):
                for stratum in cells.comparable:
                    cell = ethnicity, study.diagnoses[stratum]
                    rows.append(
                        {"arm": arm, "method": method, "ethnicity": ethnicity, "diagnosis": cell[1]}
                        | {"truth": EFFECTS.get(cell, 0.0) if arm == "planted" else 0.0, "expected": expected[cell]}
                        | effects[stratum].columns()
                    )
    return rows


def measures(rows: pd.DataFrame) -> Measures:
    """A cell with no estimate counts as not rejected and not covered."""
    for method, cells in rows.groupby("method", sort=False):
        q = cells.groupby(["arm", "replicate"]).p_value.transform(lambda p: benjamini_hochberg(p.to_numpy()))
        null = cells[cells.arm == "null"]
        planted = cells[cells.truth != 0]
        hits = {f"null p < {level}": null.p_value < level for level in (0.05, 0.01, 0.001)}
        hits["null p < 0.05, cells expecting 3+ deaths"] = null.p_value[null.expected >= 3] < 0.05
        any_finding = (q[null.index] < FINDING).groupby(null.replicate).transform("any")
        hits["null studies with a finding"] = any_finding[~null.replicate.duplicated()]
        hits["power"] = planted.p_value < 0.05
        if cells.ci_low.notna().any():
            hits["cells with an interval"] = np.isfinite(cells.ci_low) | np.isfinite(cells.ci_high)
            hits["coverage"] = (planted.ci_low <= planted.truth) & (planted.truth <= planted.ci_high)
            hits |= {f"coverage of {truth:g}": part for truth, part in hits["coverage"].groupby(planted.truth)}
        for measure, values in hits.items():
            if len(values):
                yield method, measure, rate(values, cells.replicate[values.index])
