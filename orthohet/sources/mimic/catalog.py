"""MIMIC-IV's catalog, and the published sizes of its releases, read from the TOML files beside this one."""

import tomllib
from importlib.resources import files

from orthohet.database.catalog import read_catalog

CATALOG = read_catalog("orthohet.sources.mimic")
PUBLISHED: dict[str, dict[str, int]] = tomllib.loads(
    files("orthohet.sources.mimic").joinpath("published.toml").read_text("utf-8")
)
