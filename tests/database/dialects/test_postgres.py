"""The same query gives the same rows here and in a real PostgreSQL, which holds the demo."""
# ruff: noqa: E501 (each line of SQL is one case)

import warnings
from collections import Counter

import expressions
import oracle
import pytest
from queries import in_postgres

import orthohet

TABLES = (*expressions.TABLES, "medication", "pasthistory", "respiratorycare", "admissiondrug")
STAYS = "SELECT patientunitstayid FROM patient WHERE"


@pytest.fixture(scope="module")
def server(demo):
    if not oracle.binaries():
        pytest.skip("needs PostgreSQL")
    with oracle.postgres() as connection:
        oracle.load(connection, demo, TABLES)
        yield connection


@pytest.fixture(scope="module")
def session(demo):
    with orthohet.connect(demo, dialect="postgres") as connection:
        yield connection


@pytest.fixture
def agree(server, session):
    def check(sql):
        with server.transaction(force_rollback=True):
            expected = in_postgres(server, sql)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            rows = session.execute(sql).fetchall()
        assert expected
        assert oracle.same_rows(rows, expected)
        return rows, " ".join(str(warning.message) for warning in said)

    return check


@pytest.mark.parametrize(
    ("condition", "native", "stays"),
    [
        ("unitdischargeoffset/1440 > 1", 1626, 932),
        ("unitdischargeoffset/1440 = 0", 12, 893),
        ("hospitaladmitsource <> 'Operating Room'", 1732, 2326),
        ("apacheadmissiondx SIMILAR TO '%(Sepsis|Pneumonia)%'", 0, 392),
        ("hospitaldischargeyear::text = '2014'", 0, 1204),
        ("admissionheight::int = 163", 133, 158),
    ],
)
def test_conditions_that_select_other_stays(agree, demo, condition, native, stays):
    rows, said = agree(f"{STAYS} {condition}")
    assert (len(rows), said) == (stays, "")
    with orthohet.connect(demo) as unnamed, pytest.warns(UserWarning, match="--dialect postgres") as caught:
        assert len(unnamed.execute(f"{STAYS} {condition}").fetchall()) == native
    assert f"{native:,} stays here, and {stays:,} in PostgreSQL" in str(caught[0].message)


def test_predictions_are_text(agree):
    rows, _ = agree("SELECT DISTINCT patientunitstayid FROM apachepatientresult WHERE predictedhospitalmortality != ''")
    assert len(rows) == 1838


@pytest.mark.parametrize("table", TABLES)
def test_whole_tables(agree, table):
    agree(f"SELECT * FROM {table}" + " WHERE medicationid % 20 = 0" * (table == "medication"))


VALUES = """
480 / 1440.0 * 24 < 8, 7 / 2, -7 / 2, -7 % 2, 7 / 2.0, 2 ^ 3, -2 ^ 2, 2 * 3 ^ 2, 2 ^ 3 ^ 2, 1 + 2 || 'a', 'a' || 1 + 2
2.5::int, 2.5::float::int, 3.5::float::int, round(2.5), round(2.5::float), round(-2.5), -2.5::int, ' 12 '::int
log(100), log(2, 8), ln(2), exp(1), sqrt(2), 5::real / 3, 5::float / 3, 5::double precision / 3, 1e3, .5
false = NULL IS TRUE, NULL::int NOT IN (2) IS TRUE, 1 IS NOT NULL IS NULL, true = 1 IN (1), 2 * 7 % 4, 12 / 2 ^ 2
1 < 2 IS TRUE, NOT 1 = 2 AND NULL IS NULL, 1 = 1 IS NULL, NULL ISNULL, 1 NOTNULL, NOT NULL::int IS NULL
greatest(1, NULL), least(NULL, 2.5), concat('a', NULL, 1), 'a' || NULL, nullif('', ''), 1 NOT IN (2, NULL)
'a_c' LIKE 'a\\_c', 'abc' LIKE 'a\\_c', 'a%' LIKE 'a!%' ESCAPE '!', 'ab' ~~ 'a%', 'ab' !~~* 'A%', 'a.c' SIMILAR TO 'a.c'
'ab c' LIKE ANY ('{x%, a% c }'), 'a,b' LIKE ANY ('{"a,%",x}'::text[]), 'a' LIKE ALL ('{a,NULL}'), 'a' ILIKE ANY (ARRAY['A']::text[]), 'a b' = ANY ('{"a b",c}'), (SELECT map < 70 FROM (SELECT 60 AS map) t)
'abc' ~ 'b', 'ab' ~ ('^a' || 'b$'), lpad('a', 3), rpad('abc', 2), 'a b' ~ '\\yb', 'x' ILIKE ANY (ARRAY['X%', 'y']), 'x' NOT LIKE ALL (ARRAY['a', 'b'])
E'a\\tb', 'it''s', $$a'b$$, 'a\\b', length(E'\\\\'), 'abcdef'::varchar(2), '--', '/*', ';'
substr('abc', 0, 2), substr('abc', -1), left('abc', -1), split_part('a|b', '|', 3), trim(both 'x' from 'xax')
substring('abc' for 2), substring('ab12', '\\d+'), substring('abc', 2, 1), trim(leading from ' a '), initcap('aB c-dE 1f')
regexp_replace('a1b2', '\\d', ''), regexp_replace('a1b2', '\\d', '', 'g'), (regexp_match('a12', '(\\d)(.)'))[2]
(string_to_array('a,b', ','))[2], (ARRAY[1, 2])[0], array_length(ARRAY[1], 1), 2 = ANY ('{1,2}'), chr(65), ascii('A')
extract(hour FROM '13:05:00'::time), date_part('minute', '13:05:00'::time), '13:05:00'::time > '09:00', repeat('ab', 2)
extract(hour FROM to_timestamp('13:05:00', 'HH24:MI:SS')), regexp_split_to_array('a, b,,', ',\\s*'), initcap(''), initcap(NULL), ascii('')
'yes'::boolean, true::int, 1.50::text, 1.50::float::text, int '3', numeric '1.5', (1, 2) IN ((1, 2), (3, 4))
"""


