"""Read the data files of SAS, Stata and SPSS. A row's line is its position, from 1.

A column with value labels keeps its codes. The codes are the same in every delivery and in a CSV export of it,
whereas labels may be reworded, or be absent for a new code. A note shows the labels.
"""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import polars as pl

from creditlake.errors import InputError, listing
from creditlake.sources.cells import Cells, distinct_names, with_line_numbers
from creditlake.sources.readers.limits import check_cells, check_columns, max_cells
from creditlake.sources.readers.native import as_text, column_as_text

_LABELS_PER_COLUMN = 8  # in a note
_TRANSPORT_RECORD_BYTES = 80
# Decoding with Latin-1 keeps every byte, so that the text can be decoded again once its encoding is known.
_RAW_BYTES = "ISO-8859-1"
_ENCODING_FAULT = re.compile("encoding|character set", re.IGNORECASE)

_SECONDS_PER_DAY = 86_400
_SAS_AND_STATA_EPOCH = datetime(1960, 1, 1)
_SPSS_EPOCH = datetime(1582, 10, 14)


def _elapsed(epoch: datetime, seconds_per_unit: float) -> Callable[[pl.Expr], pl.Expr]:
    """Return a conversion from a count since `epoch` to a moment. A count outside the calendar gives null."""
    earliest, latest = ((limit - epoch).total_seconds() for limit in (datetime.min, datetime.max))

    def to_moment(count: pl.Expr) -> pl.Expr:
        seconds = (count * seconds_per_unit).round()
        return pl.lit(epoch) + pl.duration(seconds=pl.when(seconds.is_between(earliest, latest, "left")).then(seconds))

    return to_moment


