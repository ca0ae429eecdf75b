"""Parse a query with sqlglot, keeping each function under the name that was written."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from sqlglot import Dialect, exp
from sqlglot.errors import ParseError, TokenError
from sqlglot.tokens import TokenType

from orthohet.database.cohortfile import DIALECTS
from orthohet.database.dialects.refusal import Refusal, untranslatable

Node = Any
"""A node of sqlglot's tree."""
OWN_SYNTAX = {"postgres": ("CAST", "EXTRACT", "POSITION", "SUBSTRING", "TRIM"), "bigquery": ("CAST", "SAFE_CAST")}
PLAIN_NAMES = ("map", "list", "object", "nullable")
"""Types elsewhere, so that sqlglot would take ``map < 70`` for the start of one."""


@cache
def _parser(dialect: str) -> Any:
    """A parser that leaves functions as written. sqlglot's own would merge those of different databases."""
    base: Any = Dialect.get_or_raise(dialect).parser_class
    own = {name: base.FUNCTION_PARSERS[name] for name in OWN_SYNTAX[dialect]}
    return type("Parser", (base,), {"FUNCTIONS": {}, "FUNCTION_PARSERS": own, "_warn_unsupported": lambda _: None})


@cache
def parse(sql: str, dialect: str) -> Node:
    rules = Dialect.get_or_raise(dialect)
    fault = f"this is not {DIALECTS[dialect]}'s syntax. Correct the SQL there."
    try:
        tokens = rules.tokenize(sql)
        for token, following in zip(tokens, [*tokens[1:], tokens[-1]], strict=True):
            if token.text.lower() in PLAIN_NAMES and token.token_type.name == token.text.upper():
                token.token_type = TokenType.VAR
            casts = dialect == "bigquery" and token.token_type == TokenType.DCOLON
            bare = token.token_type == TokenType.L_PAREN and following.token_type == TokenType.FROM
            if casts or bare or tokens[0].token_type == TokenType.FROM:
                raise Refusal(fault, token.line)
        return _parser(dialect)(dialect=rules).parse(tokens, sql)[0]
    except ParseError as error:
        where = error.errors[0] if error.errors else {}
        near = str(where.get("highlight"))[:40]
        raise Refusal(f"at or near '{near}', {fault}", where.get("line")) from None
    except TokenError:
        raise Refusal("a quotation is never closed. Correct the SQL.") from None


def line_of(node: Node) -> int | None:
    return min((part.meta["line"] for part in node.walk() if "line" in part.meta), default=None)


def only(node: Node, *known: str) -> None:
    """Refuse a node that has any part but those which its rule reads."""
    for part, value in node.args.items():
        if value and part not in known:
            refusal = untranslatable(f"{part.strip('_').upper()} in {node.key.upper()}", valid=False)
            refusal.line = line_of(value if isinstance(value, exp.Expr) else node)
            raise refusal


def spelling(identifier: Node, dialect: str) -> str:
    """A name as its database compares it."""
    return str(identifier.name if dialect == "postgres" and identifier.args.get("quoted") else identifier.name.lower())


def sources(node: Node, dialect: str, steps: frozenset[str] = frozenset()) -> Iterator[tuple[str, str, int | None]]:
    """The schema, name and line of each table that a query reads, apart from its own steps."""
    if (
        isinstance(node, exp.Table)
        and isinstance(node.this, exp.Identifier)
        and (node.db or spelling(node.this, dialect) not in steps)
    ):
        yield node.db.lower(), node.name.lower(), line_of(node.this)
    clause = node.args.get("with_")
    for step in clause.expressions if clause else []:
        own = steps | {spelling(step.args["alias"].this, dialect)}
        yield from sources(step.this, dialect, own if clause.args.get("recursive") else steps)
        steps = own
    for child in node.iter_expressions():
        if child is not clause:
            yield from sources(child, dialect, steps)