@pytest.mark.parametrize("values", VALUES.strip().split("\n"))
def test_values(agree, values):
    agree(f"SELECT {values}")


QUERIES = """
SELECT hospitalid FROM hospital WHERE teachingstatus = 'true'
SELECT patientunitstayid FROM patient ORDER BY admissionweight DESC, patientunitstayid LIMIT 50
SELECT patientunitstayid FROM patient ORDER BY admissionweight, 1 OFFSET 5 ROWS FETCH FIRST 9 ROWS ONLY
SELECT DISTINCT ON (uniquepid) uniquepid, patientunitstayid FROM patient ORDER BY 1, dischargeweight DESC, 2
SELECT unitdischargeoffset / 1440 AS wardid, count(*) FROM patient GROUP BY wardid, 1
SELECT unitdischargeoffset / 1440 AS days, count(*) FROM patient GROUP BY days HAVING count(*) > 9
SELECT gender, unittype, count(*), avg(wardid) FROM patient GROUP BY ROLLUP (gender, unittype)
SELECT 100 * sum((gender = 'Male')::int) / count(*), 100 * sum(wardid::bigint) / count(*) FROM patient
SELECT * FROM (SELECT hospitalid, age FROM patient WHERE wardid < 99) p FULL JOIN hospital USING (hospitalid)
SELECT count(*) FROM hospital h, patient p LEFT JOIN apacheapsvar a USING (patientunitstayid) WHERE h.hospitalid = wardid
SELECT count(*) FROM patient NATURAL JOIN hospital WHERE region IS NULL
SELECT h.*, n FROM hospital h, LATERAL (SELECT count(*) / 2 AS n FROM patient p WHERE p.hospitalid = h.hospitalid) c
SELECT hospitalid, (SELECT max(wardid) / 7 FROM patient WHERE hospitalid = h.hospitalid) FROM hospital h
SELECT count(*) FROM patient p WHERE NOT EXISTS (SELECT FROM pasthistory h WHERE h.patientunitstayid = p.patientunitstayid)
SELECT count(*) FROM patient WHERE admissionheight NOT IN (SELECT dischargeweight FROM patient)
SELECT count(*) FROM patient WHERE (uniquepid, hospitaladmitoffset) IN (SELECT uniquepid, max(hospitaladmitoffset) FROM patient GROUP BY 1)
SELECT 1 UNION SELECT 2 INTERSECT SELECT 2
SELECT 1 UNION ALL SELECT 2.5 EXCEPT SELECT 1 UNION ALL SELECT NULL
(SELECT wardid FROM patient ORDER BY 1 LIMIT 3) UNION ALL SELECT hospitalid FROM hospital ORDER BY 1 DESC LIMIT 5
WITH patient AS (SELECT age FROM patient), a(years) AS (SELECT * FROM patient) SELECT DISTINCT years FROM a
WITH a AS MATERIALIZED (SELECT 1 AS "X", 2 AS x) SELECT "X", X FROM a
WITH RECURSIVE days AS (SELECT 0 AS day UNION ALL SELECT day + 1 FROM days WHERE day < 5), b AS (SELECT day / 2 FROM days) SELECT * FROM b
SELECT b, a / 2 FROM (VALUES (1, 'x'), (3, NULL)) AS v(a, b)
SELECT patientunitstayid, generate_series(0, ceil(unitdischargeoffset / 1440.0)::int) FROM patient WHERE wardid < 99
SELECT patientunitstayid, day FROM patient CROSS JOIN generate_series(1, unitdischargeoffset / 1440) AS day WHERE wardid < 99
SELECT DISTINCT unnest(string_to_array(pasthistorypath, '/')) FROM pasthistory
SELECT DISTINCT regexp_split_to_table(pasthistorypath, '/') FROM pasthistory
SELECT word, place FROM unnest(ARRAY['a', 'b']) WITH ORDINALITY AS w(word, place)
SELECT patientunitstayid, sum(wardid) OVER w, ntile(4) OVER w FROM patient WINDOW w AS (ORDER BY patientunitstayid)
SELECT patientunitstayid, avg(admissionweight) OVER (ORDER BY wardid RANGE BETWEEN 5 PRECEDING AND CURRENT ROW) FROM patient
SELECT unittype, mode() WITHIN GROUP (ORDER BY wardid), array_agg(DISTINCT wardid / 500) FROM patient GROUP BY 1
SELECT uniquepid, string_agg(unittype, '>' ORDER BY patientunitstayid DESC) FROM patient GROUP BY 1
SELECT uniquepid, string_agg(unittype, '>') FROM (SELECT * FROM patient ORDER BY uniquepid, patientunitstayid) p GROUP BY 1
SELECT * FROM (SELECT patientunitstayid FROM patient ORDER BY 1 DESC) p LIMIT 3
WITH RECURSIVE h(x, t) AS (SELECT 1.0, 'a'::text UNION SELECT x / 2, t || 'b' FROM h WHERE x > 0.1) SELECT * FROM h
SELECT count(*) FROM medication WHERE drugname IS NULL OR dosage = '' OR drugname LIKE '% '
SELECT count(*) FROM patient WHERE age NOT IN ('', '> 89') AND age::numeric >= 18
SELECT gender, round(100.0 * count(*) / sum(count(*)) OVER (), 2) FROM patient GROUP BY 1
SELECT count(*) FROM patient p LEFT JOIN (apacheapsvar JOIN apachepatientresult USING (patientunitstayid)) USING (patientunitstayid)
SELECT rank() OVER (ORDER BY temperature / heartrate) FROM apacheapsvar
SELECT eicu_crd.patient.age FROM postgres.eicu_crd.patient WHERE "age" > '89'
"""


