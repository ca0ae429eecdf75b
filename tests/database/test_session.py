import gc

import pytest

import orthohet
from orthohet.files import cache

FAULTY = "SELECT 1,\n  CAST(uniquepid AS INT) FROM patient"


@pytest.mark.parametrize(
    "read",
    [
        lambda relation: relation.df(),
        lambda relation: relation.fetchall(),
        lambda relation: relation.to_arrow_table(),
        repr,
        lambda relation: relation.limit(5).df(),
    ],
)
def test_a_relation_explains_an_error_as_execute_does(read, small):
    with orthohet.connect(small) as session:
        with pytest.raises(orthohet.InputError) as now:
            session.execute(FAULTY).df()
        with pytest.raises(orthohet.InputError) as later:
            read(session.sql(FAULTY))
    for said in (str(now.value), str(later.value)):
        assert "cannot be converted. Use TRY_CAST" in said
        assert "synthetic-" not in said
        assert "{" not in said
        assert "line" not in said or "line 2" in said


def test_relations_combine_and_end_with_their_session(small):
    with orthohet.connect(small) as session:
        stays, died = session.table("stays"), session.sql("FROM mortality WHERE died = 1")
        both = stays.join(died, "patientunitstayid").aggregate("count(*)")
        assert both.fetchall() == [(len(died),)]
        assert "age" in stays
        assert stays["age"].columns == ["age"]
    with pytest.raises(orthohet.InputError, match="closed"):
        died.df()


def test_a_database_is_freed_once_nothing_refers_to_it(registry, tmp_path, monkeypatch):
    monkeypatch.setenv("ORTHOHET_CACHE", str(tmp_path / "cache"))
    (tmp_path / "data").mkdir()
    for name in "abcd":
        registry.head(50).to_csv(tmp_path / "data" / f"{name}.csv", index=False)

    def databases():
        return sum(path.is_dir() for path in cache.folder("scratch").iterdir())

    session = orthohet.connect(table=tmp_path / "data")
    kept = session.table("a").limit(7)
    for name in "bcd":
        assert len(session.table(name).df()) == 50
    assert databases() == 2
    assert len(kept.df()) == 7
    del kept
    assert databases() == 1
    del session
    gc.collect()
    assert databases() == 0
