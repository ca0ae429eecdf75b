"""Each concept of MIMIC-IV against a count made in plain Python, on synthetic data and on the demo."""

import csv
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from datetime import timedelta
from importlib.resources import files
from statistics import fmean
from types import SimpleNamespace

import pandas as pd
import pytest

import orthohet
from orthohet.database.cohortfile import shipped
from orthohet.sources.eicu.catalog import CATALOG as EICU
from orthohet.sources.eicu.data import diagnosis_names
from orthohet.sources.mimic.catalog import CATALOG

HOUR, DAY, MINUTE = timedelta(hours=1), timedelta(days=1), timedelta(minutes=1)
TIMES = {"intime", "outtime", "admittime", "dischtime", "deathtime", "dod", "transfertime", "charttime"}
TIMES |= {"starttime", "endtime"}
LABS = {
    "albumin": 50862,
    "bicarbonate": 50882,
    "bilirubin": 50885,
    "bun": 51006,
    "chloride": 50902,
    "creatinine": 50912,
}
LABS |= {"glucose": 50931, "hematocrit": 51221, "hemoglobin": 51222, "inr": 51237, "lactate": 50813, "platelets": 51265}
LABS |= {"potassium": 50971, "sodium": 50983, "wbc": 51301, "ph": 50820, "pao2": 50821, "pco2": 50818}
VITALS = {
    "heart_rate": ([220045], 300),
    "mean_bp": ([220052, 220181, 225312], 300),
    "respiratory_rate": ([220210, 224690], 70),
}
NORMAL = {
    "heart_rate": 75,
    "mean_bp": 90,
    "respiratory_rate": 19,
    "temperature": 38,
    "wbc": 11.5,
    "hematocrit": 45.5,
    "sodium": 145,
}
NORMAL |= {
    "creatinine": 1,
    "glucose": 130,
    "albumin": 3.5,
    "ph": 7.4,
    "pco2": 40,
    "bun": 0,
    "bilirubin": 0,
    "pao2": 1000,
}
URINE = {*range(226557, 226562), 226563, 226564, 226565, 226567, 226584, 227489}
DRUGS = {"norepinephrine": [221906], "epinephrine": [221289, 229617], "dopamine": [221662], "vasopressin": [222315]}
DRUGS |= {"phenylephrine": [221749, 229630, 229631, 229632], "dobutamine": [221653], "milrinone": [221986]}
CHARTED = {220045, 220052, 220181, 225312, 220210, 224690, 223761, 223762, 223835, 220739, 223900, 223901, 223758}


def lookup(name):
    return list(csv.DictReader(files(CATALOG.sql).joinpath(f"{name}.csv").read_text("utf-8").splitlines()))


RANGES = [
    (version, *(span.split("-") * 2)[:2], row)
    for row in lookup("diagnosis_groups")
    for version in (9, 10)
    for span in row[f"icd{version}"].replace(".", "").split()
]


def rows_by(folder, name, key, items=None):
    kinds = {"icd_code": str, "value": float if name == "outputevents" else str, "comments": str}
    table = pd.read_csv(next(folder.rglob(f"{name}.csv.gz")), dtype=kinds, low_memory=False)
    table = table[table["itemid"].isin(items)] if items else table
    table = table.assign(**{column: pd.to_datetime(table[column]) for column in TIMES.intersection(table)})
    found = defaultdict(list)
    for row in table.astype(object).where(table.notna(), None).itertuples():
        found[getattr(row, key)].append(row)
    return found


