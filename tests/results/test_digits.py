"""Try candidates for the hidden counts against every digit that is written."""

import math

import numpy as np
import pandas as pd
import pytest

import orthohet
from orthohet.results.disclosure import protect
from orthohet.results.rounding import rounded
from orthohet.results.schema import TYPES, conform
from orthohet.study.crude import mortality_table

LEAST = 11
ROLES = {"outcome": "died", "group": "group", "reference": "A", "diagnosis": "illness", "learner": "glm"}


def run(counts, least=LEAST):
    """A study with no covariates, from each cell's deaths and survivors. A reader can build it too."""
    rows = [(*cell, died) for cell, (dead, alive) in counts.items() for died in [1] * dead + [0] * alive]
    return orthohet.run(
        table=pd.DataFrame(rows, columns=["group", "illness", "died"]), **ROLES, min_cell=least, placebo=3
    )


def moved(counts, cells, deaths, survivors):
    """The counts with some stays moved from the second cell to the first."""
    change = np.array([deaths, survivors])
    return counts | {cells[0]: tuple(counts[cells[0]] + change), cells[1]: tuple(counts[cells[1]] - change)}


def alike(one, other):
    said = ("findings", "hidden_findings", "warnings", "placebo")
    return one.record["tables"] == other.record["tables"] and all(
        one.record.get(key) == other.record.get(key) for key in said
    )


def fitting(counts, cells, changes):
    """The changes to two hidden cells that leave all that is written as it is."""
    true = run(counts)
    assert true.tables["overall"].estimate.notna().all()
    assert "rounded coarsely" in repr(true)
    assert "placebo" not in true.tables
    assert "placebo" not in true.record
    assert true.tables["effects"].set_index(["ethnicity", "diagnosis"]).n[list(cells)].isna().all()
    return [change for change in changes if alike(true, run(moved(counts, cells, *change)))]


@pytest.mark.trial
def test_the_digits_do_not_single_out_the_hidden_counts():
    counts = {("A", "x"): (200, 400), ("A", "y"): (40, 260), ("A", "z"): (60, 240)}
    counts |= {("B", "x"): (70, 130), ("B", "y"): (6, 40), ("B", "z"): (9, 35)}
    cells = ("B", "y"), ("B", "z")
    found = fitting(counts, cells, [(1, -1), (-1, 1), (0, 1), (0, -1)])
    assert any(deaths for deaths, _ in found)
    assert any(sum(change) for change in found)
    exact, other = (run(each, 0).tables["overall"] for each in (counts, moved(counts, cells, 1, -1)))
    assert exact.estimate[0] != other.estimate[0]  # ten digits do tell them apart


@pytest.mark.trial
@pytest.mark.parametrize(
    ("group", "pair"),
    [("black", ("COPD", "Colon Cancer")), ("hispanic", ("CHF", "Coma")), ("asian", ("Coma", "Lung Cancer"))],
)
def test_nor_do_they_on_support2(group, pair, support2):
    data = pd.read_csv(support2).query("race in ('white', @group)").replace({"race": {"white": "A"}})
    counts = {cell: (died.sum(), len(died) - died.sum()) for cell, died in data.groupby(["race", "dzgroup"]).hospdead}
    found = fitting(counts, [(group, name) for name in pair], [(1, -1), (-1, 1), (1, 0), (-1, 0), (0, 1), (0, -1)])
    assert any(deaths for deaths, _ in found)
    assert any(sum(change) for change in found)


@pytest.mark.parametrize(("name", "lines"), [("probability", [0.05]), ("limit", [0, math.log(3), -math.log(3)])])
def test_rounding_keeps_a_figure_on_its_side_of_a_line(name, lines):
    rng = np.random.default_rng(0)
    for line in lines:
        for value in line + rng.normal(size=300) * 10.0 ** rng.integers(-9, -1, 300):
            assert abs(rounded(value, TYPES[name]) - value) <= 0.0051
            assert np.sign(rounded(value, TYPES[name]) - line) == np.sign(value - line)
            for way in (math.floor, round, math.ceil):
                assert np.sign(rounded(value, TYPES[name], 0.2, way) - line) == np.sign(value - line)


