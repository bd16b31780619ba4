import json

from creditlake.data_lake.catalogue import TABLES
from creditlake.flows.pipeline import STAGES


def test_every_table_is_declared_by_a_stage():
    declared = {table.name for stage in STAGES for table in stage.writes}
    assert set(TABLES) - declared == {"runs", "run_stages", "alerts"}  # These are written when the run ends.


def test_cached_steps_keep_the_keys_that_released_lakes_have(first_night):
    [state] = first_night.lake.glob("runs/*/loans/state.json")
    keys = set(json.loads(state.read_bytes())["done"])
    assert keys == {
        "_build_panel",
        "_registry",
        "_standing",
        "_assess",
        "_watch",
    }


def test_a_table_is_emptied_when_matured_outcomes_leave_it_without_rows(running):
    assert running.table("exclusions")["count"].to_list() == [200]  # the outcomes of November and December
    running.run("2021-03-02")
    assert running.table("exclusions").is_empty()
