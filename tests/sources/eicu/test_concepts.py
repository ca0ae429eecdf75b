"""eICU's traps, each set by hand in synthetic files; and the demo's known counts."""

import re

import numpy as np
import pandas as pd
import pytest

from orthohet.database.cohortfile import read_cohort, shipped
from orthohet.simulation.population import diagnoses
from orthohet.sources.eicu.catalog import CATALOG, COVARIATES

STAY = "patientunitstayid"


@pytest.fixture
def ordinary(raw):
    """Stays that pass every standard filter and have all APACHE rows, each of another person."""
    p = raw["patient"]
    usable = p[STAY].isin(raw["apachePatientResult"][STAY]) & (p.ethnicity == "Caucasian") & (p.age != "")
    return p[usable & (p.hospitaldischargestatus != "") & ~p.uniquepid.duplicated(keep=False)][STAY].tolist()


def change(table, stay, **values):
    table.loc[table[STAY] == stay, list(values)] = list(values.values())


def test_traps_in_values(raw, save, cohort_of, ordinary):
    old, ageless, unmeasured, sedated, unknown, revived, versions, no_apache = ordinary[:8]
    change(raw["patient"], old, age="> 89", gender="Female")
    change(raw["apachePredVar"], old, age="", gender="0")
    change(raw["patient"], ageless, age="")
    for name in ("apacheApsVar", "apachePatientResult", "apachePredVar"):
        numeric = [c for c in raw[name].columns[2:] if c != "apacheversion"]
        change(raw[name], unmeasured, **dict.fromkeys(numeric, "-1"))
        raw[name] = raw[name][raw[name][STAY] != no_apache]
    change(raw["apacheApsVar"], sedated, meds="1", eyes="1", motor="1", verbal="1")
    change(raw["patient"], unknown, hospitaldischargestatus="")
    change(raw["patient"], revived, hospitaldischargestatus="Alive", unitdischargestatus="Expired")
    result = raw["apachePatientResult"]
    result.loc[result[STAY] == versions, "predictedhospitalmortality"] = result.apacheversion.map(
        {"IV": "0.9", "IVa": "0.2"}
    )

    stays = cohort_of(save(raw)).stays.set_index(STAY).rename(index=str)
    apache = list(COVARIATES)[2:-4]
    assert stays.index.is_unique
    assert (stays.age[old], stays.female[old]) == (90, 1)
    assert np.isnan(stays.age[ageless])
    assert stays.loc[[unmeasured, no_apache], apache].isna().all(axis=None)
    assert np.isnan(stays.glasgow[sedated])
    assert stays.sedated[sedated] == 1
    assert unknown not in stays.index
    assert stays.died[revived] == 0
    assert stays.apache_log_odds[versions] == pytest.approx(np.log(0.25))


def test_first_stay_follows_offsets_years_and_ages_not_ids(raw, save, cohort_of, ordinary):
    # hospital stay, year, age, offset, visit, type
    person = [(5, 2015, "50", 0, 1, "admit"), (6, 2014, "", 0, 1, "admit"), (7, 2014, "> 89", 0, 1, "admit")]
    person += [
        (8, 2014, "89", -900, 1, "readmit"),
        (8, 2014, "89", 0, 2, "stepdown/other"),
        (8, 2014, "89", -50, 3, "admit"),
    ]
    person += [(9, 2014, "89", 0, 1, "admit")]
    columns = (
        "patienthealthsystemstayid hospitaldischargeyear age hospitaladmitoffset unitvisitnumber unitstaytype".split()
    )
    for stay, values in zip(ordinary, person, strict=False):
        change(raw["patient"], stay, uniquepid="one", **dict(zip(columns, map(str, values), strict=True)))
    change(raw["patient"], ordinary[0], ethnicity="Asian")
    change(raw["patient"], ordinary[7], age="17")
    stays = cohort_of(save(raw), read_cohort("first_stay")).stays
    assert stays.loc[stays.person == "one", [STAY, "ethnicity"]].to_numpy().tolist() == [
        [int(ordinary[5]), "Caucasian"]
    ]
    assert int(ordinary[7]) not in set(stays[STAY])


def test_diagnosis_groups(raw, save, cohort_of, ordinary):
    groups = dict(zip(diagnoses()["name"], diagnoses()["group"], strict=True)) | {
        "SEPSIS, other": "Sepsis",
        "Chest/pelvis trauma": "Trauma",
        "Chest/pelvis trauma, surgery for": "Other",
        "Face only trauma, surgery for": "Trauma",
        "Efffusion, pericardial": "CVOther",
        "Hip replacement, total (non-traumatic)": "Other",
    }
    for stay, name in zip(ordinary, [*groups, ""], strict=False):
        change(raw["patient"], stay, apacheadmissiondx=name.replace("-", "–"))
    stays = cohort_of(save(raw)).stays
    assert dict(zip(stays.detailed_diagnosis, stays.diagnosis, strict=True)) == groups


def test_operative_and_elective_come_from_the_admission_form(raw, small, cohort_of):
    stays, form = cohort_of(small).stays, raw["admissionDx"]
    for column, ending in (("operative", "of admission?|Yes"), ("elective", "Elective|Yes")):
        assert set(stays[STAY][stays[column] == 1]) == set(
            form[STAY][form.admitdxpath.str.endswith(ending)].astype(int)
        ) & set(stays[STAY])


