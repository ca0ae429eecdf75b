import pandas as pd

from orthohet.runs.archive.corrections import explanations
from orthohet.runs.reproduce import table_differences

NEW = {
    "format_version": 2,
    "columns": {"effects.csv": ["reading"]},
    "covariates": ["age"],
    "settings": {"min_cell": 0},
    "clustered": False,
}
OLD = NEW | {"columns": {"effects.csv": []}}


def test_rounded_tables_may_differ_by_one_in_the_last_digit():
    old = pd.DataFrame({"estimate": [0.25, 1.0], "p_value": [0.0012, 0.5], "deaths": [12, 20]})
    near = old.assign(estimate=[0.26, 0.99], p_value=[0.0013, 0.49])
    assert not table_differences(old, near, "effects")
    assert set(table_differences(old, near)) == {"estimate", "p_value"}
    far = old.assign(estimate=[0.27, 1.0], p_value=[0.0015, 0.5], deaths=[13, 20])
    assert set(table_differences(old, far, "effects")) == set(old)


def test_only_the_corrections_that_bear_on_a_difference_are_named():
    (line,) = explanations(OLD, NEW, [("effects", "within_se"), ("effects", "holds")])
    assert "within hospitals" in line
    assert "effects.csv" in line
    moved = [("effects", "se")]
    assert explanations(OLD, NEW, moved) == ["No correction explains the difference in se in effects.csv."]
    for changes, words in (
        ({"clustered": True}, "a person's stays"),
        ({"covariates": []}, "leakage"),
        ({"settings": {"min_cell": 11}}, "--min-cell"),
    ):
        (line,) = explanations(OLD | changes, NEW, moved)
        assert words in line
    calibrated = OLD | {"settings": {"min_cell": 0, "method": "calibrated"}}
    assert "rarer outcome" in explanations(calibrated, NEW, moved, mostly_events=True)[0]
    assert not explanations(NEW, NEW, [("gap", "")])
