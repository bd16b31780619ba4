"""Compare results from Python with the published scores."""

import polars as pl
from polars.testing import assert_frame_equal

RESULTS = ["pd", "score", "grade", "reason_1", "reason_2", "reason_3", "imputed_inputs"]


def as_frame(records, like):
    return pl.DataFrame(records, schema=like.schema)


def assert_published(bank, model, scores, keys=("entity_id",)):
    """Every result has the PD that the run gave, but a borrower who has defaulted since may now have a PD of 1."""
    published = bank.table("scores", portfolio=model.portfolio, model=model.name, model_version=model.version)
    published = scores.select(keys).join(published, keys, "left", maintain_order="left")
    own_pds = published.select(pl.coalesce("model_pd", "pd").alias("model_pd"))
    assert own_pds["model_pd"].count() > 0.9 * scores.height
    assert_frame_equal(scores.select("model_pd"), own_pds, rel_tol=1e-12, abs_tol=0)

    defaults = bank.table("current_scores", portfolio=model.portfolio, pd=1)["entity_id"]
    has_defaulted = (scores["entity_id"].is_in(defaults.implode()) & (scores["pd"] == 1)).fill_null(False)
    is_compared = ~has_defaulted & scores["pd"].is_not_null()
    ours, theirs = (frame.filter(is_compared).select(RESULTS) for frame in (scores, published))
    assert_frame_equal(ours, theirs, rel_tol=1e-12, abs_tol=0)


def assert_each_record_agrees(model, rows, scores, positions):
    records = [model.score(rows.row(position, named=True)) for position in positions]
    assert_frame_equal(as_frame(records, scores).drop("row"), scores[positions].drop("row"), rel_tol=1e-12, abs_tol=0)
