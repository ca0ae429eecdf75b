"""BigQuery's rules. No BigQuery was at hand: each expected value follows from GoogleSQL's reference."""

from decimal import Decimal

import pandas as pd
import pytest

import orthohet


@pytest.fixture(scope="module")
def session(small):
    with orthohet.connect(small, dialect="bigquery") as connection:
        yield connection


RULES = {
    "operators": {
        "7 / 2": 3.5,
        "DIV(-7, 2)": -3,
        "MOD(-7, 2)": -1,
        "SAFE_DIVIDE(1, 0)": None,
        "0.1 + 0.2 = 0.3": False,
        "CAST(1 AS NUMERIC) / 3": Decimal("0.333333333"),
        "1 NOT IN (2, NULL)": None,
        "2 IN UNNEST([1, 2])": True,
        "SAFE_CAST('nan' AS FLOAT64) > 1": False,
        "SAFE_CAST('nan' AS FLOAT64) != SAFE_CAST('nan' AS FLOAT64)": True,
        "CAST(NULL AS FLOAT64) > 1": None,
        "'a' > 'B'": True,
    },
    "conversions": {
        "CAST(2.5 AS INT64)": 3,
        "CAST(-0.5 AS INT64)": -1,
        "SAFE_CAST('> 89' AS INT64)": None,
        "SAFE_CAST('1.5' AS INT64)": None,
        "SAFE_CAST('' AS FLOAT64)": None,
        "CAST('0x1F' AS INT64)": 31,
        "SAFE_CAST('t' AS BOOL)": None,
        "CAST('TRUE' AS BOOL)": True,
        "CAST(1 = 1 AS STRING)": "true",
        "CAST(2.0 AS STRING)": "2",
        "CAST(CAST(100 AS NUMERIC) AS STRING)": "100",
        "CAST('1.0000000005' AS NUMERIC)": Decimal("1.000000001"),
        "CAST(3 AS INTEGER) / 2": 1.5,
    },
    "mathematics": {
        "ROUND(2.5)": 3,
        "ROUND(-2.5)": -3,
        "ROUND(1.25, 1)": 1.3,
        "ROUND(150, -2)": 200,
        "TRUNC(-2.8)": -2,
        "CEIL(-2.5)": -2,
        "LOG(EXP(2))": 2,
        "LOG(8, 2)": 3,
        "POW(2, -1)": 0.5,
        "GREATEST(1, NULL)": None,
        "LEAST(1, 2.5)": 1,
    },
    "text": {
        "\"a\" || 'b'": "ab",
        "CONCAT('a', NULL)": None,
        "LENGTH('a\\nb')": 3,
        "LENGTH(r'a\\nb')": 4,
        "SUBSTR('stays', 0, 2)": "st",
        "SUBSTR('stays', -2)": "ys",
        "SUBSTR('stays', -9, 2)": "st",
        "SUBSTR('stays', 9)": "",
        "TRIM('\\t a ')": "a",
        "SPLIT('')": [""],
        "SPLIT('ab', '')": ["a", "b"],
        "REGEXP_CONTAINS('a12', r'\\d+')": True,
        "REGEXP_EXTRACT('a12', r'a(\\d)')": "1",
        "REGEXP_EXTRACT('a', r'\\d')": None,
        "REGEXP_REPLACE('a1b2', r'\\d', '')": "ab",
        "'abc' LIKE r'a\\_c'": False,
        "'A' LIKE 'a'": False,
    },
    "arrays and choices": {
        "SPLIT('a,b')[OFFSET(1)]": "b",
        "SPLIT('a,b')[ORDINAL(1)]": "a",
        "SPLIT('a,b')[SAFE_OFFSET(2)]": None,
        "SPLIT('a,b')[SAFE_OFFSET(-1)]": None,
        "SPLIT('a,b')[0]": "a",
        "ARRAY_TO_STRING(['a', NULL, 'b'], '-')": "a-b",
        "ARRAY_LENGTH(GENERATE_ARRAY(1, 5, 2))": 3,
        "IF(NULL, 1, 2)": 2,
        "IFNULL(NULL, 2)": 2,
    },
}


