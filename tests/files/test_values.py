import zipfile

import duckdb
import numpy as np
import pandas as pd
import pytest

from orthohet import InputError
from orthohet.files.reader import lookalikes, read_contents


@pytest.fixture
def read(tmp_path):
    def read(table, *named, **options):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_contents(tmp_path / "t.csv", named, **options)

    return read


def test_a_question_mark_is_blank(read):
    frame = read({"race": ["A", "?", "B"], "age": ["?", "40", " ? "]}).frame
    assert frame.race.isna().tolist() == [False, True, False]
    assert frame.age.sum() == 40
    assert frame.age.count() == 1


def test_missing_values_are_blanked_before_a_column_is_typed(read):
    table = {
        "age": ["999.0", "40", "n.k.", "9990"],
        "dose": ["99.90", "99", "-9", "9"],
        "word": ["nxkx", "a", "b", "c"],
    }
    found = read(table, missing=["999", "N.K.", "99.9", "-9"])
    np.testing.assert_array_equal(found.frame[["age", "dose"]].T, [[np.nan, 40, np.nan, 9990], [np.nan, 99, np.nan, 9]])
    assert found.frame.word.count() == 4
    assert found.warnings[0].endswith("were made blank in 'age', 'dose'.")
    assert read("age\n40", missing=["999"]).warnings == ["The values given as missing (999) are in no column."]


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("x", ["428", "428.0", "250.00", "038", "V45", "E849.0"] * 5),
        ("x", ["99213", "99214", "99215", "0001F", "0001F"]),
        ("x", ["100", "104", "112", "OOS"] * 10),
        ("Zip Code - 3 digits", [*map(str, range(100, 150)), "OOS"]),
    ],
)
def test_mixed_codes_are_a_category_with_their_zeros(name, column, read):
    found = read({"a": 1, name: column})
    assert found.frame[name].tolist() == column
    assert f"categories in '{name}'" in found.warnings[0]
    assert read({"a": 1, name: column}, text=[name]).frame[name].tolist() == column


def test_every_column_with_a_stray_word_is_named_at_once(read):
    numbers = [*map(str, range(120, 160))]
    words = {"sodium": ["QNS", "QNS"], "weight": ["70kg", "71kg"], "stay": ["120 d", "5"], "age": ["5", "O5"]}
    table = {name: numbers + stray for name, stray in words.items()}
    with pytest.raises(
        InputError, match=r"line 42: 'sodium'.*42: 'weight'.*42: 'stay'.*43: 'age'.*--missing"
    ) as caught:
        read(table)
    assert "QNS" not in str(caught.value)
    found = read(table | {"sound": range(42)}, lenient=True)
    assert list(found.frame.select_dtypes("number")) == ["sound"]
    assert "'sodium', 'weight'" in found.warnings[0]


@pytest.mark.parametrize("lenient", [False, True])
def test_a_top_or_bottom_coded_number_is_read_at_its_bound(lenient, read):
    plain = [*range(20, 40)]
    table = {"age": [*plain, "90+", "> 89", "<1", "120 +"], "crp": [*plain, "<0.5", ">=300", "≤2", ""]}
    found = read(table | {"dipstick": ["0", "1+", "2+"] * 8, "band": ["<65", ">=65"] * 12}, lenient=lenient)
    np.testing.assert_array_equal(
        found.frame[["age", "crp"]].T, [[*plain, 90, 89, 1, 120], [*plain, 0.5, 300, 2, np.nan]]
    )
    assert found.frame.dipstick[:3].tolist() == ["0", "1+", "2+"]
    assert found.frame.band.nunique() == 2
    assert len(found.warnings) == 1
    assert found.warnings[0].endswith("at their bound in 'age', 'crp'.")


