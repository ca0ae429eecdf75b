"""MIMIC-IV's files as people have them, and the commands on them. The patients are synthetic."""

import gzip
import hashlib
import json
import shlex
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

import orthohet
from orthohet.database.loading import blocks
from orthohet.errors import InputError
from orthohet.files.file import File
from orthohet.paper import totals
from orthohet.paper.run import paper_sections
from orthohet.sources.mimic.catalog import CATALOG
from orthohet.sources.recognise import recognise

EVERYONE = "SELECT stay_id FROM stays"
QUICK = ["--no-prefect", "--placebo", "0", "--learner", "glm"]


def rows(data, query="FROM severity JOIN ethnicity USING (stay_id) ORDER BY stay_id", **options):
    with orthohet.connect(data, **options) as connection:
        return connection.sql(query).df()


def rewrite(path, change):
    path.write_bytes(gzip.compress(change(gzip.decompress(path.read_bytes())), 1))


@pytest.fixture
def copy(mimic, tmp_path):
    return shutil.copytree(mimic, tmp_path / "mimiciv" / "3.1")


def test_a_source_is_known_by_its_files(mimic, copy, small, tmp_path):
    archive = shutil.make_archive(tmp_path / "download", "zip", tmp_path, "mimiciv")
    assert rows(archive).equals(rows(mimic))
    assert [recognise(place).catalog.name for place in (tmp_path, small)] == ["MIMIC-IV", "eICU"]
    with closing(sqlite3.connect(tmp_path / "mimic.db")) as database:
        database.execute("CREATE TABLE icustays (stay_id)")
    assert recognise(tmp_path / "mimic.db").catalog.name == "MIMIC-IV"
    shutil.copytree(small, copy.parent / "eicu")
    with pytest.raises(InputError, match=r"Both .* may hold eICU or MIMIC-IV"):
        recognise(tmp_path)
    with pytest.raises(InputError, match="has no table patient or icustays"):
        recognise(copy / "hosp")


def test_checksums_are_found_for_subfolders(copy, cohort_of):
    sums = [f"{hashlib.sha256(p.read_bytes()).hexdigest()}  {p.relative_to(copy)}\n" for p in copy.glob("*/*.gz")]
    (copy / "SHA256SUMS.txt").write_text("".join(sums))
    assert all(file["verified"] for file in cohort_of(copy, EVERYONE).facts["inputs"].values())
    rewrite(copy / "icu" / "chartevents.csv.gz", lambda text: text + b"\n")
    with pytest.raises(InputError, match=r"chartevents.csv.gz does not match its checksum"):
        rows(copy)


def test_only_the_items_needed_are_cached_unless_a_query_names_the_table(mimic, tmp_path):
    chart = pd.read_csv(mimic / "icu" / "chartevents.csv.gz", low_memory=False)
    with recognise(mimic).open(["treatment_limits"], tmp_path) as database:
        kept, read = pd.read_parquet(database.tables["chartevents"].parquet), database.tables["chartevents"].rows
    assert read == len(chart) > len(kept) == (chart["itemid"] != 220277).sum()
    assert "hadm_id" not in kept
    whole = rows(mimic, "FROM chartevents")
    assert whole.shape == chart.shape
    assert whole["charttime"].max() == pd.Timestamp(chart["charttime"].max())


@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
def test_blocks_end_between_records(ending, mimic, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 100)
    monkeypatch.setattr(blocks, "STEP_BYTES", 37)
    text = gzip.decompress((mimic / "hosp" / "labevents.csv.gz").read_bytes()).replace(b"\n", ending).rstrip()
    (path := tmp_path / "labevents.csv").write_bytes(text)
    found = [bytes(block) for block in blocks.record_blocks(File(path), 1)]
    assert len(found) > 500
    assert b"".join(found) == text.split(ending, 1)[1]
    assert all(block[:5].isdigit() and block.count(b'"') % 2 == 0 for block in found)


