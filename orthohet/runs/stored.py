"""Patient-level values between steps: Parquet, arrays and JSON in the run's private folder, handed on by path."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from orthohet.errors import InputError
from orthohet.inference.families import Array
from orthohet.study.cohort import Cohort
from orthohet.study.model import FitOptions, Study

FRAMES = ("stays", "covariates", "adjusters", "attrition")
PLAIN: dict[str, Any] = {"compression": None, "use_dictionary": False, "write_statistics": False}


@dataclass(frozen=True)
class StoredStudy:
    folder: Path
    options: FitOptions


def store_study(study: Study, folder: Path) -> StoredStudy:
    parts = vars(study.cohort).copy()
    for name in FRAMES:
        parts.pop(name).to_parquet(folder / f"{name}.parquet", **PLAIN)
    (folder / "cohort.json").write_text(json.dumps(parts), encoding="utf-8")
    return StoredStudy(folder, study.options)


@lru_cache(maxsize=1)
def load_study(stored: StoredStudy) -> Study:
    """Read a stored study, once in each process, so that its steps share the encoded covariates."""
    if not stored.folder.is_dir():
        raise InputError(
            f"A worker cannot read {stored.folder}. Set ORTHOHET_CACHE to a folder that all workers share."
        )
    frames = {name: _read(stored.folder / f"{name}.parquet") for name in FRAMES}
    frames["adjusters"] = frames["adjusters"].reindex(frames["stays"].index)  # with no column, Parquet keeps no rows
    return Study(Cohort(**frames, **json.loads((stored.folder / "cohort.json").read_bytes())), stored.options)


def store_arrays(arrays: dict[str, Any], path: Path) -> Path:
    np.savez(path, **arrays)
    return path


def load_arrays(path: Path) -> dict[str, Array]:
    with np.load(path) as arrays:
        return dict(arrays)


def _read(path: Path) -> pd.DataFrame:
    with path.open("rb") as file:  # given a path, Arrow would take a folder named x=1 for a column
        return pd.read_parquet(file)
