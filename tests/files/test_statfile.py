import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from orthohet import InputError
from orthohet.files.reader import read_contents

SAS = Path(__file__).parent / "sas"


def test_deleted_sas_rows_are_left_out():
    frame = read_contents(SAS / "deleted.sas7bdat").frame
    assert (len(frame), frame.dead.sum()) == (80, 16)


@pytest.mark.parametrize("encoding", [20, 62, 68])  # UTF-8, Windows-1252 and Windows-1258, as SAS numbers them
def test_sas_names_are_whole(encoding, tmp_path):
    data = bytearray((SAS / "names.sas7bdat").read_bytes())
    data[70] = encoding
    (tmp_path / "t.sas7bdat").write_bytes(data)
    assert list(read_contents(tmp_path / "t.sas7bdat").frame) == ["dead", "origin", "ward", "age"]


def test_a_sas_catalog_applies_even_in_a_zip_and_is_missed_aloud(tmp_path):
    archive = shutil.make_archive(tmp_path / "t", "zip", SAS)
    for path in (SAS / "labelled.sas7bdat", zipfile.Path(archive, "labelled.sas7bdat")):
        found = read_contents(path)
        assert found.frame.origin.value_counts().to_dict() == {"North": 80, "South": 40}
        assert not found.warnings
    alone = read_contents(Path(shutil.copy(SAS / "labelled.sas7bdat", tmp_path)))
    assert set(alone.frame.origin) == {1, 2}
    assert "SAS formats of 'origin'" in alone.warnings[0]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_is_read_whole_or_refused(version, tmp_path):
    path, table = tmp_path / "t.xpt", pd.DataFrame({"a": np.arange(120.0), "b": 0.0, "c": ["Côte", "x"] * 60})
    pyreadstat.write_xport(table, path, file_format_version=version)
    assert read_contents(path).frame.to_dict("list") == table.to_dict("list")
    data = path.read_bytes()
    for damaged, message in ((data[:-80], "damaged"), (data[:-3], "damaged"), (data + data[240:], "several data sets")):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=message):
            read_contents(path)


@pytest.mark.parametrize("encoding", ["utf-8", "latin1"])
@pytest.mark.parametrize("version", [114, 117])
def test_older_stata_files_may_hold_either_encoding(version, encoding, tmp_path):
    word = "Côte".encode(encoding).decode("latin1")
    pd.DataFrame({"text": [word], "code": [1]}).to_stata(
        tmp_path / "t.dta", version=version, value_labels={"code": {1: word}}, variable_labels={"code": word}
    )
    found = read_contents(tmp_path / "t.dta")
    assert found.frame.text.item() == found.frame.code.item() == found.column_labels["code"] == "Côte"


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.parquet", pd.DataFrame.to_parquet),
        ("t.dta", pyreadstat.write_dta),
        ("t.sav", pyreadstat.write_sav),
        ("t.xpt", pyreadstat.write_xport),
    ],
)
def test_typed_text_stays_text(name, write, tmp_path):
    write(pd.DataFrame({"origin": ["NA", "W", "", "?"], "site": ["07", "7", "8", "9"]}), tmp_path / name)
    found = read_contents(tmp_path / name)
    assert found.frame.origin.dropna().tolist() == ["NA", "W"]
    assert found.frame.site.tolist() == ["07", "7", "8", "9"]
    assert "NA as text in 'origin'" in found.warnings[0]
    assert read_contents(tmp_path / name, missing=["NA"]).frame.origin.count() == 1


@pytest.mark.parametrize(("name", "write"), [("t.dta", pyreadstat.write_dta), ("t.sav", pyreadstat.write_sav)])
@pytest.mark.parametrize("missing", ["999", "Refused"])
def test_labels_are_handed_on_and_a_code_is_blanked_by_either_name(name, write, missing, tmp_path):
    labels = {"race": {1: "NA", 2: "White"}, "age": {999: "Refused"}}
    table = pd.DataFrame({"race": [1, 2] * 15, "age": [*range(29), 999]})
    write(table, tmp_path / name, column_labels={"age": "Age in years"}, variable_value_labels=labels)
    found = read_contents(tmp_path / name, missing=[missing])
    assert found.frame.race.tolist() == ["NA", "White"] * 15
    assert found.frame.age.dropna().tolist() == list(range(29))
    assert found.column_labels == {"age": "Age in years"}
    assert found.value_labels == {"race": {"1": "NA", "2": "White"}}


def test_a_scale_with_labelled_ends_is_not_guessed_at_and_shared_labels_are_told(tmp_path):
    table = pd.DataFrame({"race": [1, 2, 3] * 4, "pain": [*range(11), 99]})
    labels = {"race": {1: "White", 2: "Other", 3: "Other"}, "pain": {0: "None", 10: "Worst", 99: "Refused"}}
    table.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    with pytest.raises(InputError, match=r"'pain' has value labels on only some.*--numeric"):
        read_contents(tmp_path / "t.dta")
    found = read_contents(tmp_path / "t.dta", numeric=["pain"], missing=["Refused"])
    assert found.frame.pain.dropna().tolist() == list(range(11))
    assert "same label in 'race', and" in found.warnings[0]


def test_a_stata_float_is_the_number_that_was_typed(tmp_path):
    pd.DataFrame({"dose": np.float32([0.1, 37.3])}).to_stata(tmp_path / "t.dta")
    assert read_contents(tmp_path / "t.dta").frame.dose.tolist() == [0.1, 37.3]


@pytest.mark.parametrize(
    ("suffix", "shown", "number", "expected"),
    [
        ("dta", "%tw", 53, "1961-01-08"),
        ("dta", "%tm", -1, "1959-12-01"),
        ("dta", "%tq", 5, "1961-04-01"),
        ("dta", "%th", 3, "1961-07-01"),
        ("dta", "%-tdCCYY-NN-DD", 366, "1961-01-01"),
        ("xpt", "MONYY7.", 366, "1961-01-01"),
        ("xpt", "DTDATE9.", 86_401, "1960-01-02 00:00:01"),
        ("xpt", "TIME8.", 90_061, "25:01:01"),
        ("xpt", "TOD8.", 90_061, "01:01:01"),
        ("xpt", "DAYSF.", 366, 366),
        ("sav", "MOYR8", 18 * 86_400, "1582-11-01"),
    ],
)
def test_a_number_shown_as_a_date_is_read_as_one(suffix, shown, number, expected, tmp_path):
    write = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}[suffix]
    write(pd.DataFrame({"x": [float(number)]}), tmp_path / f"t.{suffix}", variable_format={"x": shown})
    assert read_contents(tmp_path / f"t.{suffix}").frame.x.item() == expected
