"""Keep the rows of many small files in one, so that a run need not open a file for each of the year's deliveries."""

from collections.abc import Callable, Sequence

import polars as pl

from creditlake.data_lake.lake import Lake
from creditlake.data_lake.state import State

PACKED_FROM = "_packed_from"  # the name of the file that a row of a pack comes from


def packed_rows(
    lake: Lake, state: State, folder: str, files: Sequence[str], load: Callable[[str], pl.DataFrame]
) -> pl.DataFrame:
    """The rows that `load` returns for each of the files, in their order, with PACKED_FROM.

    The result is kept in `folder`, and only files that were not in it last time are loaded. That is safe because a
    file is named after its content. A column that has no value in any row may be left out.
    """
    distinct = list(dict.fromkeys(files))
    earlier = state.packs.get(folder)
    # Each file has one row that only names it, so that a file without rows is known too.
    kept = lake.read_frame(earlier) if earlier else pl.DataFrame(schema={PACKED_FROM: pl.String, "_is_row": pl.Boolean})
    known = set(kept[PACKED_FROM].unique())
    if known != set(distinct):
        kept = kept.filter(pl.col(PACKED_FROM).is_in(distinct))
        # A column's type may differ in the new files, if the files that had values in it have all gone.
        frames = [kept.select(column for column in kept if column.count() or column.name in (PACKED_FROM, "_is_row"))]
        for file in (file for file in distinct if file not in known):
            name = pl.DataFrame({PACKED_FROM: [file], "_is_row": [False]})
            frames += [name, name.with_columns(_is_row=True).join(load(file), how="cross", maintain_order="right")]
        kept = pl.concat(frames, how="diagonal")
        state.packs[folder] = lake.store(folder, kept)
    order = pl.DataFrame({PACKED_FROM: files}, {PACKED_FROM: pl.String})
    return order.join(kept.filter("_is_row").drop("_is_row"), PACKED_FROM, maintain_order="left_right")
