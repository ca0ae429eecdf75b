"""A real PostgreSQL, on a private socket and with no TCP port, to compare translated queries with."""

import gzip
import math
import os
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

TYPES = [
    ("varchar", r"patient.uniquepid | infusiondrug.volumeoffluid | apachepredvar.admitdiagnosis"),
    ("bigint", r".*\.(nursingchart|vitalperiodic)id"),
    ("numeric(3, 0)", r"lab.labtypeid"),
    ("int", r".*(id|offset|seqno|seqnum|\.gtc|unitvisitnumber|score) | apachepatientresult.(preop|ptca).*"),
    ("boolean", r"hospital.teachingstatus"),
    ("numeric(10, 2)", r"patient\..*(height|weight)"),
    ("numeric(5, 1)", r"respiratorycare.cuffpressure"),
    (
        "numeric(11, 4)",
        r"admissiondrug.drugdosage | respiratorycare.*limit | lab.labresult | vitalperiodic.temperature",
    ),
    ("numeric(12, 4)", r"intakeoutput.*(total|numeric)"),
    ("smallint", r"patient.hospitaldischargeyear | apacheapsvar.(intubated|vent|dialysis|eyes|motor|verbal|meds)"),
    ("float8", r"apacheapsvar.* | apachepatientresult.*(los|days) | vitalaperiodic.* | vitalperiodic.st\d"),
    ("float8", r"apachepredvar.*(los|pao2|fio2|ejectfx|creatinine)"),
    ("smallint", r"apachepredvar.*"),
    ("int", r"vitalperiodic.*"),
    ("varchar", r".*"),
]
"""Column types in build-db/postgres of MIT-LCP/eicu-code; the first match holds. Kept apart from the translator's."""


def binaries() -> Path | None:
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), *map(Path, filter(None, [shutil.which("initdb")]))]
    return found[0].parent if found else None


@contextmanager
def postgres() -> Iterator[Any]:
    """A connection to a new server, in the C locale. It is stopped and removed afterwards."""
    import psycopg

    folder = binaries()
    user = "postgres" if os.geteuid() == 0 else None
    if not folder:
        raise SystemExit("PostgreSQL is not installed.")
    with tempfile.TemporaryDirectory(prefix="orthohet-postgres-") as home:
        if user:  # PostgreSQL refuses to run as root
            shutil.chown(home, user)

        def run(program: str, *arguments: str) -> None:
            command = [str(folder / program), "-D", f"{home}/data", *arguments]
            subprocess.run(command, check=True, capture_output=True, user=user, cwd=home)

        run("initdb", "--no-sync", "--locale=C", "--encoding=UTF8", "--auth=trust", "--username=oracle")
        options = f"-c listen_addresses='' -c unix_socket_directories={home} -c fsync=off -c jit=off"
        run("pg_ctl", "start", "--wait", "--log", f"{home}/log", "-o", options)
        try:
            with psycopg.connect(host=home, port=5432, user="oracle", dbname="postgres", autocommit=True) as connection:
                connection.execute("CREATE SCHEMA eicu_crd; SET search_path TO eicu_crd, public")
                yield connection
        finally:
            run("pg_ctl", "stop", "--wait", "--mode=immediate")


def load(connection: Any, data: Path, only: tuple[str, ...] = ()) -> None:
    """Copy in PhysioNet's files as the maintainers' script does."""
    for path in sorted(data.glob("*.csv.gz")):
        name = path.name.lower().removesuffix(".csv.gz")
        if only and name not in only:
            continue
        with gzip.open(path) as file:
            columns = [f"{c} {column_type(name, c)}" for c in file.readline().decode().strip().split(",")]
            connection.execute(f"CREATE TABLE eicu_crd.{name} ({', '.join(columns)})")
            with connection.cursor().copy(f"COPY eicu_crd.{name} FROM STDIN CSV") as copy:
                while block := file.read(1 << 20):
                    copy.write(block)
    connection.execute("ANALYZE")


def column_type(table: str, column: str) -> str:
    return next(kind for kind, pattern in TYPES if re.fullmatch(pattern, f"{table}.{column}", re.VERBOSE))


def same_value(a: Any, b: Any) -> bool:
    """Numbers may differ in their last digits. NULL is not ''."""
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(same_value, a, b))
    if isinstance(a, int | float | Decimal) and isinstance(b, int | float | Decimal):
        return math.isclose(a, b, rel_tol=1e-6 if _single(a) or _single(b) else 1e-11, abs_tol=1e-12) or (
            a != a and b != b
        )
    return bool(a == b)


def _single(number: Any) -> bool:
    """A real comes from DuckDB with the digits of a double."""
    return (
        isinstance(number, float)
        and number != round(number, 4)
        and struct.unpack("f", struct.pack("f", number))[0] == number
    )


def same_rows(ours: list[Any], theirs: list[Any]) -> bool:
    """In any order."""

    def key(row: Any) -> list[str]:
        return [f"{float(v) + 0.0:.5e}" if isinstance(v, float | Decimal) or type(v) is int else repr(v) for v in row]

    def full(row: Any) -> tuple[list[str], list[float]]:
        return key(row), [float(v) for v in row if isinstance(v, int | float | Decimal)]

    return same_value(*([list(row) for row in sorted(rows, key=full)] for rows in (ours, theirs)))
