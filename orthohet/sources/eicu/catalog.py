"""eICU's catalog, read from the TOML files beside this one."""

from orthohet.database.catalog import read_catalog

CATALOG = read_catalog("orthohet.sources.eicu")
STAY = CATALOG.stay
COVARIATES = CATALOG.covariates
ADJUSTERS = CATALOG.adjusters
