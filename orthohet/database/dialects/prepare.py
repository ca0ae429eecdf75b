"""Make a file ready to run, and warn wherever the database that it was written for might give other rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import duckdb

from orthohet.database.catalog import STAY, TABLES
from orthohet.database.cohortfile import CohortFile, shipped
from orthohet.database.dialects.assemble import Assembly
from orthohet.database.dialects.program import reading
from orthohet.database.dialects.refusal import NAMES, Refusal
from orthohet.database.exclusions import kept, matching
from orthohet.database.opening import Database
from orthohet.database.selection import NUMERIC, explained
from orthohet.errors import Caution, InputError

CHOOSE = "Pass --dialect postgres if it was written for PostgreSQL, or --dialect duckdb to keep this reading."
INVALID = (duckdb.BinderException, duckdb.CatalogException, duckdb.ConversionException)


@dataclass(frozen=True)
class Digest:
    """What tells two results apart: the number of rows, and sums of hashes of their stays and of their values."""

    rows: int
    stays: int | None
    values: int | None


def prepare(database: Database, file: CohortFile, exclude: Sequence[str] = ()) -> CohortFile:
    """The file as one SELECT for DuckDB. Warnings are added to the database's. ``exclude`` names its flags."""
    program = file.program
    assembly = Assembly(database, program)
    said = [Caution(reading(_called(s.file), s.dialect, s.sign)) for s in program.steps if s.sign]
    ready: CohortFile = assembly.result
    # A query that reads a concept was written for orthohet.
    portable = program.names and all(name.lower() in TABLES for name in program.names)
    if program.undeclared and portable and file.sql not in shipped().values():
        other = Assembly(database, replace(file, dialect="postgres").program) if _readable(file) else None
        if other and _only_postgres(database, ready, other, exclude, said):
            assembly, ready = other, other.result
            said.append(Caution(reading(_called(file), "postgres", "it fails in DuckDB's")))
    database.cautions.extend(dict.fromkeys([*said, *assembly.cautions, *_doubts(assembly, file)]))
    return ready


def _called(file: CohortFile) -> str:
    """Warnings reach the page, where the user's folders have no place."""
    return "The query" if file.exploring else f"The SQL of {file.name.replace(chr(92), '/').rsplit('/')[-1]}"


def _readable(file: CohortFile) -> bool:
    try:
        return bool(replace(file, dialect="postgres").program)
    except InputError:
        return False


def _only_postgres(
    database: Database, native: CohortFile, other: Assembly, exclude: Sequence[str], said: list[Caution]
) -> bool:
    """Whether only PostgreSQL's reading runs. If both do, and differ, that is ``said``."""
    connection, name = database.connection, _called(native)
    try:
        there = _digest(connection, other.result, exclude)
    except InputError as error:
        if isinstance(error.__cause__, Refusal) and error.__cause__.valid:
            said.append(Caution(f"{name} was read as DuckDB's, and could not be compared with PostgreSQL's. {CHOOSE}"))
        return False
    except duckdb.Error:
        return False
    with explained(connection, native):
        try:
            here = _digest(connection, native, exclude)
        except INVALID:
            return True
        except duckdb.InvalidInputException:
            return False  # running it gives the same error, with its line
        if here == there or (here.rows == there.rows and _other_order(other, exclude) not in (None, there)):
            return False
    what, unit = ("give other rows", "rows") if here.stays is None else ("select other stays", "stays")
    if (here.rows, here.stays) == (there.rows, there.stays):
        said.append(Caution(f"{name} was read as DuckDB's. PostgreSQL would give other values. {CHOOSE}"))
    else:
        counts = f"It gives {here.rows:,} {unit} here, and {there.rows:,} in PostgreSQL."
        said.append(Caution(f"{name} was read as DuckDB's. PostgreSQL would {what}. {CHOOSE}", counts))
    return False


def _doubts(assembly: Assembly, file: CohortFile) -> list[Caution]:
    said, dialects = [], {step.dialect for step in assembly.program.steps}
    source = NAMES["bigquery" if "bigquery" in dialects else "postgres"]
    with explained(assembly.database.connection, assembly.result):
        if (other := _other_order(assembly)) and other != _digest(assembly.database.connection, assembly.result):
            said.append(
                f"{_called(file)} picks among rows that tie in its order, and its result depends on the pick, so "
                f"{source} may give other rows. Here the pick is arbitrary but fixed. Add an id to each ORDER BY."
            )
    foreign = [step for step in assembly.program.steps if step.dialect != "duckdb"]
    read = {name for step in foreign for name in step.reads.values() if isinstance(name, str)}
    if concepts := sorted(name for name in read if name.lower() not in TABLES):
        said.append(
            f"{_called(file)} reads orthohet's own definition of {', '.join(concepts)}. "
            "If its study has another, give the folder of that query with --queries."
        )
    if "collation" in assembly.doubts and "postgres" in dialects:
        said.append(
            f"{_called(file)} puts text in order. Here that goes by character code, as in PostgreSQL's C locale. "
            "Another locale may give other rows, as it ranks letter case and signs such as the > of '> 89' otherwise."
        )
    return [Caution(text) for text in said]


def _other_order(assembly: Assembly, exclude: Sequence[str] = ()) -> Digest | None:
    """The result with every tie broken the other way, if any had to be broken."""
    if "ties" not in assembly.doubts:
        return None
    return _digest(
        assembly.database.connection, Assembly(assembly.database, assembly.program, backwards=True).result, exclude
    )


def _digest(connection: duckdb.DuckDBPyConnection, file: CohortFile, exclude: Sequence[str] = ()) -> Digest:
    """Blind to what an analysis is blind to: the last digits, padding, and the two kinds of blank."""
    query = "".join(file.split)
    columns = [(row[0].lower(), row[1]) for row in connection.execute(f"DESCRIBE {query}").fetchall()]
    values, stay = [], ""
    for i, (name, kind) in enumerate(columns, 1):
        number = f"TRY_CAST(TRY_CAST(#{i} AS DOUBLE) AS FLOAT)::VARCHAR"
        text = f"nullif(trim(#{i}::VARCHAR), '')"
        if name == "teachingstatus":  # a boolean there, and t or f here
            number = f"TRY_CAST(#{i} AS BOOLEAN)::VARCHAR"
        values.append(number if NUMERIC.fullmatch(kind) else f"coalesce({number}, {text})")
        stay = f"hash(TRY_CAST(#{i} AS BIGINT))" if name == STAY else stay
    stays = f"coalesce(sum({stay}), 0)" if stay else "NULL"
    sums = f"count(*), {stays}, sum(hash(hash({', '.join(values)})))"
    flags = [flag for pattern in exclude for flag in matching([name for name, _ in columns], pattern)]
    return Digest(*connection.execute(f"SELECT {sums} FROM ({query}\n) AS selected WHERE {kept(flags)}").fetchall()[0])
