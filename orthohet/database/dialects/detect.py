"""Tell which dialect a file is in."""

import re
from contextlib import suppress

from orthohet.database.cohortfile import DIALECTS, FOREIGN, CohortFile
from orthohet.database.dialects.refusal import Refusal
from orthohet.database.dialects.script import read_script, tokens
from orthohet.errors import InputError, suggest

HEADER = re.compile(r"\s*(?:--|#)[ \t]*dialect[ \t]*[:=][ \t]*(\w*)", re.IGNORECASE)
OWN_SCHEMAS = ("", "main", "memory")
SCRIPT = "it is a script"
OWN_WORDS = (
    ("bigquery", r"\b(?:safe_cast|safe_divide|regexp_contains) \(|\b(?:float64|int64|export data)\b"),
    ("duckdb", r"(?:^|; )(?:pragma|from|set (?:threads|memory_limit))\b|\bgroup by all\b|\* (?:exclude|rename)\b"),
    ("duckdb", r"\b(?:try_cast|string_split|list_\w+|arg_m(?:in|ax)|quantile_\w+|read_csv\w*|read_parquet) \("),
    ("duckdb", r"\b(?:median|count_if|strptime) \(|(?<=: : )double\b(?! precision)|\bas double \)"),
    ("duckdb", r"\bcreate or replace (?:temp |temporary )?table\b"),
)
"""What PostgreSQL lacks, to be matched against a script's tokens."""
POSTGRES_WORDS = re.compile(r"(?i)\bsearch_path\b|\bmaterialized\s+view\b|\bunlogged\b|\\copy\b|_timeout\b")
"""What DuckDB lacks."""


def declared(file: CohortFile) -> str | None:
    """The dialect that the file's first line or the settings give."""
    if not (header := HEADER.match(file.sql)):
        return file.dialect
    dialect = header[1].lower().replace("postgresql", "postgres")
    if dialect not in DIALECTS:
        raise file.fault(f"there is no dialect '{dialect}'.{suggest(dialect, DIALECTS)} Use {', '.join(DIALECTS)}.", 0)
    if file.dialect not in (None, dialect):
        raise file.fault(f"its first line says {dialect}, but --dialect says {file.dialect}. Remove one of them.")
    return dialect


def evident(file: CohortFile) -> tuple[str, str] | None:
    """The dialect of a file that cannot be one SELECT in DuckDB's SQL, and the sign of it."""
    try:
        _ = file.tree
    except InputError:
        return _bigquery(file.sql) or _own_words(file.sql) or _unparsed(file.sql)
    sources = list(file.sources())
    schemas = any(schema not in OWN_SCHEMAS for schema, _, _ in sources)
    paths = any("." in name for _, name, _ in sources)  # DuckDB takes all within backticks for one name
    bigquery = _bigquery(file.sql) if schemas or paths else None
    return bigquery or (("postgres", "it names a schema") if schemas else None)


def _bigquery(sql: str) -> tuple[str, str] | None:
    with suppress(Refusal):
        marks = "".join(t[0] for t in tokens(sql, "bigquery") if t[0][0] not in "'\"")
        standard = "".join(t[0] for t in tokens(sql, "postgres") if t[0][0] not in "'\"")
        if re.search(r"`|physionet-data\.", marks) and re.search(r"`|physionet-data\.", standard):
            return "bigquery", "it names tables as BigQuery does"
    return None


def _own_words(sql: str) -> tuple[str, str] | None:
    """Tell a script by words that PostgreSQL lacks."""
    with suppress(Refusal):
        words = " ".join(t[0].lower() for t in tokens(sql, "postgres") if t[0][0] not in "'\"")
        for dialect, pattern in OWN_WORDS if re.search(r"^(create|copy|export)\b|; \w", words) else ():
            if found := re.search(pattern, words):
                return dialect, f"it has {found[0].strip('; ()').upper()}"
    return None


def _unparsed(sql: str) -> tuple[str, str] | None:
    from orthohet.database.dialects.translate.parse import parse

    for dialect in FOREIGN:
        with suppress(Refusal, RecursionError):
            script = read_script(sql, dialect)
            if not script.plain and dialect == "postgres":
                return dialect, SCRIPT
            for statement in script.statements:
                parse(statement.sql, dialect)
            return dialect, "it is not in DuckDB's syntax"
    # A script that is refused is better explained statement by statement.
    return ("postgres", SCRIPT) if re.search(r"(?im)^\s*(create|drop|set|\\?copy)\s", sql) else None
