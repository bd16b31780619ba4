"""A lake of every released format opens whole, and scores as it did."""

import shutil
from pathlib import Path

import polars as pl
import pytest

from creditlake.data_lake.lake import FORMAT_VERSION, Lake
from tests.data_lake.lake_fixture import AS_OF
from tests.support import Bank, assert_same_figures

# These tables hold current rows, which releases after format 1 compute differently because borrowers have a status.
CORRECTED = {"alerts", "backtests", "exposures", "migration", "migration_bandwidths", "promotion_moves", "vintages"}


@pytest.mark.parametrize(
    "number", [1, *(pytest.param(later, marks=pytest.mark.slow("many runs")) for later in range(2, FORMAT_VERSION + 1))]
)
def test_an_old_lake_keeps_its_rows_and_its_models_score_the_same(tmp_path, number):
    shutil.unpack_archive(Path(__file__).with_name(f"format_{number}.tar.xz"), tmp_path, filter="data")
    bank = Bank(tmp_path)
    old = {file.stem: bank.table(file.stem) for file in (bank.lake / "published/parquet").iterdir()}

    for portfolio, model in old["scores"]["portfolio", "model"].unique().rows():
        published = old["scores"].filter(portfolio=portfolio, model=model).sort("run_id")
        if portfolio == "countries":
            published = published.filter(pl.col("period") == pl.col("period").max())
            published.select(country="entity_id").write_csv(tmp_path / "countries.csv")
        scored = bank.cli("score", tmp_path / f"{portfolio}.csv", "--portfolio", portfolio, "--model", model).csv()
        # From format 2, `score` knows who has defaulted since the period of a row, and gives them a `pd` of 1.
        column = pl.col("pd") if number == 1 else pl.coalesce("model_pd", "pd")
        now, then = (rows.select(column.sort()).to_series().to_list() for rows in (scored, published))
        assert now == pytest.approx(then, rel=1e-9), (portfolio, model)

    bank.run(AS_OF)
    assert bank.table("runs").height == old.pop("runs").height + 4
    old.pop("run_stages", None)  # Every run adds to it.
    for name, rows in old.items():
        height = bank.table(name).select(rows.columns).height
        assert height > 0 if number == 1 and name in CORRECTED else height == rows.height, name
    exposures = bank.table("exposures", in_default=False) if number == 1 else bank.table("exposures")
    assert exposures.height == old["exposures"].height
    for name in ("scores", "models", "coefficients", "model_audit"):
        assert bank.table(name).select(old[name].columns).equals(old[name]), name


@pytest.mark.slow("many runs")
def test_a_model_of_an_old_lake_can_be_changed_before_its_next_run(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format_1.tar.xz"), tmp_path, filter="data")
    bank = Bank(tmp_path)
    in_default = bank.table("current_scores", portfolio="cards", pd=1)["entity_id"].sort()
    for portfolio in ("loans", "cards"):
        outcome = bank.cli("models", "recalibrate", "--portfolio", portfolio, "--by", "ann", "--reason", "a test")
        assert outcome.code == 0, outcome.err
    assert set(bank.table("current_scores", portfolio="loans")["model_version"]) == {2}
    assert len(in_default) and bank.table("current_scores", portfolio="cards", pd=1)["entity_id"].sort().equals(
        in_default
    )


class Killed(BaseException):
    pass


@pytest.mark.slow("many runs")
def test_a_migration_that_is_killed_at_any_write_ends_as_an_undisturbed_one(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("format_1.tar.xz"), tmp_path / "old", filter="data")
    old = Bank(tmp_path / "old")
    old.write("creditlake.toml", 'memory_limit = "2MB"\n' + (old.root / "creditlake.toml").read_text())
    undisturbed, killed = old.copy(tmp_path / "undisturbed"), old.copy(tmp_path / "killed")
    undisturbed.run(AS_OF, "--portfolio", "cards")
    assert Lake(undisturbed.root).check_format() == FORMAT_VERSION and list(undisturbed.lake.rglob("*.index"))

    replace = Path.replace
    for writes, version in ((0, 1), (1, 2), (20, 2), (90, 2)):
        left = iter(range(writes))

        def replace_or_die(file, target, left=left):
            if next(left, None) is None:
                raise Killed
            return replace(file, target)

        with monkeypatch.context() as patches, pytest.raises(Killed):
            patches.setattr(Path, "replace", replace_or_die)
            killed.attempt(AS_OF, "--portfolio", "cards")
        assert Lake(killed.root).check_format() == version and killed.publication() == old.publication()
    killed.run(AS_OF, "--portfolio", "cards")
    assert_same_figures(killed, undisturbed)
