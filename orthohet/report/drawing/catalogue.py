"""Draw every figure of a run. Each is written to a file of its name."""

import re
from collections import Counter
from contextlib import AbstractContextManager

import numpy as np
from matplotlib.figure import Figure

from orthohet.report.drawing import cellmap, diagnostics, forest, style
from orthohet.report.drawing.flow import flow
from orthohet.report.drawing.gap import gap
from orthohet.report.drawing.survival import survival
from orthohet.report.text.methods import has_gap
from orthohet.report.view import View
from orthohet.results.evidence import Row, changing

MOST_DIAGNOSES = 50


def styled_for(view: View) -> AbstractContextManager[None]:
    """Set the figures' style, with fonts that can draw this run's labels."""
    terms = view.terms
    labels = [terms.label(row["ethnicity"], row["diagnosis"]) for row in view.crude]
    labels += [*view.tables["attrition"]["rule"], *view.tables["characteristics"]["label"], terms.outcome, terms.time]
    return style.styled("".join(labels))


def forest_plot(view: View) -> Figure:
    """Draw the forest plot by itself, labelled if its data are synthetic."""
    with styled_for(view):
        figure = forest.answer(view)
        if view.synthetic:
            style.mark_synthetic(figure)
    return figure


def all_figures(view: View) -> dict[str, Figure]:
    """Draw the figures that have something to show. Call it within ``styled_for``."""
    terms = view.terms
    tables = view.tables
    cells, note = _cells_with_room(view)
    cells = [view.as_drawn(cell) for cell in cells]
    figures = {
        "forest": forest.answer(view),
        "flow": flow(view),
        "map": style.noted(cellmap.cell_map(cells, terms), note),
    }
    if has_gap(view):
        figures["gap"] = gap(tables["gap"], terms)
    if view.rows("survival"):
        figures["survival"] = survival(view)
    slopes = changing(tables)
    if len(slopes) and slopes["low_estimate"].notna().any():
        figures["slopes"] = diagnostics.slopes(slopes.dropna(subset="low_estimate"), terms)
    if view.rows("calibration"):
        figures["calibration"] = diagnostics.calibration(tables["calibration"], terms)
    if np.isfinite(tables["characteristics"]["standardised_difference"]).any():
        figures["balance"] = diagnostics.balance(tables["characteristics"])
    for number, group in enumerate(dict.fromkeys(cell["ethnicity"] for cell in cells), 1):
        name = f"forest-{number}-" + re.sub(r"\W+", "-", group.lower())[:40]
        own = [cell for cell in cells if cell["ethnicity"] == group]
        figures[name] = style.noted(forest.of_group(own, view), note)
    return figures


def map_has_content(view: View) -> bool:
    """Whether the map says more than the tables above it."""
    diagnoses = {cell["diagnosis"] for cell in view.cells}
    return len(diagnoses) > 1 and any(
        view.as_drawn(cell)["reading"] not in cellmap.WITHOUT_NUMBER for cell in view.cells
    )


def _cells_with_room(view: View) -> tuple[list[Row], str]:
    """The cells that the figures have room for, and a note if that is not all."""
    stays: Counter[str] = Counter()
    for cell in view.cells:
        stays[cell["diagnosis"]] += cell["n"] if cell.has("n") else 0
    if len(stays) <= MOST_DIAGNOSES:
        return view.cells, ""
    differing = {cell["diagnosis"] for cell in view.differing}
    drawn = sorted(stays, key=lambda code: (code not in differing, -stays[code]))[:MOST_DIAGNOSES]
    note = f"{MOST_DIAGNOSES} of {len(stays)} rows: those with a difference, and then the largest. The tables have all."
    return [cell for cell in view.cells if cell["diagnosis"] in drawn], note
