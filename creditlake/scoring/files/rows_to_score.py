"""The rows of a file that is scored outside a run."""

from dataclasses import dataclass, field

import polars as pl


@dataclass(frozen=True)
class RowsToScore:
    labels: pl.DataFrame  # the columns that identify each row in the output
    features: pl.DataFrame  # with IN_DEFAULT
    faults: pl.Series  # why a row cannot be scored
    warnings: pl.Series | None = None  # what is unusual about a row that can
    cautions: list[str] = field(default_factory=list)  # about the file as a whole
    unchanged_features: pl.DataFrame | None = None  # for a what-if, the features as the lake has them
