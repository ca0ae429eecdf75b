"""Compare seeded random expressions, on the demo's rows, here and in PostgreSQL.

python benchmarks/expressions.py --data EICU [--count 2000] [--first 0]
"""

import argparse
import random
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import psycopg
from oracle import load, postgres, same_rows

import orthohet

TABLES = ("patient", "apacheapsvar", "apachepatientresult", "hospital")
ROWS = """
FROM patient JOIN hospital USING (hospitalid) LEFT JOIN apacheapsvar USING (patientunitstayid)
WHERE patientunitstayid % 9 = 0"""
# <i> is a whole number, <n> a numeric, <f> a float, <x> any of the three, <t> text and <b> a truth.
LEAVES = {
    "i": "unitdischargeoffset; hospitaladmitoffset; unitvisitnumber; eyes; wardid; 2; 7; 60; 1440; (-3); 0; NULL::int",
    "n": "admissionheight; admissionweight; dischargeweight; 0.5; 2.50; 60.0; 1440.0; (-1.5); 0.001",
    "f": "temperature; creatinine; ph; heartrate; wbc; 2.5::float; 0.1::real; admissionweight::real",
    "t": "age; gender; apacheadmissiondx; hospitaladmitsource; region; unitadmittime24; ''; ' '; 'a'; 'Male'; '5'",
    "b": "teachingstatus; true; vent = 1; age = ''; NULL::boolean",
}
ANY_KIND = """coalesce(<k>, <k>); nullif(<k>, <k>); CASE WHEN <b> THEN <k> ELSE <k> END; CASE WHEN <b> THEN <k> END;
greatest(<k>, <k>); least(<k>, <k>, <k>); CASE <i> WHEN 1 THEN <k> WHEN 4 THEN <k> END"""
RULES = {
    "i": """<i> + <i>; <i> - <i>; <i> * <i>; <i> / <i>; <i> % <i>; -<i>; abs(<i>); <x>::int; <x>::bigint; <b>::int;
    length(<t>); strpos(<t>, <t>); position(<t> in <t>); mod(<i>, <i>); substring(<t> from '[0-9]+')::int""",
    "n": """<n> + <i>; <n> - <n>; <n> * <n>; <i> * <n>; <n> / <i>; <i> / <n>; <n> / <n>; <n> % <n>; round(<n>);
    round(<n>, 1); round(<n>, -1); round(<i>, 2); trunc(<n>, 1); floor(<n>); ceil(<n>); <x>::numeric; sign(<n>);
    <x>::numeric(12, 1); power(<n>, 2); <n> ^ 2; sqrt(abs(<n>)); ln(abs(<n>) + 1); div(<n>, <n>); coalesce(<n>, <i>)""",
    "f": """<f> + <x>; <x> - <f>; <f> * <x>; <x> / <f>; <f> / <x>; round(<f>); round(<i>); floor(<f>); ceil(<i>);
    trunc(<f>); <x>::float; <x>::real; sqrt(abs(<i>)); power(<f>, 2); <i> ^ 2; log(abs(<f>) + 1); sign(<i>);
    coalesce(<f>, <x>); greatest(<x>, <f>); nullif(<x>, <f>)""",
    "t": """<t> || <t>; <t> || <x>; concat(<t>, <x>, <b>); concat_ws(<t>, <t>, <i>); lower(<t>); upper(<t>); trim(<t>);
    substr(<t>, <i>); substr(<t>, <i>, <i>); substring(<t> from <i> for 2); left(<t>, <i>); right(<t>, <i>);
    replace(<t>, <t>, <t>); split_part(<t>, <t>, 2); split_part(<t>, ',', -1); lpad(<t>, 5, '0'); <x>::text; <b>::text;
    regexp_replace(<t>, '[^0-9]', '', 'g'); <t>::varchar(3); ltrim(<t>, <t>); substring(<t> from '([a-z]+),')""",
    "b": """<x> < <x>; <x> = <x>; <x> >= <x>; <t> = <t>; <t> <> <t>; <t> < <t>; <b> AND <b>; <b> OR <b>; NOT <b>;
    <x> BETWEEN <x> AND <x>; <x> NOT BETWEEN <x> AND <x>; <x> IN (<x>, <x>); <t> NOT IN (<t>, <t>); <t> IS NULL;
    <x> IS NOT NULL; <b> IS NOT TRUE; <x> IS DISTINCT FROM <x>; <t> LIKE '%a_e%'; <t> NOT ILIKE 's%'; <t> ~ '^\\d+$';
    <t> !~* 'room|floor'; <t> SIMILAR TO '%(a|5)_'; <x> = '2'; <i> = ANY (ARRAY[<i>, <i>]); <b> = <b>; <i>::boolean""",
}
SUMMARIES = """sum(<x>); avg(<x>); min(<x>); max(<t>); count(<t>); count(DISTINCT <x>); bool_or(<b>); stddev(<x>);
sum(<i>) / count(*); round(avg(<n>), 2); percentile_cont(0.3) WITHIN GROUP (ORDER BY <x>);
percentile_disc(0.5) WITHIN GROUP (ORDER BY <x> DESC); count(*) FILTER (WHERE <b>)"""
WINDOWS = """rank() OVER (ORDER BY <x> DESC); dense_rank() OVER (PARTITION BY <b> ORDER BY <t>);
sum(<i>) OVER (ORDER BY <x>); lag(<x>) OVER (ORDER BY <t> DESC, patientunitstayid);
last_value(<t>) OVER (ORDER BY <x> NULLS FIRST, patientunitstayid)"""


def query(seed: int) -> str:
    """An expression for each stay; or, for some seeds, in an aggregate or a window."""
    rng = random.Random(seed)

    def fill(choices: str, depth: int) -> str:
        return re.sub("<([infxtb])>", lambda slot: expression(slot[1], depth), rng.choice(choices.split(";")).strip())

    def expression(kind: str, depth: int) -> str:
        kind = rng.choice("inf") if kind == "x" else kind
        if depth == 0 or (depth < 3 and rng.random() < 0.3):
            return f"({fill(LEAVES[kind], 0)})"
        return f"({fill(ANY_KIND.replace('<k>', f'<{kind}>') if rng.random() < 0.15 else RULES[kind], depth - 1)})"

    if seed % 8 == 0:
        return f"SELECT unittype, {fill(SUMMARIES, 2)} {ROWS} GROUP BY 1"
    value = fill(WINDOWS, 1) if seed % 8 == 1 else expression(rng.choice("inftb"), 3)
    return f"SELECT patientunitstayid, {value} {ROWS}"


def verdict(server: Any, session: Any, sql: str) -> str:
    try:
        expected = server.execute(sql).fetchall()
    except psycopg.Error:
        return "fails in PostgreSQL"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            rows = session.execute(sql).fetchall()
        except orthohet.InputError as error:
            return f"refused: {str(error).split(': ', 1)[1]}"
    return "same rows" if same_rows(rows, expected) else "OTHER ROWS"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    tally = Counter[str]()
    with postgres() as server, orthohet.connect(options.data, dialect="postgres") as session:
        load(server, options.data, TABLES)
        for seed in range(options.first, options.first + options.count):
            found = verdict(server, session, query(seed))
            tally[found.split(":")[0]] += 1
            if found not in ("same rows", "fails in PostgreSQL"):
                print(seed, found, query(seed).split("\n")[0], flush=True)
    print(dict(tally))


if __name__ == "__main__":
    main()
