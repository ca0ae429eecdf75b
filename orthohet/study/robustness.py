"""How much it would take to undo each finding: a hospital left out, outcomes changed, or a hidden confounder."""

import numpy as np
import pandas as pd

from orthohet.inference.checks import sensitivity
from orthohet.inference.families import BINARY
from orthohet.inference.multiplicity import finding_threshold
from orthohet.results.retests import LEVEL
from orthohet.results.schema import CELL, TABLES, conform
from orthohet.study.comparison import Comparison
from orthohet.study.model import Study


def robustness_table(study: Study, effects: pd.DataFrame, comparisons: list[Comparison]) -> pd.DataFrame:
    """A row for each finding. The checks use the score test under every method."""
    by_group = {comparison.group: comparison for comparison in comparisons}
    repeated = [name for name in effects if name in (*CELL, *TABLES["robustness"].columns)]
    rows = []
    for index, finding in effects[effects["verdict"] == "finding"].iterrows():
        comparison = by_group[finding["ethnicity"]]
        stratum = study.diagnoses.index(finding["diagnosis"])
        row = finding[repeated].to_dict() | _without_each_hospital(study, comparison, stratum, finding)
        if study.family is BINARY:
            threshold = finding_threshold(effects["p_value"].to_numpy(), index)
            row |= _fragility(comparison, stratum, finding, threshold)
        rows.append(row)
    return conform("robustness", rows).astype(dict.fromkeys(CELL, str))


def with_each_hospital_left_out(study: Study, overall: pd.DataFrame, comparisons: list[Comparison]) -> pd.DataFrame:
    """Fill in how far one hospital moves each overall difference that is a finding."""
    by_group = {comparison.group: comparison for comparison in comparisons}
    overall = overall.copy()
    for index, finding in overall[overall["p_holm"] < LEVEL].iterrows():
        for name, value in _without_each_hospital(study, by_group[finding["ethnicity"]], None, finding).items():
            overall.loc[index, name] = value
    return overall


def _without_each_hospital(
    study: Study, comparison: Comparison, stratum: int | None, finding: pd.Series
) -> dict[str, float]:
    if study.sites is None:
        return {}
    cells = comparison.cells
    start = float(np.nan_to_num(finding["estimate"])) / study.unit
    low, high, p_value = sensitivity.leave_one_site_out(cells, cells.rows(stratum), study.sites[comparison.rows], start)
    return {
        "without_hospital_low": study.unit * low,
        "without_hospital_high": study.unit * high,
        "without_hospital_p_value": p_value,
    }


def _fragility(comparison: Comparison, stratum: int, finding: pd.Series, threshold: float) -> dict[str, float]:
    """The changed outcomes that would bring the p-value up to ``threshold``, and the E-values."""
    test = comparison.cells.test(comparison.cells.rows(stratum))
    higher = finding["estimate"] > 0 or finding["ci_low"] > 0
    nearer_limit = finding["ci_low"] if higher else finding["ci_high"]
    of_estimate, of_limit = sensitivity.e_values(test.sample, nearer_limit, 1 if higher else -1)
    return {
        "deaths_to_undo": sensitivity.fragility(test, threshold),
        "e_value": of_estimate,
        "e_value_interval": of_limit,
    }
