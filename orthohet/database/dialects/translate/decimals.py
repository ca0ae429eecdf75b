"""The operations on NUMERIC that DuckDB would do in floating point, with the digits that the source keeps.

The digits matter: in PostgreSQL, 480 / 1440.0 * 24 is just below 8.
"""

from decimal import ROUND_05UP, ROUND_HALF_UP, Context, Decimal, localcontext
from functools import lru_cache
from typing import Any

import duckdb

from orthohet.database.dialects.translate.values import FREE_SCALE

FUNCTION = "orthohet_numeric"
DIGITS = Context(prec=70)


def register(connection: duckdb.DuckDBPyConnection) -> None:
    if connection.execute(f"FROM duckdb_functions() WHERE function_name = '{FUNCTION}'").fetchall():
        return
    import pyarrow

    def each(dialect: Any, operation: Any, left: Any, right: Any) -> Any:
        columns = (dialect, operation, left, right)
        return pyarrow.array(map(calculate, *(column.to_pylist() for column in columns)), pyarrow.string())

    connection.create_function(FUNCTION, each, ["VARCHAR"] * 4, "VARCHAR", type="arrow")  # type: ignore[call-overload]


@lru_cache(maxsize=100_000)
def calculate(dialect: str, operation: str, left: str, right: str) -> str:
    with localcontext(DIGITS):
        a = Decimal(left).normalize()
        b = Decimal(right).normalize()
        if operation == "/" and not b:
            raise ZeroDivisionError("Division by zero")
        if operation == "*":
            result = a * b
            scale = 2 * FREE_SCALE
        elif operation == "/":
            result = a / b
            scale = _scale_of_quotient(a, b)
        elif operation == "power":
            result = a**b if b else Decimal(1)
            scale = max(16, _scale(a)) if b == int(b) else _scale_of_function(result, a, b)
        else:
            result = a.ln() / b.ln() if operation == "log" else getattr(a, operation)()
            scale = _scale_of_function(result, a, b)
        result = result.quantize(Decimal(10) ** -(9 if dialect == "bigquery" else scale), ROUND_HALF_UP)
        # This rounding never lands on a shorter number, so it changes no comparison with one.
        return f"{result.quantize(Decimal(10) ** -FREE_SCALE, ROUND_05UP):f}"


def _scale(value: Decimal) -> int:
    return max(0, -int(value.as_tuple().exponent))


def _scale_of_quotient(a: Decimal, b: Decimal) -> int:
    """At least 16 digits, judged from the leading digits of both numbers in base 10,000."""
    weights = [value.adjusted() // 4 if value else 0 for value in (a, b)]
    first, second = (int(abs(value).scaleb(-4 * weight)) for value, weight in zip((a, b), weights, strict=True))
    return max(16 - 4 * (weights[0] - weights[1] - (first <= second)), _scale(a), _scale(b))


def _scale_of_function(result: Decimal, a: Decimal, b: Decimal) -> int:
    return min(max(16 - result.adjusted(), _scale(a), _scale(b)), 2 * FREE_SCALE)
