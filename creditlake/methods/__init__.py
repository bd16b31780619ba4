"""Numerics only: nothing here knows of files, Prefect, DuckDB or the configuration."""
