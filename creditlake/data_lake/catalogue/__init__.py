"""Every published table and column. The schema, the DuckDB comments and docs/tables.md derive from this."""

from creditlake.data_lake.catalogue import accounts, inputs, models, monitoring, ratings, results, risk

TABLES = {
    table.name: table
    for part in (results, monitoring, models, ratings, risk, inputs, accounts)
    for table in part.TABLES
}
