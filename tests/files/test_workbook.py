import openpyxl
import pandas as pd
import pytest

from orthohet import InputError
from orthohet.files.reader import read_contents

HEADER = ["dead", "origin", "age"]
ROWS = [[i % 2, "South" if i % 3 else "North", 30 + i] for i in range(30)]


@pytest.fixture
def save(tmp_path):
    def save(rows, merge=(), hide=()):
        book = openpyxl.Workbook()
        book.active.append(["Read me first"])
        sheet = book.create_sheet("stays")
        for row in rows:
            sheet.append(row)
        for cells in merge:
            sheet.merge_cells(cells)
        for row in hide:
            sheet.row_dimensions[row].hidden = True
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return save


@pytest.mark.parametrize("named", [["dead", "origin"], ["dead"], []])
@pytest.mark.parametrize(
    ("top", "merge"),
    [
        ([["Study", None, "age"], ["dead", "origin"]], ["A1:B1", "C1:C2"]),
        ([["dead", "Patient"], [None, "origin", "age"]], ["A1:A2", "B1:C1"]),
        ([HEADER, []], ["A1:A2", "B1:B2", "C1:C2"]),
        ([["Stays in 2020"], [], ["dead", "origin", "age"]], ["A1:C2"]),
    ],
)
def test_a_header_of_several_rows_names_every_column(top, merge, named, save):
    frame = read_contents(save(top + ROWS, merge), named).frame
    assert list(frame) == HEADER
    assert frame.to_numpy().tolist() == ROWS


def test_a_value_merged_down_is_in_each_row_and_one_merged_across_is_not(save):
    rows = [[*row, "AB"[i // 15], "x", "y"] for i, row in enumerate(ROWS)]
    frame = read_contents(save([[*HEADER, "ward", "a", "b"], *rows], ["D2:D16", "D17:D31", "E2:F2"]), HEADER).frame
    assert "".join(frame.ward) == "A" * 15 + "B" * 15
    assert frame.b.isna().tolist() == [True] + [False] * 29


def test_a_column_with_no_name_is_not_dropped_in_silence(save):
    found = read_contents(save([[None, None, "age"], ["dead", "origin"], *ROWS]), ["dead"])
    assert found.warnings == ["Columns with no name on line 2 are left out: number 3 from the left."]


def test_formulas_without_a_saved_value_are_named(save):
    path = save([[*HEADER, "months"], *([*row, f"=C{i + 2}*12"] for i, row in enumerate(ROWS))])
    (warning,) = read_contents(path, HEADER).warnings
    assert "Formulas in 'months' have no saved value" in warning
    assert not read_contents(path, HEADER, only_named=True).warnings


def test_hidden_rows_are_read_and_counted(save):
    found = read_contents(save([["title"], HEADER, *ROWS], hide=[1, 5, 6, 7, 90]), HEADER)
    assert len(found.frame) == 30
    assert "has 3 hidden or filtered rows" in found.warnings[0]


def test_with_no_column_named_the_sheet_that_was_read_is(save):
    assert read_contents(save([HEADER, *ROWS])).warnings == ["The sheet 'stays' was read, and not 'Sheet'."]


@pytest.mark.parametrize("last", [[15, "Total", 44.5], [None, "Mean:", 44.5], [15, None, None], [0, "North", 1335]])
def test_a_row_of_totals_is_refused_by_its_row(last, save, tmp_path):
    with pytest.raises(InputError, match="line 33: this row holds totals"):
        read_contents(save([[], HEADER, [0, "two\nlines", 30], *ROWS[1:], last]), HEADER)
    pd.DataFrame([*ROWS, last], columns=HEADER).to_csv(tmp_path / "t.csv")
    with pytest.raises(InputError, match="line 32: this row holds totals"):
        read_contents(tmp_path / "t.csv", HEADER)


def test_a_patient_with_the_value_total_is_a_patient(save):
    assert len(read_contents(save([HEADER, *ROWS, [1, "Total", 60]]), HEADER).frame) == 31


def test_a_far_cell_is_refused_before_the_sheet_is_filled_in(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER)
    book.active["ZZ1000000"] = 1
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="over the limit of 50,000,000 values"):
        read_contents(tmp_path / "t.xlsx", HEADER)
