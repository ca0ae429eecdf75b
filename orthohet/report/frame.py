"""A run's estimates as one data frame, on the reader's scale and under the user's own column names."""

import numpy as np
import pandas as pd

from orthohet.report.text.lead import in_short
from orthohet.report.view import View, interval
from orthohet.results.evidence import Row


def summary_frame(view: View) -> pd.DataFrame:
    """Give a row for each group, and then one for each subgroup."""
    terms = view.terms
    rows = [*view.groups, *view.cells] if terms.diagnosis else view.groups
    figures = pd.DataFrame([_figures(row, view) for row in rows])
    if view.synthetic:
        figures["data"] = "synthetic"

    settings = view.record["settings"]
    labels = {settings["group"] if terms.table else terms.group: [row["ethnicity"] for row in rows]}
    if terms.diagnosis:
        labels[settings["diagnosis"] if terms.table else terms.diagnosis] = [
            terms.name(row["diagnosis"]) for row in rows
        ]
    labels = {f"{name} (label)" if name in figures else name: values for name, values in labels.items()}
    return pd.concat([pd.DataFrame(labels), figures], axis=1)


def _figures(row: Row, view: View) -> dict[str, object]:
    terms = view.terms
    kind = terms.kind
    figures: dict[str, object] = {"stays": row["observed_total"]}
    if kind.means:
        figures["mean"] = row["observed_mean"]
    else:
        figures[terms.events] = row["observed_events" if kind.name == "time" else "observed_expired"]

    prefixes = {"": "", "crude_": "unadjusted_"}
    if terms.hospitals:
        prefixes["within_"] = "within_hospital_"
    for stored, prefix in prefixes.items():
        values = np.array(interval(row, stored))
        with np.errstate(over="ignore"):
            estimate, low, high = np.exp(values) if kind.is_ratio else values
        figures[prefix + kind.measure.replace(" ", "_")] = estimate
        figures[prefix + "ci_low"] = low
        figures[prefix + "ci_high"] = high
    return figures | {"p_value": row["p_value"], "adjusted_p_value": row.adjusted(), "in_short": in_short(row, view)}
