"""`orthohet compare`."""

from pathlib import Path

from orthohet.cli import terminal
from orthohet.cli.flags import REPORTS
from orthohet.cli.terminal import say


def compare(*runs: Path, out: Path = REPORTS / "comparison") -> None:
    """Show which findings survive a change of cohort or method, or come again in other data.

    Args:
        runs: The folders of two or more runs. If they are two, on different data, the first's findings are looked up
            in the second.
        out: The folder for the tables and the figure.
    """
    from orthohet.runs.compare import write_compared

    lines, sheet = write_compared(list(runs), out)
    for line in lines:
        say(line)
    if sheet.rows:
        terminal.sheet(sheet)
    say(f"Comparison: {out}")
