"""A query's result, which explains the errors that DuckDB meets only when it reads the rows."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import duckdb

Guard = Callable[[bool], AbstractContextManager[None]]
"""Explains the errors within. It is told whether their positions are those of the user's own query."""


class Answer:
    """A DuckDB relation or cursor, with all its methods. Its errors are InputErrors, and quote no patient's row."""

    def __init__(self, result: Any, guard: Guard, original: bool = True) -> None:
        self._result = result
        self._guard = guard
        self._original = original

    def _call(self, function: Callable[..., Any], /, *args: Any, **named: Any) -> Any:
        own = self._original and not any(isinstance(value, str | Answer) for value in (*args, *named.values()))
        with self._guard(own):
            found = function(*map(_bare, args), **{name: _bare(value) for name, value in named.items()})
        if isinstance(found, duckdb.DuckDBPyRelation | duckdb.DuckDBPyConnection):
            return Answer(found, self._guard, original=False)
        return found

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = self._call(partial(getattr, self._result, name))
        return partial(self._call, found) if callable(found) else found

    def __dir__(self) -> list[str]:
        return dir(self._result)

    def __getitem__(self, column: str) -> Any:
        return self._call(self._result.__getitem__, column)

    def __contains__(self, column: str) -> bool:
        return column in self._result

    def __len__(self) -> int:
        return int(self._call(len, self._result))

    def __bool__(self) -> bool:
        return bool(self._call(bool, self._result))

    def __repr__(self) -> str:
        return str(self._call(repr, self._result))

    def __arrow_c_stream__(self, requested_schema: object = None) -> Any:
        return self._call(self._result.__arrow_c_stream__, requested_schema)


def _bare(value: Any) -> Any:
    return value._result if isinstance(value, Answer) else value
