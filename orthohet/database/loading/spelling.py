"""Spell a table's values as its catalog declares them."""

import re

from orthohet.database.catalog import Catalog, Table
from orthohet.errors import InputError, suggest
from orthohet.files.csvfile import BLANKS, NOT_A_VALUE

Recode = dict[str, dict[str, str]]
"""For each column, what to read a value as."""
TRUTHS = (("t", "true", "yes", "1"), ("f", "false", "no", "0"))
"""The words for true and false in which a database may export a column."""


def how_to_recode(column: str, example: str) -> str:
    return (
        f'To map the value, put recode.{column} = {{ "the value" = "{example}" }} in the file of settings that '
        '--config names. To drop it, map it to "".'
    )


class Choices:
    """Reads a column with a closed list of values, letter case and spaces aside."""

    def __init__(self, table: Table, column: str, recode: Recode) -> None:
        self.column = column
        self.listed = table.choices[column]
        self.strict = column in table.decides
        self.expected = table.described.get(column) or ", ".join(self.listed)
        self.spellings = dict.fromkeys(NOT_A_VALUE, "") | {_bare(choice): choice for choice in ["", *self.listed]}
        for words in TRUTHS:
            for choice in self.listed:
                if choice.lower() in words[:3]:
                    self.spellings |= dict.fromkeys(words, choice)
        targets = recode.get(column, {})
        if wrong := [target for target in targets.values() if _bare(target) not in self.spellings]:
            raise InputError(
                f"The setting recode maps a value of {column} to '{wrong[0]}'.{suggest(wrong[0], self.listed)} "
                f'Map it to "" or to one of: {self.expected}.'
            )
        self.spellings |= {_bare(value): self.spellings[_bare(target)] for value, target in targets.items()}
        self.dropped = {_bare(value) for value, target in targets.items() if not target and column in table.filled}

    def drops_row(self, value: str) -> bool:
        """Whether a value's row goes, because it is mapped to a blank in a column that every row needs."""
        return _bare(value) in self.dropped

    def __call__(self, value: str) -> str:
        found = self.spellings.get("" if value.strip() in BLANKS else _bare(value))
        if found is None and self.strict:
            raise ValueError(
                f"has an unknown spelling; it must be blank or one of: {self.expected}. "
                + how_to_recode(self.column, self.listed[-1])
            )
        return value.strip() if found is None else found


def _bare(value: str) -> str:
    return re.sub(r"\s|[.,]0+\s*$", "", value.lower())


def checked_recode(catalog: Catalog, recode: Recode) -> Recode:
    """Refuse a slip in the setting before any file is read. Returns it with its columns in lower case."""
    owners = {column: table for table in catalog.tables.values() for column in table.choices}
    recode = {column.lower(): mapping for column, mapping in recode.items()}
    for column, mapping in recode.items():
        if column not in owners:
            raise InputError(
                f"The setting recode names '{column}', which has no closed list of values.{suggest(column, owners)} "
                f"Choose from: {', '.join(owners)}."
            )
        if any(value.strip() in BLANKS for value in mapping):
            raise InputError(f"The setting recode maps a blank in {column}. Fill blanks in the cohort's SQL instead.")
        Choices(owners[column], column, recode)
    return recode
