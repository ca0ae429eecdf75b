"""Solve for hidden counts with an integer program. The reader knows every combination of values that occurs."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, milp

import orthohet
from orthohet.database.cohortfile import read_cohort
from orthohet.study.showable import RARE

LEAST = 11


def counts_of(tables, stays, group):
    """Each count that the tables have a place for: its name, the stays that it counts, and its value if shown."""
    size, found = tables["attrition"].iloc[-1][group], []
    found.append(("attrition", stays.died >= 0, size))
    for row in tables["mortality"].query("ethnicity == @group").itertuples():
        cell = stays.diagnosis.eq(row.diagnosis) | (row.diagnosis == "All")
        for name, among in (
            ("alive", cell & (stays.died == 0)),
            ("expired", cell & (stays.died == 1)),
            ("total", cell),
        ):
            found.append((f"{row.diagnosis} {name}", among, getattr(row, name)))
    for row in tables["levels"].query("ethnicity == @group and covariate in @stays.columns").itertuples():
        column, named = stays[row.covariate], tables["levels"].query("covariate == @row.covariate").level
        among = column.notna() & ~column.isin(named) if row.level == RARE else column.eq(row.level).fillna(False)
        found.append((f"{row.covariate} {row.level}", among, row.stays))
    for row in tables["characteristics"].query("ethnicity == @group and covariate in @stays.columns").itertuples():
        found.append((f"{row.covariate} missing", stays[row.covariate].isna(), size * row.missing))
        for value, share in ((1, row.mean), (0, 1 - row.mean)) if row.kind == "share" else ():
            found.append((f"{row.covariate} {value}", stays[row.covariate] == value, size * (1 - row.missing) * share))
    return found


def solved(tables, stays, others=()):
    """The hidden counts from 1 to LEAST - 1 that have only one solution, and how many were tried.

    ``stays`` has only discrete columns, and ``others`` marks further sets of stays to try.
    """
    found, tried = [], 0
    kinds = stays.drop(columns="ethnicity").groupby(list(stays.columns.drop("ethnicity")), dropna=False).ngroup()
    examples = kinds.drop_duplicates().sort_values().index
    for group in stays.ethnicity.unique():
        counts = counts_of(tables, stays, group) + [("other", among, np.nan) for among in others]
        matrix = np.array([among[examples] for _, among, _ in counts], dtype=float)
        values, truth = np.round([value for *_, value in counts]), matrix @ np.bincount(kinds, stays.ethnicity == group)
        shown = ~np.isnan(values)
        assert (values[shown] == truth[shown]).all()  # the reader has read the tables rightly
        low = np.where(shown, values, [name.endswith("total") for name, *_ in counts])  # a listed cell is not empty
        limits = LinearConstraint(matrix, low, np.where(shown, values, len(stays)))
        for i in np.flatnonzero(~shown & (truth > 0) & (truth < LEAST)):
            tried += 1
            if all(
                abs(side * milp(side * matrix[i], constraints=limits, integrality=1).fun - truth[i]) < 0.5
                for side in (-1, 1)
            ):
                found.append((group, counts[i][0]))
    return found, tried


def protected(stays, diagnosis, reference, **more):
    roles = {"outcome": "died", "group": "ethnicity", "reference": reference, "diagnosis": diagnosis}
    tables = orthohet.run(table=stays, **roles, min_cell=LEAST, learner="glm", placebo=0, **more).tables
    return tables, tables["mortality"].diagnosis.iloc[-1]


def entangled(seed):
    """Synthetic stays whose columns nest, add up to one with or without a level left out, and are missing together."""
    rng = np.random.default_rng(seed)
    sizes = {"A": 900, "B": rng.integers(150, 300), "C": rng.integers(60, 120), "D": rng.integers(25, 60)}
    n = sum(sizes.values())
    stays = pd.DataFrame(
        {"ethnicity": np.repeat(list(sizes), list(sizes.values())), "died": 1 * (rng.random(n) < 0.35)}
    )
    stays["illness"] = rng.choice(list("pqrstu"), n, p=[0.4, 0.05, 0.25, 0.04, 0.2, 0.06])
    stays["organ"] = stays.illness.map(dict(zip("pqrstu", "xxyyzz", strict=True)))
    stays["acute"] = 1 * stays.illness.isin(list("pru"))
    payer, ward = (rng.choice(list("abc"), n, p=[0.6, 0.35, 0.05]) for _ in range(2))
    stays = stays.assign(
        **{f"payer_{k}": 1 * (payer == k) for k in "abc"}, **{f"ward_{k}": 1 * (ward == k) for k in "ab"}
    )
    stays["ventilated"] = 1 * (rng.random(n) < 0.4)
    stays["intubated"] = stays.ventilated * (rng.random(n) < 0.93)
    stays["smoker"] = pd.Series(rng.choice(["ever", "never"], n)).mask(rng.random(n) < 0.3)
    stays["drinker"] = pd.Series(rng.choice(["ever", "never"], n)).mask(stays.smoker.isna() | (rng.random(n) < 0.04))
    left = pd.Series(ward == "c"), stays.ventilated > stays.intubated, stays.drinker.isna() & stays.smoker.notna()
    return stays, left


@pytest.mark.parametrize(
    ("seed", "diagnosis"),
    [(0, None), *(pytest.param(*case, marks=pytest.mark.trial) for case in [(1, "illness"), (2, "organ")])],
)
def test_no_sum_of_entangled_columns_gives_a_small_count(seed, diagnosis):
    stays, left = entangled(seed)
    tables, lone = protected(stays, diagnosis, "A")
    stays = stays.rename(columns={diagnosis: "diagnosis"}) if diagnosis else stays.assign(diagnosis=lone)
    found, tried = solved(tables, stays, left)
    assert not found
    assert tried > 10
    shown = tables["levels"].dropna().ethnicity.value_counts()
    assert shown["A"] == (tables["levels"].ethnicity == "A").sum()
    assert shown["C"] > 0

    # With the large counts put back, the same reader succeeds.
    levels = tables["levels"]
    whole = [(stays[r.covariate].eq(r.level) & stays.ethnicity.eq(r.ethnicity)).sum() for r in levels.itertuples()]
    shares = tables["characteristics"].query("kind == 'share'")
    ones = pd.Series(
        [stays[r.covariate][stays.ethnicity == r.ethnicity].sum() for r in shares.itertuples()], shares.index
    )
    means = ones.where(ones >= LEAST) / shares.ethnicity.map(stays.ethnicity.value_counts())
    naive = {
        "levels": levels.assign(stays=pd.Series(whole).where(lambda n: n >= LEAST)),
        "characteristics": shares.assign(mean=means),
    }
    names = {name for _, name in solved(tables | naive, stays, left)[0]}
    assert {"payer_c 1", "other"} <= names


@pytest.mark.trial
@pytest.mark.parametrize("diagnosis", [None, "dzgroup"])
def test_no_sum_on_support2_gives_a_small_count(diagnosis, support2):
    data = pd.read_csv(support2).dropna(subset="race").rename(columns={"hospdead": "died", "race": "ethnicity"})
    stays = data[["ethnicity", "died", "dzgroup", "dzclass", "sex", "income", "diabetes", "dementia"]]
    stays = stays.join(pd.get_dummies(data.ca, prefix="ca", dtype=int)).reset_index(drop=True)
    tables, lone = protected(stays, diagnosis, "white")
    stays = stays.rename(columns={diagnosis: "diagnosis"}) if diagnosis else stays.assign(diagnosis=lone)
    found, tried = solved(tables, stays)
    assert not found
    assert tried > 15
    assert tables["overall"].estimate.notna().all()


@pytest.mark.trial
def test_no_sum_on_the_demo_gives_a_small_count(demo, cohort_of):
    tables = orthohet.run(data=demo, min_cell=LEAST, learner="glm", placebo=0).tables
    counted = tables["characteristics"].query("kind != 'number'").covariate.unique()
    stays = cohort_of(demo, read_cohort("first_stay")).stays[["ethnicity", "died", *counted]]
    found, tried = solved(tables, stays.astype(object).where(stays.notna(), np.nan))
    assert not found
    assert tried > 50
