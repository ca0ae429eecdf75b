"""Lab results, doses in ml/hr and offsets that were not recorded."""

import os
from pathlib import Path

import pandas as pd
import pytest

from orthohet.files import cache
from orthohet.sources.eicu.data import Eicu

STAY = "patientunitstayid"
LAB = [STAY, "labresultoffset", "labname", "labresult", "labresulttext", "labresultrevisedoffset"]


def read(data, name):
    with cache.scratch() as scratch, Eicu(data).open([name], scratch) as database:
        rows = database.connection.sql(f"FROM {name}").df().set_index(STAY)
        return rows, " ".join(" ".join(caution) for caution in database.cautions)


def test_results_beyond_the_range_count_and_revised_ones_do_not(raw, save):
    a, b = sorted(raw["patient"][STAY].astype(int))[-2:]
    rows = [
        (a, 60, "glucose", None, ">1,500", 70),
        (a, 30, "lactate", 3, "3.0", 40),
        (a, 300, "lactate", None, "> 15.0", 310),
        (a, 90, "platelets x 1000", None, "<5", 95),
        (a, 90, "sodium", None, "see note 140", 95),
        (b, 50, "potassium", 8.4, "8.4", 60),
        (b, 50, "potassium", 4.1, "4.1", 200),
        (b, 50, "potassium", None, "", 300),
        (b, 70, "glucose", 90, "90", 80),
        (b, 70, "glucose", 95, "95", 80),
    ]
    labs, said = read(save(raw | {"lab": pd.DataFrame(rows, columns=LAB)}), "first_day_labs")
    assert labs.loc[a, ["glucose_max", "lactate_min", "lactate_max", "platelets_min"]].tolist() == [1500, 3, 15, 5]
    assert labs.loc[b, ["potassium_max", "glucose_min", "glucose_max"]].tolist() == [4.1, 90, 95]
    assert labs.sodium_max.isna().all()
    assert "lab is not whole" in said
    assert f"2 of {len(labs):,} stays" in said


def test_real_lab_rows_agree_with_a_count_made_row_by_row(demo, tmp_path):
    file = Path(os.environ.get("EICU_LAB") or demo / "lab.csv.gz")
    if not file.exists():
        pytest.skip("needs the demo's lab table: put it in EICU_DEMO, or set EICU_LAB to the file")
    for path in demo.glob("*.csv.gz"):
        (tmp_path / path.name).symlink_to(file if path.name == "lab.csv.gz" else path)
    if not (tmp_path / "lab.csv.gz").exists():
        (tmp_path / "lab.csv.gz").symlink_to(file.absolute())
    lab, labs = pd.read_csv(file, dtype={"labresulttext": str}), read(tmp_path, "first_day_labs")[0]
    tests = {"Hct": "hematocrit", "Hgb": "hemoglobin", "total bilirubin": "bilirubin", "PT - INR": "inr"}
    tests |= {"platelets x 1000": "platelets", "WBC x 1000": "wbc", "BUN": "bun"}
    tests |= {name: name for name in "albumin bicarbonate chloride creatinine glucose lactate potassium sodium".split()}
    reports, values = {}, {}
    for row in lab[lab.labname.isin(tests) & lab.labresultoffset.between(-360, 1440)].itertuples():
        value = float(row.labresulttext.lstrip("<>")) if pd.isna(row.labresult) else row.labresult
        draw = reports.setdefault((tests[row.labname], row.patientunitstayid, row.labresultoffset), {})
        draw.setdefault(row.labresultrevisedoffset, []).append(value)
    for (test, stay, _), draw in reports.items():
        values.setdefault(test, {}).setdefault(stay, []).extend(draw[max(draw)])
    assert len(values) == 15
    for test, stays in values.items():
        for extreme in (min, max):
            assert labs[f"{test}_{extreme.__name__}"].dropna().to_dict() == {s: extreme(v) for s, v in stays.items()}
    scored = read(tmp_path, "sofa")[0].sofa_score.dropna().index
    assert len(scored) > 50
    assert scored.isin(lab[STAY]).all()


def test_a_rate_in_ml_is_a_dose_if_the_strength_is_known(raw, save):
    raw["patient"]["admissionweight"] = "80"
    pumps = [  # 8 mg in 250 ml at 15 ml/hr is 0.1 mcg/kg/min
        ("Norepinephrine (ml/hr)", 16, 8, 250, 4),
        ("Norepinephrine (ml/hr)", 14, 8, 250, 3),
        ("Norepinephrine (ml/hr)", 60, None, None, 3),
        ("Norepinephrine (ml/hr)", 1, 4000, 250, 3),
        ("Norepinephrine STD 8 mg Dextrose 5% 250 ml (ml/hr)", 16, None, None, 4),
        ("Dopamine (ml/hr)", 30, 400, 250, 3),
    ]
    table = pd.DataFrame(pumps, columns=["drugname", "drugrate", "drugamount", "volumeoffluid", "grade"])
    table[STAY], table["infusionoffset"] = raw["patient"][STAY].astype(int), 60
    raw["treatment"] = table[[STAY]].assign(treatmentoffset=0, treatmentstring="renal|dialysis")
    found, _ = read(save(raw | {"infusionDrug": table.drop(columns="grade")}), "vasopressors")
    assert found.vasopressor_grade[table[STAY]].tolist() == table.grade.tolist()


@pytest.mark.parametrize(("end", "warns"), [("ventendoffset", True), ("coalesce(nullif(ventendoffset, 0), 9)", False)])
def test_an_offset_of_zero_is_not_taken_for_a_time_in_silence(raw, save, cohort_of, end, warns):
    raw["respiratoryCare"] = raw["patient"][[STAY]].assign(ventendoffset=0)
    cohort = cohort_of(save(raw), f"SELECT {STAY} FROM respiratoryCare WHERE {end} < 1440", dialect="duckdb")
    assert any("ventendoffset, where 0 means not recorded" in text for text in cohort.facts["warnings"]) == warns
