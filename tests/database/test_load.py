import gzip
import hashlib
import os
import shutil
import stat
import time

import pandas as pd
import pytest

from orthohet import InputError
from orthohet.database import concepts as computed
from orthohet.files import cache, csvfile, stamps
from orthohet.files.file import File
from orthohet.sources.eicu.catalog import CATALOG
from orthohet.sources.eicu.data import Eicu


def text(table, **options):
    return table.to_csv(**{"index": False} | options)


SPELLINGS = {
    "pandas": lambda t: (".csv", text(t, index=True).encode()),
    "r": lambda t: (".csv", text(t, na_rep="NA", quoting=2).encode()),
    "parquet": lambda t: (".parquet", t.sample(frac=1, random_state=0).to_parquet()),
    "gzip under csv": lambda t: (".csv", gzip.compress(text(t).encode())),
    "plain under gz": lambda t: (".CSV.GZ", text(t.rename(columns=str.upper)).encode()),
    "bom and crlf": lambda t: (".csv", text(t, lineterminator="\r\n").encode("utf-8-sig")),
    "semicolons": lambda t: (".csv", ("sep=;\n" + text(t, sep=";", decimal=",")).encode()),
    "utf-16 tabs": lambda t: (".csv", text(t, sep="\t", lineterminator="\r\n").encode("utf-16")),
    "cp1252 title": lambda t: (".csv", ("Données eICU,,\n\n" + text(t)).encode("cp1252")),
    "empty rows": lambda t: (".csv", (text(t) + ",,,\n\n" + "," * (t.shape[1] - 1) + "\n").encode()),
    "padded": lambda t: (".csv", text(t.map(lambda v: f" {v} " if isinstance(v, str) else v)).encode()),
    "choices in other case": lambda t: (
        ".csv",
        text(t).replace("Caucasian", "CAUCASIAN").replace("> 89", ">89").encode(),
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_give_the_same_cohort(spelling, small, cohort_of, tmp_path):
    for path in small.glob("*.csv.gz"):
        suffix, data = SPELLINGS[spelling](pd.read_csv(path))
        (tmp_path / (path.name.split(".")[0].lower() + suffix)).write_bytes(data)
    found, clean = cohort_of(tmp_path), cohort_of(small)
    pd.testing.assert_frame_equal(found.stays, clean.stays, check_exact=True)
    assert found.facts["data_kind"] == "synthetic"


def test_zip_nested_folder_and_awkward_names(small, cohort_of, tmp_path, monkeypatch):
    monkeypatch.setenv("ORTHOHET_CACHE", str(tmp_path / "it's [a] x=1 cache"))
    shutil.copytree(small, tmp_path / "top [1]" / "files" / "eicu-crd" / "2.0")
    archive = shutil.make_archive(tmp_path / "eicu", "zip", tmp_path / "top [1]")
    for data in (archive, tmp_path / "top [1]"):
        pd.testing.assert_frame_equal(cohort_of(data).stays, cohort_of(small).stays)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("ethnicity", "SECRET", "unknown spelling"),
        ("hospitaldischargestatus", "SECRET", "Alive, Expired"),
        ("age", "SECRET", "whole number of years"),
        ("hospitaladmitoffset", "SECRET", "not a plain number"),
        ("patientunitstayid", "100.5", "not a whole number"),
        ("admissionheight", "1,700", "comma where other numbers have a point"),
        ("uniquepid", "", "blank"),
    ],
)
def test_a_bad_value_is_refused_by_line_without_its_content(column, value, message, raw, save, cohort_of):
    raw["patient"].loc[1200, column] = value
    with pytest.raises(InputError, match=rf"patient.csv, line 1202: {column} .*{message}") as caught:
        cohort_of(save(raw))
    assert "SECRET" not in str(caught.value)
    assert "synthetic-" not in str(caught.value)


@pytest.mark.parametrize(
    "table", ["patient", "hospital", "admissionDx", "apacheApsVar", "apachePatientResult", "apachePredVar"]
)
def test_a_table_cut_at_a_line_end_is_refused_unless_deliberate(table, raw, save, cohort_of):
    raw[table] = raw[table].iloc[: int(0.45 * len(raw[table])) * 2]
    with pytest.raises(InputError, match=rf"{table}.csv looks cut short.*--allow-subset"):
        cohort_of(save(raw))
    assert len(cohort_of(save(raw), allow_subset=True).stays) > 900


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: gzip.compress(data)[:9000], "does not decompress"),
        (lambda data: gzip.compress(data)[:-8] + bytes(8), "does not decompress"),
        (lambda data: data[: data.index(b"Caucasian", 50_000)], r"line \d+: 5 fields where the header has 29"),
        (lambda data: data[:5000] + bytes(500) + data[5500:], "damaged"),
        (lambda data: b"", "is empty"),
        (lambda data: b"<html>Please log in</html>", "no header line"),
        (lambda data: data.splitlines(keepends=True)[0], "has no rows"),
        (lambda data: data + data.splitlines(keepends=True)[1], "1 rows that repeat"),
        (lambda data: data + b"x" * 3_000_000, "over the limit of 1 MB"),
        (lambda data: data.replace(b"ethnicity", b"race", 1), "no column ethnicity"),
    ],
)
def test_damage_is_refused_by_name(damage, message, raw, save, cohort_of):
    path = save(raw) / "patient.csv"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=rf"patient.csv.*{message}"):
        cohort_of(path.parent)


