"""Each optional concept against a count made with pandas: on the demo, or on synthetic rows where it needs lab."""

import numpy as np
import pandas as pd
import pytest

from orthohet.database.cohortfile import read_cohort
from orthohet.files import cache
from orthohet.sources.eicu.catalog import CATALOG
from orthohet.sources.eicu.data import Eicu

STAY = "patientunitstayid"


def views(data, names):
    with cache.scratch() as scratch, Eicu(data).open(names, scratch) as database:
        return {n: database.connection.sql(f"FROM {n}").df().set_index(STAY).sort_index() for n in [*names, "severity"]}


@pytest.fixture(scope="module")
def view(demo):
    return views(demo, [name for name, concept in CATALOG.optional.items() if "lab" not in concept.tables])


@pytest.fixture(scope="module")
def table(demo):
    def read(name):
        frame = pd.read_csv(demo / f"{name}.csv.gz", low_memory=False)
        return frame.set_index(STAY).sort_index() if STAY in frame else frame

    return read


def same(column, expected):
    """For every stay; one that `expected` lacks must be unknown."""
    assert len(column) == 2520
    assert column.nunique() > 1
    np.testing.assert_array_equal(column.astype(float), expected.astype(float).reindex(column.index))


def ones(column):
    return set(column.index[column.astype(float) == 1])


def first_day(frame, offset):
    return frame[frame[offset].between(-360, 1440)]


def test_only_what_is_named_is_loaded(demo):
    assert all(concept.known_by for concept in CATALOG.optional.values())
    with cache.scratch() as scratch, Eicu(demo).open(["comorbidities"], scratch) as database:
        assert set(database.tables) == {"pastHistory", *CATALOG.core}


def test_first_day_ventilation(view, table, demo, cohort_of):
    apache, plan = table("apachePredVar"), first_day(table("carePlanGeneral"), "cplitemoffset")
    columns = ["ventilated", "intubated", "ventilated_first_day", "intubated_first_day"]
    assert view["severity"][columns].sum().tolist() == [447, 235, 612, 451]
    p = table("patient").loc[sorted(ones(apache.oobventday1))]
    adults = (p.age.replace("> 89", "90").astype(float) >= 18) & (p.unitstaytype != "stepdown/other")
    attrition = cohort_of(demo, read_cohort("ventilated")).attrition.set_index("rule").stays
    assert attrition["ventilated on the first day"] == adults.sum()

    said = plan[plan.cplgroup == "Ventilation"].cplitemvalue.dropna()
    invasive = ones(apache.oobintubday1) | ones(said.str.split(" - ").str[0] == "Ventilated")
    either = invasive | ones(apache.oobventday1) | ones(said == "Non-invasive ventilation")
    known = apache.index.union(said.index).unique().to_series()
    same(view["ventilation"].invasive_ventilation, known.isin(invasive))
    same(view["ventilation"].any_ventilation, known.isin(either))


def test_treatment_limits(view, table):
    plan = table("carePlanGeneral").query("cplgroup == 'Care Limitation'")
    limits = plan[plan.cplitemvalue.str.match("No |Do not|Comfort")]
    first = limits.groupby(STAY).cplitemoffset.min()
    same(view["treatment_limits"].limit_offset, first)
    same(view["treatment_limits"].early_limit, first.reindex(plan.index.unique()) <= 1440)
    for column, pattern in (("comfort_care_offset", "Comfort"), ("no_resuscitation_offset", "resuscitate|CPR")):
        chosen = limits[limits.cplitemvalue.str.contains(pattern)]
        same(view["treatment_limits"][column], chosen.groupby(STAY).cplitemoffset.min())


def test_hospital_traits(view, table):
    at, hospital = table("patient").hospitalid, table("hospital").set_index("hospitalid")
    same(view["hospital_traits"].teaching_hospital, at.map(hospital.teachingstatus) == "t")
    same(view["hospital_traits"].hospital_stays, at.map(at.value_counts()))
    assert (
        view["hospital_traits"].hospital_beds.dropna().to_dict() == at.map(hospital.numbedscategory).dropna().to_dict()
    )