def test_columns_recorded_after_admission_never_reach_the_covariates(raw, small, save, cohort_of):
    scrambled = []
    for table in raw.values():
        for column in filter(re.compile(CATALOG.outcome_columns).fullmatch, table):
            if column != "hospitaldischargestatus":
                table[column] = table[column].to_numpy()[::-1]
                scrambled.append(column)
    assert {"diedinhospital", "dischargelocation", "actualiculos", "unabridgedhosplos", "dischargeweight"} <= set(
        scrambled
    )
    pd.testing.assert_frame_equal(cohort_of(save(raw)).stays, cohort_of(small).stays)


def test_synthetic_data_has_eicus_margins_and_traps(large):
    p = pd.read_csv(large / "patient.csv.gz", dtype={"age": str})
    assert p.ethnicity.value_counts(normalize=True, dropna=False)["Caucasian"] == pytest.approx(0.773, abs=0.01)
    assert (p.hospitaldischargestatus == "Expired").mean() == pytest.approx(0.09, abs=0.005)
    assert p.age.replace("> 89", "90").astype(float).quantile([0.25, 0.5, 0.75]).tolist() == pytest.approx(
        [53, 65, 76], abs=2
    )
    assert p.uniquepid.nunique() / len(p) == pytest.approx(139_367 / 200_859, abs=0.01)
    assert p.groupby("patienthealthsystemstayid").hospitaldischargestatus.nunique().max() == 1
    assert p.groupby("uniquepid").ethnicity.nunique().max() > 1
    assert ((p.unitdischargestatus == "Expired") & (p.hospitaldischargestatus == "Alive")).any()
    assert p[["age", "ethnicity", "hospitaldischargestatus", "apacheadmissiondx"]].isna().any().all()
    assert (pd.read_csv(large / "apacheApsVar.csv.gz").ph == -1).mean() == pytest.approx(0.77, abs=0.02)


def test_synthetic_files_have_the_demos_columns(demo, small):
    for path in small.glob("*.csv.gz"):
        assert list(pd.read_csv(path, nrows=0)) == list(pd.read_csv(demo / path.name, nrows=0))


def test_demo_attrition_and_outcomes(demo, cohort_of):
    found = cohort_of(demo, read_cohort("first_stay"))
    assert found.attrition.stays.tolist() == [2520, 2241, 2107, 1794, 1787, 1764, 1671, 1621]
    assert found.attrition.iloc[0, 2:].tolist() == [2010, 231, 115, 30, 12, 83, 39]
    assert pd.crosstab(found.stays.ethnicity, found.stays.died).T.to_dict("list") == {
        "Caucasian": [1222, 127],
        "African American": [142, 8],
        "Hispanic": [79, 9],
        "Asian": [20, 4],
        "Native American": [10, 0],
    }
    assert (found.facts["data_kind"], found.facts["clustered"]) == ("demo", False)


def test_demo_diagnosis_groups(demo, cohort_of):
    stays = cohort_of(demo, "SELECT patientunitstayid, 0 AS died, 'x' AS ethnicity FROM patient").stays
    expected = """Sepsis 288 CVA 112 CardiacArrest 174 ACS 105 RespMedOther 129 GIBleed 141 CHF 117 Trauma 68 CABG 51
        Neuro 43 PNA 104 DKA 122 Overdose 96 Asthma-Emphys 76 CVOther 49 ValveDz 28 Coma 35 ARF 35 GIObstruction 28
        ChestPainUnknown 29 Other 391""".split()
    assert stays.diagnosis.value_counts().to_dict() == dict(zip(expected[::2], map(int, expected[1::2]), strict=True))


@pytest.mark.parametrize("name", shipped())
def test_shipped_cohorts_on_the_demo(name, demo, cohort_of):
    found = cohort_of(demo, read_cohort(name))
    assert found.stays.age.min() >= 18
    assert found.facts["clustered"] == (name in ("all_stays", "paper"))
    assert found.attrition.stays.is_monotonic_decreasing
    assert found.attrition.stays.iloc[-1] == len(found.stays)


def test_synthetic_shares_of_heart_failure_and_trauma():
    """Of 136,236 stays in the full database, 5,592 and 5,884."""
    for edition, expected in ((2, [41, 43]), (1, [43, 41])):
        shares = pd.DataFrame(diagnoses(edition)).groupby("group").per_mille.sum()
        assert shares[["CHF", "Trauma"]].tolist() == expected


@pytest.mark.parametrize("name", ["first_stay", "all_stays", "sepsis", "ventilated"])
def test_bookings_and_undone_discharges_are_no_admissions(name, raw, save, cohort_of):
    stays = cohort_of(save(raw), read_cohort(name)).stays[STAY].tolist()
    for stay, kind in zip(stays, ("pre-admit", "readmit for undo", ""), strict=False):
        change(raw["patient"], str(stay), unitstaytype=kind)
    assert set(stays) - set(cohort_of(save(raw), read_cohort(name)).stays[STAY]) == set(stays[:2])
