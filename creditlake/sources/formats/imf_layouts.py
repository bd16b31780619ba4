"""Recognise the IMF's files: their names for the series, the labels of SDMX, and the year of the edition."""

import re
from pathlib import PurePosixPath

import polars as pl

from creditlake.sources.cells import Cells

LAST_ACTUAL_YEAR_COLUMNS = ("Estimates Start After", "lastactualdate", "LATEST_ACTUAL_ANNUAL_DATA")
# The country, the series and A for annual, as the data portal writes them: "ITA.NGDPD.A".
SERIES_KEY = r"^(\w+)\.(\w+)\.A$"

# A file may have no codes. These are the names of each series in the World Economic Outlook (WEO) database, as its
# subject and unit, and in the data portal.
_NAMES_BY_CODE = {
    "NGDPD": (
        "Gross domestic product, current prices (U.S. dollars)",
        "Gross domestic product (GDP), Current prices, US dollar",
    ),
    "NGDPDPC": (
        "Gross domestic product per capita, current prices (U.S. dollars)",
        "Gross domestic product (GDP), Current prices, Per capita, US dollar",
    ),
    "PPPPC": (
        "Gross domestic product (GDP), Per capita, purchasing power parity (PPP) international dollar, "
        "ICP benchmarks 2017-2021",
    ),
    "NGDP_RPCH": (
        "Gross domestic product, constant prices (Percent change)",
        "Gross domestic product (GDP), Constant prices, Percent change",
    ),
    "PCPIPCH": (
        "Inflation, average consumer prices (Percent change)",
        "All Items, Consumer price index (CPI), Period average, percent change",
    ),
    "LUR": ("Unemployment rate (Percent of total labor force)", "Unemployment rate"),
    "NGSD_NGDP": ("Gross national savings (Percent of GDP)", "Gross national savings, Percent of GDP"),
    "NID_NGDP": ("Total investment (Percent of GDP)", "Gross capital formation, Percent of GDP"),
    "BCA_NGDPD": (
        "Current account balance (Percent of GDP)",
        "Current account balance (credit less debit), Percent of GDP",
    ),
    "GGXWDG_NGDP": ("General government gross debt (Percent of GDP)", "Gross debt, General government, Percent of GDP"),
    "GGXCNL_NGDP": (
        "General government net lending/borrowing (Percent of GDP)",
        "Net lending (+) / net borrowing (-), General government, Percent of GDP",
    ),
    "GGXONLB_NGDP": (
        "General government primary net lending/borrowing (Percent of GDP)",
        "Primary net lending (+) / net borrowing (-), General government, Percent of GDP",
    ),
    "GGR_NGDP": ("General government revenue (Percent of GDP)", "Revenue, General government, Percent of GDP"),
}
CODES_BY_NAME = {name: code for code, names in _NAMES_BY_CODE.items() for name in names}
# The WEO projects these series, so a file that holds one may hold forecasts.
WEO_CODES = tuple(_NAMES_BY_CODE)

_SDMX_STRUCTURE_COLUMNS = ("DATAFLOW", "STRUCTURE_ID")
# SDMX may follow a code with its label, as in "COUNTRY: Country" and "ITA: Italy".
_CODE_AND_LABEL = r"^([\w.()@:]+): .+$"
# A footer such as "World Economic Outlook Database, October 2008".
_EDITION_IN_FOOTER = re.compile(r"World Economic Outlook\D*(\d{4})")
# The name of a download, such as "WEOOct2024all.xls", or of a past edition, such as "WEO_2025_APR_VINTAGE".
_EDITION_IN_NAME = re.compile(r"WEO(?:Apr|Oct)(\d{4})|WEO_(\d{4})_\w{3}_VINTAGE", re.IGNORECASE)
_YEAR = r"((?:19|20)\d\d)"


def without_labels(cells: Cells) -> Cells:
    """Reduce the headers and cells of an SDMX reply to their codes, in place, and return the same cells."""
    if cells.find(*_SDMX_STRUCTURE_COLUMNS):
        labelled = {name: match[1] for name in cells.names if (match := re.match(_CODE_AND_LABEL, name))}
        codes = {name: code for name, code in labelled.items() if code not in cells.names}
        cells.frame = cells.frame.with_columns(pl.col(list(codes)).str.replace(_CODE_AND_LABEL, "$1")).rename(codes)
    return cells


def is_api_reply(cells: Cells) -> bool:
    """Return whether the cells come from the IMF's SDMX API."""
    return any(name.startswith("IMF") for name in _distinct(cells, *_SDMX_STRUCTURE_COLUMNS))


def is_weo(cells: Cells) -> bool:
    """Return whether the file says that it comes from the WEO, whose last years are forecasts."""
    in_dataset = any("WEO" in name for name in _dataset_names(cells))
    has_own_column = cells.find("WEO Subject Code", "Subject Descriptor", *LAST_ACTUAL_YEAR_COLUMNS) is not None
    return in_dataset or has_own_column or bool(_EDITION_IN_FOOTER.search(cells.remarks))


def edition_year(cells: Cells) -> int | None:
    """Return the year in which the WEO was published, if the file shows it."""
    if footer := _EDITION_IN_FOOTER.search(cells.remarks):
        return int(footer[1])
    for name in (*_dataset_names(cells), PurePosixPath(cells.file).name):
        if edition := _EDITION_IN_NAME.search(name):
            return int(edition[1] or edition[2])
    dates = _distinct(cells, "PUBLICATION_DATE", "COUNTRY_UPDATE_DATE") if is_weo(cells) else []
    return max((int(year[1]) for date in dates if (year := re.search(_YEAR, date))), default=None)


def _dataset_names(cells: Cells) -> list[str]:
    return _distinct(cells, *_SDMX_STRUCTURE_COLUMNS, "DATASET")


def _distinct(cells: Cells, *spellings: str) -> list[str]:
    column = cells.find(*spellings)
    return cells.frame[column].drop_nulls().unique().to_list() if column else []