def who(stay, admission, person, services, codes):
    race, start = admission.race, stay.intime
    groups = {"WHITE|PORT": "Caucasian", "BLACK": "African American", "HISP|SOUTH": "Hispanic", "ASIAN": "Asian"}
    service = max((s.transfertime, s.curr_service) for s in services if s.transfertime <= start + 15 * MINUTE)[1]
    operative = any(re.search("SURG|ORTHO", s.curr_service) for s in services if s.transfertime < start + DAY)
    code = next(row for row in codes if row.seq_num == 1)
    matches = [
        (row["service"], len(low), row["diagnosis"])
        for version, low, high, row in RANGES
        if version == code.icd_version and low <= code.icd_code[: len(low)] <= high and row["service"] in ("", service)
    ]
    adverse = code.icd_code.startswith("T4") and code.icd_code[5] == "5"
    return {
        "age": min(90, person.anchor_age + admission.admittime.year - person.anchor_year),
        "female": person.gender == "F",
        "hospitaladmitoffset": (admission.admittime.floor("min") - start.floor("min")) / MINUTE,
        "ethnicity": next((name for pattern, name in groups.items() if re.match(pattern, race)), None),
        "race": None if re.match("UN|PATIENT", race) else race,
        "language": {"ENGLISH": "English", "?": "Other or unknown"}.get(admission.language, admission.language),
        "insurance": admission.insurance,
        "service": next(row["service"] for row in lookup("service_names") if row["curr_service"] == service),
        "operative": operative,
        "elective": operative and admission.admission_type.startswith(("ELECTIVE", "SURGICAL")),
        "diagnosis": max(matches)[2] if matches and not adverse else "Other",
    }


def ending(stay, admission, person):
    died, end = admission.hospital_expire_flag == 1, max(filter(None, [admission.dischtime, admission.deathtime]))
    days, possible = (person.dod.date() - stay.intime.date()).days if person.dod else 9999, stay.outtime - end < DAY
    return {
        "died": died,
        "icu_death": died and (admission.deathtime or admission.dischtime) <= stay.outtime,
        "death_or_hospice": died or admission.discharge_location == "HOSPICE",
        "death_28_days": days <= 28,
        "death_365_days": days <= 365,
        "icu_days": (stay.outtime - stay.intime) / DAY if possible else None,
        "hospital_days": (end - stay.intime) / DAY if possible else None,
    }


def measurements(start, chart, labs, output):
    chart, labs = ([row for row in rows if -6 * HOUR <= row.charttime - start <= DAY] for rows in (chart, labs))
    moments, coma = defaultdict(lambda: defaultdict(list)), defaultdict(dict)
    for row in (row for row in chart if row.valuenum is not None):
        for name, (items, most) in VITALS.items():
            if row.itemid in items and 0 < row.valuenum < most:
                moments[name][row.charttime].append(row.valuenum)
        if (row.itemid == 223761 and 70 < row.valuenum < 120) or (row.itemid == 223762 and 10 < row.valuenum < 50):
            moments["temperature"][row.charttime].append(
                (row.valuenum - 32) * 5 / 9 if row.itemid % 2 else row.valuenum
            )
        if row.itemid in (220739, 223900, 223901):
            coma[row.charttime][row.itemid] = None if row.value == "No Response-ETT" else row.valuenum
    values = {name: [fmean(each) for each in moments[name].values()] for name in (*VITALS, "temperature")}
    values["temperature"] = [round(value + 1e-9, 2) for value in values["temperature"]]
    arterial = {row.specimen_id for row in labs if row.value == "ART."}
    for name, item in LABS.items():
        drawn = [
            r for r in labs if r.itemid == item and (name not in ("ph", "pao2", "pco2") or r.specimen_id in arterial)
        ]
        beyond = [float(r.comments.strip("<>*.")) for r in drawn if r.valuenum is None and str(r.comments)[0] in "<>"]
        values[name] = [row.valuenum for row in drawn if row.valuenum is not None] + beyond
    found = {f"{name}_{end.__name__}": end(each, default=None) for name, each in values.items() for end in (min, max)}
    for name, normal in NORMAL.items():
        found[name] = max(values[name], key=lambda value: (abs(value - normal), value), default=None)
    totals = []
    for time in coma:
        parts = {220739: 4, 223900: 5, 223901: 6}
        for earlier in sorted(other for other in coma if time - 6 * HOUR <= other <= time):
            parts |= coma[earlier]
        totals += [] if None in parts.values() else [sum(parts.values())]
    passed = [r for r in output if r.itemid in (*URINE, 227488) and start <= r.charttime <= start + DAY]
    return found | {
        "glasgow": min(totals, default=None),
        "fio2": max((row.valuenum for row in chart if row.itemid == 223835 and row.valuenum >= 20), default=None),
        "urine": sum(row.value * (1 if row.itemid in URINE else -1) for row in passed) if passed else None,
    }


