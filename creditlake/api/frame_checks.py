"""The quality gate for a caller's rows, whose values have been read already."""

from dataclasses import dataclass
from typing import ClassVar

import polars as pl

from creditlake.config.dialect import Dialect
from creditlake.expectations.first_load_profile import ColumnType
from creditlake.portfolios.base import RepairedRows
from creditlake.scoring.files.applicant_checks import ApplicantChecker
from creditlake.sources.cells import Cells
from creditlake.sources.parsing.column_types import TypedColumns, convert

POINT = Dialect(decimal=".")  # `read_numbers` writes its text with this mark.


@dataclass(frozen=True)
class FrameChecker(ApplicantChecker):
    # In one record, every blank value is a blank column. It must be imputed, as it would be among other rows.
    blanks_mean_absent_columns: ClassVar[bool] = False

    def read_values(self, cells: Cells, types: dict[str, ColumnType], alone: bool) -> TypedColumns:
        schema = cells.frame.schema
        as_text = {name: types[name] for name in types if types[name] == "number" and schema[name] == pl.String}
        given = TypedColumns(cells.frame[list(types)] if types else pl.DataFrame(), {})
        return TypedColumns.gather([given, convert(cells, as_text, POINT)], types) if as_text else given

    def repair(self, values: pl.DataFrame, rounding: pl.Series | None) -> RepairedRows:
        """Check each statement as if it were the only new row in the first load.

        Which sums are checked depends on the items that have a value in any row. So a made-up row with the items of
        the first load is added, and statements are checked together only if they have the same further items.
        """
        if not self.settings.kind.reads_accounts:
            return super().repair(values, rounding)
        profiles = {name: self.baseline.columns[name] for name in values.columns if name in self.settings.kind.numeric}
        usual = {name: [1.0] for name, profile in profiles.items() if profile.minimum is not None}
        further = [pl.col(name).is_null() for name in profiles if name not in usual]
        groups = values.with_row_index("_position").group_by(further or pl.lit(0)).agg("_position")["_position"]
        parts = []
        for positions in groups:
            repaired = super().repair(pl.concat([values[positions], pl.DataFrame(usual)], how="diagonal"), None)
            parts.append(repaired.frame.hstack(repaired.breaks).head(len(positions)))
        rows = pl.concat(parts, how="diagonal")[pl.concat(list(groups)).arg_sort()]
        return RepairedRows(rows[values.columns], rows.drop(values.columns).get_columns())
