from tests.starter.books import applications, init
from tests.support import Bank


def test_a_new_retail_workspace_gets_the_readable_models_and_runs_on_a_tiny_file(tmp_path):
    _, portfolio = init(tmp_path, applications(n=40), "--target", "bad")
    assert portfolio["models"] == ["gam", "scorecard", "logistic"]
    bank = Bank(tmp_path / "w")
    bank.run(None)
    assert bank.table("current_scores")["pd"].is_between(0, 1, closed="none").sum() == 40


def test_a_workspace_that_lists_no_models_keeps_the_earlier_ones(running):
    assert "models" not in (running.root / "creditlake.toml").read_text()
    assert sorted(running.table("models")["model"]) == ["lda", "logistic"]
