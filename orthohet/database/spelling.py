"""Find an eICU file's header, and spell its values as the schema declares them."""

import csv
import re
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from orthohet.database.catalog import TABLES, Table
from orthohet.errors import InputError, suggest
from orthohet.files.csvfile import BLANKS, NOT_A_VALUE, Layout, Numbers, records

Recode = dict[str, dict[str, str]]
"""For each column, what to read a value as."""
TRUTHS = (("t", "true", "yes", "1"), ("f", "false", "no", "0"))
"""A database that typed a column as boolean exports it in its own words."""


def how_to_recode(column: str, example: str) -> str:
    return (
        f'To map the value, put recode.{column} = {{ "the value" = "{example}" }} in the file of settings that '
        '--config names. To drop it, map it to "".'
    )


class Choices:
    """Reads a column with a closed list of values, letter case and spaces aside."""

    def __init__(self, table: Table, column: str, recode: Recode) -> None:
        self.column, self.listed, self.strict = column, table.choices[column], column in table.decides
        self.expected = "a whole number of years or '> 89'" if column == "age" else ", ".join(self.listed)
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
        """A column that every row needs cannot be made blank, so there the row goes."""
        return _bare(value) in self.dropped

    def __call__(self, value: str) -> str:
        found = self.spellings.get("" if value.strip() in BLANKS else _bare(value))
        if found is None and self.strict:
            raise ValueError(
                f"has an unknown spelling; it must be blank or one of: {self.expected}. "
                + how_to_recode(self.column, self.listed[-1] if self.column != "age" else "> 89")
            )
        return value.strip() if found is None else found


def _bare(value: str) -> str:
    return re.sub(r"\s|[.,]0+\s*$", "", value.lower())


def checked(recode: Recode) -> Recode:
    """The setting with its columns in lower case. A slip in it is refused before any file is read."""
    owners = {column: table for table in TABLES.values() for column in table.choices}
    recode = {column.lower(): values for column, values in recode.items()}
    for column, values in recode.items():
        if column not in owners:
            raise InputError(
                f"The setting recode names '{column}', which has no closed list of values.{suggest(column, owners)} "
                f"Choose from: {', '.join(owners)}."
            )
        if any(value.strip() in BLANKS for value in values):
            raise InputError(f"The setting recode maps a blank in {column}. Fill blanks in the cohort's SQL instead.")
        Choices(owners[column], column, recode)
    return recode


def find_header(path: Path, table: Table, name: str, earlier: Layout | None = None) -> Layout:
    """The header is the first line that names a known column, so a title above it does no harm.

    ``earlier`` is the layout of the table's first shard, which a later one takes if it has no header.
    """
    known = {*table.needed, *table.numbers, *table.choices}
    with path.open(encoding="utf-8") as text:
        lines = list(islice(text, 30))
    for number, line in enumerate(lines, 1):
        for delimiter in ",;\t|":
            columns = [_column_name(field, known) for field in line[:20_000].split(delimiter)]
            if len(columns) < 2 or not known.intersection(columns) or (earlier and table.link not in columns):
                continue
            if missing := [column for column in table.needed if column not in columns]:
                raise InputError(f"{name} has no column {', '.join(missing)}. Export the table with all its columns.")
            if twice := [column for column in columns if column and columns.count(column) > 1]:
                raise InputError(f"{name} has two columns named {twice[0]}. Remove one.")
            if earlier and {*columns, ""} != {*earlier.columns, ""}:
                raise InputError(f"{name} has other columns than the table's first shard. Export the table again.")
            return Layout(delimiter, number, columns)
    if earlier and lines:
        return Layout(earlier.delimiter, 0, earlier.columns)
    problem = f"has no header line with the column {table.link}" if lines else "is empty"
    raise InputError(f"{name} {problem}. Download it again, or export it with its header.")


def _column_name(field: str, known: set[str]) -> str:
    name = field.strip().strip("\"'\ufeff").strip().lower()
    bare = re.sub(r"[\W_]", "", name)
    return "" if re.fullmatch(r"unnamed\d*|index(level\d+)?", bare) else bare if bare in known else name


def repair(
    path: Path, target: Path, layout: Layout, table: Table, name: str, wanted: list[str], recode: Recode
) -> None:
    """Rewrite the ``wanted`` columns of an irregular file as plain CSV with no header, or name its first bad line."""
    numbers, link = Numbers(), layout.columns.index(table.link)
    readers = [(layout.columns.index(column), column, _reader(table, column, numbers, recode)) for column in wanted]
    with target.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out, lineterminator="\n")
        for line, row in records(path, layout, name):
            if not row[link][:1].isdigit() and _column_name(row[link], {table.link}) == table.link:
                continue  # the header again, as when shards are joined end to end
            cleaned = []
            for i, column, read in readers:
                value = row[i].strip()
                try:
                    cleaned.append("" if value in BLANKS else read(value))
                    if not cleaned[-1] and column in table.filled:
                        raise ValueError("is blank, and every row needs it")
                except ValueError as error:
                    remedy = " Or correct that line." if column in table.decides else ". Correct that line."
                    raise InputError(f"{name}, line {line}: {column} {error}{remedy}") from None
            writer.writerow(cleaned)
    numbers.check_unambiguous(layout, name)


def _reader(table: Table, column: str, numbers: Numbers, recode: Recode) -> Callable[[str], str]:
    if column not in table.choices:
        kind = table.kind(column)
        return str if kind == "text" else numbers.integer if kind == "integer" else numbers.number
    choices = Choices(table, column, recode)
    # A choice is only checked here. It is respelt when the copy is read, so that no value is recoded twice.
    return lambda value: value if choices(value) or choices.drops_row(value) else ""
