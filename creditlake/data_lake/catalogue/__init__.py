"""The declaration of every published table and column.

The database's schema, its comments and docs/tables.md are all generated from these declarations. Each table is a
constant in one of this package's modules, such as `results.SCORES`, and code refers to the table by that constant.

A BI tool shows each description alone, so each one must say what the column holds, its unit, and when it is null.
"""

from creditlake.data_lake.catalogue import (
    accounts,
    analysis,
    calibration,
    external,
    gam,
    inputs,
    migration,
    models,
    monitoring,
    ratings,
    results,
    risk,
)
from creditlake.data_lake.catalogue.table import Table

_MODULES = (
    results,
    monitoring,
    migration,
    models,
    gam,
    analysis,
    calibration,
    external,
    ratings,
    risk,
    inputs,
    accounts,
)
TABLES: dict[str, Table] = {
    table.name: table for module in _MODULES for table in vars(module).values() if isinstance(table, Table)
}
