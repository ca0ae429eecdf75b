import duckdb
import pandas as pd
import pytest

from orthohet import InputError
from orthohet.database.cohortfile import read_cohort
from orthohet.files import cache
from orthohet.sources.eicu.data import Eicu

STAY = "patientunitstayid"


def test_one_select_is_a_whole_cohort(raw, small, cohort_of):
    p = raw["patient"]
    left = [p, p := p[p.unittype == "MICU"], p := p[p.hospitaldischargestatus != ""]]
    left += [p := p[~p.ethnicity.isin(["", "Other/Unknown"])], p[p.apacheadmissiondx != ""]]
    found = cohort_of(small, "SELECT patientUnitStayID FROM Patient WHERE unittype = 'MICU'; -- é; done")
    assert found.attrition.stays.tolist() == list(map(len, left))
    assert found.stays[STAY].tolist() == sorted(left[-1][STAY].astype(int))


def test_stays_that_lack_only_an_ethnicity_are_counted_on_the_demo(demo, cohort_of):
    p = pd.read_csv(demo / "patient.csv.gz", dtype={"age": str})
    p["age"] = p.age.replace("> 89", "90").astype(float)
    p = p[p.unitstaytype != "stepdown/other"]
    first = p.sort_values(["hospitaladmitoffset", "unitvisitnumber", STAY], ascending=[False, True, True])
    first = first.drop_duplicates("patienthealthsystemstayid")
    first = first.sort_values(["hospitaldischargeyear", "age", "patienthealthsystemstayid"]).drop_duplicates(
        "uniquepid"
    )
    for name, stays in (("all_stays", p), ("first_stay", first)):
        stays = stays[stays.age >= 18].dropna(subset=["hospitaldischargestatus", "apacheadmissiondx"])
        status = stays.hospitaldischargestatus[stays.ethnicity.fillna("Other/Unknown") == "Other/Unknown"]
        assert len(status) > 50
        assert cohort_of(demo, read_cohort(name)).unknown_group == (len(status), (status == "Expired").sum())


@pytest.mark.parametrize(
    ("sql", "exclude", "known"),
    [
        ("SELECT patientunitstayid, ethnicity FROM patient", None, True),
        ("SELECT patientunitstayid, gender AS ethnicity FROM patient", None, False),
        ("SELECT patientunitstayid FROM patient WHERE ethnicity IS NOT NULL", None, False),
        ("SELECT patientunitstayid FROM (SELECT *, ethnicity AS r FROM patient) WHERE r > ''", None, False),
        ("SELECT patientunitstayid, ethnicity IS NULL AS gone FROM patient", ["gone"], False),
    ],
)
def test_the_unknown_are_not_counted_if_the_query_may_have_dropped_them(sql, exclude, known, small, cohort_of):
    assert (cohort_of(small, sql, exclude=exclude).unknown_group is not None) == known


def test_steps_become_rules_and_helpers_do_not(raw, save, cohort_of):
    ids = raw["patient"][STAY]
    raw["lab"] = pd.DataFrame({"labid": range(750), STAY: ids[1::2], "labname": "lactate", "labresult": "2.5"})
    raw["vitalPeriodic"] = pd.DataFrame({"damaged": ["and never read"]})
    found = cohort_of(
        save(raw),
        """WITH lab AS (SELECT patientunitstayid, max(labresult) AS lactate FROM lab GROUP BY ALL),
        cutoff(years) AS (VALUES (60)), older_people AS MATERIALIZED (FROM stays, cutoff WHERE age > years),
        "women (é)" AS (FROM older_people WHERE female = 1)
        SELECT patientunitstayid, lactate, age, hospitalid, uniquepid
        FROM "women (é)" LEFT JOIN lab USING (patientunitstayid)
        ORDER BY age""",
    )
    assert found.attrition.rule.tolist()[1:4] == ["older people", "women (é)", "hospital outcome known"]
    assert list(found.stays)[-3:] == ["lactate", "age (cohort)", "hospitalid"]
    assert found.stays.lactate.max() == 2.5
    assert found.stays.lactate.isna().any()
    assert found.stays.hospitalid.dtype == "str"
    assert "lab" in found.facts["inputs"]
    assert "vitalPeriodic" not in found.facts["inputs"]


