"""The Worldwide Governance Indicators workbook: a sheet for each indicator, six columns for each year."""

import re

import polars as pl

from creditlake.config.schema import Portfolio, Source
from creditlake.errors import InputError
from creditlake.sources.cells import Cells
from creditlake.sources.formats.macro_series import as_macro, years_to_rows
from creditlake.sources.readers import archives, workbook
from creditlake.sources.words import fold_name

_SHEETS = {
    "voice": "VA.EST",
    "political": "PV.EST",
    "government": "GE.EST",
    "regulatory": "RQ.EST",
    "rule": "RL.EST",
    "control": "CC.EST",
}
_ESTIMATE = re.compile(r"(\d{4}) estimate", re.IGNORECASE)


def read(data: bytes, file: str, source: Source, portfolio: Portfolio) -> Cells:
    [(_, data), *_] = archives.unpack(data, file)
    parts = []
    for name, sheet in (workbook.read_sheets(data, file) if workbook.recognises(data) else {}).items():
        series = next((code for word, code in _SHEETS.items() if fold_name(name).startswith(word)), None)
        if series is None:
            continue
        years = {column: match[1] for column in sheet.names if (match := _ESTIMATE.fullmatch(column))}
        if not years:
            raise InputError(f"{file}: sheet '{name}' has no Estimate column under a year. Download it again.")
        described = [
            pl.col(sheet.require(f"the country in sheet '{name}'", "Code", "WBCode")).alias("country"),
            pl.lit(series).alias("series"),
            pl.lit(None, pl.String).alias("last_actual"),
        ]
        parts.append(years_to_rows(sheet.frame, years, described))
    if not parts:
        raise InputError(
            f"{file} is not the governance workbook, with a sheet for each indicator. "
            'For a table of series, set format = "macro_series".'
        )
    return Cells(file, as_macro(pl.concat(parts), file, source), "native")
