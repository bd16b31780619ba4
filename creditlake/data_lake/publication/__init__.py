"""Publish the tables as a DuckDB database and as Parquet files, writing only what has changed."""

from creditlake.data_lake.publication.contents import Contents
from creditlake.data_lake.publication.folder import Publication
from creditlake.data_lake.publication.parts import added_rows_file, batches, parts_of

__all__ = ["Contents", "Publication", "added_rows_file", "batches", "parts_of"]
