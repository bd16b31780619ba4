"""Find the table in a grid of cells: its header, its rows of data, and the titles, totals and footers around them."""

from creditlake.sources.readers.layout.extraction import extract_table
from creditlake.sources.readers.layout.rows import HEAD_ROWS
from creditlake.sources.readers.layout.totals import may_hold_totals

__all__ = ["HEAD_ROWS", "extract_table", "may_hold_totals"]
