"""A table is typed alike as a CSV file, a Parquet file, a data frame and a query's result."""

import numpy as np
import pandas as pd
import pytest

import orthohet
from orthohet.files.reader import read_contents


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    n = 600
    age = rng.normal(60, 12, n).round(1)
    return pd.DataFrame(
        {
            "died": np.where(rng.random(n) < age / 200, "Yes", "No"),
            "race": rng.choice(["A", "B"], n, p=[0.7, 0.3]),
            "age": age,
            "smoker": rng.choice(["yes", "no", None], n),
            "urgent": rng.random(n) < 0.4,
            "ward": rng.choice([" east", "west ", "?"], n),
        }
    )


def test_a_frame_is_read_as_its_files_are(table, tmp_path):
    table.to_csv(tmp_path / "t.csv", index=False)
    table.to_parquet(tmp_path / "t.parquet")
    from_frame = read_contents(table).frame
    assert from_frame["died"].tolist() == (table["died"] == "Yes").astype(float).tolist()
    assert from_frame["smoker"].isna().tolist() == table["smoker"].isna().tolist()
    assert set(from_frame["ward"].dropna()) == {"east", "west"}
    for name in ("t.csv", "t.parquet"):
        pd.testing.assert_frame_equal(read_contents(tmp_path / name).frame.reset_index(drop=True), from_frame)


def test_yes_and_no_give_one_answer_from_a_file_a_frame_and_a_query(table, tmp_path):
    table.to_csv(tmp_path / "t.csv", index=False)
    query = tmp_path / "own.sql"
    query.write_text("SELECT * REPLACE (CASE WHEN died = 'Yes' THEN 'yes' ELSE 'no' END AS died) FROM input")
    sources = [
        {"table": tmp_path / "t.csv"},
        {"table": table},
        {"table": tmp_path / "t.csv", "cohort": query},
        {"table": table, "cohort": query},
    ]
    settings = {"outcome": "died", "group": "race", "reference": "A", "learner": "glm", "placebo": 0}
    first, *others = (
        orthohet.run(**source, **settings, out=tmp_path / f"run{number}").tables["overall"]
        for number, source in enumerate(sources)
    )
    assert first["deaths"].iloc[0] == ((table["died"] == "Yes") & (table["race"] == "B")).sum()
    for other in others:
        pd.testing.assert_frame_equal(other, first)