def charlson(paths):
    paths = paths.str.replace("s/p ", "")
    items = {tuple(path.split("/")[-2:]) for path in paths if "multiple/multiple" not in path}
    headings = {heading for heading, _ in items} | {path.split("/")[-3] for path in paths}
    one_point = [
        {"Myocardial Infarction"}, {"Congestive Heart Failure"}, {"Peripheral Vascular Disease"}, {"Strokes", "TIA(s)"},
        {"Dementia"}, {"COPD", "Asthma", "Restrictive Disease"}, {"Rheumatic"}, {"Peptic Ulcer Disease"},
        {"Insulin Dependent Diabetes", "Non-Insulin Dependent Diabetes"},
    ]  # fmt: skip
    under = {heading: {item for h, item in items if h == heading} for heading in headings}
    liver = 3 if under.get("Cirrhosis", set()) - {"clinical diagnosis"} else "Cirrhosis" in headings
    kidneys = headings & {"Renal Failure", "Renal Transplant"} or any(
        item.endswith(("3-4", "4-5", "> 5")) for item in under.get("Renal Insufficiency", ())
    )
    blood = {item.isupper() or "leukemia" in item for item in under.get("Hematologic Malignancy", ())}
    cancer = 6 if "Metastases" in headings else 2 * ("Cancer-Primary Site" in headings)
    return sum(bool(headings & names) for names in one_point) + liver + 2 * bool(kidneys) + 2 * len(blood) + cancer


