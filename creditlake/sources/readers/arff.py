"""Weka's attribute-relation format."""

import re

import polars as pl

from creditlake.columns import FAULT, LINE
from creditlake.errors import InputError
from creditlake.sources.cells import Cells, distinct_names
from creditlake.sources.readers.delimited import any_grid

_START = re.compile(rb"(?:\s*%[^\n]*\n)*+\s*@relation\b", re.IGNORECASE)
_ATTRIBUTE = re.compile(r"""^\s*@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))""", re.IGNORECASE | re.MULTILINE)
_DATA = re.compile(rb"^\s*@data[^\n]*", re.IGNORECASE | re.MULTILINE)


def recognises(text: bytes) -> bool:
    return bool(_START.match(text))


def read(text: bytes, file: str) -> Cells:
    data = _DATA.search(text)
    names = (
        distinct_names("".join(groups) for groups in _ATTRIBUTE.findall(text[: data.start()].decode())) if data else []
    )
    if data is None or not names:
        raise InputError(f"{file} is ARFF without attributes or a @data section. Fetch it again.")
    body = re.sub(rb"(?m)^[ \t]*%.*", b"", text[data.end() :])
    if body.lstrip().startswith(b"{"):
        raise InputError(f"{file} is sparse ARFF, which creditlake does not read. Save it in the dense form.")
    quote = "'" if body.count(b"'") > body.count(b'"') else '"'
    grid, widths = any_grid(b"\n" * text.count(b"\n", 0, data.end()) + body, ",", file, quote)
    cells = [pl.col(f"c{j}") if f"c{j}" in grid.columns else pl.lit(None, pl.String) for j in range(len(names))]
    frame = grid.with_columns(width=widths).filter(pl.col("c0").is_not_null() | (pl.col("width") > 1))
    fault = pl.when(pl.col("width") != len(names)).then(pl.format(f"{{}} cells for {len(names)} attributes", "width"))
    return Cells(file, frame.select(*map(pl.Expr.alias, cells, names), LINE, fault.alias(FAULT)), "point")
