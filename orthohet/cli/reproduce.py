"""`orthohet reproduce`."""

import sys
from pathlib import Path

from orthohet.cli.terminal import say
from orthohet.runs.progress import progress


def reproduce(run: Path, /, *, data: Path | None = None, table: Path | None = None) -> None:
    """Run a study again from its run.json, and say whether the tables agree. The exit status is 1 if not.

    Args:
        run: The run's folder, or its run.json.
        data: The folder or zip of eICU or MIMIC-IV. The default is where the run found it.
        table: The table of a run that was made with --table, if it has moved.
    """
    from orthohet.runs.reproduce import reproduce

    outcome = reproduce(run, table or data, progress)
    nearly = " to within one in their last, rounded digit" if outcome.rounded else " to five decimal places"
    how = ", byte for byte" if outcome.exact else nearly
    say("The tables differ." if outcome.faults else f"The tables agree{how}.")
    for line in outcome.faults + outcome.notes:
        say(f"- {line}")
    if outcome.faults:
        sys.exit(1)