def treatments(start, procedures, pumps, chart):
    def ran(rows, items, since):
        return any(r.itemid in items and max(r.starttime, start + since) <= min(r.endtime, start + DAY) for r in rows)

    found = {name: ran([row for row in pumps if row.rate], items, -6 * HOUR) for name, items in DRUGS.items()}
    statuses = [row for row in chart if row.itemid == 223758 and row.value]
    limits = [(row.charttime - start) / MINUTE for row in statuses if row.value != "Full code"]
    return found | {
        "vasopressor": any(given for name, given in found.items() if name not in ("dobutamine", "milrinone")),
        "intubated": ran(procedures, [225792], 0 * HOUR),
        "ventilated": ran(procedures, [225792, 225794], 0 * HOUR),
        "dialysis": ran(procedures, [225441, 225802, 225803, 225805, 225809, 225955], -6 * HOUR),
        "early_limit": any(minute <= 1440 for minute in limits) if statuses else None,
        "limit_offset": min(limits, default=None),
    }


def oasis(found):
    """Each part is the most that its lowest or highest value scores in the published bands."""
    v = SimpleNamespace(**found)

    def most(values, edges, points, side=bisect_right):
        return max((points[side(edges, value)] for value in values if value is not None), default=0)

    breathing = most([v.respiratory_rate_min], [6, 13], [10, 1, 0])
    breathing = max(breathing, most([v.respiratory_rate_max], [22, 30, 44], [0, 1, 6, 9], bisect_left))
    breathing += most([v.glasgow], [8, 14, 15], [10, 4, 3, 0]) + 9 * v.intubated
    circulation = most([v.heart_rate_min, v.heart_rate_max], [33, 89, 107, 125.001], [4, 0, 1, 3, 6])
    circulation += most([v.mean_bp_min, v.mean_bp_max], [20.65, 51, 61.33, 143.441], [4, 3, 2, 0, 3])
    urine = most([v.urine], [671.09, 1427, 2544.141, 6896.801], [10, 5, 1, 0, 8])
    total = breathing + circulation + urine + 6 * (not v.elective) + most([v.age], [24, 54, 78, 90], [0, 3, 6, 9, 7])
    total += most([-v.hospitaladmitoffset], [10.2, 297, 1440, 18708], [5, 3, 0, 2, 1])
    total += most([v.temperature_min, v.temperature_max], [33.22, 35.931, 36.391, 36.89, 39.881], [3, 4, 2, 0, 2, 6])
    scores = {"oasis": total, "oasis_log_odds": -6.1746 + 0.1275 * total, "oasis_without_urine": total - urine}
    scores |= {"oasis_without_breathing": total - breathing, "oasis_without_circulation": total - circulation}
    scores["severity_band"] = "OASIS " + most(
        [total], [25, 33, 41], ["24 or less", "25 to 32", "33 to 40", "41 or more"]
    )
    return scores if any(found[name] for name in (*VITALS, "temperature")) else dict.fromkeys(scores)


def by_hand(folder):
    people = rows_by(folder, "patients", "subject_id")
    labs = rows_by(folder, "labevents", "subject_id", [52033, *LABS.values()])
    admissions, services, codes = (rows_by(folder, n, "hadm_id") for n in ("admissions", "services", "diagnoses_icd"))
    chart, output = rows_by(folder, "chartevents", "stay_id", CHARTED), rows_by(folder, "outputevents", "stay_id")
    pumps = rows_by(folder, "inputevents", "stay_id", [item for items in DRUGS.values() for item in items])
    procedures = rows_by(folder, "procedureevents", "stay_id")
    for key, (stay,) in rows_by(folder, "icustays", "stay_id").items():
        (admission,), (person,) = admissions[stay.hadm_id], people[stay.subject_id]
        found = who(stay, admission, person, services[stay.hadm_id], codes[stay.hadm_id])
        found |= ending(stay, admission, person) | treatments(stay.intime, procedures[key], pumps[key], chart[key])
        found |= measurements(stay.intime, chart[key], labs[stay.subject_id], output[key])
        sex = "Female" if found["female"] else "Male"
        found |= {"sex": sex, "ethnicity_and_sex": found["ethnicity"] and f"{found['ethnicity']} {sex.lower()}"}
        bands = ["44 or less", "45 to 64", "65 to 79", "80 or more"]
        yield key, found | oasis(found) | {"age_band": f"Age {bands[bisect_right([45, 65, 80], found['age'])]}"}


