"""Other people's SQL as a cohort: its dialect, its wrappers, the queries that it uses, and the guard."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import orthohet
from orthohet.database.cohortfile import CohortFile, shipped
from orthohet.database.dialects.program import Program
from orthohet.errors import InputError
from orthohet.sources.eicu.catalog import CATALOG

STAYS = "SELECT patientunitstayid FROM patient"
LONG = f"{STAYS} WHERE unitdischargeoffset / 1440 > 1"


@pytest.fixture(scope="module")
def patient(small):
    return pd.read_csv(small / "patient.csv.gz")


@pytest.fixture(scope="module")
def counts(patient):
    """Of LONG, where division keeps the fraction and where it drops it."""
    fraction, whole = ((patient.unitdischargeoffset >= least).sum() for least in (1441, 2880))
    assert fraction > whole
    return {"fraction": fraction, "whole": whole}


def selected(cohort):
    return cohort.attrition.stays.iloc[-4]


def said(cohort):
    return " ".join(cohort.facts["warnings"])


@pytest.mark.parametrize(
    ("sql", "dialect", "division", "read_as"),
    [
        (LONG, "duckdb", "fraction", None),
        (LONG, "postgres", "whole", None),
        (LONG, "bigquery", "fraction", None),
        (f"-- dialect: postgres\n{LONG}", None, "whole", None),
        (LONG.replace("FROM ", "FROM eicu_crd."), None, "whole", "PostgreSQL"),
        (f"DROP TABLE IF EXISTS c;\r\nCREATE TABLE c AS\r\n{LONG};\r\n", None, "whole", "PostgreSQL"),
        (f"{LONG} AND age !~ 'x' AND btrim(age) IS NOT NULL", None, "whole", "PostgreSQL"),
        (f"CREATE TABLE `a-b.c.d` AS {LONG}", None, "fraction", "BigQuery"),
        (LONG.replace("FROM patient", "FROM `physionet-data.eicu_crd.patient`"), None, "fraction", "BigQuery"),
        (LONG.replace("FROM ", "FROM `physionet-data`.eicu_crd."), None, "fraction", "BigQuery"),
        (LONG.replace("FROM ", "FROM physionet-data.eicu_crd."), None, "fraction", "BigQuery"),
        (LONG.replace("FROM patient", "FROM `eicu_crd.patient`"), None, "fraction", "BigQuery"),
        (f"CREATE VIEW c AS {LONG}; FROM c", "duckdb", "fraction", None),
    ],
)
def test_the_dialect_is_given_or_evident(cohort_of, small, counts, sql, dialect, division, read_as):
    cohort = cohort_of(small, sql, dialect=dialect)
    assert selected(cohort) == counts[division]
    assert f"was read as {read_as}'s SQL" in said(cohort) if read_as else "read as" not in said(cohort)


def test_without_a_dialect_the_meaning_stays_and_both_counts_are_given(cohort_of, small, counts):
    cohort = cohort_of(small, LONG, min_cell=0)
    assert selected(cohort) == counts["fraction"]
    assert f"{counts['fraction']:,} stays here, and {counts['whole']:,} in PostgreSQL" in said(cohort)
    assert "--dialect postgres" in said(cohort)


def test_the_counts_are_withheld_where_small_ones_are_hidden(cohort_of, small):
    text = said(cohort_of(small, LONG, min_cell=11))
    assert "PostgreSQL would select other stays" in text
    assert "stays here" not in text


@pytest.mark.parametrize(
    ("sql", "warning"),
    [
        (f"{STAYS} WHERE unitdischargeoffset > 1440", None),
        ("SELECT patientunitstayid, hospitaladmitsource, admissionheight FROM patient", None),
        (f"{STAYS} QUALIFY row_number() OVER (PARTITION BY uniquepid ORDER BY patientunitstayid) = 1", None),
        ("SELECT patientunitstayid, hospitaladmitoffset / 60 AS hours FROM patient", "other values"),
        (f"{STAYS} WHERE wardid % 2 = 0 OR now() IS NULL", "could not be compared"),
        (f"{STAYS} WHERE cbrt(unitdischargeoffset / 1440) > 1", "could not be compared"),
    ],
)
def test_a_warning_comes_only_where_postgres_may_differ(cohort_of, small, sql, warning):
    text = said(cohort_of(small, sql))
    assert warning in text if warning else "PostgreSQL" not in text


@pytest.mark.trial
def test_shipped_cohorts_raise_no_warning_and_never_import_sqlglot(small, tmp_path):
    names = [
        name for name, sql in shipped().items() if all(map(small.glob, Program(CATALOG, CohortFile(name, sql)).tables))
    ]
    code = f"""if True:
        import sys, pathlib
        from orthohet.runs.inputs import load_cohort, plan_run
        from orthohet.runs.settings import Settings
        for name in {names}:
            (scratch := pathlib.Path({str(tmp_path)!r}, name)).mkdir()
            print(load_cohort(plan_run(Settings(data={str(small)!r}, cohort=name)), scratch)[1]["warnings"])
        assert "sqlglot" not in sys.modules"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert printed.returncode == 0, printed.stderr
    assert len(printed.stdout.splitlines()) >= 5
    assert "PostgreSQL" not in printed.stdout


