"""Make a file ready to run, and warn wherever the database that it was written for might give other rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import duckdb

from orthohet.database.cohortfile import DIALECTS, CohortFile, shipped
from orthohet.database.connection import column_types
from orthohet.database.dialects.assemble import Assembled, Assembly
from orthohet.database.dialects.detect import POSTGRES_WORDS, SCRIPT
from orthohet.database.dialects.program import Program, reading
from orthohet.database.dialects.refusal import Refusal
from orthohet.database.exclusions import Flag, kept, matching
from orthohet.database.opening import Database
from orthohet.database.selection import NUMERIC, explained
from orthohet.errors import Caution, InputError, Notice

CHOOSE = "Pass --dialect postgres if it was written for PostgreSQL, or --dialect duckdb to keep this reading."
INVALID = (duckdb.BinderException, duckdb.CatalogException, duckdb.ConversionException)


class DialectCaution(Caution):
    """A warning that PostgreSQL might read the query otherwise. That can be why a cohort is empty."""


@dataclass(frozen=True)
class Digest:
    """What tells two results apart: the number of rows, and sums of hashes of their stays and of their values."""

    rows: int
    stays: int | None
    values: int | None


def prepare(
    database: Database, file: CohortFile, exclude: Sequence[str] = (), include: Sequence[str] = ()
) -> Assembled:
    """The file as one SELECT for DuckDB. Warnings are added to the database's. The rest name its flags."""
    flags = [*map(Flag, exclude), *(Flag(pattern, True) for pattern in include)]
    program = Program(database.catalog, file)
    assembly = Assembly(database, program)
    cautions = [Caution(reading(_subject(s.file), s.dialect, s.sign)) for s in program.steps if s.sign]
    cautions += map(Caution, program.notices)
    ready = assembly.result
    # A query that reads a concept was written for orthohet.
    portable = program.names and program.names.issubset(database.tables)
    if program.undeclared and portable and file.sql not in shipped(database.catalog.cohorts).values():
        other = _as_postgres(database, file)
        if other and _only_postgres(database, ready, other, flags, cautions):
            assembly = other
            ready = other.result
            cautions.append(Caution(reading(_subject(file), "postgres", "it fails in DuckDB's")))
    last = program.steps[-1]
    if last.sign == SCRIPT and portable and not POSTGRES_WORDS.search(file.sql):
        cautions += _unlike_duckdb(assembly, file, flags)
    database.cautions.extend(dict.fromkeys([*cautions, *assembly.cautions, *_warnings(assembly, file)]))
    return ready


def _subject(file: CohortFile) -> str:
    """Name a query for a warning. Warnings reach the page, where the user's folders have no place."""
    return "The query" if file.exploring else f"The SQL of {file.name.replace(chr(92), '/').rsplit('/')[-1]}"


def _as_postgres(database: Database, file: CohortFile) -> Assembly | None:
    try:
        return Assembly(database, Program(database.catalog, replace(file, dialect="postgres")))
    except InputError:
        return None


def _only_postgres(
    database: Database, native: CohortFile, other: Assembly, flags: Sequence[Flag], cautions: list[Caution]
) -> bool:
    """Whether only PostgreSQL's reading runs. If both do, and differ, a warning is added to ``cautions``."""
    name = _subject(native)
    try:
        there = _digest(database, other.result, flags)
    except InputError as error:
        if isinstance(error.__cause__, Refusal) and error.__cause__.valid:
            cautions.append(
                DialectCaution(
                    Notice(f"{name} was read as DuckDB's, and could not be compared with PostgreSQL's.", CHOOSE)
                )
            )
        return False
    except duckdb.Error:
        return False
    with explained(database, native):
        try:
            here = _digest(database, native, flags)
        except INVALID:
            return True
        except duckdb.InvalidInputException:
            return False  # running it gives the same error, with its line
        if here == there or (here.rows == there.rows and _other_order(other, flags) not in (None, there)):
            return False
    what, unit = ("give other rows", "rows") if here.stays is None else ("select other stays", "stays")
    if (here.rows, here.stays) == (there.rows, there.stays):
        cautions.append(
            DialectCaution(Notice(f"{name} was read as DuckDB's. PostgreSQL would give other values.", CHOOSE))
        )
    else:
        counts = f"It gives {here.rows:,} {unit} here, and {there.rows:,} in PostgreSQL."
        cautions.append(
            DialectCaution(Notice(f"{name} was read as DuckDB's. PostgreSQL would {what}.", CHOOSE), counts)
        )
    return False