def test_checksums_are_verified(raw, save, cohort_of):
    path = save(raw) / "patient.csv"
    (path.parent / "SHA256SUMS.txt").write_text(f"{hashlib.sha256(path.read_bytes()).hexdigest()} patient.csv\n")
    assert cohort_of(path.parent).facts["inputs"]["patient"]["verified"]
    path.write_bytes(path.read_bytes().replace(b"Alive", b"Expired", 1))
    with pytest.raises(InputError, match=r"patient\.csv does not match its checksum"):
        cohort_of(path.parent)


def test_two_files_for_one_table_must_agree(small, raw, save, cohort_of, tmp_path):
    shutil.copytree(small, tmp_path / "data")
    (tmp_path / "data" / "patient.csv").write_bytes(gzip.decompress((small / "patient.csv.gz").read_bytes()))
    assert len(cohort_of(tmp_path / "data").stays) == len(cohort_of(small).stays)
    with pytest.raises(InputError, match="they differ"):
        cohort_of(save({"patient": raw["patient"][:5]}))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX's permissions")
def test_cache_is_private_reused_and_never_stale(raw, save, cohort_of, cli, monkeypatch, tmp_path):
    monkeypatch.setenv("ORTHOHET_CACHE", str(tmp_path / "cache"))
    data = save(raw)
    before = cohort_of(data).stays.female.sum()
    assert {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in [cache.root(), *cache.root().rglob("*")]} == {0}
    with monkeypatch.context() as patch:
        patch.setattr(csvfile, "unpack", lambda *_: pytest.fail("a CSV was read again"))
        assert len(cohort_of(data, "SELECT patientunitstayid FROM stays WHERE age > 50").stays)
    (data / "patient.csv").write_text((data / "patient.csv").read_text().replace("Female", "Other "))  # the same size
    assert before > 0 == cohort_of(data).stays.female.sum()
    cache.entries()[0].write_bytes(b"half a file")
    assert len(cohort_of(data).stays)
    assert "patient-" in cli("cache").out
    cli("cache", "clear")
    assert not [path for path in cache.root().rglob("*") if path.is_file()]


def test_line_ends_and_letters_survive_block_boundaries(monkeypatch, tmp_path):
    monkeypatch.setattr(csvfile, "MAX_LINE_BYTES", 32)
    lines = [f"{'é' * (i % 7)},{i}" for i in range(200)]
    for encoding in ("utf-8", "utf-16", "cp1252"):
        (tmp_path / "in.csv").write_bytes("\r\n".join(lines).encode(encoding))
        csvfile.unpack(File(tmp_path / "in.csv"), tmp_path / "out.csv")
        assert (tmp_path / "out.csv").read_bytes().decode().split("\n") == lines


def test_concepts_are_the_same_from_some_columns_all_columns_and_the_cache(small, monkeypatch, tmp_path):
    def concepts(home, names):
        monkeypatch.setenv("ORTHOHET_CACHE", str(tmp_path / home))
        with cache.scratch() as scratch, Eicu(small).open(names, scratch) as database:
            width = len(database.connection.sql("FROM apachePredVar").columns)
            return width, [
                database.connection.sql(f"FROM {name} ORDER BY ALL").to_arrow_table() for name in CATALOG.standard
            ]

    (few, narrow), (many, whole) = concepts("narrow", []), concepts("whole", list(CATALOG.core))
    assert few < many
    assert narrow == whole
    monkeypatch.setattr(computed, "_compute", lambda *_: pytest.fail("the concepts were computed again"))
    assert concepts("narrow", list(CATALOG.core)) == (many, whole)


@pytest.mark.skipif(os.name == "nt", reason="Windows keeps no time of the last change of status")
def test_an_unchanged_file_is_not_hashed_again_but_a_disguised_edit_is_seen(monkeypatch, tmp_path):
    path, hashed, sha256 = tmp_path / "table.csv", [], File.sha256
    monkeypatch.setattr(File, "sha256", lambda *args: hashed.append(1) or sha256(*args))
    path.write_bytes(b"old")
    assert stamps.checksum(File(path)) == stamps.checksum(File(path))
    assert len(hashed) == 2
    monkeypatch.setattr(stamps, "SETTLED_SECONDS", 0.05)
    time.sleep(0.1)
    assert stamps.checksum(File(path)) == stamps.checksum(File(path))
    assert len(hashed) == 3
    before = path.stat()
    path.write_bytes(b"new")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    time.sleep(0.1)
    assert stamps.checksum(File(path)) == hashlib.sha256(b"new").hexdigest()
