"""The figures that Xu, Maity and Dubin (2026) publish, beside those that a run obtains."""

import numpy as np
import pandas as pd

from orthohet.results.schema import ALL

COUNTS = {
    ("Caucasian", ALL): (33_427, 3_616),
    ("Asian", ALL): (473, 49),
    ("Hispanic", ALL): (875, 68),
    ("Native American", ALL): (425, 42),
    ("Caucasian", "CardiacArrest"): (2_336, 632),
    ("Asian", "CardiacArrest"): (16, 11),
}
"""The twelve published counts: alive and expired."""
PERCENT = (9.77, 9.39, 7.21, 8.99, 21.29, 40.74)
"""As printed, in the order of ``COUNTS``. The Caucasian counts give 9.76."""
DIFFERENCES = {"Asian": (-0.0037, 0.3854), "Hispanic": (-0.0255, 0.0014), "Native American": (-0.0077, 0.2822)}
EFFECT_COLUMNS = ("linear_adjustment", "estimate", "se", "ci_low", "ci_high", "p_value")
EFFECTS = {
    ("Native American", "Overdose"): (0.0, 1.65, 0.53, 0.65, 2.69, 0.01),
    ("Asian", "CardiacArrest"): (0.0, 1.70, 0.59, 0.53, 2.86, np.nan),
    ("Hispanic", "DKA"): (0.0, 2.18, 0.73, 0.75, 3.60, np.nan),
}
"""A missing p-value is printed there as "<0.01"."""


def paper_table(mortality: pd.DataFrame, effects: pd.DataFrame) -> pd.DataFrame:
    crude = mortality.assign(percent=100 * mortality["mortality"]).set_index(["ethnicity", "diagnosis"])
    adjusted = effects.set_index(["ethnicity", "diagnosis"])
    rows = []
    figures: list[tuple[tuple[str, str], tuple[str, ...], tuple[float, ...], pd.DataFrame, str]]
    figures = [(cell, EFFECT_COLUMNS, values, adjusted, "3") for cell, values in EFFECTS.items()]
    for (cell, (alive, expired)), percent in zip(COUNTS.items(), PERCENT, strict=True):
        table = "1"
        if cell[1] == ALL:
            table = "1, 2" if cell[0] in ("Caucasian", "Asian") else "2"
        figures.append(
            (cell, ("alive", "expired", "total", "percent"), (alive, expired, alive + expired, percent), crude, table)
        )
    figures += [((name, ALL), ("difference", "p_value"), values, crude, "2") for name, values in DIFFERENCES.items()]
    for cell, names, values, source, table in sorted(figures, key=lambda figure: figure[-1]):
        for name, value in zip(names, values, strict=True):
            obtained = float(source.loc[cell, name]) if cell in source.index else np.nan
            rows.append((table, *cell, name, value, obtained, obtained - value))
    return pd.DataFrame(
        rows, columns=["table", "ethnicity", "diagnosis", "figure", "published", "obtained", "difference"]
    )
