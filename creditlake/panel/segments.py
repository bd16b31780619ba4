"""Turn a column into segments for back-tests and risk tables."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from creditlake.data_lake.partitions.chunks import Chunk
from creditlake.data_lake.partitions.panel_files import Panel
from creditlake.methods.arrays import value_counts

WHOLE_PORTFOLIO = "all"
_MISSING = "(missing)"
_MAX_TEXT_LEVELS = 50
_MAX_DISTINCT_NUMBERS = 12
_BANDS = 5


@dataclass(frozen=True)
class Segments:
    """How a column's values are grouped. With neither field, each value is a segment."""

    commonest: list[str] | None = None  # for text; all other values are one segment
    edges: list[float] | None = None  # for a number with many distinct values, the bounds of its quintiles

    @classmethod
    def learn(cls, column: pl.Series) -> Self:
        if not column.dtype.is_numeric():
            return cls(commonest=sorted(value_counts(column)["value"].head(_MAX_TEXT_LEVELS)))
        if column.n_unique() <= _MAX_DISTINCT_NUMBERS:
            return cls()
        edges = np.quantile(column.drop_nulls(), np.arange(1, _BANDS) / _BANDS, method="inverted_cdf")
        return cls(edges=np.unique(edges).tolist())

    def labels(self, column: pl.Series) -> pl.Series:
        if self.commonest is not None:
            is_common = column.is_in(pl.Series(self.commonest, dtype=column.dtype).implode())
            label = pl.when(~is_common).then(pl.lit("(other)")).otherwise(column)
            return column.to_frame().select(label).to_series().cast(pl.String).fill_null(_MISSING)
        if self.edges is None:
            return column.cast(pl.String).str.replace(r"\.0$", "").fill_null(_MISSING)
        bounds = [f"{edge:.12g}" for edge in self.edges]
        labels = [f"({low}, {high}]" for low, high in zip(["-inf", *bounds], [*bounds, "inf"], strict=True)]
        bands = np.where(column.is_null(), len(labels), np.searchsorted(self.edges, column.to_numpy()))
        return pl.Series([*labels, _MISSING]).gather(bands)


def segment_labels(column: pl.Series) -> pl.Series:
    """Each row's segment: its value or, for a number with many distinct values, its quintile."""
    return Segments.learn(column).labels(column)


def segments_of_panel(panel: Panel, columns: list[str]) -> dict[str, Segments]:
    return {name: Segments.learn(panel.read([name]).to_series()) for name in columns}


def segments_in(chunk: Chunk, segments: dict[str, Segments]) -> list[pl.Series]:
    """Each row's segment in each of these columns."""
    return [segments[column.name].labels(column).alias(column.name) for column in chunk.read(list(segments))]
