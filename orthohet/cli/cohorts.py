"""`orthohet cohorts`."""

from pathlib import Path


def cohorts(name: str | None = None, /, *, data: Path | None = None) -> None:
    """List the shipped cohorts, or print one to copy.

    Args:
        name: The cohort to print.
        data: The folder, zip or database file of eICU or MIMIC-IV. Without it, the cohorts are eICU's.
    """
    from orthohet.database.cohortfile import read_cohort, shipped

    package = "orthohet.cohorts"
    if data is not None:
        from orthohet.sources.recognise import recognise

        package = recognise(data).catalog.cohorts
    if name is not None:
        print(read_cohort(name, package), end="")
        return
    for known, sql in shipped(package).items():
        print(f"{known:12}{sql.splitlines()[0].removeprefix('-- ')}")
