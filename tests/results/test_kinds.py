"""The crude table and disclosure control for counts, measurements and times."""

import numpy as np
import pandas as pd
import pytest

from orthohet.results.disclosure import exposed_groups, protect
from orthohet.results.schema import CELL, conform
from orthohet.study.cohort import Cohort
from orthohet.study.crude import crude_tables

SIZES = {("A", d): 200 for d in "wxyz"} | {("B", "w"): 1, ("B", "x"): 8, ("B", "y"): 60, ("B", "z"): 90, ("C", "w"): 2}


def made(kind, scale=1.0, values=None):
    """Some stays, and the tables of a study that takes each cell's plain sum and mean for its figures."""
    rng = np.random.default_rng(0)
    stays = pd.DataFrame([cell for cell, n in SIZES.items() for _ in range(n)], columns=CELL)
    n = len(stays)
    drawn = {"count": rng.poisson(4, n), "continuous": scale * rng.normal(50, 2, n), "time": rng.random(n) < 0.5}
    stays = stays.assign(
        died=1.0 * (drawn[kind] if values is None else values), person=range(n), t=rng.gamma(2, size=n)
    )
    attrition = pd.DataFrame([{"rule": "all", "stays": n} | stays.ethnicity.value_counts().to_dict()])
    cohort = Cohort.of(stays.assign(group=stays.ethnicity, outcome=stays.died, time=stays.t), [], [], kind=kind)
    tables = crude_tables(cohort, "A") | {"attrition": attrition, "baseline": pd.DataFrame([{"masking": 4 * scale**2}])}
    for name, key in (("effects", CELL), ("overall", CELL[:1])):
        rows = stays.query("ethnicity != 'A'").groupby(key).died.agg(n="size", deaths="sum", estimate="mean")
        rows = rows.assign(expected=rows.deaths, estimate=rows.estimate - 50 * scale, fewest=rows.n)
        tables[name] = conform(name, rows.reset_index())
    return stays, tables


@pytest.mark.parametrize("kind", ["count", "continuous", "time"])
def test_no_sum_gives_the_values_of_one_or_two_people(kind):
    stays, tables = made(kind)
    safe, column = protect(tables, 0, "A"), "t" if kind == "time" else "died"
    crude = safe["crude"].set_index(CELL)
    sums = crude.follow_up if kind == "time" else crude["mean"] * crude.total
    assert list(sums.index[sums.isna()]) == [("B", "w"), ("B", "x"), ("C", "All"), ("C", "w")]
    assert sums["B", "y"] == pytest.approx(stays.query("ethnicity == 'B' and diagnosis == 'y'")[column].sum())
    assert safe["effects"].expected.notna().tolist() == [False, False, True, True, False]
    assert safe["effects"].deaths.count() == (5 if kind == "time" else 2)
    assert safe["overall"].expected.isna().all()


@pytest.mark.parametrize("kind", ["count", "continuous", "time"])
def test_subtraction_from_a_groups_total_leaves_the_minimum(kind):
    safe = protect(made(kind)[1], 11, "A")
    crude = safe["crude"].query("ethnicity == 'B'").set_index("diagnosis")
    assert list(crude.index[crude.total.notna()]) == ["All", "z"]  # w and x have only nine stays between them
    assert crude.loc[["w", "x", "y"]].select_dtypes("number").isna().all(axis=None)
    assert safe["effects"].deaths.notna().tolist() == [False, False, False, True, False]
    assert not {"fewest", "others"} & set(crude)
    assert "masking" not in safe["baseline"]


def test_a_mean_does_not_count_the_few_who_differ():
    values = np.where(np.arange(sum(SIZES.values())) % 12, 15, 3)
    crude = protect(made("continuous", values=values)[1], 11, "A")["crude"]
    assert crude.dropna(subset="mean").query("ethnicity == 'B'").diagnosis.tolist() == ["All"]


@pytest.mark.parametrize("scale", [1e-5, 1, 1e4])
def test_rounding_suits_any_unit(scale):
    tables = made("continuous", scale)[1]
    safe = protect(tables, 11, "A")
    for name, column in (("effects", "estimate"), ("crude", "mean"), ("crude", "difference")):
        error = (safe[name][column] - tables[name][column]).abs().max()
        assert 1e-4 * scale < error <= 0.005 * scale


def test_a_group_is_exposed_if_covariates_mask_nothing():
    tables = made("continuous")[1]
    assert not exposed_groups(tables, 11, "A")
    assert "B" in exposed_groups(tables | {"baseline": pd.DataFrame([{"masking": 0.001}])}, 11, "A")


def test_curves_and_refits_need_their_own_counts():
    _, tables = made("time")
    rows = [{"ethnicity": name, "time": 1, "survival": 0.81234} for name in "BC"]
    tables["survival"] = conform("survival", rows)
    tables["hazards"] = conform("hazards", [{"ethnicity": "B", "early_estimate": 0.3, "fewest": 10}])
    rows = [
        {"ethnicity": "B", "diagnosis": d, "estimate": 0.3, "fewest": n} for d, n in (("All", 3), ("y", 20), ("z", 20))
    ]
    safe = protect(tables | {"survivors": conform("survivors", rows)}, 11, "A")
    assert safe["survival"][["time", "survival"]].to_numpy().tolist() == [[1, 0.812]]
    assert safe["hazards"].early_estimate.isna().all()
    assert safe["survivors"].estimate.notna().tolist() == [False, False, True]
