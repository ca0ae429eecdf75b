"""Tell eICU from MIMIC-IV by their files."""

from pathlib import Path

from orthohet.database.loading.spelling import Recode
from orthohet.database.loading.store import holds_stays, locate
from orthohet.errors import InputError
from orthohet.files.dbfile import DatabaseFile
from orthohet.files.file import File
from orthohet.sources.eicu.catalog import CATALOG as EICU
from orthohet.sources.eicu.data import Eicu
from orthohet.sources.mimic.catalog import CATALOG as MIMIC
from orthohet.sources.mimic.data import Mimic


def recognise(location: Path, allow_subset: bool = False, recode: Recode | None = None) -> Eicu | Mimic:
    """The source whose table of stays is nearest in this folder or zip, or is in this database file."""
    place = locate([EICU, MIMIC], location)
    if place.is_dir():
        eicu, mimic = (holds_stays(catalog, place) for catalog in (EICU, MIMIC))
    else:
        names = {name.lower() for _, name in DatabaseFile(File(place)).names}
        eicu, mimic = (catalog.stays in names for catalog in (EICU, MIMIC))
    if eicu and mimic:
        raise InputError(f"{place} has both eICU's patient and MIMIC-IV's icustays. Keep each database apart.")
    if not eicu and not mimic:
        raise InputError(f"{place} has no table patient or icustays. Add eICU or MIMIC-IV to it, as tables, not views.")
    return (Mimic if mimic else Eicu)(location, allow_subset, recode)
