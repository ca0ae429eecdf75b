"""SQL on the user's own files. All rows here are synthetic."""

import hashlib
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import orthohet
from orthohet.files import cache
from orthohet.runs.inputs import load_cohort, plan_run
from orthohet.runs.settings import resolve

ROLES = {"outcome": "dead", "group": "origin", "reference": "A"}
FLAGS = [word for key, value in ROLES.items() for word in (f"--{key}", value)]
QUICK = ["--no-prefect", "--placebo", 0, "--learner", "glm"]
STUDY = """WITH adults AS (FROM stays WHERE age >= 40),
_towns AS (FROM sites WHERE town <> 'Nowhere'),
"in a town" AS (FROM adults JOIN _towns USING (site))
SELECT origin, dead, age, score, town FROM "in a town" WHERE sex = 'f'"""


@pytest.fixture
def folder(registry, tmp_path):
    (data := tmp_path / "data").mkdir()
    registry.to_csv(data / "stays.csv.gz", index=False)
    towns = {"north": "Upton", "south": "Downton", "east": "Upton", "west": "Nowhere"}
    pd.DataFrame({"site": list(towns), "town": list(towns.values())}).to_parquet(data / "Sites.parquet")
    (data / "damaged.csv").write_bytes(b"\x00\x01")
    return data


@pytest.fixture
def build(tmp_path):
    def cohort(table, sql, **settings):
        (tmp_path / "mine.sql").write_text(sql)
        plan = plan_run(resolve(table=table, cohort=tmp_path / "mine.sql", **ROLES | settings))
        with cache.scratch() as scratch:
            return load_cohort(plan, scratch)

    return cohort


@pytest.fixture
def saved(tmp_path):
    def save(frame):
        frame.to_csv(tmp_path / "my table.csv", index=False)
        return tmp_path / "my table.csv"

    return save


def test_steps_are_counted_and_only_the_files_read_are_recorded(registry, folder, build):
    cohort, facts = build(folder, STUDY)
    left = [r := registry, r := r[r.age >= 40], r := r[r.site != "west"], r := r[r.sex == "f"]]
    assert cohort.attrition.rule.tolist()[:4] == ["all rows", "adults", "in a town", "selected by the cohort"]
    assert cohort.attrition.stays.tolist()[:4] == list(map(len, left))
    assert cohort.attrition.B.tolist()[:4] == [(rows.origin == "B").sum() for rows in left]
    assert (len(cohort.stays), cohort.stays.outcome.sum()) == (len(r), r.dead.sum())
    digests = {
        name: hashlib.sha256((folder / name).read_bytes()).hexdigest() for name in ("stays.csv.gz", "Sites.parquet")
    }
    assert {entry["file"]: entry["sha256"] for entry in facts["inputs"].values()} == digests


def test_selecting_everything_changes_nothing(registry, saved, build):
    table = saved(
        registry.assign(
            smoker=np.where(registry.index % 3, "Yes", "No"), dead=registry.dead.map(["no", "yes"].__getitem__)
        )
    )
    with cache.scratch() as scratch:
        plain, _ = load_cohort(plan_run(resolve(table=table, **ROLES)), scratch)
    for sql in ("FROM input", "SELECT * FROM my_table WHERE smoker IN ('Yes', 'No');"):
        cohort, _ = build(table, sql)
        pd.testing.assert_frame_equal(cohort.stays, plain.stays)
        pd.testing.assert_frame_equal(cohort.covariates, plain.covariates)
        pd.testing.assert_frame_equal(cohort.attrition, plain.attrition)


def test_groups_that_the_query_drops_or_defines(registry, saved, build):
    cohort, _ = build(saved(registry), "FROM input WHERE origin <> 'C'")
    assert cohort.attrition["Other groups"].tolist()[:2] == [(registry.origin == "C").sum(), 0]
    assert cohort.unknown_group is None
    cohort, _ = build(saved(registry), "SELECT * REPLACE (nullif(origin, 'C') AS origin) FROM input WHERE age > 30")
    dropped = registry.query("origin == 'C' and age > 30")
    assert cohort.attrition.A.isna().tolist()[:2] == [True, False]
    assert cohort.unknown_group == (len(dropped), dropped.dead.sum())


