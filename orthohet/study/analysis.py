"""From a study and its baseline to the result tables, before disclosure control."""

import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.multiplicity import benjamini_hochberg
from orthohet.parallel import together
from orthohet.study import diagnostics, robustness
from orthohet.study.characteristics import characteristics_table, levels_table, shown_counts
from orthohet.study.cohort import Tables
from orthohet.study.effects import cell_effects, clear_bound, effects_table, overall_effect, overall_table
from orthohet.study.model import Comparison, Study
from orthohet.study.mortality import crude_tables
from orthohet.study.objections import objection_tables
from orthohet.study.slopes import slope_rows
from orthohet.study.subsets import with_fewest
from orthohet.study.survival import survival_tables
from orthohet.study.unrecorded import unrecorded_tables


def cohort_tables(study: Study) -> Tables:
    """Make the tables that need no model."""
    reference, shown = study.options.reference, shown_counts(study)
    tables = objection_tables(study) | unrecorded_tables(study, shown) | crude_tables(study.cohort, reference)
    return tables | {
        "attrition": study.cohort.attrition,
        "characteristics": characteristics_table(study, shown),
        "levels": levels_table(study, shown),
    }


def group_tables(study: Study, comparison: Comparison) -> Tables:
    """One ethnicity's rows of the tables."""

    def whole_group() -> Tables:
        overall = overall_effect(study, comparison)
        slopes = slope_rows(study, comparison, overall.iloc[0])
        return {"overall": overall, "slopes": slopes, "overlap": diagnostics.overlap_row(study, comparison)}

    effects, tables = together(lambda: cell_effects(study, comparison), whole_group)
    return with_fewest(study, comparison, {"effects": effects} | tables)


def study_tables(study: Study, baseline: Array, comparisons: list[Comparison], groups: list[Tables]) -> Tables:
    """Join the ethnicities' rows, adjust for the number of tests, and examine each finding."""
    tables = {name: pd.concat([group[name] for group in groups], ignore_index=True) for name in groups[0]}
    effects = effects_table(tables["effects"], clear_bound(study))
    tables |= survival_tables(study, baseline, comparisons)
    return tables | {
        "effects": effects,
        "overall": overall_table(tables["overall"], clear_bound(study)),
        "slopes": tables["slopes"].assign(
            q_value=benjamini_hochberg(tables["slopes"]["p_value"].to_numpy(dtype=float))
        ),
        "robustness": robustness.robustness_table(study, effects, {c.ethnicity: c for c in comparisons}),
        "baseline": diagnostics.baseline_table(study, baseline),
        "calibration": diagnostics.calibration_table(study, baseline),
    }
