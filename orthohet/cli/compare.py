"""`orthohet compare`."""

from pathlib import Path

from orthohet.cli import terminal
from orthohet.cli.flags import REPORTS
from orthohet.cli.terminal import say


def compare(*runs: Path, out: Path = REPORTS / "comparison") -> None:
    """Show which findings survive a change of cohort or method.

    Args:
        runs: The folders of two or more runs.
        out: The folder for the table and the figure.
    """
    from orthohet.files import cache
    from orthohet.report.page import write_comparison
    from orthohet.results.storage import write_csv
    from orthohet.runs.archive.folders import check_destination, publish
    from orthohet.runs.archive.record import read_record
    from orthohet.runs.compare import comparison_table

    check_destination(out, "compare")
    table = comparison_table(list(runs))
    with cache.scratch() as folder:
        write_csv(table, folder / "comparison.csv")
        sheet = write_comparison(table, list(map(read_record, runs)), folder)
        publish(folder, out, "compare")
    if len(table):
        terminal.sheet(sheet)
    else:
        say("None of the runs has a finding.")
    say(f"Comparison: {out}")
