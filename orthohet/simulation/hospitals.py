"""Whether findings hold, when hospitals differ and each minority attends only a few."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orthohet.inference.checks.hospitals import fit_hospitals, refitted
from orthohet.inference.fits.nuisance import likeness
from orthohet.inference.multiplicity import benjamini_hochberg, two_sided
from orthohet.results.retests import TEST_LEVELS
from orthohet.simulation.cohorts import EFFECTS, Setup, by_stratum, draw_cohort, redrawn
from orthohet.simulation.population import HOSPITALS
from orthohet.simulation.rates import Measures, rate
from orthohet.study.comparison import Comparison
from orthohet.study.model import FitOptions, Study

TESTS = ("z", "within_z", "recorded_z", "recorded_within_z")
DRAWS = 10
"""How often the minorities' hospitals and outcomes are drawn for each reference group, whose fit is the slow part."""


def replicate(design: Setup, rng: np.random.Generator, seed: int) -> list[dict[str, Any]]:
    """A row for each cell of each draw, with no effect and with planted ones."""
    cohort, patient, _ = draw_cohort(rng, design.sizes, replace(design.twist, hospital_sd=0.0), {})
    strata = pd.factorize(cohort.stays["diagnosis"])[0]
    sites = cohort.stays["hospital"].to_numpy().copy()
    excess = rng.normal(0, design.twist.hospital_sd, (HOSPITALS, 1))
    excess = excess + rng.normal(0, design.service_sd, (HOSPITALS, strata.max() + 1))
    stays = cohort.stays.assign(outcome=rng.logistic(size=len(sites)) < patient + excess[sites, strata])
    study = Study(replace(cohort, stays=stays), FitOptions(learner=design.learner, seed=seed))
    baseline = study.fit_baseline()
    known = np.flatnonzero(study.is_reference)
    comparisons = [study.compare(ethnicity, baseline) for ethnicity in study.minorities]
    margin = refitted(study.family, study.features, study.outcome, baseline, known, sites)
    rows = []
    for draw in range(DRAWS):
        for comparison in comparisons:
            members = comparison.rows[: comparison.cells.sample.n]
            reach = np.bincount(sites[known], minlength=HOSPITALS) * rng.gamma(design.twist.spread, size=HOSPITALS)
            sites[members] = rng.choice(HOSPITALS, len(members), p=reach / reach.sum())
        hospitals = fit_hospitals(study.family, sites, study.strata, known, study.outcome, margin, study.people)
        for i, (comparison, order) in enumerate((c, c.rows) for c in comparisons):
            if comparison.hospitals:  # a stay's hospital is drawn without regard to its covariates, so one fit serves
                alike = comparison.hospitals.likeness
            else:
                alike = likeness(study.features.take(order), study.is_reference[order], sites[order], seed)
            comparisons[i] = replace(comparison, hospitals=replace(hospitals.take(order), likeness=alike))
        truth = patient + excess[sites, strata]
        for arm, planted in (("null", {}), ("planted", EFFECTS))[design.firm :]:
            for comparison in comparisons:
                effects = by_stratum(study, comparison.group, planted)
                drawn = redrawn(rng, comparison, truth, effects)
                cells = drawn.cells
                shared = {"draw": draw, "arm": arm, "ethnicity": drawn.group}
                for stratum in cells.comparable:
                    cell = {"diagnosis": study.diagnoses[stratum], "truth": effects[stratum]}
                    rows.append(shared | cell | _deviates(drawn, stratum, design.firm))
                if arm == "null":
                    overall = {"z": cells.test(cells.rows(None)).z(0.0), "within_z": drawn.within_z(None)}
                    rows.append(shared | {"diagnosis": "All", "truth": 0.0} | overall)
    return rows


def _deviates(comparison: Comparison, stratum: int, recorded: bool) -> dict[str, float]:
    """A cell's z by the plain test and within hospitals, and if asked by the same among ``recorded`` stays."""
    values = []
    for part in [comparison, comparison.recorded][: 1 + recorded]:
        test = part.cells.tests.get(stratum)
        values += [test.z(0.0) if test else np.nan, part.within_z(stratum)]
    return dict(zip(TESTS, values, strict=False))


def measures(rows: pd.DataFrame) -> Measures:
    """Monte Carlo errors allow for the draws that share a reference group."""
    rows = rows.assign(p=two_sided(rows.z.to_numpy()), within_p=two_sided(rows.within_z.to_numpy()))
    overall = rows[rows.diagnosis == "All"]
    cells = rows[rows.diagnosis != "All"]
    z = cells.reindex(columns=TESTS)
    studies = [cells.arm, cells.replicate, cells.draw]
    q = z.groupby(studies).transform(lambda column: benjamini_hochberg(two_sided(column.to_numpy())))
    passed = (q < list(TEST_LEVELS.values())) & (z.mul(cells.z, axis=0) > 0)
    cells = cells.assign(finding=passed.z, holds=passed.z & passed.within_z, firm=passed.all(axis=1))
    null = cells[cells.arm == "null"]
    planted = cells[cells.truth != 0]
    studies = null.groupby(["replicate", "draw"], as_index=False)[["finding", "holds"]].any()
    true = planted[planted.finding & (planted.z * planted.truth > 0)]
    for method, p, found in (("plain", "p", "finding"), ("within hospitals", "within_p", "holds")):
        if len(null):
            yield method, "null p < 0.05", rate(null[p] < 0.05, null.replicate)
            yield method, "null p < 0.05, all diagnoses together", rate(overall[p] < 0.05, overall.replicate)
            yield method, "null studies with a finding", rate(studies[found], studies.replicate)
        yield method, "planted effects found", rate(planted[found], planted.replicate)
    if len(true):
        yield "within hospitals", "true findings that hold", rate(true.holds, true.replicate)
    if len(true) and z.recorded_z.notna().any():
        yield "within hospitals", "true findings that are firm", rate(true.firm, true.replicate)
