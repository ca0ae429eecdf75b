"""Typed expressions in DuckDB's SQL, and the conversions between types as the source database makes them."""

import re
from dataclasses import dataclass
from decimal import Decimal

from orthohet.database.connection import literal
from orthohet.database.dialects.refusal import Refusal, untranslatable

REAL_DIGITS = 6
FLOAT_DIGITS = {"postgres": 15, "bigquery": 17}
"""The digits of a floating number that each database keeps when it makes a decimal of it."""
FREE_SCALE = 24
MAX_FIXED_SCALE = 12
NUMBERS = ("integer", "bigint", "numeric", "real", "float")
"""Each converts to those after it without being asked."""
STORAGE = {"integer": "BIGINT", "bigint": "BIGINT", "real": "FLOAT", "float": "DOUBLE", "boolean": "BOOLEAN"}
WHOLE = r"[+-]?\d+"
DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
TRUTHS = {
    "postgres": ("t tr tru true y ye yes on 1", "f fa fal fals false n no of off 0"),
    "bigquery": ("true", "false"),
}


@dataclass(frozen=True)
class Type:
    """A type. A numeric has a ``scale`` if all its values have that many decimals. An array has an ``item``."""

    kind: str
    scale: int | None = None
    item: "Type | None" = None

    @property
    def storage(self) -> str:
        if self.item:
            return f"{self.item.storage}[]"
        if self.kind == "numeric":
            return f"DECIMAL(38, {FREE_SCALE if self.scale is None else self.scale})"
        return "TIME" if self.kind == "time" else STORAGE.get(self.kind, "VARCHAR")

    @property
    def whole(self) -> bool:
        return self.kind in ("integer", "bigint")

    @property
    def open(self) -> bool:
        """Whether it takes the type that its place asks for, as NULL and PostgreSQL's quoted constants do."""
        return self.kind in ("null", "quoted")


INTEGER, BIGINT, NUMERIC, REAL, FLOAT = map(Type, NUMBERS)
TEXT, BOOLEAN, TIME, NULL, QUOTED = map(Type, ("text", "boolean", "time", "null", "quoted"))


@dataclass(frozen=True)
class Value:
    """A typed expression. ``sql`` can stand beside any operator. ``constant`` is the text of a literal."""

    sql: str
    type: Type
    constant: str | None = None


def array_of(item: Type) -> Type:
    if item.item:
        raise untranslatable("An array of arrays")
    return Type("array", item=TEXT if item.open else item)


def array_items(text: str) -> list[Value] | None:
    """The items of PostgreSQL's '{a, "b c"}', or None if it is nested or has escapes."""
    item = r'\s*(?:"([^"\\]*)"|([^{}",\\\s](?:[^{}",\\]*[^{}",\\\s])?))\s*'
    if not (inner := re.fullmatch(rf"\s*\{{((?:{item}(?:,{item})*)|\s*)\}}\s*", text)):
        return None
    return [
        Value("NULL", NULL) if bare.upper() == "NULL" else Value(literal(quoted or bare), QUOTED, quoted or bare)
        for quoted, bare in re.findall(item, inner[1])
    ]


def number(text: str, dialect: str) -> Value:
    if re.fullmatch(WHOLE, text) and abs(int(text)) < 2**63:
        return Value(f"({int(text)})", INTEGER if abs(int(text)) < 2**31 else BIGINT, text)
    if not re.fullmatch(DECIMAL, text):
        raise untranslatable(f"The number {text[:40]}")
    kind = FLOAT if dialect == "bigquery" else _type_of_decimal(text)
    return Value(f"CAST('{text}' AS {kind.storage})", kind, text)


def _type_of_decimal(text: str) -> Type:
    scale = max(0, -int(Decimal(text).as_tuple().exponent))
    if scale > FREE_SCALE:
        raise untranslatable(f"A number with over {FREE_SCALE} decimals")
    return Type("numeric", scale) if scale <= MAX_FIXED_SCALE else NUMERIC


def common_type(values: list[Value], dialect: str, compared: bool = False) -> Type:
    """The type in which values meet: as the branches of a CASE do, or as the sides of an operator (``compared``)."""
    types = [value.type for value in values if not value.type.open]
    if dialect == "bigquery" and any(t.kind == "numeric" for t in types):  # a constant like 1.5 gives way to NUMERIC
        types = [v.type for v in values if not v.type.open and not (v.constant and v.type == FLOAT)]
    kinds = {t.kind for t in types}
    if not kinds:
        return TEXT if any(value.type == QUOTED for value in values) else NULL
    if kinds == {"array"}:
        return array_of(common_type([Value("", t.item) for t in types if t.item], dialect))
    if not kinds <= set(NUMBERS):
        if len(kinds) > 1:
            hint = "foreign_text" if "text" in kinds else ""
            raise Refusal(f"{' and '.join(sorted(kinds))} do not go together. Cast one of them.", hint=hint)
        return types[0]
    kind = max(kinds, key=NUMBERS.index)
    if kind == "real" and compared and len(kinds) > 1:
        return FLOAT
    if kind != "numeric":
        return Type(kind)
    scales = {0 if t.whole else t.scale for t in types}
    if dialect == "bigquery":
        return Type(kind, 9)
    if None in scales or any(v.type == QUOTED for v in values) or (len(scales) > 1 and not compared):
        return NUMERIC
    return Type(kind, max(scale or 0 for scale in scales))