def test_returned_columns_replace_the_standard_ones(raw, small, cohort_of):
    sql = "SELECT patientunitstayid, gender AS ethnicity, unittype AS diagnosis, "
    sql += "unitdischargestatus = 'Expired' AS died FROM patient"
    stays, p = cohort_of(small, sql).stays, raw["patient"].query("gender != ''")
    assert (set(stays.ethnicity), set(stays.diagnosis)) == ({"Female", "Male"}, set(p.unittype))
    assert stays.died.sum() == (p.unitdischargestatus == "Expired").sum()


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("-- éééééééééééé\nSELECT patientunitstayid\nFROM patient WHERE WHERE\n\n", "line 3: syntax error"),
        (
            "WITH a AS (FROM stays)\nSELECT patientunitstayid FROM a\nWHERE agee > 3",
            "line 3: there is no column 'agee'. Did you mean 'age'",
        ),
        ("SELECT patientunitstayid FROM patient p\nWHERE p.unitype = 'x'", "line 2: .*Did you mean 'unittype'"),
        ("WITH unused AS (\nSELECT agee FROM stays) SELECT patientunitstayid FROM stays", "line 2: .*'agee'"),
        ("SELECT patientunitstayid\nFROM patients", "line 2: .*Did you mean 'patient'"),
        ("SELECT patientunitstayid FROM patient WHERE age > 18", "stays.age is a number"),
        (
            "WITH a AS (FROM patient)\nSELECT patientunitstayid FROM a\nWHERE uniquepid::INT > 1",
            "line 3: a value cannot be converted",
        ),
        ("SELECT patientunitstayid, error(uniquepid)::INT AS x FROM patient", "could quote a patient"),
        ("SELECT uniquepid FROM patient", "must return the column patientunitstayid"),
        ("SELECT 1 AS patientunitstayid", "not in patient"),
        (
            "SELECT patientunitstayid, apacheversion FROM patient JOIN apachePatientResult USING (patientunitstayid)",
            "a join repeats stays",
        ),
        ("SELECT patientunitstayid, age, age FROM stays", "'age' is returned twice"),
        ("SELECT patientunitstayid, [1] AS x FROM stays", "has the type"),
        ("SELECT patientunitstayid, 2 AS died FROM stays", "must be 1, 0 or NULL"),
        ("WITH nobody AS (FROM stays WHERE age > 200) SELECT patientunitstayid FROM nobody", "empty.*'nobody'"),
        ("SELECT * FROM patient", "gives the outcome away"),
        (
            "WITH a AS (SELECT *, unitdischargeoffset / 60 AS h FROM patient) "
            "SELECT patientunitstayid, h / 24 AS d FROM a",
            "'d' comes from unitdischargeoffset",
        ),
        ("SELECT patientunitstayid, x FROM mortality AS m(patientunitstayid, x)", "'x' all but decides"),
        (
            "SELECT patientunitstayid, x + patientunitstayid / 1e7 AS y FROM mortality AS m(patientunitstayid, x)",
            "'y' all but decides",
        ),
        ("SELECT patientunitstayid, uniquepid AS diagnosis FROM patient", "could identify"),
        ("-- nothing", "exactly one SELECT"),
    ],
)
def test_mistakes_are_explained_without_patient_values(sql, message, small, cohort_of):
    with pytest.raises(InputError, match=rf"^mine.sql.*{message}") as caught:
        cohort_of(small, sql)
    assert "synthetic-" not in str(caught.value)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM read_csv('{secret}')",
        "SELECT * FROM '{secret}'",
        "SELECT patientunitstayid FROM patient WHERE EXISTS (FROM read_text('{secret}'))",
        "SELECT patientunitstayid FROM patient WHERE EXISTS "
        "(FROM '{secret}', (WITH \"{secret}\" AS (SELECT 1) SELECT 2))",
        "SELECT * FROM query('SELECT patientunitstayid FROM patient')",
        "COPY patient TO '{target}'",
        "SELECT patientunitstayid FROM patient; COPY patient TO '{target}'",
        "WITH x AS (DELETE FROM stays RETURNING patientunitstayid) SELECT * FROM x",
        "WITH x AS (COPY patient TO '{target}') SELECT patientunitstayid FROM patient",
        "ATTACH '{target}'",
        "LOAD json",
        "SET threads = 1",
    ],
)
def test_a_cohort_can_only_read_eicu(sql, small, cohort_of, tmp_path):
    secret, target = tmp_path / "secret.csv", tmp_path / "stolen.csv"
    secret.write_text("patientunitstayid\n100001\n")
    with pytest.raises(InputError, match=r"mine\.sql"):
        cohort_of(small, sql.format(secret=secret, target=target))
    assert not target.exists()


def test_the_database_itself_is_locked(small, tmp_path):
    (tmp_path / "secret.csv").write_text("a\n1\n")
    with cache.scratch() as scratch, Eicu(small).open([], scratch) as database:
        for sql in (
            f"FROM '{tmp_path}/secret.csv'",
            f"COPY patient TO '{tmp_path}/x.csv'",
            "SET enable_external_access = true",
        ):
            with pytest.raises((duckdb.PermissionException, duckdb.InvalidInputException)):
                database.connection.execute(sql)


def test_limits(small, cohort_of, monkeypatch, tmp_path):
    (tmp_path / "huge.sql").write_text("-- " + "x" * 1_000_000)
    with pytest.raises(InputError, match="over the limit"):
        read_cohort(str(tmp_path / "huge.sql"))
    monkeypatch.setenv("ORTHOHET_MEMORY_MB", "300")
    with pytest.raises(InputError, match="more memory than its limit"):
        cohort_of(
            small, "SELECT patientunitstayid FROM stays WHERE age < (SELECT len(list(range)) FROM range(200000000))"
        )
    monkeypatch.setenv("ORTHOHET_QUERY_SECONDS", "1")
    with pytest.raises(InputError, match="past the limit of 1 seconds"):
        cohort_of(
            small, "SELECT patientunitstayid FROM stays WHERE age < (SELECT sum(hash(range)) FROM range(100000000000))"
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_cohort_files_in_other_encodings(encoding, tmp_path):
    (tmp_path / "c.sql").write_bytes("-- âgés\r\nSELECT 1".encode(encoding))
    assert read_cohort(str(tmp_path / "c.sql")) == "-- âgés\nSELECT 1"
