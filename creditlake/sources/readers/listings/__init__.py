"""Read text whose columns are lined up: the output of psql, SQL*Plus or SAS, and other fixed-width text."""
