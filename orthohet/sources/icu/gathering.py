"""Gather a cohort's columns, from what its query returns and from the concepts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from orthohet.database.attrition import Mask, Roster
from orthohet.database.catalog import Catalog
from orthohet.database.cohortfile import CohortFile
from orthohet.database.concepts import read_columns
from orthohet.database.connection import column_types, identifier
from orthohet.database.opening import Database
from orthohet.database.selection import NUMERIC
from orthohet.sources.icu.question import GROUPING, Question


@dataclass(frozen=True)
class Columns:
    """The columns at hand, by their names in the cohort. ``own`` has the query's."""

    database: Database
    roster: Roster
    question: Question
    own: pa.Table

    @property
    def catalog(self) -> Catalog:
        return self.database.catalog

    def has(self, extra: str) -> bool:
        """Whether an extra covariate's concept is open."""
        return self.catalog.questions.extras[extra].concept in ("", *self.database.concepts)

    def gather(self, names: list[str], chosen: Mask) -> pd.DataFrame:
        """These columns of the ``chosen`` stays: the query's own, or else the concepts'."""
        catalog = self.catalog
        own = self.own
        keys = {catalog.stay: catalog.stay, "person": catalog.person, "hospital": catalog.hospital}
        stored = keys | {role: variable.column for role, variable in self.question.roles.items()}
        place = np.zeros(len(chosen), np.intp)
        place[self.roster.positions(own[catalog.stay])] = np.arange(len(own))
        found = self._read([stored.get(name, name) for name in names if name not in own.column_names], chosen)
        columns = {}
        for name in dict.fromkeys(names):
            column = own[name].take(place[chosen]) if name in own.column_names else found[stored.get(name, name)]
            columns[name] = column.to_pandas() if name in keys else _plain(column)
        return pd.DataFrame(columns, copy=False)

    def of_concepts(self, names: list[str], chosen: Mask) -> pd.DataFrame:
        """Those of these columns that an open concept has."""
        return pd.DataFrame({name: _plain(column) for name, column in self._read(names, chosen).items()})

    def _read(self, names: list[str], chosen: Mask) -> dict[str, Any]:
        concepts = self.database.concepts
        catalog = self.catalog
        files = [concepts[name] for name in (*catalog.standard, *catalog.optional) if name in concepts]
        return read_columns(files, names, chosen) if names else {}


def covariate_name(catalog: Catalog, name: str) -> str:
    taken = (*catalog.covariates, *catalog.questions.extras, "person", "hospital")
    return f"{name} (cohort)" if name in taken else name


def own_columns(database: Database, file: CohortFile, question: Question, covariates: dict[str, str]) -> pa.Table:
    """The id, and what the query returns for a role or as ``covariates``, under their names in the cohort."""
    connection = database.connection
    catalog = database.catalog
    types = dict(column_types(connection, "selected"))
    columns = [f"{catalog.stay}::BIGINT AS {catalog.stay}"]
    for role, name in question.own.items():
        if role not in GROUPING and not NUMERIC.fullmatch(types[name]):
            raise file.fault(f"the column '{name}' is text. Return a number, or compare it, as in status = 'Expired'.")
        value = "nullif(trim({}::VARCHAR), '')" if role in GROUPING else "{}::FLOAT"
        columns.append(f"{value.format(f'selected.{identifier(name)}')} AS {identifier(role)}")
    for name, kind in covariates.items():
        cast = "FLOAT" if NUMERIC.fullmatch(kind) and name not in catalog.places else "VARCHAR"
        columns.append(f"selected.{identifier(name)}::{cast} AS {identifier(covariate_name(catalog, name))}")
    return connection.sql(f"SELECT {', '.join(columns)} FROM selected").to_arrow_table()


def _plain(column: Any) -> Any:
    """Text as it is, and numbers in single precision, so that a sum's order or a re-saved digit changes nothing."""
    if column.type == "string":
        return column.to_pandas()
    with np.errstate(over="ignore"):
        values = column.to_numpy().astype(np.float32)
    values[np.isinf(values)] = np.nan
    return values
