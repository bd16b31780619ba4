"""Find out which dates and columns each delivery's clean rows have, without opening the files of earlier nights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from creditlake.columns import ENTITY, KEY, PERIOD
from creditlake.data_lake.catalogue.inputs import QUARANTINE
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.packs import MIN_PACKED_FILES, PACKED_FROM, packed_rows
from creditlake.data_lake.partitions.parts import StoredPart
from creditlake.data_lake.state import Delivery, State
from creditlake.errors import DataError
from creditlake.panel.versions.coverage import DELIVERY, numbered
from creditlake.run.step_cache import fingerprint

_MAX_PACKED_ROWS = 2000  # in one file


@dataclass(frozen=True)
class CleanFiles:
    """The clean rows of some deliveries. DELIVERY is a position in that list."""

    lake: Lake
    schema: pl.Schema  # of all the files together
    dates: pl.DataFrame  # the number of `rows` of each DELIVERY, PERIOD and `file`; null if the rows are loaded
    loaded: pl.DataFrame  # the rows of small files, with DELIVERY
    quarantined: pl.DataFrame  # the key and DELIVERY of each quarantined row

    @classmethod
    def survey(cls, lake: Lake, deliveries: list[Delivery], state: State, packs_folder: str | None) -> Self:
        """With a `packs_folder`, what has been found out is kept there for later runs."""
        results = [(number, delivery.gate_result) for number, delivery in enumerate(deliveries) if delivery.gate_result]

        def rows_of(name: str, files: list[tuple[int, str]], load: Callable[[str], pl.DataFrame]) -> pl.DataFrame:
            distinct = list(dict.fromkeys(file for _, file in files))
            folder = f"{packs_folder}/{name}" if packs_folder and len(files) >= MIN_PACKED_FILES else None
            rows = packed_rows(lake, state, folder, distinct, load)
            owners = pl.DataFrame(files, {DELIVERY: pl.UInt32, PACKED_FROM: pl.String}, orient="row")
            return owners.join(rows, PACKED_FROM, maintain_order="left_right")

        files = [(number, file) for number, result in results for file in result.clean_parts]
        dates = rows_of("dates", files, lambda file: _dates_of(lake, file))
        dates = with_columns_of(dates, pl.Schema({PERIOD: pl.Date})).rename({PACKED_FROM: "file"})
        schema = _common_schema(lake, deliveries, dates.unique("layout", keep="first", maintain_order=True))

        # What is left of a superseded version of a file is usually a few rows.
        is_compacted = pl.col(DELIVERY).is_in([number for number, result in results if result.is_compacted])
        is_small = is_compacted & (pl.col("rows").sum().over(DELIVERY, "file") <= _MAX_PACKED_ROWS)
        small_files = dates.filter(is_small).select(DELIVERY, "file").unique(maintain_order=True).rows()
        loaded = rows_of("superseded", small_files, lake.read_frame)

        def quarantined_keys(file: str) -> pl.DataFrame:
            return lake.scan([file], columns=["entity_id", "period"]).rename({"entity_id": ENTITY, "period": PERIOD})

        tables = [(number, result.tables[QUARANTINE.name]) for number, result in results]
        quarantined = with_columns_of(rows_of("quarantined", tables, quarantined_keys), schema)
        return cls(
            lake,
            schema,
            dates.select(DELIVERY, PERIOD, "rows", file=pl.when(~is_small).then("file")).filter(pl.col("rows") > 0),
            with_columns_of(loaded, schema).drop(PACKED_FROM),
            quarantined.select(*KEY, DELIVERY),
        )

    def stored(self, where: pl.Expr | bool = True) -> list[tuple[int, StoredPart]]:
        """The files that are not loaded and have rows of these dates, each with its DELIVERY."""
        files = self.dates.filter(where).select(DELIVERY, "file").drop_nulls().unique(maintain_order=True)
        return [(number, StoredPart(self.lake, (file,))) for number, file in files.rows()]

    def rows_of(self, delivery: int) -> pl.DataFrame:
        stored = [part.read() for _, part in self.stored(pl.col(DELIVERY) == delivery)]
        return pl.concat([self.loaded.filter(pl.col(DELIVERY) == delivery).drop(DELIVERY), *stored], how="diagonal")

    def replaced_by(self, frames: list[pl.DataFrame], quarantined: list[pl.DataFrame]) -> Self:
        """The same deliveries with these rows instead."""
        loaded = numbered(frames)
        dates = loaded.group_by(DELIVERY, PERIOD).len("rows").with_columns(file=pl.lit(None, pl.String))
        return replace(self, dates=dates, loaded=loaded, quarantined=numbered(quarantined))


def with_columns_of(rows: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    """Add, as nulls, the columns of the schema that the rows lack."""
    return pl.concat([pl.DataFrame(schema=schema), rows], how="diagonal")


def _dates_of(lake: Lake, file: str) -> pl.DataFrame:
    """The first row counts nothing. It is there so that a file without rows still has a `layout`."""
    counts = lake.read_frame(file, [PERIOD]).group_by(PERIOD).agg(rows=pl.len().cast(pl.Int64)).sort(PERIOD)
    counts = pl.concat([pl.DataFrame({"rows": [0]}), counts], how="diagonal")
    return counts.with_columns(layout=pl.lit(fingerprint(repr(lake.schema(file)))))


def _common_schema(lake: Lake, deliveries: list[Delivery], files: pl.DataFrame) -> pl.Schema:
    types: dict[str, pl.DataType] = {}
    for number, file in files.select(DELIVERY, "file").rows():
        for name, dtype in lake.schema(file).items():
            if types.setdefault(name, dtype) != dtype:
                raise DataError(
                    f"'{name}' is a number in one source and text in another ({deliveries[number].file}). "
                    "List it under `numeric` or `categorical`."
                )
    return pl.Schema(types)
