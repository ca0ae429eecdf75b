"""Early limits on treatment, which a study reads whenever the data has them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from orthohet.database.concepts import tables_behind
from orthohet.database.opening import Database, open_database
from orthohet.database.spelling import Recode
from orthohet.database.store import Source
from orthohet.errors import Caution, InputError

CONCEPT = "treatment_limits"


@contextmanager
def open_with_limits(
    data: Path, names: list[str], scratch: Path, allow_subset: bool, recode: Recode | None = None
) -> Iterator[Database]:
    """``open_database``, with the limits if they can be read. A fault that only they have is a warning."""
    with ExitStack() as stack:
        database, said = None, []
        if CONCEPT not in names and all(map(Source(data).has, tables_behind([CONCEPT]))):
            try:
                database = stack.enter_context(open_database(data, [*names, CONCEPT], scratch, allow_subset, recode))
            except InputError as error:
                said = [Caution("Limits on treatment are left out, as carePlanGeneral cannot be read.", str(error))]
        database = database or stack.enter_context(open_database(data, names, scratch, allow_subset, recode))
        database.cautions.extend(said)
        yield database
