import polars as pl
import pytest

from tests.support import assert_same_figures, change, loan_book


@pytest.mark.slow("many runs")
def test_pruning_frees_space_and_changes_no_figure(running, tmp_path):
    """The whole loan book is exported again each night, with one row changed."""
    book = loan_book()
    unpruned = running.copy(tmp_path / "unpruned")

    def night(day, *banks, options=()):
        for bank in banks:
            bank.deliver("2020.csv", change(book, "age", {1100 + day: 33}))
            bank.run(f"2021-01-0{day}", *options)

    for day in (2, 3):
        night(day, running, unpruned)
    permanent_files = {file for folder in ("raw", "models") for file in (running.lake / folder).rglob("*")}
    files = set(running.lake.rglob("*"))
    assert "Would delete" in running.cli("prune", "--keep-days", 0, "--dry-run").out
    assert set(running.lake.rglob("*")) == files
    assert running.cli("prune", "--keep-days", 0).code == 0
    assert permanent_files < set(running.lake.rglob("*")) < files
    assert len(list(running.lake.glob("clean/loans/panel/*"))) == 2  # the latest, and the one used for the fit
    assert sum(pl.read_parquet(file).height for file in running.lake.glob("clean/loans/book/rows/*")) < 2 * 1200 + 10

    for bank in (running, unpruned):  # a new rule sends every version through the gate again
        bank.configure(rules={"age": {"max": 100}})
    night(4, running, unpruned, options=["--refit"])
    assert_same_figures(running, unpruned)
    assert running.table("restatements")["entity_id"].n_unique() == 3
