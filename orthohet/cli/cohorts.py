"""`orthohet cohorts`."""


def cohorts(name: str | None = None, /) -> None:
    """List the shipped cohorts, or print one to copy.

    Args:
        name: The cohort to print.
    """
    from orthohet.database.cohortfile import read_cohort, shipped

    if name is not None:
        print(read_cohort(name), end="")
        return
    for known, sql in shipped().items():
        print(f"{known:12}{sql.splitlines()[0].removeprefix('-- ')}")
