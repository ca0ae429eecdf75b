"""The scalar functions that are translated. Any other is refused."""

import re
from collections.abc import Callable

from orthohet.database.cohortfile import DIALECTS
from orthohet.database.connection import literal
from orthohet.database.dialects.refusal import Refusal, untranslatable
from orthohet.database.dialects.translate import patterns
from orthohet.database.dialects.translate.arithmetic import number_type, operate, rounded, transcendental
from orthohet.database.dialects.translate.values import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    NULL,
    TEXT,
    Type,
    Value,
    array_of,
    convert,
    expect,
    unify,
)

KINDS = {"t": TEXT, "i": INTEGER, "f": FLOAT, "b": BOOLEAN, "T": array_of(TEXT), "I": array_of(INTEGER)}
SIMPLE = {
    # A name, its arguments and its result, as letters of KINDS, and DuckDB's SQL for it.
    "both": {
        "lower t t": "lower({0})",
        "upper t t": "upper({0})",
        "length t i": "length({0})",
        "char_length t i": "length({0})",
        "character_length t i": "length({0})",
        "repeat ti t": "repeat({0}, {1})",
        "chr i t": "chr(CAST({0} AS INTEGER))",
        "ascii t i": "ascii({0})",
        "reverse t t": "reverse({0})",
        "replace ttt t": "replace({0}, {1}, {2})",
        "strpos tt i": "strpos({0}, {1})",
        "starts_with tt b": "starts_with({0}, {1})",
        "left ti t": "left({0}, {1})",
        "right ti t": "right({0}, {1})",
        "lpad ti t": "lpad({0}, CAST({1} AS INTEGER), ' ')",
        "rpad ti t": "rpad({0}, CAST({1} AS INTEGER), ' ')",
        "lpad tit t": "lpad({0}, CAST({1} AS INTEGER), {2})",
        "rpad tit t": "rpad({0}, CAST({1} AS INTEGER), {2})",
        "ltrim tt t": "ltrim({0}, {1})",
        "rtrim tt t": "rtrim({0}, {1})",
        "array_to_string Tt t": "list_aggregate({0}, 'string_agg', {1}).coalesce(left(CAST({0} AS VARCHAR), 0))",
    },
    "postgres": {
        "ltrim t t": "ltrim({0}, ' ')",
        "rtrim t t": "rtrim({0}, ' ')",
        "btrim t t": "trim({0}, ' ')",
        "btrim tt t": "trim({0}, {1})",
        "substr ti t": "substr({0}, greatest({1}, 1) + 0 * {1})",
        "substr tii t": "substr({0}, greatest({1}, 1) + 0 * {1} * {2}, greatest({2} + least({1} - 1, 0), 0))",
        "split_part tti t": "(CASE WHEN {0} || {1} IS NOT NULL AND {2} <> 0 THEN coalesce("
        "(CASE WHEN {1} = '' THEN [{0}] ELSE string_split({0}, {1}) END)[{2}], '') END)",
        "translate ttt t": "translate({0}, {1}, {2})",
        "string_to_array tt T": "(CASE WHEN {0} = '' THEN [] WHEN {1} = '' AND {0} <> '' THEN [{0}] "
        "ELSE string_split({0}, coalesce({1}, '')) END)",
        "initcap t t": "array_to_string(list_transform(regexp_extract_all({0}, '[a-zA-Z0-9]+|[^a-zA-Z0-9]'), "
        "lambda word: upper(left(word, 1)) || lower(substr(word, 2))), '')",
        "md5 t t": "md5({0})",
        "pi  f": "pi()",
    },
    "bigquery": {
        "trim t t": r"regexp_replace({0}, '^[\s\pZ]+|[\s\pZ]+$', '', 'g')",
        "ltrim t t": r"regexp_replace({0}, '^[\s\pZ]+', '')",
        "rtrim t t": r"regexp_replace({0}, '[\s\pZ]+$', '')",
        "trim tt t": "trim({0}, {1})",
        "substr ti t": "substr({0}, CASE WHEN {1} = 0 OR {1} < -length({0}) THEN 1 ELSE {1} END)",
        "substr tii t": "left(substr({0}, CASE WHEN {1} = 0 OR {1} < -length({0}) THEN 1 ELSE {1} END), {2})",
        "instr tt i": "strpos({0}, {1})",
        "ends_with tt b": "ends_with({0}, {1})",
        "split t T": "string_split({0}, ',')",
        "split tt T": "(CASE WHEN {1} IS NOT NULL THEN string_split({0}, {1}) END)",
        "regexp_contains tt b": "regexp_matches({0}, {1})",
        "is_nan f b": "isnan({0})",
        "is_inf f b": "isinf({0})",
        "generate_array ii I": "generate_series({0}, {1})",
        "generate_array iii I": "generate_series({0}, {1}, {2})",
    },
}
SYNONYMS = {"ceiling": "ceil", "pow": "power", "substring": "substr"}
ELSEWHERE = """
acos acosh age array_append array_cat array_position array_prepend array_to_json asin asinh atan atan2 atanh bit_and
bit_count bit_length bit_or bit_xor cbrt cos cosh cot covar_pop covar_samp date_trunc decode degrees encode factorial
format gcd gen_random_uuid generate_subscripts get_bit isfinite json_array_length json_extract_path
json_extract_path_text json_object json_strip_nulls lcm like_escape make_date make_time make_timestamp make_timestamptz
now octet_length overlay radians random regexp_matches regr_avgx regr_avgy regr_count regr_intercept regr_r2 regr_slope
regr_sxx regr_sxy regr_syy row_to_json set_bit setseed sha256 sin sinh tan tanh timezone to_hex to_json to_timestamp
""".split()
"""PostgreSQL's functions that DuckDB also has, and that have no rule here."""
Rule = Callable[[str, list[Value], str], Value]


