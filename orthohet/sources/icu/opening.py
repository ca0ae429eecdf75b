"""Open a source for a study, with the optional concepts that its checks can use."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from orthohet.database.opening import Database, Source
from orthohet.errors import Caution, InputError

TREATMENT_LIMITS = "treatment_limits"


@contextmanager
def open_for_study(source: Source, names: list[str], scratch: Path, helpful: Sequence[str] = ()) -> Iterator[Database]:
    """Open a source, with the limits on treatment and the ``helpful`` concepts if they can be read.

    A fault that only those have is a warning.
    """
    optional = [name for name in dict.fromkeys([*helpful, TREATMENT_LIMITS]) if name not in names]
    optional = [name for name in optional if all(map(source.has, source.catalog.tables_behind([name])))]
    with ExitStack() as stack:
        try:
            database = stack.enter_context(source.open([*names, *optional], scratch))
        except InputError:
            if not optional:
                raise
            faults = _faults(source, names, optional, scratch)
            readable = [name for name in optional if name not in faults]
            database = stack.enter_context(source.open([*names, *readable], scratch))
            database.cautions.extend(faults.values())
        yield database


def _faults(source: Source, names: list[str], optional: list[str], scratch: Path) -> dict[str, Caution]:
    """Try each optional concept alone, and give a warning for each that cannot be read."""
    faults = {}
    for concept in optional:
        try:
            with source.open([*names, concept], scratch):
                pass
        except InputError as error:
            what = "Limits on treatment are" if concept == TREATMENT_LIMITS else f"The concept {concept} is"
            table = source.catalog.tables_behind([concept])[0]
            faults[concept] = Caution(f"{what} left out, as {table} cannot be read.", str(error))
    return faults
