"""Read a file, a folder or a glob as one table. Every command reads tables through the same readers."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from creditlake.columns import LINE, READ_ERROR
from creditlake.config.dialect import Dialect
from creditlake.errors import InputError, listing
from creditlake.sources import readers
from creditlake.sources.cells import Cells, stack
from creditlake.sources.parsing.column_types import convert_to_natural_types
from creditlake.sources.parsing.fast_csv import read_plain_csv
from creditlake.sources.paths import find_data_files
from creditlake.sources.readers.limits import check_columns

_EXAMPLES_PER_WARNING = 3


class TypedTable(NamedTuple):
    frame: pl.DataFrame
    notes: list[str]  # what the reader skipped or had to assume
    problems: list[str]  # the rows and cells that it could not read


def read_bytes(path: Path) -> bytes:
    """Return the file's content, or raise an InputError."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check that you may open it.") from None


def read_files(path: str | Path, dialect: Dialect) -> list[Cells]:
    """Return the cells of each file that `path` names. It may be a file, a folder or a glob."""
    return [readers.read(read_bytes(file), str(file), dialect) for file in find_data_files(str(path), Path())]


def read_typed(path: str | Path, dialect: Dialect) -> TypedTable:
    """Read as `read_table` does, but return the notes and problems instead of warning about them."""
    if Path(path).is_file():
        frame = read_plain_csv(Path(path), dialect)
        if frame is not None:
            return TypedTable(frame, notes=[], problems=[])

    cells = stack(read_files(path, dialect), str(path))
    check_columns(len(cells.names), str(path))
    faults = cells.frame[READ_ERROR]
    problems = []
    if faults.count():
        # In a row with too many or too few cells, the values may be in the wrong columns.
        cells.frame = cells.frame.with_columns(pl.when(faults.is_null()).then(pl.col(cells.names)).name.keep())
        problems.append(f"Unreadable rows are left blank: {_locations(faults, cells)}.")
    typed = convert_to_natural_types(cells, dialect)
    for name, bad_cells in typed.unreadable.items():
        problems.append(f"Bad cells in '{name}' are left blank: {_locations(bad_cells, cells)}.")
    return TypedTable(typed.frame, cells.notes, problems)


def _locations(texts: pl.Series, cells: Cells) -> str:
    """List the file, line and text of the first few rows in which `texts` is not null."""
    rows = texts.is_not_null().arg_true()
    examples = []
    for row in rows[:_EXAMPLES_PER_WARNING]:
        [table] = replace(cells, frame=cells.frame[row]).by_file().tables
        examples.append(f"{table.file} line {table.frame[LINE].item()} ({texts[row]})")
    if len(rows) > len(examples):
        return f"{listing(examples)} and {len(rows) - len(examples)} more"
    return listing(examples)


def read_table(path: str | Path, **dialect: Any) -> pl.DataFrame:
    r"""Read a table in the same way as the pipeline does.

    The content of a file decides how it is read, not its extension. The file may be delimited text (such as CSV),
    an Excel or OpenDocument workbook, Parquet, JSON, JSON Lines, ARFF, a data file of SAS, Stata or SPSS, XBRL or the
    World Bank's XML, and may be packed with gzip or zip. Titles, footers, totals and empty rows are skipped. Numbers
    may have a decimal comma, thousands separators, a currency or a percent sign, and words such as `n/a` count as
    missing.

    Parameters
    ----------
    path : str or pathlib.Path
        A file, a folder or a glob such as `"loans/*.csv"`. Several files are put one under another in order of
        name, and their columns are matched by name. Each file is read by its own decimal mark, date order and encoding.
    **dialect
        Settings for what the content does not show. Each is optional.

        - `encoding`: the encoding of a text file, such as `"cp1252"`.
        - `decimal`: the decimal mark, `"."` or `","`.
        - `date_order`: `"dmy"` if the day comes first in a date such as 03/04/24, `"mdy"` if the month does, or
          `"ymd"` if the year does. `"sas"` and `"excel"` say whose day numbers a file holds.
        - `sheet`: the name of the sheet to read in a workbook.

    Returns
    -------
    polars.DataFrame
        The table. Each column holds integers, decimal numbers, dates, booleans or text. Codes with leading zeros
        stay text. A cell that is missing or cannot be read is null.

    Raises
    ------
    creditlake.errors.InputError
        If `path` names no data file, or a file is empty, damaged or not a table. Also if a number such as 1.234 or
        a date such as 03/04/2024 can be read in two ways; the message then names the setting to pass.
    pydantic.ValidationError
        If a setting is unknown or has a value that is not allowed.

    Warns
    -----
    UserWarning
        If a cell or a row cannot be read. The warning names its file and line.

    Examples
    --------
    This file has a title, semicolons, decimal commas and a word for a missing value.

    >>> import tempfile
    >>> from pathlib import Path
    >>> from creditlake import read_table
    >>> lines = [
    ...     "Loan book",
    ...     "id;opened;balance;default",
    ...     "001;31/01/2024;1.250,50;no",
    ...     "002;15/02/2024;n/a;yes",
    ... ]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder, "loans.csv")
    ...     _ = file.write_text("\n".join(lines))
    ...     loans = read_table(file)
    >>> loans.columns
    ['id', 'opened', 'balance', 'default']
    >>> loans.dtypes
    [String, Date, Float64, Boolean]
    >>> for row in loans.rows():
    ...     print(row)
    ('001', datetime.date(2024, 1, 31), 1250.5, False)
    ('002', datetime.date(2024, 2, 15), None, True)
    """
    table = read_typed(path, Dialect(**dialect))
    for problem in table.problems:
        warnings.warn(problem, stacklevel=2)
    return table.frame