@pytest.mark.parametrize(
    ("sql", "rules"),
    [
        ("WITH input AS (FROM input WHERE age > 30) FROM input", ["all rows", "input"]),
        ("FROM (WITH old_ones AS (FROM input WHERE age > 30) FROM old_ones)", ["all rows", "old ones"]),
        ("WITH twice AS (FROM input UNION ALL FROM input) FROM twice", ["twice"]),
        ("SELECT *, unnest([1, 2]) AS visit FROM input", ["selected by the cohort"]),
        ("WITH k AS (SELECT 'f' AS sex) FROM k RIGHT JOIN input USING (sex)", ["all rows"]),
        (
            "WITH j AS (FROM input, range(2)), once AS (SELECT DISTINCT * EXCLUDE (range) FROM j) FROM once",
            ["all rows", "once"],
        ),
        ("SELECT i.* FROM input i, range(2) QUALIFY row_number() OVER (PARTITION BY n) = 1", None),
        ("SELECT DISTINCT i.* FROM input i, range(2)", None),
    ],
)
def test_other_shapes_of_query(sql, rules, registry, saved, build):
    cohort, _ = build(saved(registry.assign(n=registry.index / 7)), sql)
    assert cohort.attrition.rule.tolist() == [*(rules or ["all rows"]), "dead recorded", "origin recorded"]


def test_a_run_from_a_zip_is_recorded_and_reproduced(folder, cli, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in folder.iterdir():
            archive.write(file, f"export/{file.name}")
            archive.writestr(f"__MACOSX/export/._{file.name}", "\x00")
    (tmp_path / "towns.sql").write_text(STUDY)
    flags = ["--table", "all.zip", "--cohort", "towns.sql", *FLAGS]
    assert "in a town" in cli("check", *flags).out.replace("In a", "in a")
    cli("run", *flags, *QUICK, "--out", "run")
    assert json.loads((tmp_path / "run" / "run.json").read_text())["cohort_sql"] == STUDY
    assert "stays.csv.gz" in (tmp_path / "run" / "report.html").read_text()
    cli("init", *flags, "--out", "study.toml")
    assert '"town"' in (tmp_path / "study.toml").read_text()
    cli("check", "--config", "study.toml")
    (tmp_path / "towns.sql").unlink()
    cli("reproduce", "run", "--table", folder)
    pd.read_csv(folder / "stays.csv.gz").iloc[50:].to_csv(folder / "stays.csv.gz", index=False)
    assert "stays" in cli("reproduce", "run", "--table", folder, status=1).out


def test_a_data_frame_is_the_input(registry, tmp_path):
    (tmp_path / "old.sql").write_text("FROM input WHERE age > 60")
    result = orthohet.run(table=registry, cohort=tmp_path / "old.sql", **ROLES, learner="glm", placebo=0)
    assert result.tables["attrition"].stays.tolist()[:2] == [len(registry), (registry.age > 60).sum()]


def test_exploring(registry, folder, cli):
    assert cli("sql", "SHOW TABLES", "--table", folder).out.split()[-3:] == ["Sites", "damaged", "stays"]
    assert cli("sql", "SELECT max(age) FROM input", "--table", folder / "stays.csv.gz").out.split()[-1] == "89"
    with orthohet.connect(table=folder) as session:
        assert session.sql("SELECT age FROM stays ORDER BY rowid").df().age.tolist() == registry.age.tolist()
        assert session.execute("SELECT count(*) FROM stays JOIN sites USING (site)").fetchone() == (len(registry),)
        with pytest.raises(orthohet.InputError, match="agee"):
            session.sql("SELECT agee FROM stays")


def test_codes_stay_text_where_numbers_would_merge_them(tmp_path):
    (tmp_path / "t.csv").write_text("a,b,c,n\n250.1,0389,10000000000000001,1\n250.10,389,10000000000000002,2\n")
    with orthohet.connect(table=tmp_path / "t.csv") as session:
        assert session.sql("FROM t").fetchall() == [
            ("250.1", "0389", "10000000000000001", 1),
            ("250.10", "389", "10000000000000002", 2),
        ]


def test_missing_values_are_blank_before_the_query_runs(registry, saved, build):
    table = saved(registry.assign(age=registry.age.mask(registry.index < 300, 999)))
    for missing in (["999"], {"AGE": ["999"]}):
        cohort, facts = build(table, "SELECT origin, dead, score FROM input WHERE age >= 65", missing=missing)
        assert len(cohort.stays) == (registry.age[300:] >= 65).sum()
        assert "999" in str(facts["notes"])
        assert "999" not in str(facts["warnings"])


@pytest.mark.parametrize(
    ("sql", "warning"),
    [
        ("SELECT origin, age, score, dead = 1 OR age > 85 AS dead FROM input", "same columns as the covariates 'age'"),
        ("SELECT origin, dead, 1 / (age - 50) AS x FROM input", "Infinite values.*'x'"),
        ("SELECT origin, dead, icd_chapter(dx::VARCHAR) AS x FROM input", "No ICD-9 code in 'dx' begins with 0"),
    ],
)
def test_warnings(sql, warning, registry, saved, build):
    _, facts = build(saved(registry.assign(dx=np.where(registry.index % 2, 4280, 389))), sql)
    assert pd.Series(facts["warnings"]).str.contains(warning).any()


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("FROM stay", "line 1: data has no table 'stay'. Did you mean 'stays'"),
        ("FROM input", "Its tables: Sites, damaged, stays"),
        ("FROM stays.csv", "without its ending"),
        ("SELECT origin, dead,\nagee FROM stays", "line 2: there is no column 'agee'. Did you mean 'age'"),
        ("SELECT origin, age FROM stays", "returns no column 'dead'"),
        ("SELECT *, age FROM stays", "'age' is returned twice"),
        ("SELECT *, [age] AS x FROM stays", "has the type"),
        ("SELECT *, illness::INT AS x FROM stays", "cannot be converted"),
        ("SELECT *, error(illness)::INT AS x FROM stays", "could quote a patient"),
        ("WITH nobody AS (FROM stays WHERE age > 200) FROM nobody", "empty.*'nobody'"),
        ("SELECT s.* FROM stays s\nJOIN sites ON town = 'Upton' WHERE age > 80", "line 2: a join repeats rows"),
        ("SELECT s.*, s.rowid AS n FROM stays s, range(2)", "a join repeats rows"),
        ("WITH j AS (FROM stays, range(9)) SELECT DISTINCT * FROM j", "a join repeats rows"),
        ("WITH _j AS (FROM sites JOIN stays USING (site)) FROM _j", "a join repeats rows"),
        ("SELECT origin, dead, age::VARCHAR || score AS origin2 FROM stays; FROM stays", "exactly one SELECT"),
        ("-- dialect: postgres\nSELECT * FROM stays", "only DuckDB's SQL"),
        ("FROM read_csv('{data}/stays.csv.gz')", "not allowed"),
        ("FROM '{data}/stays.csv.gz'", "has no table"),
        ("COPY stays TO '{data}/copy.csv'", "exactly one SELECT"),
        ("", "exactly one SELECT"),
    ],
)
def test_mistakes_are_explained_without_patient_values(sql, message, folder, build):
    with pytest.raises(orthohet.InputError, match=rf"mine\.sql.*{message}") as caught:
        build(folder, sql.format(data=folder))
    assert not any(value in str(caught.value) for value in ("stroke", "burn", "fall"))
    assert not (folder / "copy.csv").exists()


