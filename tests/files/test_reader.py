import gzip
import math
import struct
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from orthohet import InputError
from orthohet.files import cells
from orthohet.files.reader import read_contents


@pytest.fixture
def table():
    return pd.DataFrame(
        {
            "arm": [1.0, 2.0, 1.0, np.nan],
            "dose": [0.0, -1.25, np.nan, 1234.5],
            "ward": pd.Categorical(["None", "Süd", None, "None"]),
            "seen": pd.to_datetime(["2014-03-12", None, "2015-12-01", "1959-01-31"]),
            "blank": np.nan,
        }
    )


def read(path, named=("arm", "dose"), only_named=False, ignore=()):
    return read_contents(path, named, text=["arm"], only_named=only_named, ignore=ignore).frame.reset_index(drop=True)


def written(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return tmp_path / "t.csv"


def workbook(table, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["dose is in mg"]}).to_excel(book, sheet_name="notes")
        table.to_excel(book, sheet_name="data", startrow=2, index=False)


def transport(table, path):
    """A SAS transport file of version 5, whose numbers are IBM's: a sign, a power of 16 and a fraction."""

    def number(value):
        if np.isnan(value) or value == 0:
            return (b"." if np.isnan(value) else b"").ljust(8, b"\0")
        power = math.floor(math.log(abs(value), 16)) + 1
        return bytes([128 * (value < 0) + 64 + power]) + int(abs(value) * 16.0 ** (14 - power)).to_bytes(7)

    def header(kind, numbers="0" * 30):
        return f"HEADER RECORD*******{kind:8}HEADER RECORD!!!!!!!{numbers}".encode()

    table = table.assign(seen=(table.seen - pd.Timestamp("1960")).dt.days, ward=table.ward.astype(object).fillna(""))
    stamp, fields = b"01JAN20:00:00:00", b""
    for i, name in enumerate(table):
        shown = b"DATE" if name == "seen" else b""
        start = struct.pack(">hhhh", 2 if name == "ward" else 1, 0, 8, i + 1)
        fields += (start + name.encode().ljust(48) + shown.ljust(8)).ljust(140, b"\0")
    cells = [cell.encode().ljust(8) if isinstance(cell, str) else number(cell) for cell in table.to_numpy().ravel()]
    cards = [header("LIBRARY"), b"SAS     SAS     SASLIB".ljust(64) + stamp, stamp]
    cards += [header("MEMBER", "0" * 17 + "16" + "0" * 8 + "140"), header("DSCRPTR")]
    cards += [
        b"SAS     T       SASDATA".ljust(64) + stamp,
        stamp,
        header("NAMESTR", f"{table.shape[1]:010}" + "0" * 20),
    ]
    cards += [fields, header("OBS"), b"".join(cells)]
    path.write_bytes(b"".join(card + b" " * (-len(card) % 80) for card in cards))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.csv", lambda t, p: t.to_csv(p)),
        ("t.parquet", lambda t, p: t.to_parquet(p)),
        ("t.xlsx", workbook),
        ("t.xls", lambda t, p: t.to_csv(p, sep="\t")),
        ("t.dta", lambda t, p: t.to_stata(p, write_index=False, version=118, convert_dates={"seen": "td"})),
        ("t.xpt", transport),
        ("t.sav", lambda t, p: pyreadstat.write_sav(t.assign(ward=t.ward.astype(object).fillna("")), p)),
    ],
)
def test_every_format_gives_the_same_frame(name, write, table, tmp_path):
    write(table, tmp_path / name)
    expected = table.assign(arm=["1", "2", "1", None], ward=table.ward.astype(str), seen=table.seen.astype(str))
    pd.testing.assert_frame_equal(read(tmp_path / name), expected, check_exact=True)


def test_stata_values_may_share_a_label_or_lack_one(table, tmp_path):
    labels = {"arm": {1: "usual", 3: "usual"}}
    table.assign(arm=[1, 2, 3, 1]).to_stata(tmp_path / "t.dta", value_labels=labels, version=118)
    assert read(tmp_path / "t.dta").arm.tolist() == ["usual", "2", "usual", "usual"]


def test_a_stata_year_is_a_number_and_a_clock_with_leap_seconds_a_date(table, tmp_path):
    times = table.assign(year=[2014, 2015, np.nan, 2014], clock=[86_400_000, np.nan, 0, -86_400_000])
    pyreadstat.write_dta(
        times[["arm", "dose", "year", "clock"]], tmp_path / "t.dta", variable_format={"year": "%ty", "clock": "%tC"}
    )
    found = read(tmp_path / "t.dta")
    pd.testing.assert_series_equal(found.year, times.year)
    assert found.clock.fillna("").tolist() == ["1960-01-02", "", "1960-01-01", "1959-12-31"]


def labelled(frame, path, labels):
    if path.suffix == ".dta":
        frame.to_stata(path, value_labels=labels, version=118, write_index=False)
    else:
        pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    return path


@pytest.mark.parametrize("name", ["t.dta", "t.sav"])
def test_a_labelled_code_is_never_read_as_a_number_or_a_blank(name, tmp_path):
    frame = pd.DataFrame({"arm": 1, "dose": np.arange(30) % 4, "ill": np.arange(30) % 2, "age": [*range(29), 999]})
    labels = {"dose": {0: "None"}, "ill": {0: "No", 1: "Yes"}, "age": {999: "Refused"}}
    found = read(labelled(frame, tmp_path / name, labels), ignore=["age"])
    assert found.dose[:4].tolist() == ["None", "1", "2", "3"]
    assert (found.ill == frame.ill).all()
    with pytest.raises(InputError, match="'age' has value labels on only some of its numbers"):
        read(tmp_path / name)
    assert read(labelled(frame[:29], tmp_path / name, labels)).age.tolist() == list(range(29))


