"""Read Weka's attribute-relation file format (ARFF)."""

import re

import polars as pl

from creditlake.columns import LINE, READ_ERROR
from creditlake.errors import InputError
from creditlake.sources.cells import Cells, distinct_names
from creditlake.sources.readers.delimited import read_irregular_grid
from creditlake.sources.readers.limits import check_columns

# Any comment lines, and then a line such as "@relation loans".
_ARFF_START = re.compile(rb"(?:\s*%[^\n]*\n)*+\s*@relation\b", re.IGNORECASE)
# A line such as "@attribute 'net sales' real". The three groups are for a name in single, double or no quotes.
_ATTRIBUTE_LINE = re.compile(r"""^\s*@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))""", re.IGNORECASE | re.MULTILINE)
# The line "@data", after which the rows begin.
_DATA_LINE = re.compile(rb"^\s*@data[^\n]*", re.IGNORECASE | re.MULTILINE)
# A line such as "% a comment".
_COMMENT_LINE = re.compile(rb"^[ \t]*%.*", re.MULTILINE)


def recognises(text: bytes) -> bool:
    return bool(_ARFF_START.match(text))


def read(text: bytes, file: str) -> Cells:
    data_line = _DATA_LINE.search(text)
    names = _attribute_names(text[: data_line.start()]) if data_line else []
    if data_line is None or not names:
        raise InputError(f"{file} is ARFF without attributes or a @data section. Fetch it again.")
    check_columns(len(names), file)
    body = _COMMENT_LINE.sub(b"", text[data_line.end() :])
    if body.lstrip().startswith(b"{"):
        raise InputError(f"{file} is sparse ARFF, which creditlake does not read. Save it in the dense form.")

    quote = "'" if body.count(b"'") > body.count(b'"') else '"'
    # Empty lines take the place of the header, so that the rows keep their line numbers.
    empty_lines = b"\n" * text.count(b"\n", 0, data_line.end())
    grid, widths = read_irregular_grid(empty_lines + body, ",", file, quote)
    rows = grid.with_columns(width=widths).filter(pl.col("c0").is_not_null() | (pl.col("width") > 1))

    filled_columns = set(grid.columns)
    columns = []
    for position, name in enumerate(names):
        column = pl.col(f"c{position}") if f"c{position}" in filled_columns else pl.lit(None, pl.String)
        columns.append(column.alias(name))
    fault = pl.when(pl.col("width") != len(names)).then(pl.format(f"{{}} cells for {len(names)} attributes", "width"))
    return Cells(file, rows.select(*columns, LINE, fault.alias(READ_ERROR)), "point")


def _attribute_names(header: bytes) -> list[str]:
    return distinct_names("".join(groups) for groups in _ATTRIBUTE_LINE.findall(header.decode()))