def test_a_scripts_statements_and_steps_are_rules(cohort_of, small, patient, counts):
    sql = f"""
        CREATE TABLE long_stays AS {LONG};
        CREATE INDEX ON long_stays (patientunitstayid);
        WITH women AS (SELECT * FROM long_stays JOIN patient USING (patientunitstayid) WHERE gender = 'Female')
        SELECT patientunitstayid, hospitaladmitsource, hospitaladmitoffset / 60 AS hours FROM women"""
    cohort = cohort_of(small, sql, dialect="postgres")
    women = patient[(patient.unitdischargeoffset >= 2880) & (patient.gender == "Female")]
    rules = dict(zip(cohort.attrition.rule, cohort.attrition.stays, strict=True))
    assert (rules["long stays"], rules["women"]) == (counts["whole"], len(women))
    expected = women.set_index("patientunitstayid").loc[cohort.stays.patientunitstayid]
    assert cohort.stays.hours.tolist() == [int(minutes / 60) for minutes in expected.hospitaladmitoffset]
    assert cohort.stays.hospitaladmitsource.isna().tolist() == expected.hospitaladmitsource.isna().tolist()


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT patientunitstayid, unitdischargeoffset / 60 AS x FROM patient",
        "CREATE TABLE a AS SELECT *, unitdischargeoffset AS y FROM patient; SELECT patientunitstayid, y AS x FROM a",
        "WITH a(patientunitstayid, x) AS (SELECT patientunitstayid, unitdischargeoffset + 1 FROM patient) "
        "SELECT * FROM a",
    ],
)
def test_a_covariate_from_discharge_is_seen_through_the_translation(cohort_of, small, sql):
    with pytest.raises(InputError, match="'x' comes from unitdischargeoffset"):
        cohort_of(small, sql, dialect="postgres")


@pytest.mark.parametrize(("order", "warns"), [("gender", True), ("wardid, patientunitstayid", False)])
def test_ties_that_decide_the_result_are_told(cohort_of, small, order, warns):
    sql = f"SELECT DISTINCT ON (uniquepid) patientunitstayid FROM patient ORDER BY uniquepid, {order}"
    assert ("rows that tie" in said(cohort_of(small, sql, dialect="postgres"))) == warns


FIRST = "SELECT DISTINCT ON (uniquepid) patientunitstayid FROM patient ORDER BY uniquepid,"


@pytest.mark.parametrize(
    ("sql", "warns"),
    [
        (f"{STAYS} WHERE age >= '18'", True),
        (f"{STAYS} WHERE greatest(age, '18') = age", True),
        (f"{STAYS} WHERE age = (SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY age) FROM patient)", True),
        (f"{FIRST} age, 1", True),
        (f"{FIRST} 1", False),
        (f"{STAYS} ORDER BY age", False),
    ],
)
def test_the_order_of_text_is_told_where_it_decides(cohort_of, small, sql, warns):
    assert ("C locale" in said(cohort_of(small, sql, dialect="postgres"))) == warns


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "queries" / "more").mkdir(parents=True)
    (tmp_path / "queries" / "more" / "made.sql").write_text(f"DROP VIEW IF EXISTS long; CREATE VIEW long AS {LONG};")
    (tmp_path / "queries" / "Long-Stays.sql").write_text("SELECT * FROM public.long")
    (tmp_path / "queries" / "unused.sql").write_text("not SQL at all")
    return tmp_path / "queries"


@pytest.mark.trial
def test_a_run_that_uses_other_queries_is_reproduced_from_its_record_alone(cli, small, folder, counts, tmp_path):
    (tmp_path / "mine.sql").write_text("SELECT patientunitstayid FROM long_stays")
    flags = ["--cohort", "mine.sql", "--queries", folder, "--dialect", "postgres", "--placebo", 0, "--no-prefect"]
    cli("run", "--data", small, *flags, "--out", "first")
    record = shutil.copy(tmp_path / "first" / "run.json", tmp_path / "run.json")
    texts = {"long": (folder / "more" / "made.sql").read_text(), "long_stays": "SELECT * FROM public.long"}
    assert json.loads(record.read_text())["queries"] == texts
    assert str(counts["whole"]) in orthohet.open_run("first").tables["attrition"].stays.astype(str).tolist()
    for path in (folder, tmp_path / "first"):
        shutil.rmtree(path)
    (tmp_path / "mine.sql").unlink()
    assert "The tables agree" in cli("reproduce", record, "--data", small).out