def test_sas_labels_come_from_the_catalog_beside_the_file(table, tmp_path, monkeypatch):
    path, catalog = tmp_path / "t.xpt", tmp_path / "FORMATS.sas7bcat"
    pyreadstat.write_xport(table[["arm", "dose"]], path, file_format_version=5, variable_format={"arm": "ARMF"})
    catalog.write_bytes(bytes(300))
    with pytest.raises(InputError, match=r"FORMATS\.sas7bcat cannot be read"):
        read(path)
    about = SimpleNamespace(value_labels={"ARMF": {1.0: "usual", 2.0: "new"}})  # pyreadstat cannot write a catalog
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", {catalog: (None, about)}.get)
    assert read(path).arm[:3].tolist() == ["usual", "new", "usual"]


def test_a_stray_byte_leaves_other_letters_alone(tmp_path):
    (tmp_path / "t.csv").write_bytes("arm,dose\nSüd,1\n".encode() + "Süd,2\n".encode("cp1252"))
    assert read(tmp_path / "t.csv").arm.tolist() == ["Süd", "Süd"]


@pytest.mark.parametrize("name", ["t.dta", "t.sav"])
def test_a_package_file_is_measured_before_it_is_read(name, monkeypatch, tmp_path):
    path = labelled(pd.DataFrame(np.ones((300, 4)), columns=["arm", "dose", "a", "b"]), tmp_path / name, {})
    monkeypatch.setattr(cells, "MAX_CELLS", 500)
    with pytest.raises(InputError, match="over the limit of 500 values"):
        read(path, only_named=True)


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_numbers_come_back_exactly(name, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"arm": 1, "dose": rng.normal(size=3000) * 10.0 ** rng.integers(-300, 300, 3000)})
    (table.to_csv if name == "t.csv" else table.to_parquet)(tmp_path / name)
    assert (read(tmp_path / name).dose == table.dose).all()


def test_parquets_text_stays_text(table, tmp_path):
    table.assign(site=["07", "7", "8", "9"], unit=pd.Categorical(list("1212"))).to_parquet(tmp_path / "t.parquet")
    frame = read(tmp_path / "t.parquet")
    assert frame.site.tolist() == ["07", "7", "8", "9"]
    assert frame.unit.tolist() == list("1212")


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1;1,234.5;1\n1;12;1", [1234.5, 12]),
        ("1;1.234,5;1\n1;12;1", [1234.5, 12]),
        ("1;1,234;1\n1;1,234,567;1", [1234, 1234567]),
        ("1;1,234;0.5\n1;12;1", [1234, 12]),
        ("1;1.234;0,5\n1;12;1", [1234, 12]),
        ("1;1\u202f234;1\n1;1'234;1", [1234, 1234]),
        ("1;1,234;1\n1;12;1", [1.234, 12]),
        ("1;1.234;12.03.2014\n1;.;1.12.2015", [1.234, np.nan]),
    ],
)
def test_thousands_are_read_where_they_cannot_be_decimals(rows, expected, tmp_path):
    assert read(written(tmp_path, f"arm;dose;x\n{rows}")).dose.tolist() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("\ufeff\n \n", "is empty"),
        ("arm,dose\n", "no rows"),
        ("arm,doses\n1,2", "Did you mean 'doses'"),
        ('arm,dose\n1,12\n1,"1,234"', "line 3: 'dose' has a comma that could mark decimals or thousands"),
        ('arm,dose\n1,0.875\n1,"1,250"', "line 3: 'dose' has a comma where other numbers have a point"),
        ('arm,dose\n1,0.8\n1,"1,2"\n1,0.5', "line 3: 'dose' has a comma where other numbers have a point"),
        ("arm,dose\n1,1\n1,2\n1,inf", "line 4: 'dose' is not a plain number"),
        ("arm,dose\n1,1\n1,2\n1,1e999", "line 4: 'dose' is not a plain number"),
        ("arm,dose,x,x\n1,2,3,4", "two different columns named 'x'"),
    ],
)
def test_faults_are_named(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path, text))


def test_a_repeated_column_is_no_obstacle_if_unused_or_identical(tmp_path):
    path = written(tmp_path, "arm,dose,x,x,dose\n1,2,3,4,2")
    assert list(read(path, only_named=True)) == list(read(path, ignore=["x"])) == ["arm", "dose"]


@pytest.mark.parametrize("name", ["t.xlsx", "t.xls", "t.dta", "t.xpt", "t.sas7bdat", "t.sav", "t.parquet"])
def test_a_damaged_file_is_called_so(name, tmp_path):
    (tmp_path / name).write_bytes(b"PK\x03\x04" + bytes(range(256)))
    with pytest.raises(InputError, match="is damaged"):
        read(tmp_path / name)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_limits(limit, monkeypatch, tmp_path):
    monkeypatch.setattr(cells, limit, 1000)
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"arm,dose\n" + b"1,2\n" * 1000))
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path / "t.csv.gz")
