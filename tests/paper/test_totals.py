"""Synthetic files are made to have the published totals, which are written here again as their source prints them."""

import numpy as np
import pandas as pd
import pytest

from orthohet.paper.run import paper_sections, paper_tables
from orthohet.paper.totals import compare_totals
from orthohet.sources.eicu.data import Eicu

STAYS, PREDICTED = 200_859, 136_236
DIAGNOSES = """Sepsis, GI=18087|CVA, stroke=9758|Cardiac arrest=9135|Angina, unstable=8343|Atelectasis=7970|
Bleeding, upper GI=7277|CHF=5592|Head only trauma=5884|CABG alone=4771|Seizures=4640|Pneumonia, viral=4577|
Diabetic ketoacidosis=4384|Overdose, alcohols=4268|Asthma=3948|Endocarditis=3593|Mitral valve repair=2795|
Coma/change=2082|Renal failure, acute=1932|GI obstruction=1232""".replace("\n", "")


def column(counts):
    values = np.repeat(list(counts), list(counts.values())).tolist()
    return values + [""] * (STAYS - len(values))


@pytest.fixture
def full(raw):
    ids = np.arange(STAYS)
    tables = {name: raw[name].head(0) for name in ("admissionDx", "apacheApsVar", "apachePredVar", "hospital")}
    ethnicities = {"Caucasian": 155285, "African American": 21308, "Hispanic": 7464, "Asian": 3270}
    tables["patient"] = (
        raw["patient"]
        .head(0)
        .reindex(ids)
        .assign(patientunitstayid=ids + 1, patienthealthsystemstayid=ids % 166_355, hospitalid=ids % 208)
        .assign(uniquepid=[f"made-up-{i % 139_367}" for i in ids])
        .assign(ethnicity=column(ethnicities | {"Native American": 1700, "Other/Unknown": 9542}))
        .assign(hospitaldischargestatus=column({"Expired": 18004, "Alive": 181104}))
        .assign(apacheadmissiondx=column({k: int(n) for k, n in (d.split("=") for d in DIAGNOSES.split("|"))}))
    )
    tables["apachePatientResult"] = pd.DataFrame({"patientunitstayid": ids + 1, "apacheversion": "IVa"}).assign(
        apachescore=50, predictedhospitalmortality=np.where(ids < PREDICTED, 0.1, -1)
    )
    return tables


def compared(data, scratch, *min_cells):
    with Eicu(data, True).open([], scratch) as database:
        earlier = len(database.cautions)
        return [compare_totals(database, least) for least in min_cells], database.cautions[earlier:]


@pytest.mark.trial
def test_the_published_totals_pass_and_a_changed_stay_is_named(full, save, tmp_path):
    (totals,), cautions = compared(save(full), tmp_path, 0)
    (section,) = paper_sections({}, {"source": "eicu", "totals": totals})
    assert not cautions
    assert not section.warnings
    assert section.paragraphs[0].startswith("33 of 33")

    full["patient"].loc[0, ["apacheadmissiondx", "hospitaldischargestatus"]] = "CHF", ""
    (totals, protected), cautions = compared(save({"patient": full["patient"]}), tmp_path, 0, 11)
    named = "stays that ended in death; stays with no outcome; Sepsis stays with a prediction; CHF stays with"
    assert named in cautions[0].text
    assert "18,003 for 18,004" in cautions[0].counts
    (section,) = paper_sections({}, {"source": "eicu", "totals": totals})
    assert named in section.warnings[0]
    assert ["CHF stays with a prediction", "5,592", "5,593", "differs"] in section.sheets["totals"].rows
    assert sum(total["obtained"] is None for total in protected) == 4
    assert named in paper_sections({}, {"source": "eicu", "totals": protected})[0].warnings[0]


def test_other_data_are_not_compared(small, tmp_path):
    assert compared(small, tmp_path, 0) == ([None], [])


def test_a_table_run_has_nothing_of_the_paper():
    settings = {"table": "stays.csv", "method": "authors", "cohort": "paper", "reference": "Caucasian"}
    record = {"settings": settings, "source": "table", "reference": "Caucasian", "replaced": [], "cohort_sql": ""}
    assert paper_tables({}, record) == {}
    assert paper_sections({}, record) == []
