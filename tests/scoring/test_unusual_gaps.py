"""A row that lacks only one of the features that were always missing together is pointed out."""

import numpy as np
import polars as pl
import pytest

from creditlake.methods.missing_data.linked_gaps import broken_links, linked_gaps
from tests.support import loan_book


@pytest.mark.parametrize("seed", range(5))
def test_links_and_broken_links_agree_with_counting(seed):
    rng = np.random.default_rng(seed)
    no_record = rng.random(1001) < 0.25
    gaps = {name: no_record | (rng.random(1001) < share) for name, share in zip("abc", (0, 0.008, 0.1), strict=True)}
    gaps |= {"d": rng.random(1001) < 0.2, "e": np.arange(1001) < 3, "f": np.arange(1001) < 3}
    rows = pl.DataFrame({name: np.where(gap, np.nan, 1) for name, gap in gaps.items()}).fill_nan(None)
    pairs = [(x, y) for x in "abcd" for y in gaps if x != y and (gaps[x] & ~gaps[y]).sum() < 10]

    links = linked_gaps(rows)
    assert [(name, other) for name, others in links.items() for other in others] == pairs
    assert {("a", "b"), ("a", "c")} <= set(pairs)
    shuffled = rows.select(pl.col(name).shuffle(seed + number) for number, name in enumerate(gaps))
    expected = [any(row[x] is None and row[y] is not None for x, y in pairs) for row in shuffled.iter_rows(named=True)]
    assert broken_links(links, shuffled).is_not_null().to_list() == expected


def test_score_warns_and_a_run_alerts(bank):
    def with_linked_gaps(book):
        return book.with_columns(age=pl.when(pl.col("income").is_not_null()).then("age"))

    bank.configure(models=["scorecard"])
    bank.deliver("2020.csv", with_linked_gaps(loan_book()))
    bank.run()
    assert bank.alerts("missing_data").filter(subject="unusual gaps").is_empty()

    new = with_linked_gaps(loan_book(2021, [1])).with_columns(income=pl.when(pl.int_range(100) > 0).then("income"))
    new = new.with_columns(age=pl.when(pl.int_range(100) == 0).then(40).otherwise("age"))
    warnings = bank.cli("score", bank.deliver("2021.csv", new)).csv()["warning"]
    assert warnings.drop_nulls().to_list() == [warnings[0]]
    assert "income is missing but age is not" in warnings[0]
    bank.run("2021-02-01")
    [message] = bank.alerts("missing_data").filter(subject="unusual gaps")["message"]
    assert message.startswith("1 newly scored") and new["id"][0] in message