def test_a_used_query_keeps_its_own_dialect(small, folder, counts):
    (folder / "native.sql").write_text(f"-- dialect: duckdb\n{LONG}")
    both = "SELECT (SELECT count(*) FROM native), (SELECT count(*) FROM long)"
    with orthohet.connect(small, dialect="postgres", queries=folder) as session:
        assert session.execute(both).fetchone() == (counts["fraction"], counts["whole"])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a": "SELECT * FROM b", "b": "SELECT 1 FROM a"}, "Break the circle"),
        ({"a": "SELECT 1", "more/a": "SELECT 2"}, "Both .* define 'a'"),
        ({"a": "SELECT 1;\nDELETE FROM patient"}, r"a \(in --queries\), line 2: DELETE is not allowed"),
        ({"a": "SELECT * FROM read_csv('notes.csv')"}, "read_csv"),
        ({}, "'a' is not a table or a concept of eICU.*--queries"),
    ],
)
def test_faults_in_the_folder(small, folder, files, message):
    for name, text in files.items():
        (folder / f"{name}.sql").write_text(text)
    with orthohet.connect(small, dialect="postgres", queries=folder) as s, pytest.raises(InputError, match=message):
        s.execute("SELECT * FROM a")


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        (f"-- dialect: postgress\n{STAYS}", "line 1: there is no dialect 'postgress'.*postgres"),
        (f"-- dialect: bigquery\n{STAYS}", "first line says bigquery, but --dialect says postgres"),
        ("CREATE TABLE a AS SELECT 1;\n\nUPDATE a SET x = 1", "line 3: UPDATE is not allowed"),
        ("CREATE TABLE a (x int)", "CREATE TABLE is not allowed"),
        ("CREATE TABLE a AS SELECT 1; CREATE TABLE a AS SELECT 2", "'a' is created twice"),
        ("CREATE TABLE s.a AS SELECT 1; DROP TABLE IF EXISTS t.a; CREATE TABLE t.a AS SELECT 2", "created twice"),
        ("CREATE TABLE s.a AS SELECT 1; SELECT * FROM t.a", "'a' is not a table or a concept of eICU"),
        ("CREATE TABLE a AS SELECT 1; DROP TABLE a; SELECT * FROM a", "'a' is not a table or a concept of eICU"),
        (f"CREATE TABLE public.patient AS SELECT 1;\n{STAYS}", "line 2: 'patient' may be .* the search path decides"),
        ("CREATE TABLE patient AS SELECT 1; SELECT * FROM public.patient", "the search path decides"),
        ("DROP TABLE a;", "there is no query"),
        ("\\i other.sql", r"\\i is not allowed"),
        (f"{STAYS} /* open", "never closed"),
        (f"DROP TABLE a;\n{STAYS}\nWHERE random() < 0.5", r"line 3: random\(\)"),
        (f"{STAYS} TABLESAMPLE SYSTEM (5)", "SAMPLE"),
        (rf"{STAYS} WHERE age ~ '(.)\1'", r"\\1 in a regular expression"),
        (f"{STAYS} WHERE age ~ '(?=1)'", r"\(\?= in a regular expression"),
        (f"{STAYS} WHERE age::date IS NULL", "The type DATE"),
        (f"{STAYS} WHERE INTERVAL '1 day' IS NULL", "INTERVAL"),
        (f"{STAYS} WHERE age COLLATE \"C\" < '1'", "COLLATE"),
        (f"{STAYS} WHERE agee = ''", "no column 'agee'.*age"),
        ("SELECT * FROM crosstab('SELECT 1') AS t(a int)", "crosstab"),
    ],
)
def test_refusals_name_their_cause(small, sql, message):
    with orthohet.connect(small, dialect="postgres") as session, pytest.raises(InputError, match=message):
        session.execute(sql)


