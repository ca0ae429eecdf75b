"""Write synthetic patients as eICU's six files, with its columns and its traps."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
from isal import igzip
from numpy.typing import NDArray

from orthohet.database.connection import connect, literal
from orthohet.database.opening import SYNTHETIC_MARK
from orthohet.simulation import population
from orthohet.simulation.population import ETHNICITIES, PLANTED, Columns, Twist, expit, pick

UNIT_TYPES = {
    "Med-Surg ICU": 56,
    "MICU": 9,
    "CCU-CTICU": 8,
    "Neuro ICU": 7,
    "SICU": 6,
    "Cardiac ICU": 6,
    "CSICU": 5,
    "CTICU": 3,
}
NOTICE = """These files are SYNTHETIC. They have the format of the eICU database, and describe no real patient.
orthohet synth made them with --stays {stays} --seed {seed}. The planted log odds ratios against Caucasian patients:
{planted}
"""


def write_synthetic(folder: Path, stays: int, seed: int, edition: int = 2) -> None:
    """Fill ``folder``, which must exist. ``synth.sql`` turns the drawn stays into eICU's tables.

    ``edition=1`` writes the first release's files, on which its stored runs can be reproduced.
    """
    drawn = _draw(np.random.default_rng(seed), stays, edition)
    with connect(folder / "spill") as database:
        database.execute("SET preserve_insertion_order = true")
        database.register("drawn", pyarrow.table({k: pyarrow.array(v, from_pandas=True) for k, v in drawn.items()}))
        database.execute(Path(__file__).with_suffix(".sql").read_text(encoding="utf-8"))
        for (table,) in database.execute("SELECT view_name FROM duckdb_views() WHERE schema_name = 'eicu'").fetchall():
            plain = folder / f"{table}.csv"
            database.execute(f"COPY (FROM eicu.{table}) TO {literal(plain)} (HEADER)")
            with plain.open("rb") as text, igzip.IGzipFile(f"{plain}.gz", "wb", compresslevel=2, mtime=0) as packed:
                shutil.copyfileobj(text, packed, 1 << 20)
            plain.unlink()
    planted = "\n".join(f"  {ethnicity}, {diagnosis}: {effect}" for (ethnicity, diagnosis), effect in PLANTED.items())
    (folder / "SYNTHETIC.txt").write_text(NOTICE.format(stays=stays, seed=seed, planted=planted), encoding="utf-8")


def _draw(rng: np.random.Generator, n: int, edition: int) -> Columns:
    """Rows run in each person's true order. The ids are shuffled, so that they do not."""
    row = np.arange(n)

    def chance(p: float) -> NDArray[Any]:
        return rng.random(n) < p

    def first_row(starts: NDArray[Any]) -> NDArray[Any]:
        return np.maximum.accumulate(np.where(starts, row, 0))

    kind = np.where(row == 0, 0, rng.choice(4, n, p=[0.68, 0.14, 0.11, 0.07]))  # person, return, stepdown, readmission
    admission = first_row(kind <= 1)
    person = first_row(kind == 0)
    people = population.draw_people(rng, pick(rng, ETHNICITIES, n), Twist(), edition)
    people |= {name: people[name][person] for name in ("ethnicity", "age", "female", "hospital")}
    child = chance(0.003)[person]
    people["age"] = np.where(child, rng.integers(1, 18, n)[person], people["age"])
    recorded_otherwise = (kind == 1) & chance(0.01)
    people["ethnicity"] = np.where(recorded_otherwise[admission], "Other/Unknown", people["ethnicity"])
    stays = population.draw_stays(rng, people, Twist())
    died = population.draw_deaths(rng, stays, PLANTED)[admission]
    person = first_row((kind == 0) | ((kind == 1) & np.roll(died, 1)))  # the dead do not come back
    stepdown_first = ((np.roll(kind, -1) == 2) & (kind <= 1) & chance(0.2))[admission]
    visit = row - admission + 1
    visit = np.where(stepdown_first & (visit <= 2), 3 - visit, visit)
    last = np.append(admission[1:] != admission[:-1], True)
    lone_stepdown = (kind <= 1) & last & chance(0.02)
    stepdown = (kind == 2) | lone_stepdown
    diagnosed = ~stepdown & ~chance(0.025)
    stay_ids = 100_000 + rng.permutation(n)
    stays |= {
        "stay": stay_ids,
        "admission": 100_000 + rng.permutation(n)[admission],
        "person": np.char.add(SYNTHETIC_MARK, rng.permutation(n)[person].astype(str)).astype(object),
        "hospital": stays["hospital"] + 1,
        "age": np.where(chance(0.0005)[person], np.nan, stays["age"]),
        "female": np.where(chance(0.001)[person], np.nan, stays["female"]),
        "year": np.where(admission == person, 2014 + chance(0.48)[person], 2015),
        "visit": visit,
        "admit_offset": -(rng.geometric(1 / 400, n)[admission] + 2_000 * (visit - 1)),
        "stay_type": np.where(stepdown, "stepdown/other", np.where(kind == 3, "readmit", "admit")).astype(object),
        "unit_type": pick(rng, {name: float(share) for name, share in UNIT_TYPES.items()}, n),
        "died": died,
        "status_known": ~chance(0.009)[admission],
        "died_in_unit": (died & last & chance(0.73)) | chance(0.0003),
        "diagnosed": diagnosed,
        "has_variables": diagnosed & ~np.isnan(stays["ventilated"]),
        "predicted": expit(stays["apache_log_odds"]),
        "unit_days": rng.lognormal(0.5, 0.9, n),
        "ward_days": rng.lognormal(1.0, 0.9, n),
        "height": np.where(chance(0.02), np.nan, np.round(rng.normal(170, 11, n)[person], 1)),
        "weight": np.where(chance(0.08), np.nan, np.round(rng.lognormal(4.38, 0.28, n)[person], 1)),
        "minute": rng.integers(0, 1440, n),
        "noise": rng.lognormal(0, 0.15, n),
    }
    return {name: values[np.argsort(stay_ids)] for name, values in stays.items()}