@pytest.mark.parametrize("kind", RULES)
def test_values(session, kind):
    found = session.execute(f"SELECT {', '.join(RULES[kind])}").fetchone()
    assert dict(zip(RULES[kind], found, strict=True)) == RULES[kind]


NUMBERS = "FROM UNNEST([2, NULL, 1, 4]) AS x"


@pytest.mark.parametrize(
    ("sql", "rows"),
    [
        (f"SELECT x {NUMBERS} ORDER BY x", [(None,), (1,), (2,), (4,)]),
        (f"SELECT x {NUMBERS} ORDER BY x DESC LIMIT 1", [(4,)]),
        (f"SELECT x {NUMBERS} QUALIFY ROW_NUMBER() OVER (ORDER BY x) = 1", [(None,)]),
        (f"SELECT COUNTIF(x > 1), AVG(x), LOGICAL_AND(x > 0), {NUMBERS}", [(2, 7 / 3, True)]),
        (f"SELECT ARRAY_AGG(x IGNORE NULLS ORDER BY x DESC LIMIT 2) {NUMBERS}", [([4, 2],)]),
        (f"SELECT STRING_AGG(CAST(x AS STRING) ORDER BY x) {NUMBERS}", [("1,2,4",)]),
        (f"SELECT DISTINCT PERCENTILE_CONT(x, 0.75) OVER () {NUMBERS}", [(3,)]),
        (f"SELECT x > 1 AS big, COUNT(*) AS n {NUMBERS} GROUP BY big HAVING n > 1", [(True, 2)]),
        (f"SELECT i {NUMBERS} WITH OFFSET AS i WHERE x = 2", [(0,)]),
        (
            f"SELECT LAST_VALUE(x IGNORE NULLS) OVER (ORDER BY i) {NUMBERS} WITH OFFSET i ORDER BY i",
            [(2,), (2,), (1,), (4,)],
        ),
        ("#standardSQL\nSELECT * EXCEPT (a) REPLACE (b / 2 AS B) FROM (SELECT 1 AS a, 3 AS b) # note", [(1.5,)]),
        ("SELECT 1 UNION DISTINCT SELECT 1.0", [(1,)]),
    ],
)
def test_queries(session, sql, rows):
    assert session.execute(sql).fetchall() == rows


@pytest.mark.parametrize(
    "table",
    [
        "`physionet-data.eicu_crd.patient`",
        "`physionet-data`.eicu_crd.patient",
        "physionet-data.eicu_crd_demo.patient",
        "eicu_crd.patient",
    ],
)
def test_tables_have_the_builds_blanks(session, small, table):
    raw = pd.read_csv(small / "patient.csv.gz", keep_default_na=False)
    sql = f"SELECT COUNTIF(ethnicity = ''), COUNTIF(p.unitDischargeOffset / 1440 > 1) FROM {table} p"
    expected = ((raw.ethnicity == "").sum(), (raw.unitdischargeoffset > 1440).sum())
    assert session.execute(sql).fetchone() == expected
    assert all(expected)


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT 1 FROM patient WHERE age > 18", "integer and text do not go together"),
        ("SELECT CAST(age AS INT64) FROM patient", "SAFE_CAST"),
        ("SELECT 1 / (wardid - wardid) FROM patient", "divides by zero"),
        ("SELECT APPROX_QUANTILES(wardid, 2) FROM patient", "approx_quantiles"),
        ("SELECT STRUCT(1 AS a)", "(?i)struct"),
        ("SELECT SAFE.LOG(0)", "(?i)safe.log"),
        ("SELECT age::int FROM patient", "not BigQuery's syntax"),
        ("DECLARE n INT64; SELECT n", "DECLARE"),
        ("SELECT * FROM `physionet-data.eicu_crd_derived.icustay_detail`", "icustay_detail.*--queries"),
    ],
)
def test_refusals(session, sql, message):
    with pytest.raises(orthohet.InputError, match=message):
        session.execute(sql).fetchall()
