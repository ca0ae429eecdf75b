"""What becomes of the columns that a cohort returns: raw traps, exclusion flags, and the limits on treatment."""

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from orthohet import InputError
from orthohet.database.cohortfile import CohortFile, read_cohort
from orthohet.files import cache
from orthohet.sources.eicu.data import Eicu, diagnosis_names
from orthohet.sources.eicu.traps import repair_columns
from orthohet.sources.icu.cohort import build_cohort
from orthohet.sources.icu.opening import open_for_study

STAY = "patientunitstayid"
FLAGGED = """SELECT patientunitstayid, (unittype = 'MICU')::INT AS exclusion_unit,
    unitdischargeoffset < 1440 AS exclusion_short,
    greatest(exclusion_unit, exclusion_short::INT) AS excluded FROM patient"""


def warned(found, text):
    return [warning for warning in found.facts["warnings"] if text in warning]


def of_stays(table, found):
    return table.set_index(table[STAY].astype(int)).loc[found.stays[STAY]].reset_index(drop=True)


def test_raw_columns_are_repaired(raw, small, cohort_of):
    found = cohort_of(
        small,
        f"""SELECT {STAY}, albumin AS alb, nullif(albumin, -1) * 10 AS fine, age, ethnicity, -1 AS mine,
            predictedhospitalmortality::VARCHAR AS risk, (age = '> 89')::INT::VARCHAR AS old
        FROM patient JOIN apacheApsVar USING ({STAY}) JOIN apachePatientResult USING ({STAY})
        WHERE apacheversion = 'IVa'""",
    )
    stays, albumin = found.stays, of_stays(raw["apacheApsVar"], found).albumin.astype(float)
    assert (albumin == -1).any()
    assert stays.alb.isna().equals(albumin == -1)
    assert stays.alb.mean() == pytest.approx(albumin[albumin != -1].mean())
    assert stays["age (cohort)"].equals(stays.age)
    assert stays.age.max() == 90
    assert 0 <= stays.risk.min() < stays.risk.max() <= 1
    assert (stays.mine == -1).all()
    assert set(stays.old.dropna()) == {"0", "1"}
    assert "Other/Unknown" not in set(stays.ethnicity)
    assert found.facts["replaced"] == []
    assert warned(found, "read so in: alb")
    assert warned(found, "read as a number")
    assert not warned(found, "computed from")


def test_other_unknown_can_be_asked_for(small, cohort_of):
    found = cohort_of(small, f"SELECT {STAY}, ethnicity FROM patient", ethnicities=["Other/Unknown"])
    assert set(found.stays.ethnicity) == {"Caucasian", "Other/Unknown"}


def test_traps_without_one_reading_are_warned_of(raw, save, cohort_of):
    raw["patient"].loc[::50, "admissionheight"] = "1.7"
    sql = f"""SELECT {STAY}, 2 * bilirubin AS doubled, TRY_CAST(age AS INT) AS years, admissionheight, apacheapsvarid,
        heartrate::VARCHAR || '1' AS spelt, replace(ethnicity, 'Asian', 'Hispanic') AS ethnicity
        FROM patient JOIN apacheApsVar USING ({STAY}) WHERE albumin < 3.5"""
    found = cohort_of(data := save(raw), sql)
    physiology = of_stays(raw["apacheApsVar"], found)
    unmeasured = (physiology[["bilirubin", "albumin"]].astype(float) == -1).sum()
    assert f"Stays: {unmeasured.bilirubin}." in warned(found, "'doubled' is computed")[0]
    assert f"Stays: {unmeasured.albumin}." in warned(found, "rule on apacheApsVar.albumin")[0]
    for text in (
        "'years' is blank",
        "40 to 275 cm",
        "'apacheapsvarid' only",
        "'spelt' is numbers",
        "tested as a group",
    ):
        assert warned(found, text), text
    assert not warned(cohort_of(data, sql, min_cell=11), "Stays:")
    assert not warned(cohort_of(data, f"{sql} AND albumin > 0"), "rule on")


def test_all_discharge_columns_are_named_at_once(small, cohort_of):
    sql = f"SELECT {STAY}, unitdischargestatus, gender, hospitaldischargeoffset / 60 AS hours FROM patient"
    with pytest.raises(
        InputError, match=r"columns 'unitdischargestatus', 'hours' \(from hospitaldischargeoffset\) gives"
    ):
        cohort_of(small, sql)


def test_each_flag_is_an_attrition_row(raw, small, cohort_of):
    p = raw["patient"]
    left = [p, p, p := p[p.unittype != "MICU"], p := p[p.unitdischargeoffset.astype(int) >= 1440]]
    found = cohort_of(small, FLAGGED, exclude=["Exclusion_*"])
    assert found.attrition.rule.tolist()[2:4] == ["not flagged by exclusion_unit", "not flagged by exclusion_short"]
    assert found.attrition.stays.tolist()[:4] == list(map(len, left))
    assert set(found.stays[STAY]) < set(p[STAY].astype(int))
    assert not [name for name in found.stays if "exclu" in name]
    assert not warned(found, "flag")
    assert cohort_of(small, FLAGGED, exclude=["excluded"]).stays.equals(found.stays)


