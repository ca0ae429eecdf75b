"""Write numbers and lists as a reader expects them."""

import math
import re
from collections.abc import Sequence
from unicodedata import east_asian_width

import pandas as pd

NOTHING = "–"
LARGEST_LOG = 700
"""The exponential of a larger number overflows."""
LARGEST_RATIO = 1000
"""Only a reference with hardly an event gives a larger ratio, and then none of its digits is known."""
SMALLEST_P = 0.001


def count(value: float) -> str:
    return NOTHING if pd.isna(value) else f"{value:,.0f}"


def number(value: float, places: int = 2) -> str:
    if pd.isna(value):
        return NOTHING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return f"{value:z,.{places}f}".replace("-", "−")


def expected(events: float) -> str:
    if events < 0.005:
        return "<0.01"
    return number(events, 2 if events < 0.995 else 1)


def percent(share: float, places: int = 1) -> str:
    return NOTHING if pd.isna(share) else number(100 * share, places) + "%"


def whole_percent(share: float) -> str:
    """A share with no decimals. It is 0% or 100% only if that is exact."""
    if 0 < share < 0.01:
        return "under 1%"
    if 0.99 < share < 1:
        return "over 99%"
    return percent(share, 0)


def probability(value: float) -> str:
    if 0.0495 <= value < 0.05:  # rounding would put it on the wrong side of the line
        return f"{math.floor(value * 1e4) / 1e4:.4f}"
    return f"<{SMALLEST_P}" if value < SMALLEST_P else number(value, 3)


def stated(name: str, value: float) -> str:
    """A p- or q-value in a sentence."""
    return f"{name} < {SMALLEST_P}" if value < SMALLEST_P else f"{name} = {probability(value)}"


def exp(log_ratio: float) -> float:
    return math.inf if log_ratio == math.inf else math.exp(min(log_ratio, LARGEST_LOG))


def ratio(log_ratio: float) -> str:
    """A ratio, from its log, to about three digits."""
    value = exp(log_ratio)
    if value == 0:
        return "0"
    if value < 0.005:
        return "<0.01"
    if LARGEST_RATIO < value < math.inf:
        return f">{LARGEST_RATIO:,}"
    if value < 9.995:
        return number(value, 2)
    return number(value, 1 if value < 99.95 else 0)


def limit(log_ratio: float) -> str:
    """An interval's limit. Rounding never hides on which side it is of a third, 1 or 3, which decide the reading."""
    text = ratio(log_ratio)
    if text in ("1.00", "3.00") or (text == "0.33" and log_ratio > -math.log(3)):
        longer = (f"{math.exp(log_ratio):.{places}f}" for places in (3, 4, 5))
        return next((shown for shown in longer if float(shown) != float(text)), text)
    return text


def significant(value: float, digits: int = 3) -> str:
    """A figure of any size, without an exponent."""
    if not value or not math.isfinite(value):
        return number(value, 0)
    value = float(f"{value:.{digits}g}")
    return number(value, max(0, digits - 1 - math.floor(math.log10(abs(value)))))


def figure(value: float) -> str:
    """A covariate's value, with no needless digits."""
    return f"{value:z,.10g}".replace("-", "−")


def span(estimate: float, low: float, high: float, places: int = 2) -> str:
    """A figure with its 95% interval."""
    if pd.isna(estimate) or pd.isna(low):
        return number(estimate, places)
    return f"{number(estimate, places)} ({number(low, places)} to {number(high, places)})"


def plural(n: float, noun: str) -> str:
    return f"1 {noun}" if n == 1 else f"{count(n)} {re.sub(r'(?<=[^aeiou])y$', 'ie', noun)}s"


def listed(names: Sequence[str], joint: str = "and") -> str:
    """Join names as "a, b and c"."""
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} {joint} {names[-1]}"


def some(names: Sequence[str], most: int) -> str:
    """List the first few names, and count the rest."""
    if len(names) <= most + 1:
        return listed(names)
    return listed([*names[:most], f"{len(names) - most:,} more"])


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def readable(name: str) -> str:
    """Write a column's name with spaces between its words, as in ``is_dead`` or ``APR.DRG.Description``."""
    return name if " " in name else re.sub(r"(?<=[^\W\d_])[._](?=[^\W_])", " ", name)


def quoted(name: str) -> str:
    return f"“{name}”"


def width(text: str) -> int:
    """A text's width in Latin letters. A Chinese, Japanese or Korean character takes the room of two."""
    if text.isascii():
        return len(text)
    return sum(2 if east_asian_width(letter) in "WF" else 1 for letter in text)