@pytest.mark.parametrize("sql", QUERIES.strip().split("\n"))
def test_queries(agree, sql):
    agree(sql)


SCRIPTS = [
    "DROP TABLE IF EXISTS c CASCADE; CREATE TABLE c AS {}; CREATE INDEX i ON c (patientunitstayid); ANALYZE c;",
    "SET search_path TO public, eicu_crd; /* a /* nested; */ note */ CREATE MATERIALIZED VIEW public.c AS ({}) WITH DATA",
    "CREATE OR REPLACE VIEW c (id) AS {}; SELECT id / 1000 FROM c -- the end;",
    "CREATE TEMP TABLE a AS {}; SELECT wardid INTO b FROM a JOIN eicu_crd.patient USING (patientunitstayid)",
    "CREATE TABLE a AS {}; CREATE TABLE b AS SELECT * FROM a; DROP TABLE a; CREATE TABLE a AS SELECT 1; SELECT * FROM a, b",
    "CREATE TABLE public.hospital AS {}; SELECT count(*) FROM public.hospital UNION SELECT count(*) FROM eicu_crd.hospital",
    "CREATE TEMP TABLE hospital AS {}; SELECT count(*) FROM hospital UNION SELECT count(*) FROM eicu_crd.hospital",
    "CREATE TEMP TABLE hospital AS {}; DROP TABLE hospital; SELECT count(*) FROM hospital",
    "CREATE TABLE s.a AS {}; DROP TABLE IF EXISTS public.a; SELECT count(*) FROM s.a",
    "CREATE TABLE a AS {}; CREATE TABLE IF NOT EXISTS b AS SELECT * FROM a; ALTER TABLE b ADD PRIMARY KEY (patientunitstayid)",
]


@pytest.mark.parametrize("script", SCRIPTS)
def test_scripts(agree, script):
    agree(script.format(f"{STAYS} unitdischargeoffset / 1440 = 3"))


def test_generated_expressions(server, session):
    found = {seed: expressions.verdict(server, session, expressions.query(seed)) for seed in range(120)}
    assert not [expressions.query(seed) for seed, verdict in found.items() if verdict == "OTHER ROWS"]
    assert Counter(found.values())["same rows"] > 100


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT 1 / (wardid - wardid) FROM patient",
        "SELECT temperature / (eyes - eyes) FROM apacheapsvar",
        "SELECT admissionheight / (wardid - wardid) FROM patient",
        "SELECT age::int FROM patient",
        "SELECT '1.5'::int",
        "SELECT 1 FROM patient WHERE age > 18",
        "SELECT round(temperature, 1) FROM apacheapsvar",
        'SELECT "Age" FROM patient',
        "SELECT wardid AS w FROM patient WHERE w > 1",
        "SELECT patientunitstayid FROM patient, apacheapsvar",
    ],
)
def test_what_fails_there_fails_here(server, session, sql):
    with pytest.raises(expressions.psycopg.Error):
        server.execute(sql)
    with pytest.raises(orthohet.InputError) as error:
        session.execute(sql).fetchall()
    assert "Traceback" not in str(error.value)


def test_the_comparison_tells_rows_apart():
    assert oracle.same_rows([(2, "a"), (1, None)], [(1.0, None), (2, "a")])
    for other in ([(1, "")], [(1, None), (1, None)], [(1.0001, None)], [(None, None)]):
        assert not oracle.same_rows([(1, None)], other)
    assert not oracle.same_rows([(3353251,)], [(3353252,)])
