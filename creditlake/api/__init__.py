"""A workspace as Python programs use it: its published tables, and its models for scoring. Nothing here writes."""