def call(name: str, values: list[Value], dialect: str) -> Value:
    name = SYNONYMS.get(name, name)
    for signature, template in (SIMPLE["both"] | SIMPLE[dialect]).items():
        known, letters, result = signature.split(" ")
        if known == name and len(letters) == len(values):
            parts = [expect(value, KINDS[letter], dialect).sql for value, letter in zip(values, letters, strict=True)]
            return Value(template.format(*parts), KINDS[result])
    for names, where, counts, rule in RULES:
        if name in names.split() and where in ("both", dialect) and len(values) in counts:
            return rule(name, values, dialect)
    arguments = "argument" if len(values) == 1 else "arguments"
    raise Refusal(
        f"{name}() with {len(values)} {arguments} is not among the functions of "
        f"{DIALECTS[dialect]} that are translated. Write it another way.",
        valid=name in ELSEWHERE,
    )


def _choice(name: str, values: list[Value], dialect: str) -> Value:
    values = unify(values, dialect)
    sql = f"{name.replace('ifnull', 'coalesce')}({', '.join(value.sql for value in values)})"
    if dialect == "bigquery" and name in ("greatest", "least"):
        sql = f"(CASE WHEN {' AND '.join(f'{value.sql} IS NOT NULL' for value in values)} THEN {sql} END)"
    return Value(sql, values[0].type)


def _nullif(_: str, values: list[Value], dialect: str) -> Value:
    a, b = unify(values, dialect, compared=True)
    # PostgreSQL converts the first only if it has no operator for the two types as they are.
    kept = dialect == "postgres" and (values[0].type.kind in (a.type.kind, "real") or a.type.whole)
    result = values[0] if kept and not values[0].type.open else a
    return Value(f"(CASE WHEN {a.sql} = {b.sql} THEN NULL ELSE {result.sql} END)", result.type)


def _signed(name: str, values: list[Value], dialect: str) -> Value:
    kind = number_type(values, dialect)
    if name == "sign" and dialect == "postgres":
        kind = Type("numeric", 0) if kind.kind == "numeric" else FLOAT
    return Value(f"CAST({name}({values[0].sql}) AS {kind.storage})", kind)


def _log(_: str, values: list[Value], dialect: str) -> Value:
    if len(values) == 1:
        return transcendental("log10" if dialect == "postgres" else "ln", values, dialect)
    return transcendental("log", values[::-1] if dialect == "postgres" else values, dialect)


def _division(name: str, values: list[Value], dialect: str) -> Value:
    a, b = values
    if name == "safe_divide":
        return operate("/", a, Value(f"nullif({b.sql}, 0)", b.type), dialect)
    result = operate("%" if name == "mod" else "//", a, b, dialect)
    return convert(result, Type("numeric", 0), dialect) if (name, dialect) == ("div", "postgres") else result


def _concat(name: str, values: list[Value], dialect: str) -> Value:
    parts = [convert(value, TEXT, dialect).sql for value in values]
    if dialect == "bigquery":
        return Value(f"({' || '.join(parts)})", TEXT)
    parts = [f"left({part}, 1)" if v.type == BOOLEAN else part for v, part in zip(values, parts, strict=True)]
    return Value(f"{name}({', '.join(parts)})", TEXT)


def _length(name: str, values: list[Value], dialect: str) -> Value:
    if not values[0].type.item or [value.constant for value in values[1:]] not in ([], ["1"]):
        raise untranslatable(f"{name}() of anything but a flat array")
    return Value(f"nullif(len({values[0].sql}), 0)" if values[1:] else f"len({values[0].sql})", INTEGER)


