from pathlib import Path

import pandas as pd
import pytest

from orthohet.results.disclosure import protect
from orthohet.results.manual import manual
from orthohet.results.schema import RULES, TABLES, TYPES, conform
from orthohet.results.storage import write_tables


def test_every_column_has_a_known_type_and_rule():
    for table in TABLES.values():
        assert all(column.type in TYPES and column.rule in RULES for column in table.columns.values())
        assert {*table.marks, *table.optional} <= set(table.columns)


@pytest.mark.parametrize("tables", [{"secrets": {"auc": [1]}}, {"baseline": {"auc": [1], "secrets": [1]}}])
def test_what_is_not_declared_is_not_written(tables, tmp_path):
    tables = {name: pd.DataFrame(columns) for name, columns in tables.items()}
    with pytest.raises(LookupError, match="secrets"):
        protect(tables, 0, "A")
    with pytest.raises(LookupError, match="secrets"):
        write_tables(tables, tmp_path)
    assert not list(tmp_path.iterdir())


def test_conform_orders_the_columns_and_fills_in_blanks():
    table = conform("limits", [{"ci_high": 0.5, "ethnicity": "A"}])
    assert list(table) == list(conform("limits", [])) == ["ethnicity", "share", "ci_low", "ci_high"]
    assert table.isna().iloc[0].tolist() == [False, True, True, False]
    assert "planted" not in conform("effects", [])


def test_the_manual_follows_the_schema():
    page = Path(__file__).parents[2] / "docs" / "results.md"
    assert page.read_text(encoding="utf-8") == manual(), "python -m orthohet.results.manual > docs/results.md"
