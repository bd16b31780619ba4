"""Properties that the published tables of any lender must have."""

import duckdb
import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from tests.known_truth.lenders import Lender
from tests.support import Bank

SLOW = pytest.mark.slow("years of simulated nights")
STANDARD_ERRORS = 3
# These tables describe the run or count the lines of a file, whether or not they were known on the as-of date.
TABLES_ABOUT_FILES = ("runs", "run_stages", "inputs", "data_quality", "exclusions", "account_checks")


def near(truth: float, defaults: float):
    """A rate that is learnt from d defaults has a relative standard error of at most 1 / sqrt(d)."""
    assert defaults >= 50, "with so few defaults, nearly any value would pass"
    return pytest.approx(truth, rel=STANDARD_ERRORS / np.sqrt(defaults))


def near_auc(rows: pl.DataFrame, default: pl.Series):
    """The AUC of the true PDs, with Hanley and McNeil's standard error."""
    auc = roc_auc_score(default, rows["true_pd"])
    bad = default.sum()
    good = len(default) - bad
    variance = auc * (1 - auc) + (bad - 1) * (auc / (2 - auc) - auc**2) + (good - 1) * (2 * auc**2 / (1 + auc) - auc**2)
    return pytest.approx(auc, abs=STANDARD_ERRORS * np.sqrt(variance / (bad * good)))


def known_defaults(bank: Bank) -> int:
    """A borrower counts once, however many of its rows are flagged."""
    return bank.table("outcomes", defaulted=1)["entity_id"].n_unique()


def latest_scores(bank: Bank, lender: Lender) -> pl.DataFrame:
    """The current scores of the newest period's borrowers that are not known to be in default, beside the truth."""
    scores = bank.table("current_scores")
    return lender.beside(scores.filter(pl.col("period") == pl.col("period").max(), pl.col("status") != "default"))


def version_in_use(bank: Bank) -> int:
    """The registry and every current score must agree on it."""
    version = bank.table("models", status="champion")["model_version"].item()
    assert set(bank.table("current_scores")["model_version"]) == {version}
    return version


def base_loss(bank: Bank) -> dict:
    return bank.table("portfolio_loss", scenario="base").row(0, named=True)


def scored(bank: Bank, rows: pl.DataFrame) -> pl.DataFrame:
    outcome = bank.cli("score", bank.write("to_score.csv", rows.write_csv()))
    assert outcome.code == 0, outcome.err
    return outcome.csv(infer_schema_length=None)


def scored_in_sql(bank: Bank, rows: pl.DataFrame) -> pl.DataFrame:
    outcome = bank.cli("export", "--format", "sql")
    assert outcome.code == 0, outcome.err
    with duckdb.connect() as database:
        database.register("applicants", rows.with_row_index("position").to_arrow())
        return database.sql(outcome.out).pl().sort("position")


def assert_every_path_gives_the_published_pd(bank: Bank, rows: pl.DataFrame) -> None:
    """`rows` are the lender's file. Each borrower's latest row is compared."""
    current = bank.table("current_scores").select("pd", "grade", "decision", "status", id="entity_id", date="period")
    for path in (scored, scored_in_sql):
        results = rows.select("id", "date").hstack(path(bank, rows).select("pd", "grade", "decision"))
        both = current.join(results, ["id", "date"], suffix="_of_path")
        agrees = pl.all_horizontal(
            (pl.col("pd") - pl.col("pd_of_path")).abs() < 1e-9,
            pl.col("grade") == pl.col("grade_of_path"),
            pl.col("decision") == pl.col("decision_of_path"),
        )
        assert both.height == current.height
        assert both.filter(~agrees.fill_null(False)).head(3).to_dicts() == [], path.__name__


def assert_totals_agree(bank: Bank) -> None:
    """For a portfolio whose loss figures use the PDs as they are published."""
    loss = base_loss(bank)
    exposures = bank.table("exposures")
    segments = bank.table("segment_risk", scenario="base").partition_by("segment_by")
    for figure in ("ead", "expected_loss"):
        performing = pytest.approx(exposures.filter(~pl.col("in_default"))[figure].sum())
        defaulted = pytest.approx(exposures.filter("in_default")[figure].sum())
        assert loss[figure] == performing
        assert loss[f"defaulted_{figure}"] == defaulted
        assert loss[f"total_{figure}"] == pytest.approx(exposures[figure].sum())
        assert bank.table("risk_contributions")[figure].sum() == performing
        for segmentation in segments:
            assert segmentation[figure].sum() == performing
            assert segmentation[f"defaulted_{figure}"].sum() == defaulted
    for approach in ("irb", "standardised"):
        capital = bank.table("capital", scenario="base", approach=approach).row(0, named=True)
        assert capital["ead"] == pytest.approx(exposures["ead"].sum())
        assert capital["rwa"] == pytest.approx(exposures[f"{approach}_rwa"].sum())

    current = bank.table("current_scores")
    book = exposures.join(current, "entity_id")
    assert book.height == exposures.height
    assert book["expected_loss"].to_numpy() == pytest.approx((book["final_pd"] * book["lgd"] * book["ead"]).to_numpy())
    assert (book["in_default"] == (book["status"] == "default")).all()
    statuses = bank.table("status_history", is_current=True)
    assert dict(current.select("entity_id", "status").rows()) == dict(statuses.select("entity_id", "status").rows())


def status_on_each_date(bank: Bank, rows: pl.DataFrame) -> pl.DataFrame:
    """Add to each row the `status` that the published history gives its borrower on its date."""
    history = bank.table("status_history").select("start_date", "status", id="entity_id")
    history = history.sort("start_date", maintain_order=True)
    return rows.sort("date").join_asof(history, left_on="date", right_on="start_date", by="id", check_sortedness=False)
