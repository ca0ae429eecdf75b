"""`orthohet sql`."""

import os
from itertools import islice
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from orthohet.cli import terminal
from orthohet.cli.flags import Positive
from orthohet.runs.options import Dialect
from orthohet.runs.progress import plain, progress


def sql(
    query: Annotated[str, Parameter(allow_leading_hyphen=True)],
    /,
    *,
    data: Path | None = None,
    table: Path | None = None,
    dialect: Dialect | None = None,
    queries: Path | None = None,
    out: Path | None = None,
    rows: Positive = 40,
    config: Path | None = None,
    allow_subset: bool | None = None,
) -> None:
    """Run a query over eICU or MIMIC-IV and the concepts, or your own files. Try "SHOW TABLES" and "DESCRIBE stays".

    Args:
        query: The SQL itself, a .sql file, or a shipped cohort.
        data: The folder, zip or database file of eICU or MIMIC-IV. Without it, built-in synthetic data.
        table: Your own file, or a folder or zip of them. Each is a table named after it.
        dialect: The SQL that the query is written in.
        queries: A folder of .sql files that the query may use by name.
        out: A new .csv or .parquet file for all the rows. Only you can read it.
        rows: How many rows to show.
        config: A study's TOML file, for its data and how to read it. Flags win over it.
        allow_subset: Accept tables that were cut down on purpose.
    """
    from orthohet.database import rows as output
    from orthohet.database.cohortfile import CohortFile, read_cohort
    from orthohet.files.private import check_new, private_file
    from orthohet.report.words import plural
    from orthohet.runs.explore import session
    from orthohet.runs.inputs import source_of
    from orthohet.runs.settings import resolve

    settings = resolve(
        config, draft=True, data=data, table=table, dialect=dialect, queries=queries, allow_subset=allow_subset
    )
    if out:
        check_new(out, settings.data or settings.table)
    named = len(query.split()) == 1 or query.lower().endswith(".sql") or os.path.isfile(query)  # noqa: PTH113
    source = source_of(settings)
    file = CohortFile(query, read_cohort(query, source.catalog.cohorts)) if named else CohortFile("The query", query)
    with session(settings, source) as opened, opened.running(file, lambda text: progress(f"Warning: {text}")) as ready:
        synthetic = opened.synthetic
        if out:
            with private_file(out) as partial:
                count = output.write_file(*ready, partial)
            holds = "are synthetic" if synthetic else "fall under the data's use agreement"
            return terminal.say(f"Wrote {plural(count, 'row')} to {out}. They {holds}.")
        header, found = output.fetch(*ready)
        first = list(islice(found, rows + 1))
    cells = [["NULL" if value is None else output.shown(value) for value in row] for row in first[:rows]]
    caption = (
        f"The first {plural(rows, 'row')}; for more, use --rows or --out"
        if len(first) > rows
        else plural(len(first), "row")
    )
    terminal.say(f"{caption}{' (synthetic data)' if synthetic else ''}.")
    lines = [[" ".join(plain(cell).split("\n")) for cell in row] for row in [header, *cells]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in [lines[0], ["-" * width for width in widths], *lines[1:]]:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