def _stata_periods(per_year: int) -> Callable[[pl.Expr], pl.Expr]:
    """Return a conversion from Stata's count of weeks, months, quarters or half-years to each period's last day."""

    def to_last_day(count: pl.Expr) -> pl.Expr:
        year = _SAS_AND_STATA_EPOCH.year + count // per_year
        year = pl.when(year.is_between(datetime.min.year, datetime.max.year)).then(year).cast(pl.Int32)
        number = (count % per_year).cast(pl.Int32, strict=False) + 1
        if per_year <= 12:
            return pl.datetime(year, number * (12 // per_year), 1).dt.month_end()
        # Stata's first week starts on 1 January, and its last one runs to the end of the year.
        week_end = pl.datetime(year, 1, 1) + pl.duration(days=7 * number - 1)
        return pl.when(number == per_year).then(pl.datetime(year, 12, 31)).otherwise(week_end)

    return to_last_day


@dataclass(frozen=True)
class _Program:
    name: str
    # Patterns for the display formats of dates, each with its conversion. The first that matches counts.
    dates: dict[str, Callable[[pl.Expr], pl.Expr]]
    zero_padded: str  # a pattern for the format of a code such as 000123; its group is the width


_SAS = _Program(
    "SAS",
    dates={
        r"(DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|EURDFDT|(IS|ND|B|E)8601D[NTXZ])[\d.]*$": _elapsed(
            _SAS_AND_STATA_EPOCH, 1
        ),
        r"(DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MON(YY|TH|NAME)|YYMON|YEAR|QTRR?|JULIAN"
        r"|JULDAY|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|NLDATE[A-Z]*|(EUR|DEU|ESP|FRA|ITA|PTG)DF(DD|DE|MY|WDX|WKX)"
        r"|(IS|ND|B|E)8601DA)[\d.]*$": _elapsed(_SAS_AND_STATA_EPOCH, _SECONDS_PER_DAY),
    },
    zero_padded=r"Z(\d+)(\.0?)?$",
)
_STATA = _Program(
    "Stata",
    dates={
        r"%-?t[cC]": _elapsed(_SAS_AND_STATA_EPOCH, 0.001),
        r"%-?t?d": _elapsed(_SAS_AND_STATA_EPOCH, _SECONDS_PER_DAY),
        r"%-?tw": _stata_periods(52),
        r"%-?tm": _stata_periods(12),
        r"%-?tq": _stata_periods(4),
        r"%-?th": _stata_periods(2),
    },
    zero_padded=r"%0(\d+)\.0[fg]$",
)
_SPSS = _Program(
    "SPSS",
    dates={r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*$": _elapsed(_SPSS_EPOCH, 1)},
    zero_padded=r"N(\d+)(\.0)?$",
)


class _Layout(NamedTuple):
    signature: bytes  # a pattern for the first bytes
    program: _Program
    function: str  # pyreadstat's reader
    states_encoding: bool = True
    marks_missing: bool = True  # whether the reader can tell special missing values from ordinary ones


_SAS_DATA = _Layout(rb"\x00{12}\xc2\xea\x81\x60", _SAS, "read_sas7bdat")
_SAS_TRANSPORT = _Layout(rb"HEADER RECORD\*{7}LIB", _SAS, "read_xport", states_encoding=False, marks_missing=False)
_SPSS_PORTABLE = _Layout(rb".{40}ASCII SPSS PORT FILE|.{400,500}SPSSPORT", _SPSS, "read_por", marks_missing=False)
_LAYOUTS = (
    _SAS_DATA,
    _SAS_TRANSPORT,
    _Layout(rb"<stata_dta><header><release>117", _STATA, "read_dta", states_encoding=False),
    _Layout(rb"<stata_dta>", _STATA, "read_dta"),
    _Layout(rb"[\x68-\x73][\x01\x02]\x01", _STATA, "read_dta", states_encoding=False),  # Stata 12 and earlier
    _Layout(rb"\$FL[23]@\(#\)", _SPSS, "read_sav"),
    _SPSS_PORTABLE,
)
_UNREADABLE_KINDS = {
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalogue of formats, and holds no rows. Name the sas7bdat file instead",
    rb"\*\*COMPRESSED\*\* ": "a SAS file from PROC CPORT, which only SAS can read. Export it as sas7bdat or CSV",
    rb".{8}ENCRYPTEDSAV": "an encrypted SPSS file. Save it again without a password",
}


def recognises(data: bytes) -> bool:
    signatures = [*(layout.signature for layout in _LAYOUTS), *_UNREADABLE_KINDS]
    return any(re.match(signature, data, re.DOTALL) for signature in signatures)


def read(data: bytes, file: str, encoding: str | None) -> Cells:
    """Return the file's table. `encoding` is used only if the file states none, or one that does not fit its text."""
    for signature, description in _UNREADABLE_KINDS.items():
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"{file} is {description}.")
    layout = next(layout for layout in _LAYOUTS if re.match(layout.signature, data, re.DOTALL))
    _require_one_whole_table(data, file, layout)
    values, meta, is_raw = _parse(data, file, layout)
    decode, notes = _decoder(values, meta, file, encoding) if is_raw else (str, [])

    columns = []
    special_counts = {}
    value_labels = {}
    for variable, name in zip(values, distinct_names(map(decode, values)), strict=True):
        column, special_counts[name] = _typed_column(values[variable], variable, meta, decode)
        display_format = meta.original_variable_types.get(variable) or ""
        columns.append(_as_displayed(column.alias(name), display_format, layout.program))
        if labels := meta.variable_value_labels.get(variable):
            value_labels[name] = {decode(as_text(code) or ""): decode(label) for code, label in labels.items()}
    if special := [f"{count:,} in '{name}'" for name, count in special_counts.items() if count]:
        notes.append(f"special or user-defined missing values are read as missing: {listing(special)}")
    if value_labels:
        notes.append(_labels_note(value_labels))
    frame = pl.DataFrame(columns)
    return Cells(file, with_line_numbers(frame, range(1, frame.height + 1)), "native", notes, value_labels=value_labels)


def _damage_error(file: str, layout: _Layout, cause: object) -> InputError:
    return InputError(
        f"{file} is a damaged {layout.program.name} file ({cause}). "
        "If it is still being copied, wait; otherwise export it again."
    )


def _require_one_whole_table(data: bytes, file: str, layout: _Layout) -> None:
    """Transport and portable files do not state their number of rows, so the library cannot tell if some are lost."""
    if layout is _SAS_TRANSPORT:
        if len(data) % _TRANSPORT_RECORD_BYTES:
            raise _damage_error(file, layout, "it is cut short")
        if (count := data.count(b"HEADER RECORD*******MEMB")) > 1:
            raise InputError(f"{file} holds {count} SAS data sets. Export one to a file.")
    if layout is _SPSS_PORTABLE and not data.rstrip(b"\r\n\x1a ").endswith(b"Z"):
        raise _damage_error(file, layout, "it is cut short")


def _parse(data: bytes, file: str, layout: _Layout) -> tuple[dict[str, list[Any]], Any, bool]:
    """Return the values of each variable, the metadata, and whether the text has still to be decoded."""
    import pyreadstat

    def call(**options: Any) -> tuple[dict[str, list[Any]], Any]:
        reader = getattr(pyreadstat, layout.function)
        # The library converts only some date formats, so all of them are converted here.
        options |= {"output_format": "dict", "disable_datetime_conversion": True}
        _, meta = reader(io.BytesIO(data), metadataonly=True, **options)
        if not meta.number_columns:
            raise _damage_error(file, layout, "it has no columns")
        check_columns(meta.number_columns, file)
        check_cells((meta.number_rows or 0) * meta.number_columns, len(data), file)
        if meta.number_rows is None and layout.function == "read_sav":
            options["row_limit"] = max_cells(len(data)) // meta.number_columns + 1
        if layout.marks_missing:
            options["user_missing"] = True
        values, meta = reader(io.BytesIO(data), **options)
        check_cells(sum(map(len, values.values())), len(data), file)
        if len(set(map(len, values.values()))) > 1:
            raise _damage_error(file, layout, "its last row is incomplete")
        return values, meta

    faults = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, LookupError, OverflowError, TypeError)
    try:
        if layout.states_encoding:
            try:
                return *call(), False
            except (pyreadstat.ReadstatError, UnicodeError) as error:
                is_about_text = isinstance(error, UnicodeError) or _ENCODING_FAULT.search(str(error))
                if layout is _SPSS_PORTABLE or not is_about_text:
                    raise
        return *call(encoding=_RAW_BYTES), True
    except faults as error:
        raise _damage_error(file, layout, error) from None


def _decoder(
    values: dict[str, list[Any]], meta: Any, file: str, encoding: str | None
) -> tuple[Callable[[str], str], list[str]]:
    """Return a function that decodes the raw text, and a note if the encoding had to be assumed."""
    texts = set(values)
    for variable, cells in values.items():
        if meta.readstat_variable_types[variable] == "string":
            texts.update(filter(None, cells))
    for labels in meta.variable_value_labels.values():
        texts.update(text for text in (*labels, *labels.values()) if isinstance(text, str))
    raw = {text: text.encode(_RAW_BYTES, errors="replace") for text in texts if not text.isascii()}

    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            decoded = {text: content.decode(candidate) for text, content in raw.items()}
        except UnicodeError:
            continue
        is_assumed = candidate not in (encoding, "utf-8")
        notes = ["not UTF-8, so read as Windows-1252; set `encoding` if letters look wrong"] if is_assumed else []
        return lambda text: decoded.get(text, text), notes  # noqa: B023
    raise InputError(f"{file} does not hold {candidate} text. Set `encoding` for the source, or pass --encoding.")


def _typed_column(cells: list[Any], variable: str, meta: Any, decode: Callable[[str], str]) -> tuple[pl.Series, int]:
    """Return the values with null for every kind of missing value, and how many were special or user-defined."""
    storage = meta.readstat_variable_types[variable]
    special_count = 0
    if storage == "string":
        column = pl.Series(cells, dtype=pl.String)
    else:
        if variable in meta.missing_user_values:  # SAS's .A and Stata's .a arrive as letters among the numbers.
            special_count = sum(isinstance(cell, str) for cell in cells)
            cells = [None if isinstance(cell, str) else cell for cell in cells]
        column = pl.Series(cells, dtype=pl.Float64, strict=False).fill_nan(None)
    for bounds in meta.missing_ranges.get(variable, []):  # SPSS declares ordinary values, such as 999, as missing.
        is_declared = ((column >= bounds["lo"]) & (column <= bounds["hi"])).fill_null(False)
        special_count += int(is_declared.sum())
        column = column.set(is_declared, None)
    if storage == "string":
        column = column.replace({text: decode(text) for text in column.drop_nulls().unique() if not text.isascii()})
    elif storage == "float":
        # Stata's 3.14 is 3.1400001 as a double. Its shortest spelling is the number that was entered.
        shortest = column.cast(pl.Float32).cast(pl.String).cast(pl.Float64)
        column = column.zip_with((column == column.round()).fill_null(True), shortest)
    return column, special_count


def _as_displayed(column: pl.Series, display_format: str, program: _Program) -> pl.Series:
    """Return the column as text. Its format says whether a number is a date, or a code with leading zeros."""
    text = column_as_text(column)
    if column.dtype == pl.String:
        return text
    if not display_format.startswith("%"):
        display_format = display_format.upper()
    for pattern, to_moment in program.dates.items():
        if re.match(pattern, display_format):
            moments = column.to_frame("count").select(to_moment(pl.col("count"))).to_series()
            dates = moments.dt.to_string("%Y-%m-%d %H:%M:%S").str.strip_suffix(" 00:00:00")
            return dates.fill_null(text).alias(column.name)
    if padded := re.match(program.zero_padded, display_format):
        return text.str.zfill(int(padded[1]))
    return text


def _labels_note(value_labels: dict[str, dict[str, str]]) -> str:
    """Columns with the fewest labels come first, because the meaning of a default flag matters most."""
    columns = []
    for name, labels in sorted(value_labels.items(), key=lambda column: len(column[1])):
        meanings = listing((f"{code} = {label}" for code, label in labels.items()), _LABELS_PER_COLUMN)
        columns.append(f"'{name}' ({meanings})")
    return f"columns with value labels are read as their codes: {listing(columns)}"
