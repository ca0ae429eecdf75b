"""Take the queries out of a script, and leave its wrappers behind. Nothing here is ever run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from orthohet.database.dialects.refusal import Refusal

STANDARD = re.compile(
    r"""(?P<skip>\s+|--[^\n]*|\\(?:echo|timing|pset|set\ ON_ERROR_STOP)\b[^\n]*)|(?P<comment>/\*)
    |[eE]'(?:[^'\\]|\\.|'')*'|'[^']*'|(?:"[^"]*")+|\$(?P<tag>\w*)\$.*?\$(?P=tag)\$|\w[\w$]*|.""",
    re.VERBOSE | re.DOTALL,
)
BIGQUERY = re.compile(
    r"""(?P<skip>\s+|(?:--|\#)[^\n]*|/\*.*?\*/)
    |(?P<quote>'{3}|"{3}|['"`])(?:\\.|[^\\])*?(?P=quote)|\w+|.""",
    re.VERBOSE | re.DOTALL,
)
# The rest are matched against a statement's tokens, joined by spaces.
NAME = r"""(?:\w+|"[^"]*"|`[^`]*`)(?: [.-] (?:\w+|"[^"]*"|`[^`]*`))*"""
CREATE = re.compile(
    rf"create (?P<replace>or replace )?(?:(?:global|local|temp|temporary|unlogged) )*"
    rf"(?P<kind>table|view|materialized view) (?:if not exists )?(?P<name>{NAME}) (?:\( (?P<columns>[^()]*) \) )?as ",
    re.IGNORECASE,
)
INTO = re.compile(rf"into (?:(?:temp|temporary|unlogged|table) )*(?P<name>{NAME}) ", re.IGNORECASE)
DROP = re.compile(r"drop (?:table|view|materialized view) (?:if exists )?(.*?)(?: cascade| restrict)?$", re.IGNORECASE)
TUNING = (
    r"\w+_(timeout|mem|buffers|cost|min_messages)|max_parallel\w+|jit|synchronous_commit|client_encoding"
    r"|application_name|check_function_bodies|row_security|default_tablespace|threads|memory_limit|temp_directory"
    r"|enable_(\w+(scan|join)|nestloop|hashagg|sort|progress_bar)|max_temp_directory_size|preserve_insertion_order"
)
"""Settings that change no result."""
HARMLESS = re.compile(
    rf"((set|reset|pragma) (local |session |global )?(search_path|schema|{TUNING})"
    r"|create (unique )?index|drop index|create schema|begin$|commit$|checkpoint$"
    r"|begin transaction$|start transaction$|end$|analyze|vacuum|comment on|grant"
    rf"|alter (table|view|materialized view) {NAME} (owner to|add (constraint \w+ )?primary key))\b",
    re.IGNORECASE,
)
COPY = re.compile(rf"(?:\\ )?copy (?:(?=\( )|(?P<name>{NAME}) (?:\( (?P<columns>[^()]*) \) )?to\b)", re.IGNORECASE)
EXPORT = re.compile(r"export data options \( .*? \) as ", re.IGNORECASE | re.DOTALL)
QUERY = re.compile(r"\(|(select|with|from|values|table|describe|summarize|pivot|unpivot)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    """A query, the line on which its text begins, and the name, column names and schema that the script gives to it.

    ``dropped`` has the names that the script made earlier and that are gone by then. A query is ``exported`` if the
    script would write its rows to a file.
    """

    sql: str
    line: int
    name: str = ""
    columns: tuple[str, ...] = ()
    schema: str = ""
    dropped: frozenset[str] = frozenset()
    exported: bool = False

    def may_be(self, schema: str, name: str) -> bool:
        """A name without a schema may be in any."""
        return name == self.name and (schema == self.schema or not schema or not self.schema)


@dataclass(frozen=True)
class Script:
    """A script's queries. ``plain`` says that it is one bare query."""

    statements: list[Statement]
    plain: bool


def tokens(sql: str, dialect: str) -> Iterator[re.Match[str]]:
    pattern = BIGQUERY if dialect == "bigquery" else STANDARD
    at = 0
    while token := pattern.match(sql, at):
        at = token.end()
        if token.lastgroup == "comment":  # these nest
            depth = 1
            while depth and (mark := re.compile(r"/\*|\*/").search(sql, at)):
                depth = depth + (1 if mark[0] == "/*" else -1)
                at = mark.end()
            if depth:
                raise Refusal("a comment is never closed. Add */.", sql.count("\n", 0, token.start()) + 1)
        elif token.lastgroup != "skip":
            yield token


def named_steps(sql: str, dialect: str) -> dict[str, str]:
    """For each step of a query's outermost WITH, a query that returns its rows."""
    group = list(tokens(sql, dialect))
    steps = {}
    at = 1 + (len(group) > 1 and group[1][0].lower() == "recursive")
    while at < len(group) and group[at - 1][0].lower() in ("with", "recursive", ","):
        opening = (i for i in range(at, len(group)) if group[i][0] == "(")
        end = _closing(group, next((i for i in opening if group[i - 1][0].lower() in ("as", "materialized")), 0))
        if not end:
            break
        steps[_last_part(group[at][0])] = f"{sql[: group[end].end()]} SELECT * FROM {group[at][0]}"
        at = end + 2
    return steps


def _closing(group: list[re.Match[str]], opening: int) -> int:
    """The place of the bracket that closes the one at ``opening``, or 0 if there is none."""
    depth = 0
    for at in range(opening, len(group)):
        depth += (group[at][0] == "(") - (group[at][0] == ")")
        if depth <= 0:
            return at if at > opening else 0
    return 0


def _groups(sql: str, dialect: str) -> list[list[re.Match[str]]]:
    """The tokens of each statement. A command of psql's ends with its line."""
    groups: list[list[re.Match[str]]] = [[]]
    for token in tokens(sql, dialect):
        group = groups[-1]
        if token[0] == ";" or (group and group[0][0] == "\\" and "\n" in sql[group[-1].end() : token.start()]):
            groups.append([])
        if token[0] != ";":
            groups[-1].append(token)
    return [group for group in groups if group]


def read_script(sql: str, dialect: str) -> Script:
    groups = _groups(sql, dialect)
    statements: list[Statement] = []
    made: dict[str, Statement] = {}
    views: set[str] = set()
    for group in groups:
        words = " ".join(token[0] for token in group)
        line = sql.count("\n", 0, group[0].start()) + 1
        if dropped := DROP.match(words):
            for path in dropped[1].split(" , "):
                made = {n: s for n, s in made.items() if not s.may_be(_schema(path), _last_part(path))}
        elif not HARMLESS.match(words):
            statement, wrapper = _statement(sql, group, words, line)
            statement = replace(statement, dropped=frozenset(s.name for s in statements).difference(made))
            if wrapper:
                details = wrapper.groupdict()
                name = statement.name
                if name in made and (
                    name in views or made[name].schema != statement.schema or not details.get("replace")
                ):
                    raise Refusal(f"'{name}' is created twice. Give each a name of its own.", line)
                made[name] = statement
                views |= {name} if details.get("kind", "").lower() == "view" else set()
            statements.append(statement)
    if not statements:
        raise Refusal("there is no query. A cohort is exactly one SELECT, or a script that ends in one.")
    return Script(statements, len(groups) == 1 and not statements[0].name and not statements[0].exported)


def _statement(sql: str, group: list[re.Match[str]], words: str, line: int) -> tuple[Statement, re.Match[str] | None]:
    starts = []
    at = 0
    for token in group:
        starts.append(at)
        at += len(token[0]) + 1
    columns: tuple[str, ...]
    wrapper = CREATE.match(words)
    first = 0
    columns = ()
    if wrapper:
        first = starts.index(wrapper.end())
        columns = tuple(map(_last_part, wrapper["columns"].split(" , "))) if wrapper["columns"] else ()
        group = group[:-2] if words.lower().endswith(" with data") else group
    if export := COPY.match(words):
        if export["name"]:
            path = export["name"].replace(" . ", ".")
            return Statement(f"SELECT {export['columns'] or '*'} FROM {path}", line, exported=True), None
        first = starts.index(export.end())
        group = group[: end + 1] if (end := _closing(group, first)) else group
    elif export := EXPORT.match(words):
        first = starts.index(export.end())
    while group[first][0] == "(" and _closing(group, first) == len(group) - 1 > first + 1:
        group = group[:-1]
        first = first + 1
    if not QUERY.match(words, starts[first]):
        what = " ".join(t[0] for t in group[: 2 if group[0][0].lower() in ("create", "alter", "drop") else 1])
        what = "".join(t[0] for t in group[:2]) if what == "\\" else what.upper()
        raise Refusal(
            f"{what[:40]} is not allowed: a script may only SELECT, and name a result with CREATE TABLE … AS. "
            "Remove it, or write it as a query.",
            line,
        )
    begin = group[first].start()
    text = sql[begin : group[-1].end()]
    for i, token in enumerate(group):
        if not wrapper and token[0].lower() == "into" and (wrapper := INTO.match(words, starts[i])):
            left = token.start() - begin
            right = group[starts.index(wrapper.end())].start() - begin
            text = text[:left] + re.sub(".", " ", text[left:right]) + text[right:]
    path = wrapper["name"] if wrapper else ""
    line = sql.count("\n", 0, begin) + 1
    return Statement(text, line, _last_part(path), columns, _schema(path), exported=bool(export)), wrapper


def _schema(path: str) -> str:
    return _last_part(path.rpartition(".")[0])


def _last_part(path: str) -> str:
    return path.split(".")[-1].strip(' "`').lower()
