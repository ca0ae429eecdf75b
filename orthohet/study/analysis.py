"""From a study and its baseline to the result tables, before disclosure control."""

import pandas as pd

from orthohet.inference.families import Array
from orthohet.parallel import together
from orthohet.study import diagnostics, robustness
from orthohet.study.characteristics import characteristics_table, levels_table, shown_counts
from orthohet.study.cohort import Tables
from orthohet.study.effects import cell_effects, effects_table, hospital_effects, overall_effect
from orthohet.study.model import Comparison, Study
from orthohet.study.mortality import count_outcomes, mortality_table
from orthohet.study.objections import objection_tables


def cohort_tables(study: Study) -> Tables:
    """Those that need no model."""
    reference, shown = study.options.reference, shown_counts(study)
    return objection_tables(study) | {
        "attrition": study.cohort.attrition,
        "mortality": mortality_table(count_outcomes(study.cohort.stays, reference), reference),
        "characteristics": characteristics_table(study, shown),
        "levels": levels_table(study, shown),
    }


def group_tables(study: Study, baseline: Array, comparison: Comparison) -> Tables:
    """One ethnicity's rows of the tables."""
    hospitals, _ = together(lambda: hospital_effects(study, baseline), lambda: comparison.cells.tests)
    effects, overall, overlap = together(
        lambda: cell_effects(study, comparison, hospitals),
        lambda: overall_effect(study, comparison, hospitals),
        lambda: diagnostics.overlap_row(study, comparison),
    )
    return {"effects": effects, "overall": overall, "overlap": overlap}


def study_tables(study: Study, baseline: Array, comparisons: list[Comparison], groups: list[Tables]) -> Tables:
    """Join the ethnicities' rows, adjust for the number of tests, and examine each finding."""
    tables = {name: pd.concat([group[name] for group in groups], ignore_index=True) for name in groups[0]}
    effects = effects_table([tables["effects"]])
    return tables | {
        "effects": effects,
        "robustness": robustness.robustness_table(study, effects, {c.ethnicity: c for c in comparisons}),
        "baseline": diagnostics.baseline_table(study, baseline),
        "calibration": diagnostics.calibration_table(study, baseline),
    }
