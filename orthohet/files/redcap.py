"""Explain the two shapes of a REDCap export that would otherwise mislead: checkboxes, and several rows a record."""

import re

import numpy as np
import pyarrow as pa

INSTRUMENT = "redcap_repeat_instrument"
EVENT = "redcap_event_name"


def checkbox_hint(name: str, header: list[str]) -> str:
    """Say how to combine the checkboxes that stand for the field ``name``. Empty if there are none."""
    boxes = [each for each in header if re.fullmatch(rf"(?i){re.escape(name)}(___\w+| \(choice=.*\))", each)]
    if not boxes:
        return ""
    ticked = "1" if "___" in boxes[0] else "'Checked'"
    tests = [f'"{box}" = {ticked}' for box in boxes]
    several = " + ".join(f"({test})::INT" for test in tests)
    choices = (box[len(name) :].removeprefix(" (choice=").strip("_)").replace("'", "''") for box in boxes)
    cases = " ".join(f"WHEN {test} THEN '{choice}'" for test, choice in zip(tests, choices, strict=True))
    return (
        " It was exported as checkboxes, a column for each choice, and a row may have several ticked. Combine them "
        f"in a file for --cohort: SELECT *, CASE WHEN {several} > 1 THEN 'Several' {cases} END AS \"{name}\" FROM input"
    )


def filled_on_other_rows(columns: dict[str, pa.Array]) -> list[str]:
    """The columns that are blank on each record's first row, and filled on its repeats or at its later events."""
    if INSTRUMENT not in columns and EVENT not in columns:
        return []
    filled = {name: column.is_valid().to_numpy(zero_copy_only=False) for name, column in columns.items()}
    first = ~filled[INSTRUMENT] if INSTRUMENT in columns else np.ones_like(filled[EVENT])
    if EVENT in columns:
        events = columns[EVENT].to_numpy(zero_copy_only=False)
        first &= events == events[0]
    return [
        name
        for name, rows in filled.items()
        if first.any() and rows.any() and not rows[first].any() and not name.startswith("redcap_")
    ]
