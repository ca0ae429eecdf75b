"""From a study and its baseline to the result tables, before disclosure control."""

import pandas as pd

from orthohet.inference.families import Array
from orthohet.inference.multiplicity import benjamini_hochberg
from orthohet.parallel import together
from orthohet.results.schema import Tables
from orthohet.study import diagnostics
from orthohet.study.characteristics import characteristics_table, everyone_table, levels_table
from orthohet.study.comparison import Comparison
from orthohet.study.crude import crude_tables
from orthohet.study.effects import cell_effects, clear_bound, effects_table, overall_effect, overall_table
from orthohet.study.model import Study
from orthohet.study.objections import objection_tables
from orthohet.study.robustness import robustness_table, with_each_hospital_left_out
from orthohet.study.showable import shown_counts
from orthohet.study.slopes import slope_rows
from orthohet.study.subsets import with_fewest
from orthohet.study.survival import survival_tables
from orthohet.study.unrecorded import unrecorded_tables


def cohort_tables(study: Study) -> Tables:
    """Make the tables that need no model."""
    shown = shown_counts(study)
    return {
        **objection_tables(study),
        **unrecorded_tables(study, shown),
        **crude_tables(study.cohort, study.options.reference),
        "attrition": study.cohort.attrition,
        "characteristics": characteristics_table(study, shown),
        "everyone": everyone_table(study),
        "levels": levels_table(study, shown),
    }


def group_tables(study: Study, comparison: Comparison) -> Tables:
    """One group's rows of the tables. Its cells and its overall figures are worked out side by side."""

    def whole_group() -> Tables:
        overall = overall_effect(study, comparison)
        slopes = slope_rows(study, comparison, overall.iloc[0])
        return {"overall": overall, "slopes": slopes, "overlap": diagnostics.overlap_row(study, comparison)}

    effects, tables = together(lambda: cell_effects(study, comparison), whole_group)
    return with_fewest(study, comparison, {"effects": effects} | tables)


def study_tables(study: Study, baseline: Array, comparisons: list[Comparison], groups: list[Tables]) -> Tables:
    """Join the groups' rows, adjust for the number of tests, and examine each finding."""
    joined = {name: pd.concat([group[name] for group in groups], ignore_index=True) for name in groups[0]}
    effects = effects_table(joined["effects"], clear_bound(study))
    overall = overall_table(joined["overall"], clear_bound(study))
    slopes = joined["slopes"]
    return {
        **joined,
        **survival_tables(study, baseline, comparisons),
        "effects": effects,
        "overall": with_each_hospital_left_out(study, overall, comparisons),
        "slopes": slopes.assign(q_value=benjamini_hochberg(slopes["p_value"].to_numpy(dtype=float))),
        "robustness": robustness_table(study, effects, comparisons),
        "baseline": diagnostics.baseline_table(study, baseline),
        "calibration": diagnostics.calibration_table(study, baseline),
    }
