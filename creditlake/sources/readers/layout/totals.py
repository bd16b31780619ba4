"""Find the rows of totals and subtotals, from their labels, their empty cells and their arithmetic.

A row has a *gap* if it leaves empty a column that the records fill, such as the id or the date. It has *details* if
it has text or a date that the row above does not share. A total usually has a gap and no details.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from creditlake.sources.readers.layout.column_sums import MANY_TERMS, ColumnSums, Match
from creditlake.sources.readers.layout.rows import (
    HEAD_ROWS,
    SAMPLE_ROWS,
    Row,
    as_rows,
    cell_columns,
    column_sample,
    has_digit,
    is_day,
    is_label,
    is_number,
    line_list,
    skipped_note,
    without_lines,
)
from creditlake.sources.readers.layout.total_labels import (
    ANY_SUMMARY_LABEL,
    CERTAIN_TOTAL_LABEL,
    LEGAL_FORM,
    STATISTICS,
    TOTAL_LABEL,
)

# A label is looked for in a row's first cell that is not empty, and in this many columns at the left.
_LABEL_COLUMNS = 3
# A total may cover this many groups that have subtotals of their own, or else the whole table.
_MAX_GROUPS_IN_TOTAL = 50
_USUALLY_FILLED_SHARE = 0.9
# A label is a category if this many complete records have it.
_MIN_RECORDS_IN_CATEGORY = 2

_Verdict = Literal["total", "doubtful", "record"]
_SUMMARY_LABEL = re.compile(ANY_SUMMARY_LABEL, re.IGNORECASE)


def may_hold_totals(frame: pl.DataFrame) -> bool:
    """Return whether a table that was read without this search has a label that the search would examine."""
    first_column = frame.to_series(0)
    has_no_first_cell = first_column.is_null()
    texts = [(position, column) for position, column in enumerate(frame) if column.dtype == pl.String]
    return any(
        _has_label(column.filter(has_no_first_cell)).any()
        or (position == 0 and _has_label(column).any())
        or (0 < position < _LABEL_COLUMNS and _has_label_after_group(column, first_column).any())
        for position, column in texts
    )


def _has_label(cells: pl.Series, pattern: str = ANY_SUMMARY_LABEL) -> pl.Series:
    return cells.str.contains(f"(?i)^ *(?:{pattern}) *$").fill_null(False)


def _has_label_after_group(cells: pl.Series, first_cells: pl.Series) -> pl.Series:
    """A label may follow the name of its group. After a record's own id, a word such as "Media" is a category."""
    has_label = _has_label(cells)
    if not has_label.any():
        return has_label
    return (has_label & first_cells.eq_missing(first_cells.shift())) | _has_label(cells, CERTAIN_TOTAL_LABEL)


def without_totals(body: pl.DataFrame, first_cells: pl.Series) -> tuple[pl.DataFrame, list[str]]:
    """Return the other rows, and notes. `first_cells` holds the first cell of each row that is not empty."""
    if body.height < 2:
        return body, []
    is_labelled = _has_label(first_cells)
    for name in cell_columns(body)[1:_LABEL_COLUMNS]:
        is_labelled |= _has_label_after_group(body[name], first_cells)
    is_labelled &= ~_is_category(body, is_labelled)
    if not is_labelled.any() and _has_tidy_ends(body):
        return body, []
    total_lines, doubtful_lines = _Search(body, is_labelled).run()
    notes = skipped_note("total", total_lines)
    if doubtful_lines:
        notes.append(f"kept as data, although it may be a total: {line_list(doubtful_lines)}")
    return without_lines(body, total_lines), notes


def is_free_of_totals(body: pl.DataFrame, first_cells: pl.Series) -> bool:
    """Return whether a table is long, and has nothing that `without_totals` would examine in any part of it."""
    if body.height <= 2 * HEAD_ROWS:
        return False
    columns = [first_cells, *(body[name] for name in cell_columns(body)[1:_LABEL_COLUMNS])]
    return not any(_has_label(column).any() for column in columns) and _has_tidy_ends(body)


def _has_tidy_ends(body: pl.DataFrame) -> bool:
    """A long table with subtotals has one near its start or its end, so a tidy table need not be added up."""
    if body.height <= 2 * HEAD_ROWS:
        return False
    ends = pl.concat([body.head(HEAD_ROWS), body.tail(HEAD_ROWS)])
    return not any(_Search(ends, pl.repeat(False, ends.height, eager=True)).run())


