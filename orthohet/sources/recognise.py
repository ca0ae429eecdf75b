"""Tell eICU from MIMIC-IV by their files."""

from contextlib import suppress
from pathlib import Path

from orthohet.database.loading.spelling import Recode
from orthohet.database.loading.store import REMEDY, NotFound
from orthohet.errors import InputError
from orthohet.sources.eicu.data import Eicu
from orthohet.sources.mimic.data import Mimic


def recognise(location: Path, allow_subset: bool = False, recode: Recode | None = None) -> Eicu | Mimic:
    """The source whose table of stays is in this folder, zip or database file."""
    found: list[Eicu | Mimic] = []
    for kind in (Eicu, Mimic):
        with suppress(NotFound):
            found.append(kind(location, allow_subset, recode))
    found = [source for source in found if source.has(source.catalog.stays)]
    if len(found) > 1:
        places = " and ".join(f"{source.catalog.name} in {source.folder}" for source in found)
        raise InputError(f"{location} holds both {places}. Point --data at one of them.")
    if not found:
        raise InputError(
            f"{location} has no table patient, as eICU has, and no table icustays, as MIMIC-IV has "
            f"(.csv.gz, .csv or .parquet). {REMEDY}"
        )
    return found[0]
