"""The paper's Tables 1, 2 and 3 in their published layout, and each figure beside the published one."""

import pandas as pd

from orthohet.report.formatting.sheets import Sheet
from orthohet.report.words import NOTHING, number

COUNT_ROWS = {"Alive": "alive", "Expired": "expired", "Total": "total", "Prevalence (%)": "percent"}
PLACES = {"alive": 0, "expired": 0, "total": 0, "difference": 4}


def paper_sheets(table: pd.DataFrame) -> dict[str, Sheet]:
    def places(r: pd.Series) -> int:
        return 4 if r.figure == "p_value" and r.diagnosis == "All" else PLACES.get(r.figure, 2)

    def shown(r: pd.Series, value: float) -> str:
        return "<0.01" if r.figure == "p_value" and r.diagnosis != "All" and value < 0.01 else number(value, places(r))

    records = [r for _, r in table.iterrows()]
    obtained = {(r.ethnicity, r.diagnosis, r.figure): shown(r, r.obtained) for r in records}

    def crude(figures: dict[str, str], cells: list[tuple[str, str]]) -> list[list[str]]:
        return [
            [label, *(obtained.get((*cell, figure), NOTHING) for cell in cells)] for label, figure in figures.items()
        ]

    first = [(name, diagnosis) for diagnosis in ("All", "CardiacArrest") for name in ("Caucasian", "Asian")]
    second = [(name, "All") for name in ("Caucasian", "Asian", "Hispanic", "Native American")]
    third = []
    for cell in dict.fromkeys((r.ethnicity, r.diagnosis) for r in records if r.table == "3"):
        value = {key[2]: text for key, text in obtained.items() if key[:2] == cell}
        estimate = f"{value['estimate']} ({value['se']})"
        limits = f"({value['ci_low']}, {value['ci_high']})"
        third += [[cell[0], "", "", "", ""], [cell[1], value["linear_adjustment"], estimate, limits, value["p_value"]]]
    beside = [
        [
            *(r.table, f"{r.ethnicity}, {r.diagnosis}", r.figure.replace("_", " ")),
            "<0.01" if pd.isna(r.published) else number(r.published, places(r)),
            *(shown(r, r.obtained), number(r.difference, places(r))),
        ]
        for r in records
    ]
    return {
        "paper_table_1": Sheet(
            "The paper's Table 1, from this run: mortality of Caucasian and Asian patients.",
            ["Status", *(f"{'Overall' if d == 'All' else 'Cardiac arrest'}: {name}" for name, d in first)],
            crude(COUNT_ROWS, first),
        ),
        "paper_table_2": Sheet(
            "The paper's Table 2, from this run. The p-value is one-sided, for mortality lower than Caucasian.",
            ["Status", *(name for name, _ in second)],
            crude(COUNT_ROWS | {"Difference from Caucasian": "difference", "P-value": "p_value"}, second),
        ),
        "paper_table_3": Sheet(
            "The paper's Table 3, from this run, as log odds ratios.",
            ["Variable", "Linear adjustment", "Debiased (SE)", "95% CI", "P-value"],
            third,
        ),
        "paper_comparison": Sheet(
            "Each published figure beside this run's.",
            ["Table", "Cell", "Figure", "Published", "Obtained", "Difference"],
            beside,
            3,
        ),
    }