def test_a_large_table_that_cannot_be_streamed_gives_the_same_rows(mimic, copy):
    rewrite(copy / "icu" / "chartevents.csv.gz", lambda text: text.replace(b",", b" ; "))
    rewrite(copy / "hosp" / "labevents.csv.gz", lambda text: text.decode().encode("utf-16"))
    rewrite(copy / "icu" / "outputevents.csv.gz", lambda text: text.replace(b"\n", b"\r"))
    assert rows(copy).equals(rows(mimic))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("hosp/admissions", lambda text: text.replace(b",2150-", b",3/1/", 1), "line 2: admittime is not written like"),
        ("hosp/admissions", lambda text: text[: text.rindex(b"\n", 0, -1) + 1], "has no row for 1 stay of icustays"),
        ("hosp/services", lambda text: b"".join(text.splitlines(True)[:150]), "services.csv.gz looks cut short"),
        ("icu/icustays", lambda text: b"".join(text.splitlines(True)[:150]), "icustays.csv.gz looks cut short"),
        ("icu/chartevents", lambda text: b"".join(text.splitlines(True)[:150]), "chartevents.csv.gz looks cut short"),
        ("icu/outputevents", lambda text: text[:-25], r"outputevents.csv.gz, line 1101: \d fields"),
    ],
)
def test_a_damaged_table_is_named(name, change, message, copy):
    rewrite(copy / f"{name}.csv.gz", change)
    with pytest.raises(InputError, match=message):
        rows(copy)


def test_without_the_large_tables_a_run_has_less_and_says_so(write_mimic, tmp_path, cohort_of):
    def renamed(table):
        return table.replace({"race": {"OTHER": "NEW"}})

    found = cohort_of(write_mimic(tmp_path, chartevents=None, labevents=None, admissions=renamed), EVERYONE)
    assert found.adjusters == ["age", "female"]
    assert found.prediction is None
    assert "limited" not in found.stays
    assert found.stays[found.covariates].notna().any().all()
    assert {"urine", "ventilated"} < set(found.covariates)
    said = " ".join(found.facts["warnings"])
    assert "no chartevents" in said
    assert "no labevents" in said
    assert "admissions.race has values other than" in said


@pytest.mark.parametrize(
    "column", ["dod IS NULL", "discharge_location", "los", "icd_code", "date_diff('day', intime, dischtime)"]
)
def test_what_is_known_only_at_discharge_is_no_covariate(column, write_mimic, tmp_path, cohort_of):
    data = write_mimic(tmp_path, icustays=lambda table: table.assign(los=1.5), chartevents=None, labevents=None)
    joins = "JOIN admissions USING (hadm_id, subject_id) JOIN patients USING (subject_id)"
    query = f"SELECT stay_id, {column} AS x FROM icustays {joins} JOIN diagnoses_icd USING (hadm_id) WHERE seq_num = 1"
    with pytest.raises(InputError, match="gives the outcome away"):
        cohort_of(data, query)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("diagnoses_icd d WHERE d.hadm_id = s.hadm_id AND icd_code = 'A419'", "coded at discharge. If any of x"),
        ("outputevents o WHERE o.stay_id = s.stay_id", "over the whole stay. If any of x"),
        ("outputevents o WHERE o.stay_id = s.stay_id AND charttime < intime + INTERVAL 1 DAY", None),
    ],
)
def test_a_covariate_from_the_later_stay_is_warned_of(rows, said, mimic, cohort_of):
    found = cohort_of(mimic, f"SELECT stay_id, (SELECT count(*) FROM {rows}) AS x FROM icustays s")
    warnings = [text for text in found.facts["warnings"] if text.startswith("The query reads")]
    assert [said in text for text in warnings] == [True] * bool(said)


