"""Named outcomes, groups and bands, against counts made with pandas, and the covariates that follow from them."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

from orthohet import InputError
from orthohet.runs.inputs import plan_run
from orthohet.runs.settings import Settings

STAY = "patientunitstayid"
SCORES = {"apache_score", "apache_log_odds"}


@pytest.fixture(scope="module")
def tables(demo):
    def read(name):
        (path,) = (path for path in demo.iterdir() if path.name.lower().startswith(f"{name.lower()}.csv"))
        return pd.read_csv(path, index_col=STAY, low_memory=False).sort_index()

    return read


def first_day(table, offset):
    return table[table[offset].between(-360, 1440)]


def by_pandas(name, tables):
    """An outcome of every stay in the demo, blank where it is unknown."""
    p = tables("patient")

    def among(rows, filled):
        hospitals = p.hospitalid[p.index.isin(filled)]
        return pd.Series(p.index.isin(rows), p.index).where(p.hospitalid.isin(hospitals))

    if name == "icu_death":
        risen = (p.unitdischargestatus == "Expired") & (p.hospitaldischargestatus == "Alive")
        return p.unitdischargestatus.map({"Expired": 1, "Alive": 0}).mask(risen)
    if name.endswith("_days"):
        minutes = p.unitdischargeoffset if name == "icu_days" else p.hospitaldischargeoffset
        return minutes[minutes > 0] / 60 / 24
    plan, treatment = tables("carePlanGeneral").dropna(subset="cplitemvalue"), tables("treatment")
    ticks = first_day(treatment, "treatmentoffset").treatmentstring
    if name == "ventilation":
        said = first_day(plan[plan.cplgroup == "Ventilation"], "cplitemoffset").cplitemvalue.str[:10] == "Ventilated"
        return pd.concat([said.astype(int), tables("apachePredVar").oobintubday1]).groupby(STAY).max()
    if name == "treatment_limit":
        plan = plan[plan.cplgroup == "Care Limitation"]
        limits = ~plan.cplitemvalue.isin(["Full therapy", "Advance directives"]) & (plan.cplitemoffset <= 1440)
        return limits.groupby(STAY).max()
    if name == "dialysis":
        kinds = ticks.str.split("|").map(lambda path: {"hemodialysis", "C V V H", "C V V H D", path[-1]} & set(path))
        given = kinds.map(lambda found: bool(found & {"hemodialysis", "C V V H", "C V V H D", "dialysis"}))
        return among(ticks.index[given.to_numpy(bool)], treatment.index)
    drugs = "epineph|levophed|dopamine|phenyleph|synephrine|neosyn|vasopressin"
    pumps = first_day(infusions := tables("infusionDrug"), "infusionoffset")
    pumps = pumps[pumps.drugname.str.contains(drugs, case=False) & (pd.to_numeric(pumps.drugrate, errors="coerce") > 0)]
    ticks = ticks[ticks.str.contains(rf"\|vasopressors$|\|(?:vasopressors|inotropic agent)\|\w*(?:{drugs})")]
    return among([*pumps.index, *ticks.index], [*infusions.index, *treatment.index])


@pytest.mark.parametrize(
    ("name", "left_out", "severity"),
    [
        ("icu_death", set(), "apache_log_odds"),
        ("ventilation", {"ventilated", "intubated", "sedated", "glasgow", "fio2", *SCORES}, "physiology_points"),
        ("vasopressors", {"mean_bp", "heart_rate", *SCORES}, "apache_without_circulation"),
        ("dialysis", {"dialysis", "urine", *SCORES}, "apache_without_kidneys"),
        ("treatment_limit", {"ventilated", "intubated", *SCORES}, "physiology_points"),
        ("icu_days", set(), "apache_log_odds"),
        ("hospital_days", set(), "apache_log_odds"),
    ],
)
def test_each_outcome_on_the_demo(name, left_out, severity, demo, tables, cohort_of):
    cohort, p = cohort_of(demo, outcome=name), tables("patient")
    expected = by_pandas(name, tables).dropna().astype(float)
    assert cohort.attrition.stays.iloc[-3] == len(expected)
    usable = p.index[p.apacheadmissiondx.notna() & p.ethnicity.notna() & (p.ethnicity != "Other/Unknown")]
    expected = expected[expected.index.isin(usable)]
    assert cohort.stays[STAY].tolist() == expected.index.tolist()
    np.testing.assert_allclose(cohort.stays.died, expected, rtol=1e-6)
    told = set(cohort.facts["question"].get("left_out", []))
    assert left_out <= told
    assert bool(told) == bool(left_out)
    assert not told & {*cohort.stays, *cohort.covariates}
    assert cohort.adjusters == ["age", "female", severity]
    assert cohort.prediction is None
    assert ("limited" in cohort.stays) == cohort.facts["outcome_is_death"] == (name == "icu_death")
    assert (cohort.kind == "count") == ("fatal" in cohort.stays) == name.endswith("_days")
    if "fatal" in cohort.stays:
        status = p.unitdischargestatus if name == "icu_days" else p.hospitaldischargestatus
        told = cohort.stays.set_index(STAY).fatal.dropna()
        assert told.sum() > 100
        assert (told == (status[told.index] == "Expired")).all()


def test_groups_and_bands_on_the_demo(demo, tables, cohort_of):
    p, scores = tables("patient"), tables("apachePatientResult").query("apacheversion == 'IVa' and apachescore >= 0")
    p = p[p.hospitaldischargestatus.notna() & p.gender.isin(["Female", "Male"])]
    ages = pd.cut(p.age.replace("> 89", "90").astype(float), [-1, 44, 64, 79, 200])
    cohort = cohort_of(demo, group="sex", diagnosis="age")
    assert np.array_equal(pd.crosstab(cohort.stays.ethnicity, cohort.stays.diagnosis), pd.crosstab(p.gender, ages))
    assert cohort.facts["reference"] == "Male"
    assert cohort.adjusters == ["age", "apache_log_odds"]
    assert {"recorded_ethnicity", "diagnosis_group"} < set(cohort.covariates)
    assert cohort.prediction
    assert cohort.attrition.iloc[-1, 2:].to_dict() == {**cohort.stays.ethnicity.value_counts(), "Not recorded": 0}

    p = p[p.ethnicity != "Other/Unknown"]
    bands = pd.cut(scores.apachescore, [-1, 39, 59, 79, 999]).reindex(p.index)
    cohort = cohort_of(demo, group="ethnicity_and_sex", diagnosis="severity")
    expected = pd.crosstab([p.ethnicity, p.gender], bands)
    assert np.array_equal(pd.crosstab(cohort.stays.ethnicity, cohort.stays.diagnosis), expected)
    assert cohort.facts["reference"] == "Caucasian male"
    assert "apache_score" in cohort.covariates


def test_partial_scores_have_apaches_own_points(demo, tables, cohort_of):
    """Where breathing and the Glasgow scale score nothing, the rest is the whole acute physiology score."""
    aps, result = tables("apacheApsVar"), tables("apachePatientResult").query("apacheversion == 'IVa'")
    aps = aps[(aps.eyes + aps.motor + aps.verbal == 15) & (aps.ph == -1) & aps.respiratoryrate.between(14, 24)]
    whole = result.acutephysiologyscore[result.index.isin(aps.index) & (result.acutephysiologyscore >= 0)]
    found = cohort_of(demo, "FROM partial_scores", diagnosis="age").stays.set_index(STAY)
    found = found[found.index.isin(whole.index)]
    assert len(found) > 80
    assert found["physiology_points (cohort)"].tolist() == whole[found.index].tolist()
    calm = found[found.heart_rate.between(50, 99) & found.mean_bp.between(70, 79)]
    assert len(calm)
    assert (calm.apache_score - calm["apache_without_circulation (cohort)"] == 6).all()
    uraemic = found[found.creatinine.between(0.5, 1.4) & found.bun.between(20, 39) & found.urine.isna()]
    assert len(uraemic)
    assert (uraemic.apache_score - uraemic["apache_without_kidneys (cohort)"] == 7).all()


def test_a_hospital_that_never_records_a_treatment_is_unknown(raw, save, cohort_of):
    p = raw["patient"]
    silent, never = (p.hospitalid == name for name in p.hospitalid.value_counts().index[:2])
    given = (np.arange(len(p)) % 2 == 0) & ~never
    rows = p.loc[~silent, [STAY]].assign(treatmentoffset=5)
    raw["treatment"] = rows.assign(treatmentstring=np.where(given[~silent], "renal|dialysis|SLED", "renal|fluids"))
    raw["pastHistory"] = rows[[STAY]].assign(pasthistoryoffset=5, pasthistorypath="none")
    cohort = cohort_of(save(raw), outcome="dialysis")
    left = cohort.attrition.set_index("rule").stays
    assert left["in a hospital that records treatments"] == (~silent & ~never).sum()
    assert never.sum() > 20
    assert 0.4 < cohort.stays.died.mean() < 0.6
    assert "long_term_dialysis" in cohort.covariates


def test_impossible_lengths_are_counted_out(raw, save, cohort_of):
    p = raw["patient"]
    p.loc[:4, "unitdischargeoffset"] = ["-5", "0", "", "600000", "5000"]
    p.loc[:4, "hospitaldischargeoffset"] = ["900", "-7", "900", "600000", "3000"]
    for name, lost in (("icu_days", 5), ("hospital_days", 3)):
        cohort = cohort_of(save(raw), outcome=name)
        assert cohort.attrition.stays.iloc[-3] == len(p) - lost
        assert cohort.stays.died.between(1e-4, 365).all()


@pytest.mark.parametrize(
    "sql",
    [
        f"SELECT {STAY}, ventilated_first_day AS died, apache_score AS sick, wbc AS cells FROM severity",
        # Nothing in this one's text says what it is.
        f"SELECT {STAY}, q AS died, x AS cells FROM (SELECT #1, #4, #1 % 7 FROM severity) AS t({STAY}, q, x)",
    ],
)
def test_a_cohorts_own_ventilation_is_recognised(sql, small, cohort_of):
    cohort = cohort_of(small, sql)
    assert not {"ventilated", "intubated", "fio2", "sick", *SCORES} & set(cohort.stays)
    assert "cells" in cohort.covariates
    assert cohort.adjusters == ["age", "female", "physiology_points"]
    assert cohort.prediction is None
    assert "looks like invasive ventilation" in cohort.facts["question"]["why_left_out"]


def test_a_cohorts_own_sexes_are_the_named_ones(small, cohort_of):
    named = cohort_of(small, group="sex")
    own = cohort_of(small, f"SELECT {STAY}, left(gender, 1) AS ethnicity, gender = 'Male' AS man FROM patient")
    asked = cohort_of(small, f"SELECT {STAY}, gender AS ethnicity FROM patient", group="ethnicity")
    assert set(asked.stays.ethnicity) == {"Male", "Female"}
    assert own.stays.drop(columns="ethnicity").equals(named.stays.drop(columns="ethnicity"))
    assert own.facts["reference"] == "M"
    assert own.facts["question"]["left_out"] == ["female", "man"]


def test_age_is_adjusted_for_within_cells_but_not_between_groups(small, cohort_of):
    sql = f"SELECT {STAY}, CASE WHEN age >= 75 THEN 'old' WHEN age < 75 THEN 'young' END AS band FROM stays"
    groups, cells = cohort_of(small, sql, group="band"), cohort_of(small, sql, diagnosis="band")
    assert set(groups.facts["question"]["left_out"]) == {"age", *SCORES}
    assert groups.adjusters == ["female", "physiology_points"]
    assert groups.facts["reference"] == "young"
    assert cells.adjusters == ["age", "female", "apache_log_odds"]
    assert "diagnosis_group" in cells.covariates
    sql = f"SELECT {STAY}, CASE WHEN age >= 18 THEN unittype END AS unit FROM stays"
    assert "left_out" not in cohort_of(small, sql, group="unit").facts["question"]


def test_a_raw_measurement_as_the_outcome(raw, small, cohort_of):
    sql = f"SELECT {STAY}, creatinine AS worst FROM apacheApsVar"
    cohort = cohort_of(small, sql, outcome="worst", kind="continuous")
    values = raw["apacheApsVar"].creatinine.astype(float)
    assert cohort.attrition.set_index("rule").stays["worst recorded"] == (values != -1).sum() < len(values)
    assert set(cohort.facts["question"]["left_out"]) == {"creatinine", *SCORES}
    assert cohort.stays.died.dtype == float
    assert cohort.adjusters[-1] == "apache_without_kidneys"


def test_a_name_is_the_catalogs_and_says_so(small, cohort_of):
    cohort = cohort_of(small, f"SELECT {STAY}, 1 AS died, 2 AS icu_days FROM stays", outcome="icu_days")
    assert cohort.stays.equals(cohort_of(small, outcome="icu_days").stays)
    assert len([text for text in cohort.facts["warnings"] if "does not use the cohort's column" in text]) == 2


@pytest.mark.parametrize(
    ("column", "settings", "message"),
    [
        ("hospitalid", {"outcome": "x"}, "must be 1, 0 or NULL.*--kind count"),
        ("hospitaladmitoffset", {"outcome": "x", "kind": "count"}, "below zero"),
        ("hospitaladmitoffset", {"time": "x"}, "below zero"),
        ("gender", {"outcome": "x"}, "is text"),
        ("gender", {"group": "x", "diagnosis": "x"}, "two roles"),
        ("gender", {"group": "uniquepid"}, "neither eICU nor the cohort"),
        ("uniquepid", {"group": "x"}, "could identify"),
        ("unitdischargelocation", {"diagnosis": "x"}, "only at discharge"),
        ("age = '50'", {"outcome": "x", "diagnosis": "severity"}, "Choose another --diagnosis"),
    ],
)
def test_mistakes_with_returned_columns(column, settings, message, small, cohort_of):
    with pytest.raises(InputError, match=message):
        cohort_of(small, f"SELECT {STAY}, {column} AS x FROM patient", **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"outcome": "ventilaton"}, "Did you mean 'ventilation'"),
        ({"outcome": "vasopressors"}, "needs infusionDrug and treatment.*Pass --data"),
        ({"outcome": "icu_death", "kind": "count"}, "is 0 or 1"),
        ({"kind": "count"}, "is 0 or 1"),
        ({"outcome": "icu_days", "time": "hospital_days"}, "--time is for an outcome of 0 or 1"),
        ({"outcome": "icu_death", "time": "hospital_days"}, "not the time to death in the ICU.*Pass --time icu_days"),
        ({"time": "icu_days"}, "not the time to death,.*Pass --time hospital_days"),
        ({"group": "gender"}, "one of: ethnicity, sex"),
    ],
)
def test_mistakes_are_refused_before_loading(settings, message):
    with pytest.raises(InputError, match=message):
        plan_run(Settings(**settings))


@pytest.mark.trial
@pytest.mark.parametrize(
    "flags",
    [
        "--outcome icu_days --group sex",
        "--outcome hospital_days --kind continuous --ethnicities Hispanic",
        "--time hospital_days --group sex",
    ],
)
def test_export_and_reproduce_give_the_same_effects(flags, small, cli, tmp_path):
    asked = ["--data", small, "--diagnosis", "age", *flags.split()]
    quickly = "--no-prefect --placebo 0 --learner glm --out".split()
    cli("run", *asked, *quickly, "named")
    command = shlex.split(cli("export", *asked, "--out", "rows.csv").out.splitlines()[-1])
    cli(*command[1:], *quickly, "table")
    named, table = (pd.read_csv(tmp_path / run / "tables" / "effects.csv") for run in ("named", "table"))
    assert named.estimate.notna().sum() >= 4
    pd.testing.assert_frame_equal(named.drop(columns="data"), table[named.columns.drop("data")], check_exact=True)
    if "--time" in flags:
        assert json.loads((tmp_path / "named" / "run.json").read_text())["settings"]["reference"] == "Male"
        cli("reproduce", "named")


def test_discharge_as_the_time_to_a_cohorts_own_outcome_is_pointed_out(small, cohort_of):
    query = f"SELECT {STAY}, {STAY} % 2 AS x FROM patient"
    censoring, timing = cohort_of(small, query, outcome="x", time="icu_days").facts["question"]["caveats"]
    assert "Discharge from the ICU ends follow-up" in censoring
    assert "taken to come at that discharge" in timing
