"""Any sequence of deliveries, restatements and refits gives the tables of a rebuild from the raw files."""

import json

import pytest

from creditlake.data_lake.journal import Journal
from creditlake.data_lake.lake import Lake
from creditlake.data_lake.partitions.panel_files import open_panel
from tests.data_lake.partitions.worlds import WORLDS, play
from tests.support import Bank, assert_same_figures, loan_book

SMALL_CHUNKS = {"memory_limit": "3MB"}
SLOW = pytest.mark.slow("many runs")


def last_state(bank):
    journal = Journal(Lake(bank.root))
    return journal.state(journal.completed("loans")[-1].run_id, "loans")


def forget_all_work(bank):
    """Leave only what cannot be made again: raw files, models and published scores."""
    for path in bank.lake.glob("runs/*/loans/state.json"):
        state = json.loads(path.read_text())
        state.update(memo={}, packs={}, entity_parts=[], checked="")
        for step in state["done"].values():
            step["inputs"] = ""
        for delivery in state["deliveries"]:
            delivery.update(reading="", checked=None)
        path.write_text(json.dumps(state))


@SLOW
@pytest.mark.parametrize("name", WORLDS)
def test_chunks_that_are_kept_from_night_to_night_give_the_tables_of_a_rebuild_in_memory(tmp_path, name):
    incremental, rebuilt = Bank(tmp_path / "incremental"), Bank(tmp_path / "rebuilt")
    tops = [SMALL_CHUNKS | {"retention": {"nightly": True, "keep_days": 0}}, {}]
    for _ in play([incremental, rebuilt], name, seed=1, nights=4, tops=tops):
        assert len(open_panel(Lake(incremental.root), last_state(incremental).panel).chunks) > 2
        assert not last_state(rebuilt).memo
        # Checking an earlier file again raises its alerts again.
        assert_same_figures(incremental, rebuilt, skip=("runs", "alerts", "data_quality"))
        forget_all_work(rebuilt)


@pytest.fixture(scope="module")
def in_chunks(tmp_path_factory):
    bank = Bank(tmp_path_factory.mktemp("chunks") / "bank")
    bank.configure(SMALL_CHUNKS)
    bank.deliver("2020.csv", loan_book())
    bank.run("2021-01-01")
    return bank


def test_the_size_of_the_chunks_changes_no_figure(in_chunks, first_night):
    assert_same_figures(in_chunks, first_night)


def test_a_night_touches_only_the_partitions_that_are_new_or_whose_outcomes_matured(in_chunks, tmp_path):
    bank = in_chunks.copy(tmp_path / "bank")
    before = last_state(bank)
    bank.deliver("2021.csv", loan_book(2021, [1]))
    bank.run("2021-02-01")
    after = last_state(bank)

    old, new = (open_panel(Lake(bank.root), state.panel).chunks for state in (before, after))
    assert [chunk.values for chunk in new[:-1]] == [chunk.values for chunk in old]
    assert [chunk.first.period.month for chunk in new if chunk not in old] == [11, 1]
    assert bank.table("runs")["new_scores"][-1] == 200
    for step, calls in after.memo.items():
        assert len(calls.keys() - before.memo[step].keys()) < len(calls) / 3, step


@SLOW
@pytest.mark.parametrize("pattern", ["clean/loans/panel/*", "clean/loans/entities/*", "clean/loans/monitoring/*"])
def test_lost_chunks_are_made_again(in_chunks, tmp_path, pattern):
    whole, damaged = in_chunks.copy(tmp_path / "whole"), in_chunks.copy(tmp_path / "damaged")
    for file in sorted(damaged.lake.glob(pattern))[::3]:
        file.unlink()
    for bank in (whole, damaged):
        bank.deliver("2021.csv", loan_book(2021, [1]))
        bank.run("2021-02-01")
    assert damaged.alerts("lake").height == 1
    # If the panel that was last scored cannot be restored, its rows are scored again.
    added = ("scores", "imputations", "imputed_cells", "adjustments", "current_scores", "grade_changes")
    assert_same_figures(whole, damaged, skip=("runs", "alerts", *(added if "entities" in pattern else ())))
    assert whole.table("current_scores")["pd"].equals(damaged.table("current_scores")["pd"])


@SLOW
def test_another_memory_limit_adds_no_scores_and_changes_no_figure(in_chunks, first_night, tmp_path):
    grown, shrunk = in_chunks.copy(tmp_path / "grown"), first_night.copy(tmp_path / "shrunk")
    grown.configure()
    shrunk.configure(SMALL_CHUNKS)
    for bank in (grown, shrunk):
        assert "nothing new to score" in bank.run("2021-01-02").out
        assert_same_figures(bank, first_night)
    assert last_state(shrunk).memo and not last_state(grown).memo
