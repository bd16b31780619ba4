from datetime import date

import numpy as np
import polars as pl
import pytest

from creditlake.scoring.score_history import SCORE_KEY, left_join_aligned


@pytest.mark.parametrize("keep", ["first", "last"])
@pytest.mark.parametrize("months", [1, 3])
def test_an_aligned_join_is_a_left_join_to_the_first_or_last_match(keep, months):
    rng = np.random.default_rng(months)
    keys = [(f"e{entity}", date(2020, month + 1, 1)) for month in range(months) for entity in range(40)]
    rows = pl.DataFrame(keys, SCORE_KEY, orient="row")
    some, few = (rows.filter(rng.random(rows.height) < share) for share in (0.8, 0.2))
    elsewhere = few.with_columns(period=date(2021, 1, 1))
    for parts in ([rows], [rows, few], [few, rows], [some, few], [rows.head(9)], [rows.clear()], [some, elsewhere]):
        others = pl.concat(parts).with_row_index("value")
        expected = rows.join(others.unique(SCORE_KEY, keep=keep), SCORE_KEY, "left", maintain_order="left")
        assert left_join_aligned(rows, others, SCORE_KEY, keep).equals(expected)