def _is_category(body: pl.DataFrame, is_labelled: pl.Series) -> pl.Series:
    """Return whether each row's label is a category, such as "Media" or "Total loss". The last row may be a total."""
    positions = is_labelled.arg_true().head(HEAD_ROWS).to_list()
    positions = [position for position in positions if position]
    record_width = max(len(row.filled) for row in as_rows(body.head(SAMPLE_ROWS)))
    records: Counter[tuple[int, str]] = Counter()
    for row, above in zip(as_rows(body[positions]), as_rows(body[[at - 1 for at in positions]]), strict=True):
        label = _label(row)
        is_certain = label is None or re.search(CERTAIN_TOTAL_LABEL, label, re.IGNORECASE)
        if label and not is_certain and len(row.filled) >= record_width and _has_details(row, above, label):
            records[row.cells.index(label), label] += 1
    is_category = pl.repeat(False, body.height, eager=True)
    for (column, label), count in records.items():
        if count >= _MIN_RECORDS_IN_CATEGORY:
            is_category |= body[:, column].eq_missing(label)
    return is_category.scatter(body.height - 1, False)


def _label(row: Row) -> str | None:
    return next((cell for cell in row.filled if _SUMMARY_LABEL.fullmatch(cell)), None)


@dataclass
class _Search:
    """Goes down the table, because each total covers the rows since an earlier one."""

    body: pl.DataFrame
    is_labelled: pl.Series
    totals: list[int] = field(default_factory=list)  # the positions of the totals so far

    def run(self) -> tuple[list[int], list[int]]:
        """Return the lines of the totals, and those of the rows that only look like totals."""
        positions = self._candidates()
        rows = as_rows(self.body[positions])
        rows_above = as_rows(self.body[[max(position - 1, 0) for position in positions]])
        lines: dict[_Verdict, list[int]] = {"total": [], "doubtful": [], "record": []}
        for position, row, above in zip(positions, rows, rows_above, strict=True):
            verdict = self._judge(position, row, above if position else None)
            lines[verdict].append(row.line)
            if verdict == "total":
                self.totals.append(position)
                self._sums.leave_out(position)
        if len(self.totals) == self.body.height:
            return [], []
        return lines["total"], lines["doubtful"]

    @cached_property
    def _sums(self) -> ColumnSums:
        return ColumnSums(self.body)

    @cached_property
    def _records(self) -> list[Row]:
        """A sample of the rows that are unlikely to be totals: not the last, and with a first cell but no label."""
        rows = as_rows(self.body.head(min(2 * SAMPLE_ROWS, self.body.height - 1)))
        left_edge = min(row.first_position for row in rows)
        named = [(row, flag) for row, flag in zip(rows, self.is_labelled, strict=False) if row.cells[left_edge]]
        unlabelled = [row for row, is_labelled in named if not is_labelled]
        return unlabelled or [named[0][0]]

    @cached_property
    def _key_columns(self) -> list[int]:
        """The positions of the columns that the records fill."""
        return [
            position
            for position, cells in enumerate(zip(*(row.cells for row in self._records), strict=True))
            if len(cells) - cells.count(None) >= _USUALLY_FILLED_SHARE * len(cells)
        ]

    @cached_property
    def _naming_columns(self) -> list[int]:
        """The key columns that name a record: the first one, and those with text or dates."""
        records = self._records[:MANY_TERMS]
        return [
            position
            for position in self._key_columns
            if position == self._key_columns[0] or not all(map(is_number, column_sample(records, position)))
        ]

    def _candidates(self) -> list[int]:
        is_candidate = self.is_labelled.to_numpy().copy()
        for position in self._naming_columns[:_LABEL_COLUMNS]:
            is_candidate |= self.body[:, position].is_null().to_numpy()
        is_candidate[-1] = True
        return np.flatnonzero(is_candidate).tolist()

    def _judge(self, position: int, row: Row, above: Row | None) -> _Verdict:
        label = _label(row) if self.is_labelled[position] else None
        has_gap = any(row.cells[column] is None for column in self._key_columns)
        has_details = _has_details(row, above, label)
        if label is None and has_details:
            return self._judge_unknown_label(position, row) if has_gap else "record"
        if label is None:
            return self._judge_unlabelled(position, row)
        if re.fullmatch(TOTAL_LABEL, label, re.IGNORECASE):
            # Among ids, the label leaves the row without an id.
            is_among_ids = label == row.filled[0] and self._holds_ids(row.first_position)
            return self._judge_total(position, row, label, has_gap=has_gap or is_among_ids, has_details=has_details)
        is_category = above is not None and label in above.cells
        if has_details or is_category or LEGAL_FORM.search(label):
            return "record"
        for pattern, statistic in STATISTICS.items():
            if re.fullmatch(pattern, label, re.IGNORECASE):
                # "Max" and "Media" may be names, so the row must be set apart by a gap or follow a total.
                if not has_gap and position - 1 not in self.totals[-1:]:
                    return "record"
                return "total" if self._sums.holds_statistic(position, row, statistic) else "doubtful"
        return self._judge_group_total(position, row, label, above, has_gap=has_gap)

    def _judge_total(self, position: int, row: Row, label: str, *, has_gap: bool, has_details: bool) -> _Verdict:
        """Judge a row labelled "Total" and no more. It may still be a firm of that name, or a category."""
        if re.fullmatch(CERTAIN_TOTAL_LABEL, label, re.IGNORECASE) and (label == row.filled[0] or has_gap):
            return "total"
        if has_details and not (has_gap and label == row.filled[0]):
            return "record"
        if (has_gap and not has_details) or any(match.sums for match in self._matches(position, row)):
            return "total"
        # A total that was not updated no longer adds up, but it is still far above every record.
        is_last = position == self.body.height - 1
        return "total" if is_last and not has_details and self._sums.dwarfs_records(position, row) else "doubtful"

    def _judge_group_total(self, position: int, row: Row, label: str, above: Row | None, *, has_gap: bool) -> _Verdict:
        """Judge a row labelled like "Total North", which only its arithmetic tells from "Total Energies"."""
        names_group = above is not None and any(
            is_label(cell) and f" {cell} " in f" {label} " and cell != label for cell in above.filled
        )
        if has_gap and (names_group or re.search(CERTAIN_TOTAL_LABEL, label, re.IGNORECASE)):
            return "total"
        for match in self._matches(position, row):
            is_supported = names_group or (has_gap and match.telling_sums > 0)
            if match.is_beyond_chance or (is_supported and match.sums > match.misfits):
                return "total"
        return "doubtful"

    def _judge_unknown_label(self, position: int, row: Row) -> _Verdict:
        """Judge a row with a gap and a word such as "Portfolio". Among names, such a word may be one more name."""
        first_cell, *other_cells = row.filled
        if has_digit(first_cell) or not all(map(is_number, other_cells)):
            return "record"
        is_last = position == self.body.height - 1
        lacks_id = row.first_position == self._key_columns[0] and self._holds_ids(row.first_position)
        if not (is_last or lacks_id):
            return "record"
        matches = self._matches(position, row) if position >= MANY_TERMS else ()
        close_matches = [match for match in matches if match.is_beyond_chance and not match.false_zeros]
        if any(lacks_id or match.is_proof for match in close_matches):
            return "total"
        return "doubtful" if close_matches or (is_last and self._sums.reaches_sums(position, row)) else "record"

    def _judge_unlabelled(self, position: int, row: Row) -> _Verdict:
        is_last = position == self.body.height - 1
        if self._has_next_id(position):
            return "record"
        matches = (match for match in self._matches(position, row) if not match.false_zeros)
        if all(row.cells[column] for column in self._naming_columns):
            # Where every column holds amounts, only a last row in which they all add up is a total.
            if not (is_last and position >= MANY_TERMS and self._sums.reaches_sums(position, row)):
                return "record"
            if any(match.sums == match.numbers and match.telling_sums > 1 for match in matches):
                return "total"
        else:
            # A group of one row has a subtotal too, if the groups before it do.
            follows_one_row = position - 2 in self.totals[-1:]
            # A record often lacks a category, so two round amounts that add up do not outweigh its first cell.
            may_be_chance = position < MANY_TERMS and row.cells[self._naming_columns[0]] is not None
            for match in matches:
                is_total = match.is_beyond_chance and (match.has_long_sum or not may_be_chance)
                if is_total or (follows_one_row and match.sums == match.numbers > 0):
                    return "total"
        return "doubtful" if is_last and position > 1 and self._sums.exceeds_records(position, row) else "record"

    def _has_next_id(self, position: int) -> bool:
        """Return whether the row's first cell is the next number after the one above it."""
        if not position or not self._key_columns:
            return False
        above, cell = self.body[position - 1 : position + 1, self._key_columns[0]].cast(pl.Int64, strict=False)
        return above is not None and cell == above + 1

    def _holds_ids(self, column: int) -> bool:
        cells = column_sample(self._records, column)
        return bool(cells) and sum(map(has_digit, cells)) >= _USUALLY_FILLED_SHARE * len(cells)

    def _matches(self, position: int, row: Row) -> Iterator[Match]:
        """Compare the row with each run of rows that a total in its position may cover."""
        starts = sorted({0, *(total + 1 for total in self.totals[-_MAX_GROUPS_IN_TOTAL:])}, reverse=True)
        groups = [range(start, position) for start in starts if start < position] or [range(1, self.body.height)]
        return (self._sums.compare(position, row, rows) for rows in groups)


def _has_details(row: Row, above: Row | None, label: str | None) -> bool:
    for position, cell in enumerate(row.cells):
        if cell is None or cell == label or (above is not None and cell == above.cells[position]):
            continue
        # A number to the left of a label is an id.
        if is_label(cell) or is_day(cell) or (label is not None and position == row.first_position):
            return True
    return False