def test_charlson(view, table):
    history = table("pastHistory").query("pasthistoryoffset <= 1440")
    taken = history[~history.pasthistoryvalue.isin(["Not Obtainable", "Not Performed"])]
    index = taken.groupby(STAY).pasthistorypath.agg(charlson)
    same(view["comorbidities"].charlson, index)
    age = table("patient").age.replace("> 89", "90").astype(float)
    same(view["comorbidities"].charlson_with_age, index + (age // 10 - 4).clip(0, 4))


@pytest.fixture(scope="module")
def drugs(table):
    """A row for each drug given on the first day, with its dose; and the stays whose hospitals record drugs."""
    p, pumps, ticks = table("patient"), table("infusiondrug"), table("treatment")
    known = p.index[p.hospitalid.isin(p.hospitalid[pumps.index.union(ticks.index).unique()])]
    pumps = first_day(pumps, "infusionoffset").assign(rate=lambda f: pd.to_numeric(f.drugrate, errors="coerce"))
    pumps = pumps[pumps.rate > 0].join(p.admissionweight.where(p.admissionweight.between(20, 400)))
    units = [pumps.drugname.str.endswith(f"({unit})") for unit in ("mcg/kg/min", "mcg/min")]
    pumps["dose"] = np.select(units, [pumps.rate, pumps.rate / pumps.admissionweight], np.nan)
    pumps["drug"] = pumps.drugname.str.lower().str.removeprefix("volume (ml) ").str.extract(r"(\w+)")[0]
    parts = first_day(ticks, "treatmentoffset").treatmentstring.str.split("|", expand=True)
    parts = parts[parts[2].isin(["vasopressors", "inotropic agent"])]
    item = parts[3].fillna(parts[2])
    dose = item.str.extract(r"(> 0.1|5-15|>15)")[0].map({"> 0.1": 0.2, "5-15": 10, ">15": 20})
    return pd.concat([pumps[["drug", "dose"]], pd.DataFrame({"drug": item.str.split().str[0], "dose": dose})]), known


def test_vasopressors(view, drugs):
    given, known = drugs
    pressors = ["norepinephrine", "epinephrine", "dopamine", "phenylephrine", "vasopressin"]
    assert len(known) < 2520
    wanted = {name: [name] for name in [*pressors, "dobutamine", "milrinone"]}
    for column, names in (wanted | {"vasopressor": [*pressors, "vasopressors"]}).items():
        same(view["vasopressors"][column], known.to_series().isin(given.index[given.drug.isin(names)]))


def test_sofa_without_platelets(view, table, drugs):
    (given, known), a = drugs, table("apacheApsVar").replace(-1, np.nan)

    def steps(values, bounds):
        return pd.Series(np.digitize(values, bounds), values.index).where(values.notna())

    dopamine = 2 + (given.dose > 5) * 1 + (given.dose > 15)
    kinds = [given.drug.str.endswith("epinephrine"), given.drug == "dopamine", given.drug == "dobutamine"]
    grade = pd.Series(np.select(kinds, [3 + (given.dose > 0.1), dopamine, 2], 0), given.index).groupby(STAY).max()
    cuff = first_day(table("vitalAperiodic"), "observationoffset").query("noninvasivemean >= 20").noninvasivemean
    low = pd.concat([cuff, a.meanbp.dropna()]).groupby(STAY).min() < 70
    lungs = 4 - steps(100 * a.pao2 / a.fio2, [100, 200, 300, 400])
    kidneys = [steps(a.creatinine, [1.2, 2, 3.5, 5]), steps(a.urine, [200, 500]).map({0: 4, 1: 3, 2: 0})]
    organs = {
        "respiration": lungs.where(table("apachePredVar").oobventday1 == 1, lungs.clip(upper=2)),
        "circulation": pd.concat([grade[grade > 0], low * 1]).groupby(STAY).max().reindex(known),
        "liver": steps(a.bilirubin, [1.2, 2, 6, 12]),
        "brain": 4 - steps((a.eyes + a.motor + a.verbal).where(a.meds != 1), [6, 10, 13, 15]),
        "kidneys": pd.concat(kidneys, axis=1).max(axis=1),
    }
    for organ, expected in organs.items():
        same(view["sofa_without_platelets"][f"sofa_{organ}"], expected)
    scored = a.meanbp.dropna().index.intersection(known)
    same(view["sofa_without_platelets"].sofa_five_organs, pd.DataFrame(organs).sum(axis=1)[scored])


def test_labs_and_sofa_on_synthetic_rows(raw, save):
    p, random, n = raw["patient"].astype({STAY: int}), np.random.default_rng(0), 6000
    reporting = p[STAY][p.hospitalid != p.hospitalid.mode()[0]]
    lab = pd.DataFrame({STAY: random.choice(reporting, n), "labresultoffset": random.integers(-900, 2000, n)})
    lab["labname"] = random.choice(["platelets x 1000", "lactate", "Hgb", "urinary sodium"], n)
    lab["labresult"] = random.integers(1, 300, n) / np.where(lab.labname == "platelets x 1000", 1, 4)
    raw["lab"] = lab.assign(labresulttext=lab.labresult, labresultrevisedoffset=lab.labresultoffset)
    raw["infusionDrug"] = p[[STAY]].assign(infusionoffset=0, drugname="Propofol (ml/hr)", drugrate=1)
    raw["infusionDrug"][["drugamount", "volumeoffluid"]] = ""
    raw["treatment"] = p[[STAY]].assign(treatmentoffset=0, treatmentstring="renal|dialysis")
    raw["vitalAperiodic"] = p[[STAY]].assign(observationoffset=0, noninvasivemean=80)
    found = views(save(raw), ["first_day_labs", "sofa", "sofa_without_platelets"])
    labs, day = found["first_day_labs"], first_day(lab, "labresultoffset")
    for test, name, low, high in (("lactate", "lactate", 0, 50), ("hemoglobin", "Hgb", 1, 28)):
        results = day[(day.labname == name) & day.labresult.between(low, high)].groupby(STAY).labresult
        assert labs[f"{test}_min"].dropna().to_dict() == results.min().to_dict()
        assert labs[f"{test}_max"].dropna().to_dict() == results.max().to_dict()
    assert len(labs) == len(p)
    assert labs.sodium_max.isna().all()
    platelets = day[day.labname == "platelets x 1000"].groupby(STAY).labresult.min()
    reporting = p[STAY][p.hospitalid.isin(p.hospitalid[p[STAY].isin(platelets.index)]) & p[STAY].isin(day[STAY])]
    points = sum(platelets < bound for bound in (20, 50, 100, 150)).reindex(reporting, fill_value=0)
    expected = (found["sofa_without_platelets"].sofa_five_organs + points).dropna()
    assert len(expected) > 1000
    assert found["sofa"].sofa_score.dropna().to_dict() == expected.to_dict()