@pytest.mark.parametrize("outcome", ["death_28_days", "death_365_days", "ventilation", "dialysis", "treatment_limit"])
def test_a_length_of_stay_is_not_the_time_to_what_does_not_end_it(outcome, mimic, cohort_of):
    with pytest.raises(InputError, match=r"hospital_days is not the time to .* Leave out --time"):
        cohort_of(mimic, EVERYONE, outcome=outcome, time="hospital_days")


def test_check_says_what_sets_mimic_apart(mimic, cli):
    coded, service = (cli("check", "--data", mimic, "--diagnosis", name).out for name in ("admission", "service"))
    assert "one hospital" in coded
    assert "codes given at discharge" in coded
    assert "--diagnosis service" in coded
    assert "one hospital" in service
    assert "codes given at discharge" not in service


def test_a_full_release_is_compared_with_its_published_rows(mimic, tmp_path, monkeypatch):
    counts = {path.name[:-7]: len(pd.read_csv(path, low_memory=False)) for path in mimic.glob("*/*.gz")}
    with recognise(mimic).open([], tmp_path) as database:
        assert totals.compare_totals(database) is None
        monkeypatch.setitem(totals.PUBLISHED, "3.1", counts | {"chartevents": counts["chartevents"] + 1})
        (section,) = paper_sections({}, {"totals": totals.compare_totals(database), "source": "mimic"})
    assert section.paragraphs[0].startswith("8 of 9")
    assert "Pollard" not in section.paragraphs[0]
    assert "rows of chartevents in version 3.1" in database.cautions[-1].text


@pytest.mark.trial
def test_every_question_can_be_asked(mimic, cohort_of):
    asked = CATALOG.questions
    for key, names in {"outcome": asked.outcomes, "group": asked.groups, "diagnosis": asked.diagnoses}.items():
        for name, variable in names.items():
            found = cohort_of(mimic, EVERYONE, **{key: name})
            assert not asked.parts(found.covariates) & set(variable.left_out), name
            assert name in ("sex", "ethnicity_and_sex", "service") or any("oasis" in v for v in found.adjusters), name
            limits = " ".join(found.facts["question"]["limits"])
            assert "one hospital" in limits
            assert "hospital" not in found.stays
            assert ("codes given at discharge" in limits) == (key != "diagnosis" or name == "admission")


@pytest.mark.trial
def test_a_run_is_reproduced_and_its_export_gives_the_same_effects(mimic, cli, tmp_path):
    cli("run", "--data", mimic, "--cohort", "all_stays", "--out", "run", *QUICK)
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    page = (tmp_path / "run" / "report.html").read_text()
    assert (record["source"], record["data_kind"]) == ("mimic", "mimic_other")
    assert "APACHE" not in page
    unfolded = page[: page.index("<details")]
    assert "codes given at discharge" in unfolded
    assert "one hospital" in unfolded
    assert "byte for byte" in cli("reproduce", "run").out
    command = cli("export", "--data", mimic, "--cohort", "all_stays", "--out", "stays.csv").out.splitlines()[-1]
    cli(*shlex.split(command)[1:], "--out", "again", *QUICK)
    first, again = (pd.read_csv(tmp_path / run / "tables" / "effects.csv") for run in ("run", "again"))
    pd.testing.assert_frame_equal(first[["estimate", "p_value"]], again[["estimate", "p_value"]])
    assert "stay_id" in cli("cohorts", "first_stay", "--data", mimic).out
    assert "stay_id" in cli("sql", "ventilated", "--data", mimic).out


def test_every_table_of_the_demo_loads_with_its_rows(mimic_demo, tmp_path):
    names = [name for name in CATALOG.tables if name != "chartevents"]
    with recognise(mimic_demo).open(names, tmp_path) as database:
        assert database.describe()["data_kind"] == "mimic_demo"
        for name, table in database.tables.items():
            assert table.verified, name
            assert not table.unknown, name
            assert table.rows == len(pd.read_csv(table.file.files[0].path, usecols=[0])), name