OUTSIDE = [
    "SELECT * FROM read_csv('{file}')",
    "SELECT * FROM '{file}'",
    'SELECT * FROM "{file}"',
    "SELECT * FROM `{file}`",
    "CREATE TABLE a AS SELECT * FROM read_text('{file}'); SELECT * FROM a",
    "SELECT (SELECT content FROM read_text('{file}'))",
    "SELECT * FROM patient, LATERAL read_text('{file}')",
    "SELECT * FROM query('SELECT 1')",
    "SELECT * FROM duckdb_settings",
    "SELECT * FROM information_schema.tables",
    "SELECT * FROM earlier.view0",
    "COPY patient FROM '{file}'",
    "COPY (SELECT * FROM read_text('{file}')) TO '{file}.out'",
    "ATTACH '{file}.out'; SELECT 1",
    "SET enable_external_access = true; SELECT 1",
    "WITH gone AS (DELETE FROM patient RETURNING *) SELECT * FROM gone",
]


@pytest.mark.parametrize("dialect", [None, "duckdb", "postgres", "bigquery"])
def test_the_guard_holds_in_every_dialect(small, tmp_path, dialect):
    file = tmp_path / "notes.csv"
    file.write_text("word\nprivate\n")
    with orthohet.connect(small, dialect=dialect) as session:
        for sql in OUTSIDE:
            with pytest.raises(InputError) as error:
                session.execute(sql.format(file=file)).fetchall()
            assert "private" not in str(error.value)
    assert list(tmp_path.iterdir()) == [file]


def test_quotes_stay_text_through_the_translation(small):
    with orthohet.connect(small, dialect="postgres") as session:
        result = session.execute("""SELECT $$'); SELECT 1 --$$ AS "a"", 2 AS ""b", E'\\\\' || ''''""")
        assert (result.description[0][0], result.fetchall()) == ('a", 2 AS "b', [("'); SELECT 1 --", "\\'")])


def test_a_failed_cast_does_not_quote_the_patient(cohort_of, small, patient):
    with pytest.raises(InputError, match="cannot be converted") as error:
        cohort_of(small, f"{STAYS} WHERE uniquepid::int > 0", dialect="postgres")
    assert not any(person in str(error.value) for person in patient.uniquepid)


def test_resaved_files_give_the_same_rows(demo, tmp_path):
    tables = [
        path for path in demo.glob("*.csv.gz") if path.name.startswith(("apache", "admissionDx", "patient", "ho"))
    ]
    for path in tables:
        pd.read_csv(path).to_csv(tmp_path / path.name.lower().removesuffix(".gz"), index=False)
    sql = """
        SELECT count(*), count(region), sum((ethnicity = '')::int), sum(admissionheight), sum(teachingstatus::int),
            sum((predictedhospitalmortality = '-1')::int), sum((hospitaldischargeyear::text = '2014')::int)
        FROM patient JOIN hospital USING (hospitalid) JOIN apachepatientresult USING (patientunitstayid)"""
    with orthohet.connect(demo, dialect="postgres") as own, orthohet.connect(tmp_path, dialect="postgres") as resaved:
        assert resaved.execute(sql).fetchall() == own.execute(sql).fetchall()


def test_both_counts_are_given_for_an_empty_cohort_and_after_the_flags(cohort_of, small, patient, counts):
    sepsis = patient.apacheadmissiondx.str.contains("Sepsis", na=False).sum()
    with pytest.raises(InputError, match=f"empty.* 0 stays here, and {sepsis:,} in PostgreSQL.*--dialect postgres"):
        cohort_of(small, f"{STAYS} WHERE apacheadmissiondx SIMILAR TO '%Sepsis%'")
    flagged = "SELECT patientunitstayid, unitdischargeoffset / 1440 <= 1 AS short FROM patient"
    text = said(cohort_of(small, flagged, exclude=["sh*"]))
    assert f"{counts['fraction']:,} stays here, and {counts['whole']:,} in PostgreSQL" in text


def test_another_studys_table_is_not_silently_a_concept(cohort_of, small):
    with pytest.raises(InputError, match=r"study\.severity' is another study's table.*--queries"):
        cohort_of(small, "SELECT patientunitstayid FROM study.severity")
    text = said(cohort_of(small, "SELECT patientunitstayid FROM severity", dialect="postgres"))
    assert "orthohet's own definition of severity" in text


def test_a_cohorts_outcomes_can_be_ignored(cohort_of, small):
    sql = "SELECT patientunitstayid, hospitaldischargestatus AS fate, unitdischargeoffset AS los, unittype FROM patient"
    with pytest.raises(InputError, match="--ignore fate los"):
        cohort_of(small, sql)
    plain = cohort_of(small, "SELECT patientunitstayid, unittype FROM patient")
    pd.testing.assert_frame_equal(cohort_of(small, sql, ignore=["fate", "los"]).stays, plain.stays)
