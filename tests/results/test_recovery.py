"""Play a reader who has everything that a run wrote, and try to work out each hidden count."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, milp

import orthohet
from orthohet.results.schema import HIDDEN
from orthohet.results.storage import read_tables

LEAST = 11


def step_of(value):
    """The reader is told the rounding: the coarsest of 1, 2 and 5 times a power of ten that the value could have."""
    steps = [k * 10.0**power for power in range(2, -11, -1) for k in (5, 2, 1)]
    return next(step for step in steps if abs(value / step - round(value / step)) < 1e-4)


def possible_missing(mean, size, unit):
    """The numbers missing with which values that are multiples of ``unit`` could have this mean."""
    step = step_of(mean)
    return [
        k for k in range(1, LEAST) if abs((t := mean * (size - k) / unit) - round(t)) <= step / 2 * (size - k) / unit
    ]


def range_of(unknowns, equations, target):
    """The least and greatest sum of ``target``, over all whole numbers that fit the equations."""
    matrix = np.array([[name in terms for name in unknowns] for terms, _ in equations], dtype=float)
    totals, cost = [total for _, total in equations], np.array([name in target for name in unknowns], dtype=float)
    found = [milp(side * cost, constraints=LinearConstraint(matrix, totals, totals), integrality=1) for side in (1, -1)]
    return found[0].fun, -found[1].fun if found[1].success else np.inf


def recovered(tables, data, group, diagnosis, adjusters):
    """Hidden counts that follow from the tables, and how many were tried. The reader knows what each column means."""
    sizes, found, tried = tables["attrition"].iloc[-1], [], 0
    for row in tables["characteristics"].query("missing.isna() and mean.notna()").itertuples():
        values = data[row.covariate].dropna().astype(float)
        units = [unit for unit in (1, 0.1, 0.01) if np.allclose(values / unit, (values / unit).round(), atol=0.01)]
        tried += 1
        if units and len(possible_missing(row.mean, sizes[row.ethnicity], units[0])) < LEAST - 1:
            found.append((row.ethnicity, row.covariate))

    for name, rows in tables["mortality"].groupby("ethnicity"):
        cells = [(d, fate) for d in rows.diagnosis if d != "All" for fate in ("alive", "expired")]
        equations = [(cells, sizes[name])] if pd.notna(sizes[name]) else [([], 0)]
        for row in rows.dropna(subset="total").itertuples():
            for fate in ("alive", "expired"):
                terms = [cell for cell in cells if cell[1] == fate and row.diagnosis in ("All", cell[0])]
                equations.append((terms, getattr(row, fate)))
        shares = (
            tables["characteristics"]
            .query("ethnicity == @name and kind == 'share' and missing == 0")
            .dropna(subset="mean")
        )
        counted = [(row.covariate, 1, round(row.mean * sizes[name])) for row in shares.itertuples()]
        levels = tables["levels"].query("ethnicity == @name")
        counted += [(row.covariate, row.level, row.stays) for row in levels.dropna().itertuples()]
        for covariate, level, count in counted:
            whole = (data[covariate] == level).groupby(data[diagnosis]).mean()
            if whole.isin([0, 1]).all():
                equations.append(([cell for cell in cells if whole[cell[0]]], count))
        for hidden in rows.diagnosis[rows.total.isna() & (rows.diagnosis != "All")]:
            for target in ([(hidden, "alive")], [(hidden, "expired")], [(hidden, "alive"), (hidden, "expired")]):
                low, high = range_of(cells, equations, target)
                tried += 1
                found += [(name, *target)] * bool(high - low < 0.5 and low < LEAST)

        for covariate, part in levels.groupby("covariate"):
            missing = tables["characteristics"].set_index(["ethnicity", "covariate"]).missing[name, covariate]
            unknown = part.stays.isna().sum() + pd.isna(missing)
            left = sizes[name] * (1 - np.nan_to_num(missing)) - part.stays.sum()
            tried += unknown
            found += [(name, covariate)] * bool(unknown and left < LEAST - 0.5) + [(name, covariate)] * int(
                unknown == 1
            )
            assert not (part.stays < LEAST).any()

    for row in tables["unrecorded"].dropna(subset="share").itertuples() if "unrecorded" in tables else ():
        parts = tables["characteristics"].query("ethnicity == @row.ethnicity and covariate in @adjusters").missing
        left = ((row.share - np.append(parts.dropna(), 0)) * sizes[row.ethnicity]).round()
        found += [(row.ethnicity, "unrecorded")] * bool(((left > 0) & (left < LEAST)).any())
    for row in tables["unknown_group"].dropna().itertuples() if "unknown_group" in tables else ():
        left = [row.deaths, row.stays - row.deaths, *(tables["attrition"].stays.dropna().diff() + row.stays).abs()]
        found += ["unknown_group"] * any(0 < count < LEAST for count in left)

    base = tables["mortality"].iloc[0].mortality
    for row in tables["gap"].query("part == 'crude'").dropna().itertuples():
        deaths = round((base + row.estimate / 100) * sizes[row.ethnicity])
        assert deaths == data.query(f"{group} == @row.ethnicity").died.sum()  # the reader's sum is right
        found += [(row.ethnicity, "deaths")] * (deaths < LEAST)
    return found, tried


def test_the_reader_can_undo_a_mean_of_ten_digits():
    values = np.random.default_rng(0).integers(0, 9, 76)
    assert possible_missing(float(f"{values.mean():.10g}"), 79, 1) == [3]


@pytest.mark.trial
def test_no_hidden_count_of_support2_can_be_recovered(support2, support2_flags, cli, tmp_path):
    cli("run", *support2_flags, "--min-cell", LEAST, "--learner", "glm", "--placebo", 2, "--no-prefect", "--out", "run")
    data, tables = pd.read_csv(support2).rename(columns={"hospdead": "died"}), read_tables(tmp_path / "run" / "tables")
    found, tried = recovered(tables, data, "race", "dzgroup", ["age", "sex", "surv2m"])
    assert not found
    assert tried > 3 * (tables["effects"].status == HIDDEN).sum() > 0
    examined = "attrition characteristics levels mortality gap unknown_group unrecorded"
    without_counts = "baseline calibration checks effects everyone overall overlap placebo robustness slopes"
    assert set(tables) == {*examined.split(), *without_counts.split()}, "a new table needs a reader's attack"
    hidden = tables["effects"].merge(tables["mortality"][["ethnicity", "diagnosis", "total"]]).query("total.isna()")
    assert hidden.drop(columns=["ethnicity", "diagnosis", "status", "verdict", "reading"]).isna().all(axis=None)


@pytest.mark.parametrize("seed", range(4))
def test_no_hidden_count_of_a_random_table_can_be_recovered(seed, registry):
    rng = np.random.default_rng(seed)
    data = registry.sample(rng.integers(400, 1500), random_state=seed).rename(columns={"dead": "died"})
    data = data.assign(injury=(data.illness != "stroke") * 1, kind=data.illness.map({"fall": "x"}).fillna("y"))
    data["ward"] = rng.choice(list("abcd"), len(data), p=[0.6, 0.3, 0.08, 0.02])
    for name in ("age", "score", "sex", "ward"):
        data[name] = data[name].mask(rng.random(len(data)) < 0.015)
    roles = {"outcome": "died", "group": "origin", "reference": "A", "diagnosis": "illness"}
    result = orthohet.run(table=data, **roles, min_cell=LEAST, learner="glm", placebo=0)
    found, tried = recovered(result.tables, data, "origin", "illness", result.record["adjusters"])
    assert not found
    assert tried > 10
    assert not re.search(r"\b\d+ (rows|stays)", " ".join(result.record["warnings"]))
