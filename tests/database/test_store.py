"""SQLite, DuckDB and sharded copies of the same tables."""

import gzip
import shutil
import sqlite3
from contextlib import closing

import duckdb
import pandas as pd
import pytest

from orthohet import InputError
from orthohet.files import cache
from orthohet.sources.eicu.catalog import CATALOG
from orthohet.sources.eicu.data import Eicu


def tables(data, names=CATALOG.core):
    with cache.scratch() as scratch, Eicu(data).open(list(names), scratch) as database:
        return {name: database.connection.sql(f"FROM {name} ORDER BY ALL").to_arrow_table() for name in names}


def files(folder, names=CATALOG.core):
    return {name.lower(): Eicu(folder).file(name).files[0].path for name in names}


def as_sqlite(sources, folder):
    with closing(sqlite3.connect(folder / "it's #1%3F.sqlite3")) as database:
        for name, path in sources.items():
            rows = pd.read_csv(path, keep_default_na=False, na_values="", low_memory=False)
            rows.to_sql(name, database)
    return folder / "it's #1%3F.sqlite3"


def as_imported_sqlite(sources, folder):
    """As the shell's .import leaves it: text, '' for a blank, and the header as a row. Gzipped, in a zip."""
    with closing(sqlite3.connect(folder / "plain")) as database:
        for name, path in sources.items():
            rows = pd.read_csv(path, dtype=str, keep_default_na=False, header=None)
            rows.set_axis(rows.iloc[0], axis=1).to_sql(name.upper(), database, index=False)
    (folder / "top").mkdir()
    (folder / "top" / "eicu.sqlite3.gz").write_bytes(gzip.compress((folder / "plain").read_bytes(), 1))
    return type(folder)(shutil.make_archive(folder / "eicu", "zip", folder / "top"))


def as_duckdb(sources, folder):
    with duckdb.connect(folder / "eicu.duckdb") as database:
        database.execute("CREATE SCHEMA eicu_crd")
        for name, path in sources.items():
            database.execute(f"CREATE TABLE eicu_crd.{name} AS FROM read_csv('{path}', sample_size = -1)")
    return folder / "eicu.duckdb"


def as_shards(sources, folder):
    """A plain shard, one with no header, an empty one, and one in another order and spelling."""
    for name, path in sources.items():
        rows = pd.read_csv(path, dtype=str, keep_default_na=False)
        rows[:40].to_csv(folder / f"{name}-000.csv.gz", index=False)
        rows[40:80].to_csv(folder / f"{name}-001.csv", index=False, header=False)
        rows[:0].to_parquet(folder / f"{name}-002.parquet")
        (folder / f"{name}-003.csv").write_text(rows.iloc[80:, ::-1].to_csv(sep=";", index=False) + ";;\n")
    return folder


@pytest.mark.parametrize("write", [as_sqlite, as_imported_sqlite, as_duckdb, as_shards])
def test_every_kind_of_input_gives_the_same_tables_and_is_only_read(write, small, tmp_path):
    data = write(files(small), tmp_path)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    assert tables(data) == tables(small)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before
    assert Eicu(data).has("admissionDx")
    assert not Eicu(data).has("lab")


@pytest.mark.parametrize("write", [as_sqlite, as_duckdb])
def test_the_demo_in_a_database_gives_the_same_tables(write, demo, tmp_path):
    names = [*CATALOG.core, "carePlanGoal", "allergy"]
    assert tables(write(files(demo, names), tmp_path), names) == tables(demo, names)


@pytest.mark.parametrize("write", [as_sqlite, as_duckdb])
def test_a_faulty_database_is_refused_by_name(write, small, tmp_path):
    data = write({"patient": small / "patient.csv.gz"}, tmp_path)
    with pytest.raises(InputError, match="has no table admissionDx"):
        tables(data)
    log = data.with_name(data.name + ("-wal" if write is as_sqlite else ".wal"))
    log.write_bytes(b"changes")
    with pytest.raises(InputError, match="has changes waiting"):
        tables(data)
    log.unlink()
    data.write_bytes(data.read_bytes()[:5000])
    with pytest.raises(InputError, match=rf"{data.suffix} is damaged or cut short"):
        tables(data)


def test_faulty_shards_are_refused_by_name(small, tmp_path):
    as_shards(files(small), tmp_path)
    shard = tmp_path / "patient-001.csv"
    text = shard.read_text()
    shard.write_text(text.replace("Caucasian", "Other spelling"))
    with pytest.raises(InputError, match=r"patient-001\.csv, line \d+: ethnicity"):
        tables(tmp_path)
    shard.write_text(text + text)
    with pytest.raises(InputError, match=r"patient-000\.csv\.gz to patient-003\.csv has 40 rows that repeat"):
        tables(tmp_path)
    shard.unlink()
    with pytest.raises(InputError, match="patient in shards, but not number 1"):
        tables(tmp_path)
    (tmp_path / "lab-00000-of-00002.csv").touch()
    with pytest.raises(InputError, match="lab in shards, but not number 1"):
        Eicu(tmp_path).file("lab")


def test_a_whole_file_wins_over_a_numbered_one_with_a_warning(small, cohort_of, tmp_path):
    shutil.copytree(small, tmp_path / "data")
    (tmp_path / "data" / "patient2.csv").write_text("an old copy")
    assert "patient.csv.gz was read, and not patient2.csv beside it." in cohort_of(tmp_path / "data").facts["warnings"]
