"""`orthohet sql` and `orthohet.connect`."""

import os

import pandas as pd
import pytest

import orthohet

BY_GENDER = "SELECT gender, count(*) AS n FROM patient WHERE gender = 'Male' GROUP BY 1"


@pytest.fixture(scope="module")
def patient(small):
    return pd.read_csv(small / "patient.csv.gz")


def test_rows_are_shown_and_labelled_synthetic(cli, small, patient):
    result = cli("sql", BY_GENDER, "--data", small)
    assert result.out.splitlines()[-1].split() == ["Male", str((patient.gender == "Male").sum())]
    assert "1 row (synthetic data)" in result.out


def test_only_the_first_rows_are_shown(cli, small):
    lines = cli("sql", "FROM stays", "--data", small, "--rows", 3).out.splitlines()
    assert len(lines) == 6
    assert "The first 3 rows" in lines[0]


def test_tables_and_columns_are_listed(cli, small):
    assert {"patient", "stays", "severity"} <= set(cli("sql", "SHOW TABLES", "--data", small).out.split())
    assert "admission_source" in cli("sql", "DESCRIBE stays", "--data", small).out
    assert "admissionheight" in cli("sql", "DESCRIBE patient", "--data", small).out


@pytest.mark.parametrize(("name", "read"), [("rows.csv", pd.read_csv), ("rows.parquet", pd.read_parquet)])
def test_a_file_is_private_and_never_overwritten(cli, small, patient, tmp_path, name, read):
    (tmp_path / "days.sql").write_text("SELECT patientunitstayid, unitdischargeoffset / 1440 AS days FROM patient;")
    command = ("sql", "days.sql", "--data", small, "--dialect", "postgres", "--out", name)
    assert "1,500 rows" in cli(*command).out
    expected = patient.set_index("patientunitstayid").unitdischargeoffset // 1440
    assert read(name).set_index("patientunitstayid").days.to_dict() == expected.to_dict()
    assert os.name == "nt" or (tmp_path / name).stat().st_mode & 0o077 == 0
    assert "exists" in cli(*command, status=2).err


def test_a_failed_query_leaves_no_file(cli, small, tmp_path):
    error = cli("sql", "SELECT uniquepid::int FROM patient", "--data", small, "--out", "rows.csv", status=2).err
    assert "cannot be converted" in error
    assert "synthetic-" not in error
    assert not list(tmp_path.iterdir())


def test_text_stays_text(cli, small, tmp_path):
    cli("sql", "SELECT '=1+1' AS a, '-1' AS b, -2 AS c, NULL AS d", "--data", small, "--out", "rows.csv")
    assert (tmp_path / "rows.csv").read_text() == "a,b,c,d\n'=1+1,-1,-2,\n"
    assert "\x1b" not in cli("sql", "SELECT chr(27) || '[2J' AS a", "--data", small).out


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT * FROM patients", "Did you mean"),
        ("SELECT agee FROM stays", "no column 'agee'"),
        ("SELECT * FROM lab", "lab"),
        ("SELEC 1", "syntax"),
        ("missing.sql", "missing.sql"),
        ("", "query"),
    ],
)
def test_mistakes(cli, small, query, message):
    assert message in cli("sql", query, "--data", small, status=2).err


def test_connect(small, patient):
    with orthohet.connect(small) as session:
        died = session.sql("SELECT sum(died) AS n FROM mortality")
        assert len(session.table("apacheApsVar").df()) == len(pd.read_csv(small / "apacheApsVar.csv.gz"))
        assert died.df().n[0] == (patient.hospitaldischargestatus == "Expired").sum()
        men = session.execute("SELECT count(*) FROM patient WHERE gender = ?", ["Male"]).fetchone()
        assert men == ((patient.gender == "Male").sum(),)
    with pytest.raises(orthohet.InputError, match="closed"):
        session.sql("SELECT 1")


def test_a_relation_outlives_its_session_and_cannot_write(small, tmp_path):
    relation = orthohet.connect(small).sql("FROM stays")
    assert len(relation.df()) == 1500
    with pytest.raises(orthohet.InputError, match="write no file"):
        relation.write_csv(str(tmp_path / "rows.csv"))