def _unlike_duckdb(assembly: Assembly, file: CohortFile, flags: Sequence[Flag]) -> list[Caution]:
    """Warn if a script that may as well be DuckDB's would give other rows there."""
    database = assembly.database
    try:
        other = Assembly(database, Program(database.catalog, replace(file, dialect="duckdb")))
        there = _digest(database, other.result, flags)
        here = _digest(database, assembly.result, flags)
        if here == there or (here.rows == there.rows and _other_order(assembly, flags) not in (None, here)):
            return []
    except (InputError, duckdb.Error):
        return []
    counts = f"It gives {here.rows:,} rows here, and {there.rows:,} in DuckDB." if here.rows != there.rows else ""
    text = Notice(
        f"{_subject(file)} gives other rows in DuckDB's SQL.", "If it was written for that, pass --dialect duckdb."
    )
    return [Caution(text, counts)]


def _warnings(assembly: Assembly, file: CohortFile) -> list[Caution]:
    cautions: list[str] = []
    dialects = {step.dialect for step in assembly.program.steps}
    source = DIALECTS["bigquery" if "bigquery" in dialects else "postgres"]
    with explained(assembly.database, assembly.result):
        if (other := _other_order(assembly)) and other != _digest(assembly.database, assembly.result):
            fact = (
                f"{_subject(file)} picks among rows that tie in its order, and its result depends on the pick, so "
                f"{source} may give other rows. Here the pick is arbitrary but fixed."
            )
            cautions.append(Notice(fact, "Add an id to each ORDER BY."))
    foreign = [step for step in assembly.program.steps if step.dialect != "duckdb"]
    read = {name for step in foreign for name in step.reads.values() if isinstance(name, str)}
    if concepts := sorted(name for name in read if name not in assembly.database.tables):
        fact = f"{_subject(file)} reads orthohet's own definition of {', '.join(concepts)}."
        cautions.append(Notice(fact, "If its study has another, give the folder of that query with --queries."))
    if "collation" in assembly.doubts and "postgres" in dialects:
        cautions.append(
            f"{_subject(file)} puts text in order. Here that goes by character code, as in PostgreSQL's C locale. "
            "Another locale may give other rows, as it ranks letter case and signs such as > otherwise."
        )
    return [Caution(text) for text in cautions]


def _other_order(assembly: Assembly, flags: Sequence[Flag] = ()) -> Digest | None:
    """The result with every tie broken the other way, if any had to be broken."""
    if "ties" not in assembly.doubts:
        return None
    return _digest(assembly.database, Assembly(assembly.database, assembly.program, backwards=True).result, flags)


def _digest(database: Database, file: CohortFile, flags: Sequence[Flag] = ()) -> Digest:
    """Sum up a result, blind to what an analysis is blind to: the last digits, padding, and the two kinds of blank."""
    connection = database.connection
    catalog = database.catalog
    query = "".join(file.split)
    columns = column_types(connection, query)
    values = []
    stay = ""
    for i, (name, kind) in enumerate(columns, 1):
        number = f"TRY_CAST(TRY_CAST(#{i} AS DOUBLE) AS FLOAT)::VARCHAR"
        text = f"nullif(trim(#{i}::VARCHAR), '')"
        if any(
            name in table.build.get("boolean", []) for table in catalog.tables.values()
        ):  # a boolean there, and t or f here
            number = f"TRY_CAST(#{i} AS BOOLEAN)::VARCHAR"
        values.append(number if NUMERIC.fullmatch(kind) else f"coalesce({number}, {text})")
        stay = f"hash(TRY_CAST(#{i} AS BIGINT))" if name == catalog.stay else stay
    stays = f"coalesce(sum({stay}), 0)" if stay else "NULL"
    sums = f"count(*), {stays}, sum(hash(hash({', '.join(values)})))"
    names = [name for name, _ in columns]
    found = [Flag(name, flag.includes) for flag in flags for name in matching(names, flag.name)]
    return Digest(*connection.execute(f"SELECT {sums} FROM ({query}\n) AS selected WHERE {kept(found)}").fetchall()[0])
