"""A study of the user's own table."""

import json
import shlex
import stat

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import orthohet
from orthohet import InputError
from orthohet.results.storage import read_tables

ROLES = {"outcome": "dead", "group": "origin", "reference": "A", "diagnosis": "illness", "hospital": "site"}
QUICK = {"learner": "glm", "placebo": 0}
FLAGS = [word for key, value in (ROLES | QUICK).items() for word in (f"--{key}", value)]


def run(table, **changes):
    return orthohet.run(table=table, **ROLES | QUICK | changes)


def test_a_planted_effect_is_found_and_the_counts_are_pandas(registry):
    result = run(registry)
    effects = result.tables["effects"].set_index(["ethnicity", "diagnosis"])
    counts = registry.query("origin != 'A'").groupby(["origin", "illness"]).dead.agg(["size", "sum"])
    assert effects[["n", "deaths"]].to_numpy().tolist() == counts.to_numpy().tolist()
    assert effects.ci_low["B", "stroke"] < np.log(4) < effects.ci_high["B", "stroke"]
    assert result.record["findings"] == result.record["holding"] == [["B", "stroke"]]
    assert result.record["adjusters"] == ["age", "sex (level 1)", "score"]
    shown = result.tables["characteristics"].set_index(["covariate", "ethnicity"]).loc["age", "B"]
    assert (
        shown[["q1", "median", "q3"]].tolist()
        == registry.query("origin == 'B'").age.quantile([0.25, 0.5, 0.75]).tolist()
    )
    levels = result.tables["levels"].set_index(["level", "ethnicity"]).stays
    assert levels.to_dict() == registry.groupby(["sex", "origin"]).size().to_dict()


@pytest.mark.parametrize("form", ["t.csv", "t.parquet", "t.xlsx", "t.dta"])
def test_each_format_and_order_of_rows_gives_the_data_frames_tables(form, registry, tmp_path):
    path, shuffled = tmp_path / form, registry.sample(frac=1, random_state=0)
    if form == "t.dta":  # with value labels
        shuffled.astype({"origin": "category", "illness": "category"}).to_stata(path, write_index=False)
    else:
        getattr(shuffled, "to_" + path.suffix[1:].replace("xlsx", "excel"))(path, index=False)
    expected = run(registry).tables
    for name, table in run(path).tables.items():
        pd.testing.assert_frame_equal(table, expected[name])


def test_blanks_are_counted_and_lookalikes_named(registry):
    table = registry.astype({"dead": float})
    table.loc[:4, "dead"], table.loc[5:11, "origin"], table.loc[12:14, "illness"] = np.nan, None, ""
    table.loc[(table.index > 2000) & (table.illness == "burn"), "illness"] = "Burn "
    result = run(table)
    assert (-result.tables["attrition"].stays.diff()[1:]).tolist() == [5, 7, 3]
    assert "'burn' and 'Burn'" in " ".join(result.record["warnings"])


def test_ids_dates_and_giveaways_are_not_used_silently(registry):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(registry.index % 700, "D")
    table = registry.assign(mrn=registry.index + 10_000, admitted=days, autopsy=np.where(registry.dead, 1.0, np.nan))
    result = run(table)
    assert result.record["covariates"] == run(registry).record["covariates"]
    reasons = {"mrn": "looks like an id", "admitted": "is a date", "autopsy": "gives the outcome away"}
    assert result.record["left_out"] == reasons


def test_without_diagnosis_or_hospital(registry, tmp_path):
    table = registry.assign(dead=registry.dead.map({0: "home", 1: "relapse"}))
    result = run(table, diagnosis=None, hospital=None, event="relapse", out=tmp_path / "run")
    effects, page = result.tables["effects"], (tmp_path / "run" / "report.html").read_text()
    assert effects.ethnicity.tolist() == ["B", "C"]
    assert effects.holds.isna().all()
    assert result.record["holding"] is None
    assert effects.deaths.sum() == registry.query("origin != 'A'").dead.sum()
    assert "not compared within the same hospital" in page
    assert "--hospital" in str(result)
    assert "eICU" not in page
    assert "APACHE" not in page


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outcome": "deat"}, "mean 'dead'"),
        ({"adjust": ["agee"]}, "mean 'age'"),
        ({"reference": "a"}, "Choose from: A, B, C"),
        ({"reference": None}, "needs --reference"),
        ({"outcome": "sex"}, "--event"),
        ({"group": "score"}, "could identify people"),
        ({"hospital": "origin"}, "two roles"),
        ({"cohort": "sepsis"}, "is for eICU"),
    ],
)
def test_slips(changes, message, registry, tmp_path):
    registry.to_csv(tmp_path / "t.csv", index=False)
    for table in (registry, tmp_path / "t.csv"):
        with pytest.raises(InputError, match=message):
            run(table, **changes)