def concepts(folder):
    joined = "".join(f" JOIN {name} USING (stay_id)" for name in [*CATALOG.standard[1:], *CATALOG.optional])
    with orthohet.connect(folder) as connection:
        return connection.sql(f"FROM stays{joined}").df().set_index("stay_id").sort_index()


@pytest.mark.parametrize("data", ["mimic", pytest.param("charted_demo", marks=pytest.mark.trial)])
def test_every_concept_agrees_with_a_count_by_hand(data, request):
    folder = request.getfixturevalue(data)
    expected, found = pd.DataFrame.from_dict(dict(by_hand(folder)), "index").sort_index(), concepts(folder)
    assert list(found.index) == list(expected.index)
    for name, column in expected.items():
        if found[name].dtype.kind in "fiu":
            wanted = column.astype(float).to_numpy()
            assert found[name].astype(float).to_numpy() == pytest.approx(wanted, abs=1e-5, nan_ok=True), name
        else:
            assert list(found[name].fillna("")) == list(column.fillna("")), name
    asked = [*CATALOG.questions.outcomes.values(), *CATALOG.questions.groups.values()]
    assert data != "mimic" or all(found[variable.column].nunique() > 1 for variable in asked)


@pytest.mark.filterwarnings("ignore:The data have no chartevents")
@pytest.mark.parametrize("data", ["mimic", "mimic_demo"])
def test_the_shipped_cohorts_agree_with_pandas(data, request):
    folder = request.getfixturevalue(data)
    with orthohet.connect(folder) as connection:
        stays = connection.sql("FROM stays JOIN ventilation USING (stay_id) ORDER BY intime, stay_id").df()
        chosen = {name: set(connection.sql(sql).df()["stay_id"]) for name, sql in shipped(CATALOG.cohorts).items()}
    stays = stays[~stays["unittype"].isin(["Neuro Stepdown", "Neuro Intermediate"])]
    assert chosen == {
        "all_stays": set(stays.query("age >= 18")["stay_id"]),
        "first_stay": set(stays.drop_duplicates("subject_id").query("age >= 18")["stay_id"]),
        "ventilated": set(stays.query("age >= 18 and any_ventilation == 1").drop_duplicates("subject_id")["stay_id"]),
    }


def test_the_groupings_have_eicus_labels_and_every_race():
    assert {row["diagnosis"] for row in lookup("diagnosis_groups")} | {"Other"} == set(diagnosis_names())
    assert {row["ethnicity"] for row in lookup("race_groups")} == set(EICU.tables["patient"].choices["ethnicity"])
    assert [row["race"] for row in lookup("race_groups")] == CATALOG.tables["admissions"].choices["race"]


def test_ranges_of_codes_are_well_formed_and_never_tie():
    for version, low, high, row in RANGES:
        assert len(low) == len(high)
        assert low <= high
        for other, first, last, rival in RANGES:
            if (other, len(first), rival["service"]) == (version, len(low), row["service"]) and rival is not row:
                assert last < low or high < first, (low, first)


def test_every_range_begins_and_ends_at_a_real_code(mimic_demo):
    codes = pd.read_csv(mimic_demo / "hosp" / "d_icd_diagnoses.csv.gz", dtype={"icd_code": str})
    starts = {(version, code[:n]) for code, version, _ in codes.to_numpy() for n in range(3, 7)}
    starts.add((10, "U071"))  # COVID-19 is younger than the demo
    assert not {(version, end) for version, *ends, _ in RANGES for end in ends} - starts


def test_the_concepts_read_only_items_that_are_loaded():
    text = " ".join(path.read_text("utf-8") for path in files(CATALOG.sql).iterdir() if path.name.endswith(".sql"))
    procedures = {225792, 225794, 225441, 225802, 225803, 225805, 225809, 225955}
    loaded = {item for table in CATALOG.tables.values() for item in table.items.get("itemid", [])}
    assert set(map(int, re.findall(r"\b(?:22\d{4}|5[012]\d{3})\b", text))) == loaded | procedures
