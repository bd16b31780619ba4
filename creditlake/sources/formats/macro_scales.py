"""Bring each macro series to its usual scale, so that files from different places agree.

The IMF's tables give GDP in billions, and its API gives it in dollars. Both say that the scale is billions. The stated
scale is therefore not enough, and GDP is also checked against the size that an economy can have.
"""

import re

import numpy as np
import polars as pl

from creditlake.config.sources import Source
from creditlake.errors import InputError
from creditlake.sources.accounts.statements import scale_as_text
from creditlake.sources.cells import Cells
from creditlake.sources.formats import imf_layouts
from creditlake.sources.parsing.numbers import NumberColumn, read_numbers
from creditlake.sources.readers.native import column_as_text
from creditlake.sources.warning_notes import warning

# A scale is held as a power of ten.
_SCALE_NAMES = {0: "units", 3: "thousands", 6: "millions", 9: "billions", 12: "trillions"}
_POWERS_BY_SPELLING = {
    spelling: power
    for power, name in _SCALE_NAMES.items()
    for spelling in (name, name.removesuffix("s"), str(power), str(10**power))
}
_UNITS = 0
# The usual scales are those of the World Economic Outlook's tables. The World Bank's series are in units.
_USUAL_POWERS = {
    9: re.compile(r"NGDPD|NGDP|NGDP_R|NGDP_FY|PPPGDP|BCA|GGR|GGX|GGXCNL|GGSB|GGXONLB|GGXWDN|GGXWDG"),
    6: re.compile(r"LP|LE"),
    _UNITS: re.compile(r"NGDPDPC|PPPPC|[A-Z.]+\.CD(\.WD)?|gdp|gdp_per_head(_ppp)?|reserves|direct_investment"),
}
_GDP_SERIES = ("NGDPD", "NY.GDP.MKTP.CD")
# In dollars. The smallest economy has a GDP of more than 5 million, and the world has less than 500 trillion.
_MIN_MEDIAN_GDP = 5e6
_MAX_GDP = 5e14


def stated_scale(cells: Cells) -> pl.Expr:
    """Return the scale in which the file says that each row's value is written, as text, or null."""
    if multiplier := cells.find("UNIT_MULT", "Unit multiplier"):
        return pl.col(multiplier)
    if imf_layouts.is_api_reply(cells):
        # There, SCALE only says how to display the value.
        return pl.lit(_SCALE_NAMES[_UNITS])
    column = cells.find("Scale", "SCALE.ID")
    return pl.col(column) if column else pl.lit(None, pl.String)


def to_usual_scales(cells: Cells, source: Source) -> None:
    """Convert the column `value` in place, and add a note for each series that is converted or in doubt."""
    power = pl.col("scale").str.to_lowercase().str.strip_suffix(".0").replace_strict(_POWERS_BY_SPELLING, default=None)
    frame = cells.frame.with_columns(power=power.cast(pl.Int64))
    is_unknown = pl.col("scale").is_not_null() & pl.col("power").is_null()
    for series, scale in frame.filter(is_unknown).select("series", "scale").unique(maintain_order=True).rows():
        if series and _usual_power(series) is not None:
            raise InputError(
                f"{cells.file}: the scale '{scale}' of {series} is not known. Write it as Units, Millions or Billions."
            )

    groups = frame.drop_nulls("series").select("series", "power").unique(maintain_order=True).rows()
    for series, stated in groups:
        if stated and _usual_power(series) is None:
            cells.notes.append(f"{series} is kept in {_SCALE_NAMES[stated]}")
    if not any(_may_need_conversion(series, stated) for series, stated in groups):
        return
    numbers = read_numbers([NumberColumn(frame["value"])], cells.number_style, source.decimal, cells.file)["value"]

    def rows_of(series: str, stated: int | None) -> pl.Series:
        return frame.select(pl.col("series").eq_missing(series) & pl.col("power").eq_missing(stated)).to_series()

    gdp_powers = {
        (series, stated): _gdp_power(numbers.values.filter(rows_of(series, stated)), series, stated, cells)
        for series, stated in groups
        if series in _GDP_SERIES
    }
    # A file that gives GDP in units although it states billions comes from the API, so all its values are in units.
    is_in_units = any(stated and actual == _UNITS for (_, stated), actual in gdp_powers.items())
    values = None
    for series, stated in groups:
        usual = _usual_power(series)
        actual = gdp_powers.get((series, stated), _UNITS if is_in_units else stated)
        if usual is None or actual is None:
            continue
        if actual != usual:
            cells.notes.append(f"{series} is converted from {_SCALE_NAMES[actual]} to {_SCALE_NAMES[usual]}")
            if values is None:
                values = column_as_text(numbers.values).fill_null(numbers.unreadable)
            values = scale_as_text(numbers, 10.0 ** (actual - usual)).zip_with(rows_of(series, stated), values)
    if values is not None:
        cells.frame = cells.frame.with_columns(value=values)
        cells.number_style = "native"


def _usual_power(series: str) -> int | None:
    return next((power for power, codes in _USUAL_POWERS.items() if codes.fullmatch(series)), None)


def _may_need_conversion(series: str, stated: int | None) -> bool:
    usual = _usual_power(series)
    return series in _GDP_SERIES or (usual is not None and stated not in (None, usual))


def _gdp_power(values: pl.Series, series: str, stated: int | None, cells: Cells) -> int:
    """Return the stated scale if it gives GDP a possible size, or else the usual scale, or else units."""
    usual = _usual_power(series) or _UNITS
    expected = usual if stated is None else stated
    amounts = values.filter(values > 0).to_numpy()
    if not len(amounts):
        return expected
    median, largest = np.median(amounts), amounts.max()
    possible = [
        power
        for power in (expected, usual, _UNITS)
        if median * 10**power >= _MIN_MEDIAN_GDP and largest * 10**power <= _MAX_GDP
    ]
    if not possible:
        cells.notes.append(
            warning(
                f"{series} is read in {_SCALE_NAMES[expected]} of US dollars, but its values, with a median of "
                f"{median:,.6g} and a maximum of {largest:,.6g}, are not possible in that scale. "
                "Give their scale in a column 'Scale', as Units, Millions or Billions"
            )
        )
        return expected
    if possible[0] != expected:
        cells.notes.append(
            f"the size of {series} shows that it is in {_SCALE_NAMES[possible[0]]}, not {_SCALE_NAMES[expected]}"
        )
    return possible[0]
