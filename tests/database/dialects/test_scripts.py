"""Published scripts as they are written: which table is the cohort, its id, its flags and its repeats."""

import json
import shlex

import pandas as pd
import pytest

from orthohet.errors import InputError

STAY = "patientunitstayid"
WOMEN = f"SELECT {STAY} FROM patient WHERE gender = 'Female'"
TWO = f"CREATE TABLE women AS {WOMEN};\nCREATE TABLE oldest AS SELECT {STAY} FROM patient WHERE age = '> 89';\n"


@pytest.fixture(scope="module")
def patient(small):
    return pd.read_csv(small / "patient.csv.gz", index_col=STAY)


def selected(cohort):
    return cohort.attrition.stays.iloc[-4]


def said(cohort):
    return " ".join(cohort.facts["warnings"])


@pytest.mark.parametrize(
    ("sql", "told"),
    [
        (WOMEN.replace(" FROM", " AS stay_id FROM"), "'stay_id' is patientunitstayid by another name"),
        (f"CREATE TABLE w AS SELECT {STAY}::text AS a FROM ({WOMEN}) p; SELECT a AS b FROM w", "'b' is patientunit"),
        (f"SELECT * FROM ({WOMEN}) a JOIN ({WOMEN}) b ON a.{STAY} = b.{STAY}", "more than once. The first"),
        (f"CREATE TABLE w AS {WOMEN};\nSELECT count({STAY}) FROM w WHERE {STAY} > 9", "table 'w'.*line 2"),
        (f"CREATE TABLE w AS {WOMEN}; SELECT * FROM w LIMIT 5", "table 'w'"),
        (f"CREATE TABLE w AS {WOMEN}; CREATE TABLE h AS SELECT * FROM hospital; SELECT now()", "table 'w'"),
        (f"SET statement_timeout = 0; SET work_mem TO '1GB'; {WOMEN}", "PostgreSQL"),
        (f"COPY ({WOMEN}) TO 'out.csv' WITH (FORMAT csv)", "Nothing was written"),
        (f"CREATE TABLE w AS {WOMEN};\n\\copy w ({STAY}) to 'out.csv' csv\nDROP TABLE w", "Nothing was written"),
        (f"EXPORT DATA OPTIONS (uri = 'out*.csv') AS {WOMEN}", "BigQuery.*Nothing was written"),
        (f"PRAGMA threads = 4; CREATE TABLE w AS ({WOMEN} AND 1 / 2 > 0); COPY w TO 'out.csv'", "DuckDB"),
        (
            f"CREATE OR REPLACE TABLE s.patient AS {WOMEN.replace('M p', 'M eicu.p')} AND 1 / 2 > 0;"
            f"SELECT {STAY} FROM eicu.patient SEMI JOIN s.patient w USING ({STAY})",
            "DuckDB",
        ),
        (f"CREATE TABLE w AS {WOMEN.replace(' FROM', ', NULL::timestamp AS unused FROM')}", "PostgreSQL"),
        (f"CREATE VIEW w AS {WOMEN} AND 1 / 2 = 0", "gives other rows in DuckDB's SQL.* and 0 in DuckDB"),
        (f"{WOMEN} UNION ALL {WOMEN}", "Each counts once"),
    ],
)
def test_scripts_give_their_cohort_and_write_nothing(cohort_of, small, patient, sql, told, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort = cohort_of(small, sql)
    assert selected(cohort) == (patient.gender == "Female").sum()
    assert (patient.gender[cohort.stays[STAY]] == "Female").all()
    assert pd.Series(said(cohort)).str.contains(told).all()
    assert not list(tmp_path.iterdir())


def test_ids_by_other_names_and_blank_dates_are_no_covariates(cohort_of, small):
    sql = f"SELECT {STAY}, {STAY} AS stay_id, uniquepid AS subject_id, NULL::date AS day, unittype FROM patient"
    cohort = cohort_of(small, sql, covariates=[], dialect="duckdb")
    assert set(cohort.covariates) == {"unittype", "diagnosis"}
    assert "are left out: stay_id, subject_id" in said(cohort)


@pytest.mark.parametrize(
    ("sql", "settings", "message"),
    [
        (f"SELECT {STAY} + 0 AS stay_id FROM patient", {}, "must return the column"),
        (f"SELECT {STAY} AS a, {STAY} AS b FROM patient", {}, "each of a, b is a stay's id"),
        (f"WITH women AS ({WOMEN}) SELECT count(*) FROM women", {}, "--cohort-table with one of: women"),
        (f"SET integer_division = true; {WOMEN}", {"dialect": "duckdb"}, "SET is not allowed"),
        (f"SELECT {STAY}, 1 AS x FROM patient", {"include": ["x"], "exclude": ["x"]}, "both --include and --exclude"),
    ],
)
def test_what_is_not_guessed(cohort_of, small, sql, settings, message):
    with pytest.raises(InputError, match=message):
        cohort_of(small, sql, **settings)


def test_the_table_is_named_and_another_can_be_chosen(cli, small, patient, tmp_path):
    def check(*flags, status=0):
        return cli("check", "--data", small, "--cohort", "two.sql", *flags, status=status)

    (tmp_path / "two.sql").write_text(f"{TWO}WITH men AS ({WOMEN.replace('Female', 'Male')}) SELECT count(*) FROM men")
    printed = " ".join(check().out.split())
    assert "table 'oldest'" in printed
    assert "--cohort-table with one of: women" in printed
    for name, rule, gender in (("women", "selected by the cohort", "Female"), ("men", "men", "Male")):
        printed = " ".join(check("--cohort-table", name).out.split())
        assert f" {rule} {(patient.gender == gender).sum():,} " in printed
    assert "Did you mean 'women'" in check("--cohort-table", "womn", status=2).err


def test_inclusion_flags_are_warned_of_and_applied(cohort_of, small, patient):
    sql = f"""SELECT {STAY}, CASE WHEN gender = 'Female' THEN 1 WHEN {STAY} % 2 = 0 THEN 0 END AS incl_woman,
        gender <> 'Male' AS eligible, age = '> 89' AS excl_old FROM patient"""
    assert "pass --include incl_woman eligible" in said(cohort_of(small, sql, dialect="duckdb"))
    cohort = cohort_of(small, sql, include=["incl_*"], exclude=["excl_old"], covariates=[], dialect="duckdb")
    women, rules = patient[patient.gender == "Female"], cohort.attrition.set_index("rule").stays
    assert rules["flagged by incl_woman"] == len(women)
    assert rules["not flagged by excl_old"] == (women.age != "> 89").sum()
    assert cohort.covariates == ["diagnosis"]
    assert "is blank were dropped" in said(cohort)


def test_the_first_message_names_every_column_to_ignore(cohort_of, small):
    sql = f"SELECT {STAY}, actualhospitalmortality, apacheversion, [1] AS list FROM apachePatientResult"
    with pytest.raises(InputError) as error:
        cohort_of(small, sql, dialect="duckdb")
    ignore = [name for part in str(error.value).split("--ignore ")[1:] for name in shlex.split(part.split(".")[0])]
    assert sorted(ignore) == ["actualhospitalmortality", "apacheversion", "list"]
    stays = pd.read_csv(small / "apachePatientResult.csv.gz")[STAY].nunique()
    assert selected(cohort_of(small, sql, dialect="duckdb", ignore=ignore)) == stays


@pytest.mark.trial
def test_the_choices_are_recorded_reproduced_and_exported(cli, small, patient, tmp_path):
    flagged = f"SELECT {STAY} AS id, gender = 'Female' AS incl FROM patient"
    (tmp_path / "mine.sql").write_text(f"CREATE TABLE flagged AS {flagged}; {TWO}")
    flags = ["--data", small, "--cohort", "mine.sql", "--cohort-table", "flagged", "--include", "incl"]
    cli("run", *flags, "--placebo", 0, "--learner", "glm", "--no-prefect", "--out", "run")
    cli("export", *flags, "--out", "rows.csv")
    settings = json.loads((tmp_path / "run" / "run.json").read_text())["settings"]
    assert (settings["cohort_table"], settings["include"]) == ("flagged", ["incl"])
    exported = pd.read_csv(tmp_path / "rows.csv")[STAY]
    assert (patient.gender[exported] == "Female").all()
    assert len(exported) == pd.read_csv(tmp_path / "run" / "tables" / "attrition.csv").stays.iloc[-1]
    (tmp_path / "mine.sql").unlink()
    assert "The tables agree" in cli("reproduce", "run").out