def test_flags_that_are_unapplied_or_blank_are_told(raw, save, cohort_of):
    raw["patient"].loc[:6, "age"] = ""
    data = save(raw)
    sql = f"SELECT {STAY}, age > 80 AS excluded, CASE WHEN female = 1 THEN 't' END AS exclude_women FROM stays"
    assert warned(cohort_of(data, sql), "pass --exclude excluded exclude_women.")
    found = cohort_of(data, sql, exclude=["excluded", "exclude_women"])
    assert found.stays.age.max() <= 80
    assert found.stays.female.max() == 0
    (kept,) = warned(found, "were kept")
    assert f"Stays: {(raw['patient'].age == '').sum()}." in kept


@pytest.mark.parametrize(
    ("sql", "exclude", "message"),
    [
        (FLAGGED, [], "pass --exclude exclusion_short excluded"),
        (FLAGGED, ["exclusion_unit"], "pass --exclude exclusion_short excluded"),
        (FLAGGED, ["exclued"], "Did you mean 'excluded'"),
        (f"SELECT {STAY}, age FROM stays", ["age"], "must be 1, 0 or NULL"),
        (f"SELECT {STAY}, uniquepid AS excluded FROM stays", ["excluded"], "must be 1, 0 or NULL"),
        (f"SELECT {STAY}, true AS excluded FROM stays", ["excluded"], "empty.*not flagged by excluded"),
    ],
)
def test_mistakes_with_flags(sql, exclude, message, small, cohort_of):
    with pytest.raises(InputError, match=message):
        cohort_of(small, sql, exclude=exclude or None)


def test_hospitals_that_never_record_a_table(raw, save, cohort_of):
    p = raw["patient"]
    silent = p.hospitalid == p.hospitalid.mode()[0]
    raw["microLab"] = pd.DataFrame({STAY: p[STAY][~silent], "organism": "none"})
    data = save(raw)
    (warning,) = warned(cohort_of(data, f"SELECT {STAY} FROM stays SEMI JOIN microLab USING ({STAY})"), "hospitals")
    assert "never record microLab are all gone" in warning
    assert warning.endswith(f"1 of {p.hospitalid.nunique()}. Their stays: {silent.sum()}.")
    sql = f"SELECT {STAY}, {STAY} IN (SELECT {STAY} FROM microLab) AS cultured FROM stays"
    assert warned(cohort_of(data, sql), "no row means unknown")
    assert warned(cohort_of(data, f"SELECT {STAY} FROM stays WHERE hospitalid <> {p.hospitalid.mode()[0]}"), "empties")
    by_chance = cohort_of(data, f"SELECT {STAY} FROM stays WHERE {STAY} % 20 = 0")
    assert by_chance.stays.hospital.nunique() < p.hospitalid.nunique()
    assert not warned(by_chance, "hospitals")


def built(data, names=()):
    with cache.scratch() as scratch, open_for_study(Eicu(data), list(names), scratch) as database:
        query = CohortFile("c", read_cohort("first_stay"))
        return *build_cohort(database, query, repair_columns, None, None, []), database.cautions


def test_limits_are_read_whenever_the_data_has_them(raw, small, save, cohort_of):
    plain, facts = built(small)[0], cohort_of(small).facts
    assert "limited" not in plain.stays
    assert plain.prediction == "apache_log_odds"
    assert facts["diagnosis_names"] == diagnosis_names()
    assert set(plain.stays.diagnosis) <= set(diagnosis_names())
    rows = [(1440, "No CPR"), (1441, "No CPR"), (5, "Full therapy")]
    plan = pd.DataFrame(rows, columns=["cplitemoffset", "cplitemvalue"])
    raw["carePlanGeneral"] = plan.assign(cplgroup="Care Limitation", **{STAY: plain.stays.stay[:3]})
    cohort, _, _ = built(save(raw))
    assert cohort.stays.limited.dropna().tolist() == [1, 0, 0]
    assert cohort.covariates.equals(plain.covariates)
    assert cohort.stays.drop(columns="limited").equals(plain.stays)


@pytest.mark.parametrize(
    "content", [b"", b"\x00\x01", b"patientunitstayid\n", b"patientunitstayid,cplitemoffset\n1,x\n"]
)
def test_damaged_limits_stop_only_a_run_that_names_them(content, raw, save):
    (save(raw) / "carePlanGeneral.csv").write_bytes(content)
    cohort, _, cautions = built(data := save(raw))
    assert "limited" not in cohort.stays
    assert "carePlanGeneral cannot be read" in cautions[-1].text
    with pytest.raises(InputError, match="carePlanGeneral"):
        built(data, ["treatment_limits"])


def test_a_returned_score_that_predicts_well_is_kept_with_a_warning(small, cohort_of):
    sql = "SELECT s AS patientunitstayid, 0.7 * x + s % 101 / 101 AS y FROM mortality AS m(s, x)"
    cohort = cohort_of(small, sql)
    assert 0.92 < roc_auc_score(cohort.stays.died, cohort.stays.y) < 0.98
    assert "y" in cohort.covariates
    assert "'y' predicts the outcome so well" in " ".join(cohort.facts["warnings"])
