"""Numbers in plain words."""

import math
from unicodedata import east_asian_width

import pandas as pd

NOTHING = "–"
DATA = {
    "synthetic": "Synthetic data. These generated patients have planted effects, and say nothing about real people.",
    "demo": "The open eICU demo: real patients, but about 1% of the database. It is too small to settle anything.",
    "full": "The eICU Collaborative Research Database (files with the stays and people of version 2.0).",
    "table": "The data are a table that was given to the study, with a row for each stay.",
    "other": "Files in eICU's format that are neither the whole database nor its demo.",
    "mimic_demo": "The open MIMIC-IV demo: real patients, but only 100 of them. It is too small to settle anything.",
    "mimic_2": "MIMIC-IV (files with the ICU stays and people of version 2.2).",
    "mimic_3": "MIMIC-IV (files with the ICU stays and people of version 3.0 or 3.1).",
    "mimic_other": "Files in MIMIC-IV's format that are neither a whole release from 2.2 to 3.1 nor its demo.",
}


def count(value: float) -> str:
    return NOTHING if pd.isna(value) else f"{value:,.0f}"


def number(value: float, places: int = 2) -> str:
    if pd.isna(value):
        return NOTHING
    return (f"{value:z,.{places}f}" if math.isfinite(value) else "∞" if value > 0 else "-∞").replace("-", "−")


def expected(deaths: float) -> str:
    return "<0.01" if deaths < 0.005 else number(deaths, 2 if deaths < 0.995 else 1)


def percent(value: float, places: int = 1) -> str:
    return NOTHING if pd.isna(value) else number(100 * value, places) + "%"


def probability(value: float) -> str:
    if 0.0495 <= value < 0.05:  # rounding would put it on the wrong side of the line
        return f"{math.floor(value * 1e4) / 1e4:.4f}"
    return "<0.001" if value < 0.001 else number(value, 3)


def ratio(log_ratio: float) -> str:
    """A ratio, from its log."""
    value = math.exp(min(log_ratio, 700)) if log_ratio != math.inf else math.inf
    if value == 0 or value < 0.005:
        return "0" if value == 0 else "<0.01"
    if 1000 < value < math.inf:  # only a reference with hardly an event gives this, and then no digit is known
        return ">1,000"
    return number(value, 2 if value < 9.995 else 1 if value < 99.95 else 0)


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


def plural(n: float, noun: str) -> str:
    return f"{count(n)} {noun}{'' if n == 1 else 's'}"


def span(estimate: float, low: float, high: float, places: int = 2) -> str:
    """A figure with its 95% interval."""
    if pd.isna(estimate) or pd.isna(low):
        return number(estimate, places)
    return f"{number(estimate, places)} ({number(low, places)} to {number(high, places)})"


def stated(name: str, value: float) -> str:
    """A p- or q-value in a sentence."""
    return f"{name} < 0.001" if value < 0.001 else f"{name} = {probability(value)}"


def dashes(rows: list[list[str]]) -> str:
    """What a caption must add if its table has blanks."""
    note = " A dash marks a figure that rests on too few stays, or would reveal a small count."
    return note if any(NOTHING in row for row in rows) else ""


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def figure(value: float) -> str:
    """A covariate's value, with no needless digits."""
    return f"{value:z,.10g}".replace("-", "−")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def width(text: str) -> int:
    """A text's width in Latin letters. A Chinese, Japanese or Korean character takes the room of two."""
    return len(text) if text.isascii() else sum(1 + (east_asian_width(letter) in "WF") for letter in text)