def test_an_exposed_groups_figures_bound_the_true_ones():
    counts = {("A", name): (100, 400) for name in "wxyz"}
    counts |= {("B", "w"): (45, 105), ("B", "x"): (36, 114), ("B", "y"): (10, 3), ("B", "z"): (8, 30)}
    safe, true = run(counts).tables, run(counts, 0).tables
    assert (safe["overall"].ci_low <= true["overall"].ci_low).all()
    assert (safe["overall"].ci_high >= true["overall"].ci_high).all()
    assert safe["overall"].heterogeneity_p_value.isna().all()
    assert true["overall"].heterogeneity_p_holm[0] < 0.049
    assert safe["overall"].heterogeneity_p_holm[0] == 0.049  # the page must still know that the diagnoses differ
    q, true_q = safe["effects"].q_value[:2], true["effects"].q_value[:2]
    assert (q >= true_q).all()
    assert (q < 0.05).tolist() == (true_q < 0.05).tolist() == [True, False]


@pytest.mark.parametrize(
    ("stays", "deaths", "shown"), [(100, 30, True), (80, 30, True), (97, 30, False), (100, 4, False), (100, 95, False)]
)
def test_the_unknown_group_is_hidden_if_it_or_its_difference_from_the_attrition_is_small(stays, deaths, shown):
    counts = pd.DataFrame({"ethnicity": "A", "diagnosis": ["All", "x"], "alive": 400, "expired": 100})
    tables = {
        "mortality": mortality_table(counts, "A"),
        "attrition": pd.DataFrame({"rule": ["all", "known"], "stays": [600, 500], "A": 500}),
        "unknown_group": conform("unknown_group", [{"stays": stays, "deaths": deaths, "mortality": deaths / stays}]),
    }
    assert protect(tables, LEAST, "A")["unknown_group"].notna().iloc[0].tolist() == [shown] * 3


def test_figures_that_rest_on_or_leave_out_a_few_stays_are_hidden():
    """Of B's cells, w is ordinary. In x three stays lack a score, in y three a comparator, and in z most do."""
    rng, n = np.random.default_rng(0), 200
    stays = pd.DataFrame({"group": ["B"] * 4 * n + ["A"] * 8 * n, "illness": np.tile(np.repeat(list("wxyz"), n), 3)})
    stays["score"], stays["site"] = rng.normal(size=len(stays)), rng.choice(["east", "west"], len(stays))
    stays["died"] = 1 * (rng.random(len(stays)) < 1 / (1 + np.exp(0.5 - 1.5 * stays.score)))
    stays["frail"] = 1 * (rng.random(len(stays)) < np.where(stays.group == "A", 0.3, 0.01))
    stays.loc[n : n + 2, "score"] = np.nan
    stays.loc[[*range(2 * n, 2 * n + 3), *range(3 * n + 15, 4 * n)], "site"] = "apart"
    roles = ROLES | {"hospital": "site", "adjust": ["score", "frail"], "placebo": 0}
    safe, true = (orthohet.run(table=stays, **roles, min_cell=least).tables for least in (LEAST, 0))
    effects = safe["effects"]
    assert true["effects"].within_stays.tolist() == [n, n, n - 3, 15]
    assert effects.within_stays.notna().tolist() == [True, True, False, True]
    assert effects.within_estimate.notna().tolist() == [True, True, True, False]
    assert effects.recorded_estimate.notna().tolist() == [True, False, True, True]
    assert effects.estimate.tolist() == pytest.approx(true["effects"].estimate, abs=0.0051)
    assert safe["slopes"].estimate.notna().tolist() == [True, False]
    assert true["slopes"].estimate.notna().all()
    assert safe["unrecorded"].share.isna().tolist() == [False, True]
    assert safe["overall"].within_share[0] == 0.76  # 612 of 800, in steps of 16 stays
    assert not [name for table in (*safe.values(), *true.values()) for name in table if "fewest" in name]
