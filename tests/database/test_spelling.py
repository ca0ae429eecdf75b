"""Values outside a column's closed list."""

import json

import pandas as pd
import pytest

from orthohet import InputError
from orthohet.sources.eicu.catalog import CATALOG


def test_every_documented_value_loads(raw, save, cohort_of):
    documented = {
        "unitstaytype": ["stepdown/other", "readmit for undo", "admit", "pre-admit", "transfer", "readmit"],
        "gender": ["Male", "Female", "Unknown", "Other", ""],
        "ethnicity": ["Asian", "Caucasian", "African American", "Native American", "Hispanic", "Other/Unknown", ""],
        "age": ["0", "> 89", ""],
    }
    for column, values in documented.items():
        raw["patient"].loc[: len(values) - 1, column] = values
    found = cohort_of(save(raw), "SELECT patientunitstayid FROM stays WHERE unitstaytype NOT LIKE '%-admit'")
    assert found.attrition.stays[0] - found.attrition.stays[1] == 1
    assert not [warning for warning in found.facts["warnings"] if "values other than" in warning]


def test_a_value_that_decides_nothing_is_a_warning_with_its_count(raw, save, cohort_of, small):
    raw["patient"].loc[:2, "unitdischargestatus"] = "SECRET"
    results = raw["apachePatientResult"]
    raw["apachePatientResult"] = pd.concat(
        [results, results[results.apacheversion == "IVa"][:1].assign(apacheversion="III")]
    )
    raw["apachePredVar"].loc[5, "ejectfx"] = "not a number, in a column that nothing reads"
    data = save(raw)
    for least in (0, 11):  # the second comes from the cache
        found = cohort_of(data, min_cell=least)
        said = {warning.split()[0]: warning for warning in found.facts["warnings"]}
        assert ("3 rows" in said["patient.unitdischargestatus"]) == (least == 0)
        assert ("1 row" in said["apachePatientResult.apacheversion"]) == (least == 0)
        assert "SECRET" not in str(said)
    pd.testing.assert_frame_equal(found.stays, cohort_of(small).stays)


def test_a_value_that_decides_is_refused_until_the_setting_maps_or_drops_it(raw, save, cohort_of, small):
    clean, patient = cohort_of(small).stays, raw["patient"]
    patient["ethnicity"] = patient.ethnicity.replace({"African American": "Black", "Asian": "Declined"})
    raw["apachePatientResult"]["apacheversion"] = raw["apachePatientResult"].apacheversion.replace({"IVa": "4a"})
    data = save(raw)
    with pytest.raises(InputError, match=r'recode\.apacheversion = \{ "the value" = "IVa" \}.*--config'):
        cohort_of(data, recode={"ethnicity": {"Black": "", "Declined": ""}})
    recode = {"apacheversion": {"4a": "IVa", "IV": ""}}
    with pytest.raises(InputError, match=r'line \d+: ethnicity .*recode\.ethnicity = .*map it to ""'):
        cohort_of(data, recode=recode)
    found = cohort_of(data, recode=recode | {"Ethnicity": {"black": "african american", "Declined": ""}})
    pd.testing.assert_frame_equal(found.stays, clean[clean.ethnicity != "Asian"].reset_index(drop=True))


def test_a_value_is_recoded_once_even_in_a_file_that_needs_repair(raw, save, cohort_of, small):
    data = save(raw)
    (data / "patient.csv").write_text((data / "patient.csv").read_text() + ",,\n")
    swapped = cohort_of(data, recode={"gender": {"Male": "Female", "Female": "Male"}}).stays.female
    pd.testing.assert_series_equal(swapped, 1 - cohort_of(small).stays.female)


@pytest.mark.trial
def test_a_file_of_settings_recodes_and_the_record_keeps_it(raw, save, cli, tmp_path):
    raw["patient"].loc[0, "unitstaytype"] = "observation"
    data = save(raw)
    refusal = " ".join(cli("check", "--data", data, status=2).err.split())
    line = refusal[refusal.index("recode.") : refusal.index("}") + 1].replace("the value", "observation")
    (tmp_path / "study.toml").write_text(line)
    cli(
        "run",
        "--data",
        data,
        "--config",
        "study.toml",
        "--out",
        "out",
        "--no-prefect",
        "--placebo",
        0,
        "--learner",
        "glm",
    )
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    assert record["settings"]["recode"] == {"unitstaytype": {"observation": "stepdown/other"}}


@pytest.mark.parametrize(
    ("recode", "message"),
    [
        ({"etnicity": {"a": ""}}, "Did you mean 'ethnicity'"),
        ({"ethnicity": {"a": "Asain"}}, "Did you mean 'Asian'"),
        ({"ethnicity": {"": "Asian"}}, "maps a blank"),
    ],
)
def test_a_slip_in_the_setting_is_named(recode, message, small, cohort_of):
    with pytest.raises(InputError, match=message):
        cohort_of(small, recode=recode)


def test_a_table_of_the_published_size_is_not_called_cut_short(raw, save, cohort_of, monkeypatch):
    raw["admissionDx"] = raw["admissionDx"][:2000]
    data = save(raw)
    with pytest.raises(InputError, match="cut short"):
        cohort_of(data)
    table = CATALOG.tables["admissiondx"]
    monkeypatch.setitem(CATALOG.tables, "admissiondx", type(table)(**vars(table) | {"rows": 2000}))
    assert len(cohort_of(data).stays) > 1000