def _extract(name: str, values: list[Value], dialect: str) -> Value:
    """Extract by a regular expression. A group that takes no part is NULL, where DuckDB's own gives ''."""
    text = expect(values[0], TEXT, dialect).sql
    pattern = patterns.constant(values[1])
    count = patterns.groups(pattern)
    if dialect == "postgres":
        pattern = patterns.from_postgres(pattern, "i" in _flags(values[2:], "i"), extracts=True)
    elif count > 1:
        raise Refusal("the regular expression has more than one group. Write the others as (?:…).")
    found = [f"regexp_extract_all({text}, {literal(pattern)}, {i})[1]" for i in range(min(count, 1), count + 1)]
    if name != "regexp_match":
        return Value(found[0], TEXT)
    return Value(f"(CASE WHEN regexp_matches({text}, {literal(pattern)}) THEN [{', '.join(found)}] END)", KINDS["T"])


def _replace(_: str, values: list[Value], dialect: str) -> Value:
    pattern = patterns.constant(values[1])
    new = patterns.constant(values[2])
    flags = "g"
    if any(not c.isdigit() or int(c) > patterns.groups(pattern) for c in re.findall(r"\\(.?)", new)):
        raise untranslatable(f"The replacement '{new[:40]}'")
    if dialect == "postgres":
        flags = _flags(values[3:], "gi")
        pattern = patterns.from_postgres(pattern, "i" in flags, extracts=True)
        if "\\0" in new or ("g" in flags and new and re.search(r"[*?]|\{0", pattern.removeprefix("(?"))):
            raise untranslatable("Replacing every match of a pattern that has optional parts", "Use + in place of *")
    text = expect(values[0], TEXT, dialect).sql
    options = "g" if "g" in flags else ""
    return Value(f"regexp_replace({text}, {literal(pattern)}, {literal(new)}, '{options}')", TEXT)


def _split(name: str, values: list[Value], dialect: str) -> Value:
    text = expect(values[0], TEXT, dialect).sql
    pattern = patterns.constant(values[1])
    if not patterns.needs_a_character(pattern):
        raise untranslatable(f"Splitting at '{pattern[:60]}', which may match no character,")
    items = f"string_split_regex({text}, {literal(patterns.from_postgres(pattern, extracts=True))})"
    return Value(items, KINDS["T"]) if name.endswith("array") else Value(f"unnest({items})", TEXT)


def _flags(values: list[Value], known: str) -> str:
    flags = patterns.constant(values[0]) if values else ""
    if set(flags) - set(known):
        raise untranslatable(f"The option '{flags[:10]}' of a regular expression")
    return flags


def _rows(name: str, values: list[Value], dialect: str) -> Value:
    """Functions that give a row for each item."""
    if name == "unnest":
        return Value(f"unnest({values[0].sql})", values[0].type.item or NULL)
    kind = number_type(values, dialect)
    if not (kind.whole or kind == Type("numeric", 0)):
        raise untranslatable("generate_series() over fractions", "Cast its arguments to integer")
    series = ", ".join(f"CAST({value.sql} AS BIGINT)" for value in values)
    return Value(f"CAST(unnest(generate_series({series})) AS {kind.storage})", kind)


MANY = range(1, 1000)
RULES: list[tuple[str, str, range | tuple[int, ...], Rule]] = [
    ("coalesce greatest least", "both", MANY, _choice),
    ("ifnull", "bigquery", (2,), _choice),
    ("nullif", "both", (2,), _nullif),
    ("abs sign", "both", (1,), _signed),
    ("round trunc", "both", (1, 2), rounded),
    ("floor ceil", "both", (1,), rounded),
    ("sqrt exp ln log10", "both", (1,), transcendental),
    ("power", "both", (2,), transcendental),
    ("log", "both", (1, 2), _log),
    ("mod div", "both", (2,), _division),
    ("safe_divide", "bigquery", (2,), _division),
    ("concat", "both", MANY, _concat),
    ("concat_ws", "postgres", MANY[1:], _concat),
    ("cardinality", "postgres", (1,), _length),
    ("array_length", "postgres", (2,), _length),
    ("array_length", "bigquery", (1,), _length),
    ("regexp_extract regexp_substr", "bigquery", (2,), _extract),
    ("regexp_match", "postgres", (2, 3), _extract),
    ("substring_from", "postgres", (2,), _extract),
    ("regexp_replace", "both", (3, 4), _replace),
    ("regexp_split_to_array regexp_split_to_table", "postgres", (2,), _split),
    ("unnest", "postgres", (1,), _rows),
    ("generate_series", "postgres", (2, 3), _rows),
]