def unify(values: list[Value], dialect: str, compared: bool = False) -> list[Value]:
    kind = common_type(values, dialect, compared)
    return [convert(value, kind, dialect) for value in values]


def expect(value: Value, kind: Type, dialect: str) -> Value:
    """Convert a value only as its database would without being asked."""
    widens = value.type.kind in NUMBERS and kind.kind in NUMBERS[NUMBERS.index(value.type.kind) :]
    if not (value.type.open or widens or value.type.kind == kind.kind or (value.type.whole and kind.whole)):
        raise Refusal(f"{value.type.kind} is given where {kind.kind} is needed. Cast it.")
    return convert(value, kind, dialect)


def convert(value: Value, to: Type, dialect: str, safe: bool = False) -> Value:
    """As CAST does, or with ``safe`` as SAFE_CAST does."""
    sql = value.sql
    source = value.type
    if source == to or (source.whole and to.whole) or (source == QUOTED and to == TEXT):
        return Value(sql, to, value.constant)
    if source.kind in ("text", "quoted"):
        sql = _from_text(value, to, dialect)
    elif to == TEXT and source != NULL:
        sql = _to_text(value, dialect)
    elif source.kind in NUMBERS and to.kind in NUMBERS:
        sql = _between_numbers(value, to, dialect)
    elif source.item and to.item:
        sql = f"list_transform({sql}, lambda item: {convert(Value('item', source.item), to.item, dialect).sql})"
    elif not (source == NULL or (source.whole and to == BOOLEAN) or (source == BOOLEAN and to.whole)):
        raise untranslatable(f"A cast from {source.kind} to {to.kind}")
    kept = value.constant if source.whole and to.kind in NUMBERS else None
    return Value(f"{'TRY_CAST' if safe else 'CAST'}({sql} AS {to.storage})", to, kept)


def _from_text(value: Value, to: Type, dialect: str) -> str:
    """Prepare text for a cast. What only DuckDB would take, such as '1.5' for a whole number, becomes ''."""
    if to.item and value.constant and (parts := array_items(value.constant)) is not None:
        return f"[{', '.join(convert(part, to.item, dialect).sql for part in parts)}]"
    if to == BOOLEAN:
        yes, no = (", ".join(map(literal, words.split())) for words in TRUTHS[dialect])
        word = f"lower(trim({value.sql}))" if dialect == "postgres" else f"lower({value.sql})"
        return f"CASE WHEN {word} IN ({yes}) THEN 't' WHEN {word} IN ({no}) THEN 'f' ELSE left({word}, 0) END"
    if to == TIME:
        pattern = r"\d\d?:\d\d(?::\d\d)?"
    elif to.whole:
        pattern = WHOLE + ("|-?0[xX][0-9a-fA-F]+" if dialect == "bigquery" else "")
    elif to.kind in NUMBERS:
        pattern = DECIMAL + ("" if to.kind == "numeric" else "|(?i:[+-]?inf(?:inity)?|nan)")
    else:
        raise untranslatable(f"A cast from text to {to.kind}")
    return rf"regexp_extract({value.sql}, '^\s*({pattern})\s*$', 1)"


def _to_text(value: Value, dialect: str) -> str:
    sql = value.sql
    source = value.type
    if source.kind == "numeric" and dialect == "bigquery":
        return rf"regexp_replace(CAST({sql} AS VARCHAR), '\.?0*$', '')"
    if source.kind == "numeric" and source.scale is not None:
        return f"CAST({sql} AS {source.storage})"
    if source == FLOAT:  # DuckDB ends in .0, and turns to exponents one power of ten later
        large = f"abs({sql}) >= 1e15 AND abs({sql}) < 1e16"
        exponent = rf"regexp_replace(printf('%.15e', {sql}), '\.?0*e', 'e')"
        return rf"CASE WHEN {large} THEN {exponent} ELSE regexp_replace(CAST({sql} AS VARCHAR), '\.0$', '') END"
    if source.whole or source in (BOOLEAN, TIME):
        return sql
    what = "a numeric whose decimals vary" if source.kind == "numeric" else source.kind
    raise untranslatable(f"Making text of {what}", "Cast it to numeric(p, s) first")


def _between_numbers(value: Value, to: Type, dialect: str) -> str:
    sql = value.sql
    source = value.type
    if source in (REAL, FLOAT) and to.kind == "numeric":
        digits = REAL_DIGITS if source == REAL else FLOAT_DIGITS[dialect]
        return f"printf('%.{digits}g', {sql})"
    if source == FLOAT and to.whole and dialect == "bigquery":
        return f"round({sql})"  # halves go away from zero there, and to the even number in PostgreSQL and DuckDB
    if source.kind == "numeric" and to in (REAL, FLOAT):
        return f"CAST({sql} AS VARCHAR)"  # a direct cast can miss the nearest number
    return sql
