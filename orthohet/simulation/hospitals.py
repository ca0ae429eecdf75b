"""Whether findings hold, when hospitals differ and each minority attends only a few."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orthohet.inference.checks.hospitals import fit_hospitals
from orthohet.inference.multiplicity import FINDING, benjamini_hochberg, holding, two_sided
from orthohet.simulation.cohorts import EFFECTS, Setup, by_stratum, draw_cohort, redrawn
from orthohet.simulation.population import HOSPITALS
from orthohet.simulation.rates import Measures, rate
from orthohet.study.effects import signed_tests
from orthohet.study.model import Options, Study

DRAWS = 10
"""How often the minorities' hospitals and outcomes are drawn for each reference group, whose fit is the slow part."""


def replicate(design: Setup, rng: np.random.Generator, seed: int) -> list[dict[str, Any]]:
    """A row for each cell of each draw, with no effect and with planted ones."""
    cohort, patient, _ = draw_cohort(rng, design.sizes, replace(design.twist, hospital_sd=0.0), {})
    strata, sites = pd.factorize(cohort.stays["diagnosis"])[0], cohort.stays["hospital"].to_numpy().copy()
    excess = rng.normal(0, design.twist.hospital_sd, (HOSPITALS, 1))
    excess = excess + rng.normal(0, design.service_sd, (HOSPITALS, strata.max() + 1))
    stays = cohort.stays.assign(died=rng.logistic(size=len(sites)) < patient + excess[sites, strata])
    study = Study(replace(cohort, stays=stays), Options(learner=design.learner, seed=seed))
    baseline, known = study.fit_baseline(), np.flatnonzero(study.is_reference)
    comparisons = [study.compare(ethnicity, baseline) for ethnicity in study.minorities]
    rows = []
    for draw in range(DRAWS):
        for comparison in comparisons:
            members = comparison.rows[: comparison.cells.sample.n]
            reach = np.bincount(sites[known], minlength=HOSPITALS) * rng.gamma(design.twist.spread, size=HOSPITALS)
            sites[members] = rng.choice(HOSPITALS, len(members), p=reach / reach.sum())
        hospitals = fit_hospitals(sites, study.diagnoses[0], known, study.died[known], baseline[known], known)
        truth = patient + excess[sites, strata]
        for arm, planted in (("null", {}), ("planted", EFFECTS)):
            for comparison in comparisons:
                effects = by_stratum(study, comparison.ethnicity, planted)
                drawn = redrawn(rng, comparison, truth, effects)
                cells, shared = drawn.cells, {"draw": draw, "arm": arm, "ethnicity": drawn.ethnicity}
                for stratum, z, within in zip(cells.comparable, *signed_tests(drawn, hospitals), strict=True):
                    cell = {"diagnosis": study.diagnoses[1][stratum], "truth": effects[stratum]}
                    rows.append(shared | cell | {"z": z, "within_z": within})
                if arm == "null":
                    test = cells.test(cells.rows(None))
                    within = hospitals.within(test, drawn.rows[cells.rows(None)]).z(0.0)
                    rows.append(shared | {"diagnosis": "All", "truth": 0.0, "z": test.z(0.0), "within_z": within})
    return rows


def measures(rows: pd.DataFrame) -> Measures:
    """Monte Carlo errors allow for the draws that share a reference group."""
    rows = rows.assign(p=two_sided(rows.z.to_numpy()), within_p=two_sided(rows.within_z.to_numpy()))
    overall, cells = rows[rows.diagnosis == "All"], rows[rows.diagnosis != "All"]
    q = cells.groupby(["arm", "replicate", "draw"])[["p", "within_p"]].transform(lambda p: benjamini_hochberg(p.values))
    cells = cells.assign(finding=q.p < FINDING, holds=holding(q.p, q.within_p, cells.z * cells.within_z > 0))
    null, planted = cells[cells.arm == "null"], cells[cells.truth != 0]
    studies = null.groupby(["replicate", "draw"], as_index=False)[["finding", "holds"]].any()
    true = planted[planted.finding & (planted.z * planted.truth > 0)]
    for method, p, found in (("plain", "p", "finding"), ("within hospitals", "within_p", "holds")):
        yield method, "null p < 0.05", rate(null[p] < 0.05, null.replicate)
        yield method, "null p < 0.05, all diagnoses together", rate(overall[p] < 0.05, overall.replicate)
        yield method, "null studies with a finding", rate(studies[found], studies.replicate)
        yield method, "planted effects found", rate(planted[found], planted.replicate)
    if len(true):
        yield "within hospitals", "true findings that hold", rate(true.holds, true.replicate)
