"""Arithmetic and rounding, which differ between databases more than anything else."""

from orthohet.database.dialects.refusal import Refusal, untranslatable
from orthohet.database.dialects.translate.decimals import FUNCTION
from orthohet.database.dialects.translate.values import (
    FLOAT,
    INTEGER,
    MAX_FIXED_SCALE,
    NULL,
    NUMBERS,
    NUMERIC,
    Type,
    Value,
    common_type,
    convert,
    expect,
)

ONE = Value("(1)", INTEGER, "1")


def number_type(values: list[Value], dialect: str) -> Type:
    kind = common_type(values, dialect, compared=True)
    if kind.kind not in (*NUMBERS, "null"):
        raise Refusal(f"a number is needed, not {kind.kind}. Cast it.", valid=kind.kind == "time")
    return INTEGER if kind == NULL else kind


def operate(operator: str, left: Value, right: Value, dialect: str) -> Value:
    """One of + - * / %, or // for a division that drops the remainder."""
    kind = number_type([left, right], dialect)
    if operator == "/" and kind.whole:
        kind, operator = (FLOAT, "/") if dialect == "bigquery" else (kind, "//")
    a = convert(left, kind, dialect)
    b = convert(right, kind, dialect)
    if kind.whole:
        return Value(f"(CAST({a.sql} AS BIGINT) {operator} {b.sql})", kind)
    if kind.kind == "numeric":
        return _operate_on_decimals(operator, left, right, kind, dialect)
    if operator in ("%", "//"):
        raise Refusal("a remainder needs whole numbers or numerics. Cast them.")
    sql = f"({a.sql} {operator} {b.sql})"
    if operator == "/" and not (right.constant and right.type.kind in NUMBERS and float(right.constant)):
        failure = f"1 // CAST({b.sql} AS BIGINT)"  # DuckDB's floats give infinity, and a window cannot order by error()
        sql = f"(CASE WHEN {b.sql} = 0 AND {a.sql} IS NOT NULL THEN {failure} ELSE {sql} END)"
    return Value(sql, kind)


def _operate_on_decimals(operator: str, left: Value, right: Value, kind: Type, dialect: str) -> Value:
    a = convert(left, kind, dialect)
    b = convert(right, kind, dialect)
    if operator == "//":
        return rounded("trunc", [exactly("/", a, b, dialect)], dialect)
    if operator in "+-%":
        return Value(f"(CAST({a.sql} AS {kind.storage}) {operator} {b.sql})", kind)
    if operator == "*" and dialect == "postgres":
        if left.type.whole or right.type.whole:
            factor, other = (left, b) if left.type.whole else (right, a)
            return Value(f"(CAST({other.sql} AS {kind.storage}) * CAST({factor.sql} AS BIGINT))", kind)
        if kind.scale is not None and (scale := (left.type.scale or 0) + (right.type.scale or 0)) <= MAX_FIXED_SCALE:
            return Value(f"(CAST({left.sql} AS {left.type.storage}) * {right.sql})", Type("numeric", scale))
    return exactly(operator, left if left.type.whole else a, right if right.type.whole else b, dialect)


def exactly(operation: str, a: Value, b: Value, dialect: str) -> Value:
    kind = Type("numeric", 9) if dialect == "bigquery" else NUMERIC
    call = f"{FUNCTION}('{dialect}', '{operation}', CAST({a.sql} AS VARCHAR), CAST({b.sql} AS VARCHAR))"
    return Value(f"CAST({call} AS {kind.storage})", kind)


def transcendental(name: str, values: list[Value], dialect: str) -> Value:
    """sqrt, exp, ln, log10, power, and log of a value to a base. They are exact only if given a numeric."""
    kind = number_type(values, dialect)
    if kind.kind == "numeric" or (name == "log" and dialect == "postgres"):
        a, b, *_ = [*(v if v.type.kind == "numeric" else expect(v, NUMERIC, dialect) for v in values), ONE]
        return exactly(name, a, b, dialect)
    parts = [convert(value, FLOAT, dialect).sql for value in values]
    return Value(f"(ln({parts[0]}) / ln({parts[1]}))" if name == "log" else f"{name}({', '.join(parts)})", FLOAT)


def rounded(name: str, values: list[Value], dialect: str) -> Value:
    """round and trunc, with or without a number of decimals, and floor and ceil."""
    value = values[0]
    digits = 0
    if len(values) > 1:
        if values[1].constant is None or not values[1].type.whole:
            raise untranslatable(f"{name}() to a varying number of decimals")
        digits = int(values[1].constant)
        if dialect == "postgres" and value.type.kind != "numeric":
            value = expect(value, Type("numeric", 0) if value.type.whole else NUMERIC, dialect)
    if value.type.kind == "numeric":
        scale = 9 if dialect == "bigquery" else max(digits, 0)
        kind = Type("numeric", scale if scale <= MAX_FIXED_SCALE else None)
        wide = f"CAST({value.sql} AS {value.type.storage})"
        return Value(f"CAST({name}({wide}{f', {digits}' if digits else ''}) AS {kind.storage})", kind)
    sql = expect(value, FLOAT, dialect).sql
    if name == "round" and dialect == "postgres":
        return Value(f"round_even({sql}, 0)", FLOAT)
    return Value(f"{name}({sql}{f', {digits}' if digits else ''})", FLOAT)
