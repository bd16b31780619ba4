"""A lake of every released format opens whole, and scores as it did."""

import shutil
from pathlib import Path

import polars as pl
import pytest

from creditlake.data_lake.lake import FORMAT_VERSION
from tests.data_lake.lake_fixture import AS_OF
from tests.support import Bank

# These tables hold current rows, which later releases compute differently because borrowers have a status.
CORRECTED = {"alerts", "backtests", "exposures", "migration", "migration_bandwidths", "promotion_moves", "vintages"}


@pytest.mark.parametrize("number", range(1, FORMAT_VERSION + 1))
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
        assert sorted(scored["pd"]) == pytest.approx(sorted(published["pd"]), rel=1e-9), (portfolio, model)

    bank.run(AS_OF)
    assert bank.table("runs").height == old.pop("runs").height + 4
    for name, rows in old.items():
        height = bank.table(name).select(rows.columns).height
        assert height > 0 if name in CORRECTED else height == rows.height, name
    assert bank.table("exposures", in_default=False).height == old["exposures"].height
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