@pytest.mark.trial
def test_grid_compare_and_reproduce(registry, cli, tmp_path):
    registry.to_csv(tmp_path / "t.csv", index=False)
    said = cli("grid", "--table", "t.csv", *FLAGS, "--methods", "calibrated", "paper", "--out", "g", "--no-prefect").out
    assert "Group B, stroke" in said
    (tmp_path / "t.csv").rename(tmp_path / "moved.csv")
    assert "--table" in cli("reproduce", "g/t-calibrated", status=2).err
    assert "byte for byte" in cli("reproduce", "g/t-calibrated", "--table", "moved.csv").out


@pytest.mark.parametrize(("name", "cohort"), [("c.csv", "first_stay"), ("c.parquet", "all_stays")])
@pytest.mark.trial
def test_an_export_gives_the_effects_of_the_eicu_run(name, cohort, demo, cli, tmp_path):
    command = cli("export", "--data", demo, "--cohort", cohort, "--out", name).out.splitlines()[-1]
    assert stat.S_IMODE((tmp_path / name).stat().st_mode) == 0o600
    assert "exists" in cli("export", "--data", demo, "--out", name, status=2).err
    cli(*shlex.split(command)[1:], "--out", "table", "--no-prefect", "--placebo", 0)
    direct = orthohet.run(data=demo, cohort=cohort, placebo=0).tables["effects"]
    pd.testing.assert_frame_equal(read_tables(tmp_path / "table" / "tables")["effects"], direct, check_exact=True)


@pytest.mark.trial
def test_support2s_cells_agree_with_one_logistic_regression(support2, support2_flags, cli, tmp_path):
    cli("run", *support2_flags, "--numeric", "edu", "resp", "--out", "run", "--no-prefect", "--placebo", 0)
    data = pd.read_csv(support2).dropna(subset="race")
    x = data[json.loads((tmp_path / "run" / "run.json").read_text())["covariates"][1:]].drop(columns="dzclass")
    numbers = x.select_dtypes("number")
    parts = [((numbers - numbers.mean()) / numbers.std()).fillna(0), numbers.isna().loc[:, numbers.isna().sum() > 50]]
    parts += [pd.get_dummies(x.select_dtypes(exclude="number"), drop_first=True), pd.get_dummies(data.dzgroup)]
    effects = read_tables(tmp_path / "run" / "tables")["effects"].query("deaths >= 5 and n - deaths >= 5")
    cells = {i: (data.race == c.ethnicity) & (data.dzgroup == c.diagnosis) for i, c in effects.iterrows()}
    kept = (data.race == "white") | pd.DataFrame(cells).any(axis=1)
    design = pd.concat([*parts, pd.DataFrame(cells)], axis=1).astype(float)
    fit = sm.GLM(data.hospdead[kept], design[kept], sm.families.Binomial()).fit()
    estimate, se = fit.params[list(cells)].to_numpy(), fit.bse[list(cells)].to_numpy()
    assert len(effects) >= 15
    assert np.corrcoef(effects.estimate, estimate)[0, 1] > 0.95
    assert (np.abs(effects.estimate - estimate) < se).all()
    assert np.median(effects.se / se) == pytest.approx(1, abs=0.15)


def test_blank_hospitals_are_left_out_and_codes_keep_their_zeros(registry, tmp_path):
    codes, blank = ["250.0", "250.00", "276.5"], registry.index % 5 == 0
    table = registry.assign(site=registry.site.mask(blank), illness=np.resize(codes, len(registry)))
    table.to_csv(tmp_path / "t.csv", index=False)
    runs = [orthohet.run(table=t, **ROLES, learner="glm", placebo=0) for t in (tmp_path / "t.csv", table[~blank])]
    pd.testing.assert_frame_equal(*(run.tables["effects"] for run in runs))
    assert sorted(set(runs[0].tables["effects"].diagnosis)) == codes
    assert runs[0].tables["attrition"].iloc[-1, :2].tolist() == ["site recorded", (~blank).sum()]
    assert any("blank 'site'" in warning for warning in runs[0].record["warnings"])