def test_a_stray_word_is_refused_only_if_it_is_returned(registry, saved, build):
    table = saved(registry.assign(score=registry.score.astype(str).mask(registry.index == 5, "QNS")))
    with pytest.raises(orthohet.InputError, match="mixed with words in 'score'"):
        build(table, "FROM input")
    for sql in ("FROM input WHERE score <> 'QNS'", "SELECT * REPLACE (TRY_CAST(score AS DOUBLE) AS score) FROM input"):
        assert build(table, sql)[0].covariates.score.count() == len(registry) - 1


def test_folders_that_need_a_choice(registry, folder, cli, tmp_path):
    def refusal(*flags):
        return " ".join(cli("check", *FLAGS, *flags, status=2).err.split())

    assert "3 tables: Sites, damaged, stays" in refusal("--table", folder)
    assert "is for eICU" in refusal("--table", folder, "--cohort", "sepsis")
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04")
    assert "Cannot read" in refusal("--table", "cut.zip")
    with zipfile.ZipFile(tmp_path / "locked.zip", "w") as archive:
        archive.writestr("stays.csv", "a,b\n1,2\n")
        archive.infolist()[0].flag_bits |= 1
    assert "has a password" in refusal("--table", "locked.zip")
    (tmp_path / "years" / "2020").mkdir(parents=True)
    assert "has no table" in refusal("--table", "years")
    registry.to_csv(tmp_path / "years" / "2020" / "stays.csv", index=False)
    assert "2,400" in cli("check", *FLAGS, "--table", "years").out
    registry.to_csv(tmp_path / "years" / "stays.csv", index=False)
    assert "2020_stays_csv, stays_csv" in refusal("--table", "years")
