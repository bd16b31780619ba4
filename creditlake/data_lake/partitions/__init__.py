"""Rows that are kept in partitions by period, so that a run reads only those that it needs, a chunk at a time."""
