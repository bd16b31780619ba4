"""Keep the rows of many small files in one, so that a run need not open a file for each of the year's deliveries."""

from collections.abc import Callable, Sequence

import polars as pl

from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import State

PACKED_FROM = "_packed_from"  # the name of the file that a row of a pack comes from
MIN_PACKED_FILES = 20  # To open fewer small files costs less than to keep a pack of them.


def packed_rows(
    lake: Lake, state: State, folder: str | None, files: Sequence[str], load: Callable[[str], pl.DataFrame]
) -> pl.DataFrame:
    """The rows that `load` returns for each of the files, in their order, with PACKED_FROM.

    If there is a `folder`, the result is kept in it, and only files that were not in it last time are loaded. That is
    safe because no file of the lake ever changes. A column that has no value in any row may be left out.
    """
    distinct = list(dict.fromkeys(files))
    earlier = state.packs.get(folder) if folder else None
    # Each file has one row that only names it, so that a file without rows is known too.
    kept = lake.read_frame(earlier) if earlier else pl.DataFrame(schema={PACKED_FROM: pl.String, "_is_row": pl.Boolean})
    known = set(kept[PACKED_FROM].unique())
    if known != set(distinct):
        kept = kept.filter(pl.col(PACKED_FROM).is_in(distinct))
        # A column's type may differ in the new files, if the files that had values in it have all gone.
        frames = [kept.select(column for column in kept if column.count() or column.name in (PACKED_FROM, "_is_row"))]
        for file in (file for file in distinct if file not in known):
            frames.append(pl.DataFrame({PACKED_FROM: [file], "_is_row": [False]}))
            frames.append(load(file).with_columns(pl.lit(file).alias(PACKED_FROM), _is_row=True))
        kept = pl.concat(frames, how="diagonal")
        if folder:
            state.packs[folder] = lake.store(folder, kept)
    order = pl.DataFrame({PACKED_FROM: files}, {PACKED_FROM: pl.String})
    return order.join(kept.filter("_is_row").drop("_is_row"), PACKED_FROM, maintain_order="left_right")
