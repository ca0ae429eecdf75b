"""Patterns. DuckDB and BigQuery share RE2; PostgreSQL has regular expressions of its own, and SIMILAR TO."""

import re

from orthohet.database.dialects.refusal import untranslatable
from orthohet.database.dialects.translate.values import Value

PART = re.compile(r"\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|\(\?.|\{\d+(?:,\d*)?\}|.", re.DOTALL)
SPACE = r"\s\v"
ESCAPES = {"y": r"\b", "Y": r"\B", "Z": r"\z", "s": f"[{SPACE}]", "S": f"[^{SPACE}]"} | {
    c: "\\" + c for c in "AdDwWnrt"
}


def constant(pattern: Value) -> str:
    if pattern.constant is None:
        raise untranslatable("A regular expression that is not a constant")
    return pattern.constant


def groups(pattern: str) -> int:
    return sum(part in ("(", "(?P") for part in PART.findall(pattern))


def needs_a_character(pattern: str) -> bool:
    """Whether a match is never empty. That is known only of a plain sequence with a part that cannot be skipped."""
    parts = PART.findall(pattern)
    solid = re.compile(r"\[.+|\\[dDsSwW\W]|[^\\^$*+?{]", re.DOTALL)
    pairs = zip(parts, [*parts[1:], "."], strict=False)
    return not {"(", "(?:", "|"} & set(parts) and any(solid.fullmatch(a) and b[0] not in "*?{" for a, b in pairs)


def from_similar(pattern: str, escape: str) -> str:
    """SIMILAR TO's pattern as PostgreSQL's regular expression."""
    if escape != "\\" and (escape in pattern or "\\" in pattern):
        raise untranslatable("SIMILAR TO with another escape character")
    words = {"%": ".*", "_": ".", ".": r"\.", "^": r"\^", "$": r"\$", "(": "(?:", '\\"': ""}
    return f"^(?:{''.join(words.get(part, part) for part in PART.findall(pattern))})$"


def from_postgres(pattern: str, ignore_case: bool = False, extracts: bool = False) -> str:
    """Translate a regular expression. ``extracts`` says that the text of the match is used."""
    if pattern.startswith("(?i)"):
        pattern = pattern[4:]
        ignore_case = True
    parts = PART.findall(pattern)
    result = []
    for before, part, after in zip(["", *parts], parts, [*parts[1:], "", ""], strict=False):
        opens = part == r"\m" and (after.isalnum() or after in ("(", "(?:"))
        closes = part == r"\M" and (before.isalnum() or before == ")")
        if (opens or closes) and _words_only(parts):
            part = r"\b"
        elif part[0] == "\\" and part[-1].isalnum() and part[-1] in ESCAPES:
            part = ESCAPES[part[-1]]
        elif part[0] == "[" and len(part) > 1 and not re.search(r"\[[.=]|\[:[<>]", part[1:]):
            if unknown := [c for c in re.findall(r"\\(.)", part) if c.isalnum() and c not in "dswnrt"]:
                raise untranslatable(f"\\{unknown[0]} in a regular expression")
        elif (part[0] == "\\" and part[-1].isalnum()) or (len(part) > 1 and part[0] in "([" and part != "(?:"):
            raise untranslatable(f"{part} in a regular expression")
        result.append(part)
    if pattern.startswith("***"):
        raise untranslatable("*** in a regular expression")
    if extracts and not _first_match_is_longest(parts):
        raise untranslatable(
            f"Taking text with '{pattern[:60]}', where PostgreSQL prefers the longest match and DuckDB the first,",
            "Use a pattern with no lazy part, repeated group or overlapping alternatives",
        )
    return ("(?si)" if ignore_case else "(?s)") + "".join(result)


def _words_only(parts: list[str]) -> bool:
    """Whether the start or end of a word can only be the one that is meant, so that RE2's boundary will do."""
    text = "".join(part for part in parts if part not in (r"\m", r"\M")).replace("(?:", "(")
    return bool(re.fullmatch(r"[()|]*\w+(?:(?:[ -]|[()]*\|[()]*)\w+)*[()|]*", text))


def _first_match_is_longest(parts: list[str]) -> bool:
    """Whether both rules agree, as for greedy characters, an optional fraction, or words that begin no other."""
    text = "".join("c" if len(part) > 1 and part[0] in "\\[" and part != r"\." else part for part in parts)
    text = re.sub(r"\((?:\?:)?\\\.c[+*]?\)\?", "", text).replace(r"\.", "c")
    if re.search(r"[*+?}]\?|\)[*+?{]", text):
        return False
    if "|" not in parts:
        return True
    words = re.fullmatch(r"\(?([\w |-]+)\)?", "".join(parts))
    choices = words[1].lower().split("|") if words else []
    return bool(choices) and not any(a.startswith(b) for i, a in enumerate(choices) for b in choices[:i])