def test_numbers_written_like_codes_are_reported(read):
    text = 'age,drg,site,note\n40,"485",07,"a ""1"" b"\n41,"137",12,x\n'
    assert read(text).codes == {"drg": "quoted", "site": "leading zeros"}
    assert read(text, lenient=True).frame.site.tolist() == ["07", "12"]
    assert read('"age","drg"\n"40","485"\n"41","137"\n').codes == {}  # where all is quoted, it means nothing


@pytest.mark.parametrize("column", [["0389", "389"], ["90071992547409920", "90071992547409921"]])
def test_different_codes_never_become_one_number(column, read):
    assert read({"a": 1, "x": column}).frame.x.tolist() == column


@pytest.mark.parametrize(
    "text",
    [
        "a,b,c\n1.5,x,2\n2.5,y,3\n",
        "Stays, all\n\na;b;c\n1,5;x;2\n2,5;y;3\n",
        "Stays,,\na,b,c\n1.5,x,2\n2.5,y,3\n",
        "\ta\tb\tc\n0\t1.5\tx\t2\n1\t2.5\ty\t3\n",
    ],
)
def test_the_header_is_found_with_no_column_named(text, read):
    assert read(text).frame.to_dict("list") == {"a": [1.5, 2.5], "b": ["x", "y"], "c": [2, 3]}


def test_a_patients_row_is_not_taken_for_the_header(read):
    with pytest.raises(InputError, match="Add a header") as caught:
        read("SECRET,48,F\nB,50,M\n")
    assert "SECRET" not in str(caught.value)


def test_too_many_columns_are_refused_before_any_row_is_read(read):
    header = ",".join(f"measurement_{i}" for i in range(20_000))
    with pytest.raises(InputError, match="20,000 columns to read, over the limit of 5,000"):
        read(f"{header}\na row that is cut short\n")
    row = ",".join(map(str, range(20_000)))
    assert read(f"{header}\n{row}\n", "measurement_19999", only_named=True).frame.to_numpy().tolist() == [[19_999]]


def test_a_file_in_a_zip_is_read_and_named_in_errors(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("in/t.csv", "a,b\n1,x\n")
    member = zipfile.Path(tmp_path / "t.zip", "in/t.csv")
    assert read_contents(member).frame.to_dict("list") == {"a": [1], "b": ["x"]}
    with pytest.raises(InputError, match=r"t\.zip/in/t\.csv has no column 'c'"):
        read_contents(member, ["c"])


def test_levels_that_are_almost_alike_are_given_by_line(read):
    (warning,) = lookalikes(read({"a": 1, "ward": ["ICU", "ER", "ICU", "icu."]}).frame)
    assert "'ward' is spelt almost alike on lines 2 and 5" in warning


@pytest.mark.parametrize(
    ("marker", "first", "later"), [("redcap_repeat_instrument", "", "labs"), ("redcap_event_name", "base", "day_2")]
)
def test_redcap_columns_that_lie_on_other_rows_are_named(marker, first, later, read):
    text = f"id,{marker},dead,lactate\n1,{first},0,\n1,{later},,2.5\n2,{first},1,\n"
    found = read(text, "dead", "lactate", only_named=True)
    assert list(found.frame) == ["dead", "lactate"]
    assert "later events: 'lactate'." in found.warnings[0]
    assert not read(text, "dead", only_named=True).warnings


@pytest.mark.parametrize(
    "text",
    [
        "dead,race___a,race___b\n0,1,0\n0,0,1\n0,1,1\n0,0,0\n",
        "dead,Race (choice=a),Race (choice=b)\n0,Checked,Un\n0,Un,Checked\n0,Checked,Checked\n0,Un,Un\n",
    ],
)
def test_redcap_checkboxes_come_with_sql_that_combines_them(text, read):
    with pytest.raises(InputError, match="exported as checkboxes") as caught:
        read(text, "dead", "race")
    with duckdb.connect() as connection:
        connection.register("input", read(text).frame)
        rows = connection.sql(str(caught.value).partition("--cohort: ")[2]).fetchall()
    assert [row[-1] for row in rows] == ["a", "b", "Several", None]
